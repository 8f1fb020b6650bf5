"""The public functions. Each reads its input, calls a solver, certifies, and builds the result."""
