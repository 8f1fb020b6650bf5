"""Coq scripts that state and prove what a certificate does."""
