"""Elementary functions on binary ends, at the precision of the current gmpy2 context.

Arb is called only on exact points. Its wide balls lose too much and turn to NaN at the edge of a
domain, so domains, monotonicity and extrema are handled here.
"""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import starmap, tee

import gmpy2
from flint import arb, ctx
from gmpy2 import mpfr

from certopt.backends.spans import INF, WHOLE_LINE, Limit, Span, SpanArithmetic
from certopt.expr.operations import OPERATIONS, Monotone

_GUARD_BITS = 12
_EXPONENT_RANGE = 2**29
# Past 2**_SATURATION, exp and its relatives have left the range of exponents.
_SATURATION = 32
_ARITHMETIC = SpanArithmetic(mpfr(0, 2), mpfr(1, 2))
_FLINT_PRECISION = (ctx,), ("prec",)


def _call_arb(bits: int, function: Callable[..., arb], *args: object) -> tuple[arb, arb, arb]:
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


def evaluate(op: str, args: Sequence[Span]) -> Span | None:
    shape = OPERATIONS[op].monotone
    return _monotone(op, shape, args[0]) if shape else _ROUTINES[op](*args)


def _working_bits() -> int:
    return int(gmpy2.get_context().precision) + _GUARD_BITS


def _ball(x: Limit) -> arb:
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


def _span(function: Callable[..., arb], *args: object) -> Span:
    """Ends around a function of Arb; WHOLE_LINE itself if Arb gives up."""
    ball, lower, upper = _call_arb(_working_bits(), function, *args)
    if not ball.is_finite():
        return WHOLE_LINE
    return -_end_up(lower.neg(exact=True)), _end_up(upper)


def _clamped(a: Span, lo: float, hi: float) -> Span:
    return max(a[0], mpfr(lo, 2)), min(a[1], mpfr(hi, 2))


def _monotone(op: str, shape: Monotone, a: Span) -> Span | None:
    lo, hi = _clamped(a, *shape.domain)
    if lo > hi:
        return None

    def at(x: Limit) -> Span:
        value = _span(getattr(arb, op), _ball(x))
        if value is not WHOLE_LINE or abs(x) <= 2**_SATURATION:
            return value
        # Arb gave up. The value at a smaller argument still bounds this one from one side.
        inner = at(mpfr(gmpy2.sign(x) * 2**_SATURATION, 2))
        return (inner[0], INF) if (x > 0) == shape.increasing else (-INF, inner[1])

    least, most = (at(lo),) * 2 if lo == hi else (at(lo), at(hi))[:: 1 if shape.increasing else -1]
    return _clamped((least[0], most[1]), *shape.image)


def _log(a: Span) -> Span | None:
    if a[1] <= 0:
        return None
    return _span(arb.log, _ball(a[0]))[0] if a[0] > 0 else -INF, _span(arb.log, _ball(a[1]))[1]


def _sqrt(a: Span) -> Span | None:
    if a[1] < 0:
        return None
    return _span(arb.sqrt, _ball(a[0]))[0] if a[0] > 0 else mpfr(0), _span(arb.sqrt, _ball(a[1]))[1]


def _cbrt(a: Span) -> Span:
    def upper(x: Limit) -> Limit:
        if x == 0 or x == INF:
            return x
        lo, hi = _span(arb.root, _ball(max(x, -x)), 3)
        return hi if x > 0 else -lo

    return -upper(-a[0]), upper(a[1])


def _cosh(a: Span) -> Span | None:
    return _monotone("cosh", Monotone(image=(1, float("inf"))), _ARITHMETIC.abs(a))


def _pow(x: Span, y: Span) -> Span | None:
    logarithm = _log(x)
    if logarithm is None:
        return (x[1], x[1]) if x[1] == 0 and y[1] > 0 else None
    return evaluate("exp", [_ARITHMETIC.mul(y, logarithm)])


@lru_cache(maxsize=64)
def _quarter_turn(bits: int) -> arb:
    return _call_arb(bits, arb.atan2, arb(1), arb(0))[0]


def _quarter_turns(a: Span) -> range | None:
    """The integers m for which m pi/2 may lie in a; None if that spans a whole period."""
    if not a[1] - a[0] < 7:
        return None
    size = max(0, gmpy2.get_exp(max(-a[0], a[1])))
    if size > 4 * _working_bits() + 1024:
        return None
    bits = _working_bits() + size + 64
    quarter = _quarter_turn(bits)
    first, last = (_call_arb(bits, operator.truediv, _ball(end), quarter) for end in a)
    if not (first[0].is_finite() and last[0].is_finite()):
        return None
    turns = range(-_floor(first[1].neg(exact=True)), _floor(last[2]) + 1)
    return None if turns[8:] else turns


def _floor(exact: arb) -> int:
    mantissa, exponent = map(int, exact.man_exp())
    return mantissa << exponent if exponent >= 0 else mantissa >> -exponent


def _wave(op: str, crest: int, a: Span) -> Span:
    """sin or cos, whose maxima are at m pi/2 for m = crest (mod 4)."""
    turns = range(0) if a[0] == a[1] else _quarter_turns(a)
    phases = {0, 2} if turns is None else {(m - crest) % 4 for m in turns}
    if 0 in phases and 2 in phases:
        return _clamped(WHOLE_LINE, -1, 1)
    ends = [_span(getattr(arb, op), _ball(x)) for x in {a[0], a[1]}]
    lo = -INF if 2 in phases else min(end[0] for end in ends)
    return _clamped((lo, INF if 0 in phases else max(end[1] for end in ends)), -1, 1)


def _tan(a: Span) -> Span:
    turns = range(0) if a[0] == a[1] else _quarter_turns(a)
    if turns is None or any(m % 2 for m in turns):
        return WHOLE_LINE
    return _span(arb.tan, _ball(a[0]))[0], _span(arb.tan, _ball(a[1]))[1]


def _angle(y: Limit, x: Limit) -> Span | None:
    is_steep, is_flat = gmpy2.is_infinite(y), gmpy2.is_infinite(x)
    if (is_steep and is_flat) or not (x or y):
        return None
    if is_steep:
        y, x = mpfr(gmpy2.sign(y), 2), mpfr(0)
    elif is_flat:
        if x < 0 and y < 0:
            return _ARITHMETIC.neg(_span(arb.pi))
        y, x = mpfr(0), mpfr(gmpy2.sign(x), 2)
    return _span(arb.atan2, _ball(y), _ball(x))


def _atan2(y: Span, x: Span) -> Span | None:
    if x[0] < 0 and y[0] < 0 <= y[1]:
        half_turn = _span(arb.pi)[1]
        return -half_turn, half_turn
    # Off the cut the angle is monotone along each edge, so the corners give its range.
    result = None
    for corner in {(rise, run) for rise in y for run in x}:
        result = _ARITHMETIC.hull(result, _angle(*corner))
    return result


_ROUTINES: dict[str, Callable[..., Span | None]] = {
    "pi": lambda: _span(arb.pi),
    "sqrt": _sqrt,
    "cbrt": _cbrt,
    "log": _log,
    "pow": _pow,
    "cosh": _cosh,
    "sin": lambda a: _wave("sin", 1, a),
    "cos": lambda a: _wave("cos", 0, a),
    "tan": _tan,
    "atan2": _atan2,
}
