"""Linear splines with a proved band."""
