"""The three arithmetics that run tapes. All rounding in certopt happens in this package."""

from certopt.core.limits import MAX_PRECISION
from certopt.core.numbers import Exact, binary_exponent

DEFAULT_PRECISION = 128
_GUARD_BITS = 64


def bits_for(tol: Exact | None) -> int:
    """A precision that resolves `tol` on numbers of ordinary size."""
    if tol is None:
        return DEFAULT_PRECISION
    return min(MAX_PRECISION, max(DEFAULT_PRECISION, _GUARD_BITS - binary_exponent(tol)))
