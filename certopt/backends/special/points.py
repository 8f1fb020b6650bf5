"""Values at exact points that are accurate to the context's precision, relatively."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import gmpy2
from flint import arb
from gmpy2 import mpfr

from certopt.backends.balls import call_arb, span_around, working_bits
from certopt.backends.spans import Limit, Span
from certopt.core.clock import check_deadline
from certopt.core.limits import MAX_SPECIAL_PRECISION

# A ball and its ends, as `call_arb` returns them.
Ball: TypeAlias = tuple[arb, arb, arb]

_SPARE_BITS = 12
_RETRIES = 4
_REMEMBERED_POINTS = 2048


def from_mpfr(function: Callable[..., mpfr], *args: Limit) -> Span:
    """Ends around a function of MPFR, which rounds up correctly and says if it was exact."""
    upper = function(*args)
    return gmpy2.next_below(upper) if upper.rc else upper, upper  # type: ignore[attr-defined]


def sharp(value: Callable[[int], Ball], most_bits: int = MAX_SPECIAL_PRECISION) -> Span:
    """Ends around `value(bits)`, with more bits while it is blunt; WHOLE_LINE if Arb gives up."""
    bits = min(working_bits(), most_bits)
    wanted = bits - _SPARE_BITS
    found = value(bits)
    for _ in range(_RETRIES):
        if found[0].rel_accuracy_bits() >= wanted or bits >= most_bits:
            break
        check_deadline()
        bits = min(2 * bits, most_bits)
        found = value(bits)
    return span_around(*found)


def remembered(at: Callable[..., Span]) -> Callable[..., Span]:
    """`at` with a memory, since neighbouring boxes share their ends."""

    @lru_cache(maxsize=_REMEMBERED_POINTS)
    def at_precision(precision: int, *args: int | Limit) -> Span:
        return at(*args)

    return lambda *args: at_precision(gmpy2.get_context().precision, *args)


def from_arb(function: Callable[..., arb], *args: object) -> Span:
    return sharp(lambda bits: call_arb(bits, function, *args))
