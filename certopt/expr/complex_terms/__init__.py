"""Complex terms, and how they become real formulas when a question is read."""
