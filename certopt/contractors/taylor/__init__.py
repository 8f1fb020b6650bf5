"""Contraction by Taylor forms of adaptive order and precision, against cancellation."""
