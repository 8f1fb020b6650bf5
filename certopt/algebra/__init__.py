"""Exact algebra over the rationals: real roots and zero-dimensional systems."""

from certopt.algebra.stopping import Stop, Stopped

__all__ = ["Stop", "Stopped"]
