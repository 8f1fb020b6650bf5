"""Formulas as written (`Expr`), the working graph, derivatives, guards and tapes."""
