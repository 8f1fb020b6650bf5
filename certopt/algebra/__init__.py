"""Exact algebra over the rationals: real roots and zero-dimensional systems."""

from certopt.algebra.stopping import Stop, Stopped, TooLarge

__all__ = ["Stop", "Stopped", "TooLarge"]
