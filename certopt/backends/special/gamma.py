"""gamma, lgamma and the derivatives of lgamma. Order -1 is lgamma, and order 0 is digamma.

The poles 0, -1, -2, ... cut the line into pieces. Piece k <= 0 is (k - 1, k), and piece 1 is
(0, inf). For n >= 1, order n is (-1)**(n + 1) n! times the sum of (x + j)**-(n + 1) over j >= 0.
So each odd order from 1 on is positive. Hence, on every piece, each even order increases, from
-inf, and each odd order is convex and tends to +inf at the poles, as is true of |gamma| too.
"""

import math
import operator
from collections.abc import Callable
from functools import lru_cache, partial

import gmpy2
from flint import arb
from gmpy2 import mpfr

from certopt.backends.balls import (
    ARITHMETIC,
    SATURATION,
    ball_at,
    call_arb,
    span_around,
    working_bits,
)
from certopt.backends.spans import INF, WHOLE_LINE, Limit, Span
from certopt.backends.special.points import Ball, from_arb, from_mpfr, remembered, sharp
from certopt.core.clock import check_deadline
from certopt.core.limits import MAX_POLYGAMMA_ORDER, MAX_POLYGAMMA_PRECISION, MAX_SPECIAL_PRECISION

_LGAMMA = -1
# Derivatives of a formula go some way past the order that it may name.
_HIGHEST_ORDER = 2 * MAX_POLYGAMMA_ORDER
# Pieces further out than 2**_FARTHEST are not told apart.
_FARTHEST = 1100
# On piece 1, gamma is least between these.
_BEFORE_MINIMUM, _AFTER_MINIMUM = 1.4609375, 1.462890625
# Newton's method doubles the bits from so many on, and takes at most so many steps with each.
_FIRST_BITS, _NEWTON_STEPS = 128, 12


def _is_pole(x: Limit) -> bool:
    return bool(x <= 0 and gmpy2.rint_floor(x) == x)


def _hurwitz(s: int, x: arb, bits: int) -> arb:
    """The sum of (x + j)**-s over j >= 0."""

    def call(function: Callable[..., arb], *args: object) -> arb:
        return call_arb(bits, function, *args)[0]

    if x > 0:
        return call(arb.zeta, arb(s), x)
    # Arb takes only x > 0. The terms with x + j > 0 are a sum that starts in (0, 1), and the others
    # are the difference of two more.
    above = call(arb.ceil, x)
    gap = call(operator.sub, above, x)
    right = call(arb.zeta, arb(s), call(operator.sub, 1, gap))
    beyond = call(arb.zeta, arb(s), call(operator.sub, 1, x))
    left = call(operator.sub, call(arb.zeta, arb(s), gap), beyond)
    return call(operator.sub if s % 2 else operator.add, right, left)


def _ball_value(order: int, x: arb, bits: int) -> Ball:
    if order == _LGAMMA:
        if x > 0:
            return call_arb(bits, arb.lgamma, x)
        size = call_arb(bits, abs, call_arb(bits, arb.gamma, x)[0])[0]
        return call_arb(bits, arb.log, size)
    if order == 0:
        return call_arb(bits, arb.digamma, x)
    factor = math.factorial(order) * (1 if order % 2 else -1)
    return call_arb(bits, operator.mul, _hurwitz(order + 1, x, bits), factor)


def _most_bits(order: int) -> int:
    return MAX_POLYGAMMA_PRECISION if order > 0 else MAX_SPECIAL_PRECISION


@remembered
def _value(order: int, x: Limit) -> Span:
    """At a point that is no pole; at +inf, the limit."""
    if x == INF:
        return (x, x) if order <= 0 else (mpfr(0), mpfr(0))
    return sharp(partial(_ball_value, order, ball_at(x)), _most_bits(order))


def _rough(order: int, x: Limit) -> Span:
    """With no second try, so only absolutely accurate near a zero."""
    return span_around(*_ball_value(order, ball_at(x), min(working_bits(), _most_bits(order))))


@remembered
def _gamma_size(x: Limit) -> Span:
    """|gamma| at a point that is no pole."""
    if x > 2**SATURATION:
        return _gamma_size(mpfr(2**SATURATION, 2))[0], INF
    return ARITHMETIC.abs(from_arb(arb.gamma, ball_at(x)))


def _pieces(a: Span) -> range | None:
    """The pieces that a meets; None if they are too far out to count."""
    if a[0] >= 0:
        return range(1, 1 + (a[1] > 0))
    if a[0] == -INF or gmpy2.get_exp(a[0]) > _FARTHEST + gmpy2.get_context().precision:
        return None
    last = 1 if a[1] > 0 else int(gmpy2.rint_ceil(a[1]))
    return range(int(gmpy2.rint_floor(a[0])) + 1, last + 1)


def _minimiser(order: int, piece: int, bits: int) -> mpfr:
    """A point near that of an odd order's minimum on a piece, between the same two integers."""
    start = 1 if piece == 1 else piece - 1
    with gmpy2.context(precision=bits + 16 + piece.bit_length(), round=gmpy2.RoundUp):
        if bits > _FIRST_BITS:
            x = _minimiser(order, piece, bits // 2 + 8)
        elif order == _LGAMMA:
            # digamma(x) is near log(1 - x) - pi cot(pi x) for x < 0.
            x = start + mpfr(math.atan2(math.pi, math.log(2 - start)) / math.pi)
        else:
            x = start + mpfr(0.5)
        for _ in range(_NEWTON_STEPS):
            check_deadline()
            step = _rough(order + 1, x)[0] / _rough(order + 2, x)[0]
            if not start < x - step < start + 1:
                break
            x = mpfr(x - step)
            if abs(step) < gmpy2.div_2exp(mpfr(1), bits // 2 + 16):  # the next is about its square
                break
    return x


@lru_cache(maxsize=256)
def _least(order: int, piece: int, precision: int) -> Limit:
    """A lower bound on an odd order over a whole piece; on piece 1, only for lgamma."""
    if piece.bit_length() > precision:  # so far out that a rough bound is right to the last places
        if order > 0:
            return _least(order, 1 - 2**precision, precision)
        # |gamma(x)| = pi / (|sin(pi x)| gamma(1 - x)), where 1 - x < 2 - piece.
        return -_value(order, mpfr(2 - piece, precision))[1]
    x = _minimiser(order, piece, min(precision, _most_bits(order + 1)))
    with gmpy2.context(precision=precision + 16 + piece.bit_length(), round=gmpy2.RoundUp):
        # A convex function lies above its tangent at x, and the minimiser is within 1 of x.
        bound = ARITHMETIC.sub(_value(order, x), ARITHMETIC.abs(_rough(order + 1, x)))[0]
        negated = -bound
    return -mpfr(negated, precision)


def _trend(order: int, piece: int, lo: Limit | None, hi: Limit | None) -> int:
    """1 or -1 if an odd order surely rises or falls on a part of a piece. None is a pole."""
    if piece == 1 and (order > 0 or (hi is not None and hi <= _BEFORE_MINIMUM)):
        return -1
    if piece == 1 and lo is not None and lo >= _AFTER_MINIMUM:
        return 1
    if lo is not None and (lo == hi or _value(order + 1, lo)[0] >= 0):
        return 1
    return -1 if hi is not None and _value(order + 1, hi)[1] <= 0 else 0


def _convex(
    order: int, piece: int, a: Span, at: Callable[[Limit], Span], least: Callable[[int], Limit]
) -> Span:
    """The range of `at`, which rises and falls with that odd order, on a's part of a piece."""
    lo = a[0] if a[0] > piece - 1 else None
    hi = a[1] if piece == 1 or a[1] < piece else None
    values = {x: (INF, INF) if x is None else at(x) for x in {lo, hi}}
    trend = _trend(order, piece, lo, hi)
    lowest = values[lo if trend > 0 else hi][0] if trend else least(piece)
    return lowest, max(values[lo][1], values[hi][1])


def _odd_order(order: int, a: Span) -> Span | None:
    def least(piece: int) -> Limit:
        return _least(order, piece, gmpy2.get_context().precision)

    floor = -INF if order == _LGAMMA else mpfr(0)
    if a[0] == a[1] and _is_pole(a[0]):
        return None
    pieces = _pieces(a)
    if pieces is None:
        # One step to the left raises an order from 1 on, so its lowest values are on the right.
        is_near = order > 0 and a[1] > -(2**SATURATION)
        near = _odd_order(order, (-(3 - min(a[1], mpfr(0))), a[1])) if is_near else None
        return near[0] if near else floor, INF
    # For x < 0, a step from x to x - 1 lowers lgamma and raises the other orders. So the minimum
    # is on the outer piece of that side, which may be partial, on the next one, or on piece 1.
    result = None
    for piece in pieces[-2:] if order > 0 else {*pieces[:2], 1 if a[1] > 0 else pieces[0]}:
        result = ARITHMETIC.hull(result, _convex(order, piece, a, partial(_value, order), least))
    return result and (max(result[0], floor), result[1])


def _even_order(order: int, a: Span) -> Span | None:
    if a[0] == a[1]:
        return None if _is_pole(a[0]) else _value(order, a[0])
    pieces = _pieces(a)
    if pieces is None or pieces[1:]:
        return WHOLE_LINE
    lo = -INF if _is_pole(a[0]) else _value(order, a[0])[0]
    return lo, INF if _is_pole(a[1]) else _value(order, a[1])[1]


def _gamma(a: Span) -> Span | None:
    def least(piece: int) -> Limit:
        return from_mpfr(gmpy2.exp, _least(_LGAMMA, piece, gmpy2.get_context().precision))[0]

    if a[0] == a[1] and _is_pole(a[0]):
        return None
    pieces = _pieces(a)
    if pieces is None or pieces[1:]:
        return WHOLE_LINE  # the sign changes at each pole
    size = _convex(_LGAMMA, pieces[0], a, _gamma_size, least)
    return size if pieces[0] % 2 else ARITHMETIC.neg(size)


def _polygamma(order: Span, a: Span) -> Span | None:
    if order[0] != order[1] or order[0] > _HIGHEST_ORDER:
        return WHOLE_LINE
    n = int(order[0])
    return _odd_order(n, a) if n % 2 else _even_order(n, a)


ROUTINES: dict[str, Callable[..., Span | None]] = {
    "gamma": _gamma,
    "lgamma": partial(_odd_order, _LGAMMA),
    "digamma": partial(_even_order, 0),
    "polygamma": _polygamma,
}
