"""Exact algebra over the rationals: real roots and zero-dimensional systems."""
