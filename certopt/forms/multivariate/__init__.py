"""Taylor models in several variables, and what they need."""
