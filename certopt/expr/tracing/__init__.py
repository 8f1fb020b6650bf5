"""Python functions as formulas: NumPy and SciPy code, called on variables."""
