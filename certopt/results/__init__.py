"""What users hold: `Interval`, `Box` and the results. Their arithmetic comes from the backends."""
