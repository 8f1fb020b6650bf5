"""The special functions whose range comes from their values at the ends."""

import operator
from collections.abc import Callable
from functools import lru_cache, partial

import gmpy2
from flint import arb
from gmpy2 import mpfr

from certopt.backends.balls import ARITHMETIC, SATURATION, ball_at, call_arb, clamped
from certopt.backends.spans import INF, Limit, Span
from certopt.backends.special.points import Ball, from_arb, from_mpfr, remembered, sharp
from certopt.expr.operations import OPERATIONS, Monotone

_FROM_MPFR = ("log1p", "expm1", "log2", "log10", "exp2", "asinh", "acosh", "atanh")
_FAR = mpfr(2**SATURATION, 2)


def _range(shape: Monotone, at: Callable[[Limit], Span], a: Span) -> Span | None:
    """`at` gives the limit at an open end of the domain, which is infinite."""
    lo, hi = clamped(a, *shape.domain)
    if lo > hi:
        return None
    least, most = (at(lo),) * 2 if lo == hi else (at(lo), at(hi))[:: 1 if shape.increasing else -1]
    if least[0] == INF or most[1] == -INF:
        return None
    return clamped((least[0], most[1]), *shape.image)


def _levelling(shape: Monotone, at: Callable[[Limit], Span], x: Limit) -> Span:
    """Far out, the value lies between the limit and the value at a smaller argument."""
    if abs(x) <= _FAR:
        return at(x)
    inner = at(_FAR if x > 0 else -_FAR)
    return (inner[0], INF) if (x > 0) == shape.increasing else (-INF, inner[1])


def _ndtr(x: Limit) -> Span:
    def value(bits: int) -> Ball:
        scale = call_arb(bits, arb.sqrt, arb(2))[0].neg(exact=True)
        argument = call_arb(bits, operator.truediv, ball_at(x), scale)[0]
        return call_arb(bits, operator.truediv, call_arb(bits, arb.erfc, argument)[0], 2)

    return sharp(value)


@remembered
def _erfinv(x: Limit) -> Span:
    return (x * INF,) * 2 if abs(x) == 1 else from_arb(arb.erfinv, ball_at(x))


def _hypot(a: Span, b: Span) -> Span:
    a, b = ARITHMETIC.abs(a), ARITHMETIC.abs(b)
    return from_mpfr(gmpy2.hypot, a[0], b[0])[0], from_mpfr(gmpy2.hypot, a[1], b[1])[1]


@lru_cache(maxsize=16)
def _branch_point(precision: int) -> Span:
    """-1/e, so closely that no number of that precision is likely to fall inside."""
    with gmpy2.context(precision=precision + 64, round=gmpy2.RoundUp):
        return ARITHMETIC.neg(from_mpfr(gmpy2.exp, mpfr(-1)))


@remembered
def _lambertw_at(x: Limit) -> Span:
    return (x, x) if x == INF else from_arb(arb.lambertw, ball_at(x))


def _lambertw(a: Span) -> Span | None:
    below, above = _branch_point(gmpy2.get_context().precision)
    if a[1] < below:
        return None

    def at(x: Limit) -> Span:
        if x <= above:
            return mpfr(-1), mpfr(0)
        return _lambertw_at(x)

    least = at(a[0])
    return clamped((least[0], (least if a[0] == a[1] else at(a[1]))[1]), -1, float("inf"))


def _routine(
    op: str, at: Callable[[Limit], Span], levels_off: bool = False
) -> Callable[..., Span | None]:
    shape = OPERATIONS[op].monotone
    assert shape is not None
    return partial(_range, shape, remembered(partial(_levelling, shape, at)) if levels_off else at)


ROUTINES: dict[str, Callable[..., Span | None]] = {
    "erf": _routine("erf", lambda x: from_arb(arb.erf, ball_at(x)), levels_off=True),
    "erfc": _routine("erfc", lambda x: from_arb(arb.erfc, ball_at(x)), levels_off=True),
    "ndtr": _routine("ndtr", _ndtr, levels_off=True),
    "erfinv": _routine("erfinv", _erfinv),
    "lambertw": _lambertw,
}
ROUTINES["hypot"] = _hypot
ROUTINES.update((op, _routine(op, partial(from_mpfr, getattr(gmpy2, op)))) for op in _FROM_MPFR)
