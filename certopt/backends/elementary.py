"""Elementary functions on binary ends, at the precision of the current gmpy2 context.

Arb is called only on exact points. Its wide balls lose too much and turn to NaN at the edge of a
domain, so domains, monotonicity and extrema are handled here. The commonest functions come
from MPFR, which answers several times faster than Arb can be called.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import gmpy2
from flint import arb
from gmpy2 import mpfr

from certopt.backends import special
from certopt.backends.balls import (
    ARITHMETIC,
    SATURATION,
    arb_span,
    ball_at,
    clamped,
    working_bits,
)
from certopt.backends.spans import INF, WHOLE_LINE, Limit, Span
from certopt.backends.special.points import from_mpfr
from certopt.expr.operations import OPERATIONS, Monotone

_UNIT = mpfr(-1, 2), mpfr(1, 2)
# Reducing a larger angle takes pi to as many bits.
_LARGEST_ANGLE_BITS = 65_536


def evaluate(op: str, args: Sequence[Span]) -> Span | None:
    if op in _ROUTINES:
        return _ROUTINES[op](*args)
    shape = OPERATIONS[op].monotone
    assert shape is not None  # such an entry needs no routine, if Arb has it under its name
    return _monotone(op, shape, args[0])


def _monotone(op: str, shape: Monotone, a: Span) -> Span | None:
    lo, hi = clamped(a, *shape.domain)
    if lo > hi:
        return None

    def at(x: Limit) -> Span:
        value = arb_span(getattr(arb, op), ball_at(x))
        if value is not WHOLE_LINE or abs(x) <= 2**SATURATION:
            return value
        # Arb gave up. The value at a smaller argument still bounds this one from one side.
        inner = at(mpfr(gmpy2.sign(x) * 2**SATURATION, 2))
        return (inner[0], INF) if (x > 0) == shape.increasing else (-INF, inner[1])

    least, most = (at(lo),) * 2 if lo == hi else (at(lo), at(hi))[:: 1 if shape.increasing else -1]
    return clamped((least[0], most[1]), *shape.image)


def _rising(function: Callable[..., mpfr], lo: Limit, hi: Limit) -> Span:
    first = from_mpfr(function, lo)
    return first if lo == hi else (first[0], function(hi))


def _log(a: Span) -> Span | None:
    return None if a[1] <= 0 else _rising(gmpy2.log, max(a[0], ARITHMETIC.zero), a[1])


def _sqrt(a: Span) -> Span | None:
    return None if a[1] < 0 else _rising(gmpy2.sqrt, max(a[0], ARITHMETIC.zero), a[1])


def _cbrt(a: Span) -> Span:
    def upper(x: Limit) -> Limit:
        if x == 0 or x == INF:
            return x
        lo, hi = arb_span(arb.root, ball_at(max(x, -x)), 3)
        return hi if x > 0 else -lo

    return -upper(-a[0]), upper(a[1])


def _cosh(a: Span) -> Span | None:
    return _monotone("cosh", Monotone(image=(1, float("inf"))), ARITHMETIC.abs(a))


def _pow(x: Span, y: Span) -> Span | None:
    logarithm = _log(x)
    if logarithm is None:
        return (x[1], x[1]) if x[1] == 0 and y[1] > 0 else None
    return evaluate("exp", [ARITHMETIC.mul(y, logarithm)])


@lru_cache(maxsize=64)
def _quarter_turn(bits: int) -> tuple[gmpy2.context, mpfr, mpfr]:
    """A context that rounds up to so many bits, and pi/2 rounded down and up."""
    up = gmpy2.context(precision=bits, round=gmpy2.RoundUp)
    most = up.div(up.const_pi(), 2)
    return up, up.next_below(most), most


def _quarter_turns(a: Span) -> range | None:
    """The integers m for which m pi/2 may lie in a; None if that spans a whole period."""
    lo, hi = a
    if not hi - lo < 7:
        return None
    size, bits = max(0, gmpy2.get_exp(lo), gmpy2.get_exp(hi)), working_bits()
    if size > max(4 * bits, _LARGEST_ANGLE_BITS):
        return None
    if lo == hi:
        return range(0)  # the function's value there says it all
    up, least, most = _quarter_turn(bits + (size | 63) + 64)
    # Upper bounds on -lo / (pi/2) and hi / (pi/2), rounded down to integers.
    before = int(up.rint_floor(up.div(-lo, least if lo < 0 else most)))
    last = int(up.rint_floor(up.div(hi, least if hi > 0 else most)))
    return range(-before, last + 1) if before + last < 8 else None


def _wave(function: Callable[..., mpfr], crest: int, a: Span) -> Span:
    """sin or cos, whose maxima are at m pi/2 for m = crest (mod 4)."""
    turns = _quarter_turns(a)
    phases = (0, 2) if turns is None else [(m - crest) % 4 for m in turns]
    if 0 in phases and 2 in phases:
        return _UNIT
    first = from_mpfr(function, a[0])
    last = first if a[0] == a[1] else from_mpfr(function, a[1])
    lo = _UNIT[0] if 2 in phases else min(first[0], last[0])
    return lo, _UNIT[1] if 0 in phases else max(first[1], last[1])


def _tan(a: Span) -> Span:
    turns = _quarter_turns(a)
    if turns is None or any(m % 2 for m in turns):
        return WHOLE_LINE
    return arb_span(arb.tan, ball_at(a[0]))[0], arb_span(arb.tan, ball_at(a[1]))[1]


def _angle(y: Limit, x: Limit) -> Span | None:
    is_steep, is_flat = gmpy2.is_infinite(y), gmpy2.is_infinite(x)
    if (is_steep and is_flat) or not (x or y):
        return None
    if is_steep:
        y, x = mpfr(gmpy2.sign(y), 2), mpfr(0)
    elif is_flat:
        if x < 0 and y < 0:
            return ARITHMETIC.neg(arb_span(arb.pi))
        y, x = mpfr(0), mpfr(gmpy2.sign(x), 2)
    return arb_span(arb.atan2, ball_at(y), ball_at(x))


def _atan2(y: Span, x: Span) -> Span | None:
    if x[0] < 0 and y[0] < 0 <= y[1]:
        half_turn = arb_span(arb.pi)[1]
        return -half_turn, half_turn
    # Off the cut the angle is monotone along each edge, so the corners give its range.
    result = None
    for corner in {(rise, run) for rise in y for run in x}:
        result = ARITHMETIC.hull(result, _angle(*corner))
    return result


_ROUTINES: dict[str, Callable[..., Span | None]] = {
    "pi": lambda: arb_span(arb.pi),
    "sqrt": _sqrt,
    "cbrt": _cbrt,
    "exp": lambda a: _rising(gmpy2.exp, *a),
    "log": _log,
    "pow": _pow,
    "cosh": _cosh,
    "sin": lambda a: _wave(gmpy2.sin, 1, a),
    "cos": lambda a: _wave(gmpy2.cos, 0, a),
    "tan": _tan,
    "atan2": _atan2,
    **special.ROUTINES,
}
