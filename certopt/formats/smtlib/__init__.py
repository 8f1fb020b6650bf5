"""SMT-LIB 2 scripts about real numbers, as docs/smtlib.md describes them."""
