"""Calls of Arb on exact points, and its balls as ends at the current gmpy2 context's precision."""

from collections.abc import Callable
from itertools import starmap, tee

import gmpy2
from flint import arb, ctx
from gmpy2 import mpfr

from certopt.backends.spans import INF, WHOLE_LINE, Limit, Span, SpanArithmetic

_GUARD_BITS = 12
_EXPONENT_RANGE = 2**29
# Past 2**SATURATION, exp and its relatives have left the range of exponents.
SATURATION = 32
ARITHMETIC = SpanArithmetic(mpfr(0, 2), mpfr(1, 2))
_FLINT_PRECISION = (ctx,), ("prec",)


def call_arb(bits: int, function: Callable[..., arb], *args: object) -> tuple[arb, arb, arb]:
    """The ball that a compiled function of Arb gives at that precision, and its exact ends.

    FLINT has one precision for the whole process. Python changes threads only between bytecodes,
    so one `next` over compiled iterators saves it, sets it, computes and restores it with no other
    thread in between. Soundness does not rest on that: a ball is right at any precision.
    """
    saved, restored = tee(map(getattr, *_FLINT_PRECISION))
    balls = tee(starmap(function, (args,)), 3)
    steps = zip(
        saved,
        map(setattr, *_FLINT_PRECISION, (bits,)),
        balls[0],
        map(arb.lower, balls[1]),
        map(arb.upper, balls[2]),
        restore := map(setattr, *_FLINT_PRECISION, restored),
    )
    try:
        return next(steps)[2:5]
    except BaseException:
        next(restore, None)
        raise


def working_bits() -> int:
    return int(gmpy2.get_context().precision) + _GUARD_BITS


def ball_at(x: Limit) -> arb:
    if gmpy2.is_infinite(x):
        return arb("inf" if x > 0 else "-inf")
    assert isinstance(x, mpfr)
    mantissa, exponent = x.as_mantissa_exp()
    return arb((int(mantissa), int(exponent)))


def _end_up(exact: arb) -> Limit:
    mantissa, exponent = map(int, exact.man_exp())
    scale = max(-_EXPONENT_RANGE, min(exponent, _EXPONENT_RANGE))
    # Clamping the exponent must not lower the bound.
    if mantissa > 0 and scale < exponent:
        return INF
    if mantissa < 0 and scale > exponent:
        return mpfr(0)
    size = mpfr(mantissa, gmpy2.get_context().precision)
    return gmpy2.mul_2exp(size, scale) if scale >= 0 else gmpy2.div_2exp(size, -scale)


def arb_span(function: Callable[..., arb], *args: object) -> Span:
    """Ends around a function of Arb; WHOLE_LINE itself if Arb gives up."""
    return span_around(*call_arb(working_bits(), function, *args))


def span_around(ball: arb, lower: arb, upper: arb) -> Span:
    """What `call_arb` returned, rounded outward."""
    if not ball.is_finite():
        return WHOLE_LINE
    return -_end_up(lower.neg(exact=True)), _end_up(upper)


def clamped(a: Span, lo: float, hi: float) -> Span:
    return max(a[0], mpfr(lo, 2)), min(a[1], mpfr(hi, 2))
