"""The gamma and Bessel functions on intervals, from MPFR's values at points and facts of shape."""

from collections.abc import Callable
from functools import reduce
from math import factorial

from gmpy2 import mpq

from .arithmetic import (
    INF,
    MINUS_INF,
    WHOLE_LINE,
    Arithmetic,
    Interval,
    Number,
    always,
    hull,
    intersect,
    is_bounded,
)
from .errors import TICK

# The series of polygamma is summed until x + k reaches the one, if x is above the other.
_TAIL_START, _LEAST_SUMMED = 16, -1000
_BERNOULLI = {2: mpq(1, 6), 4: mpq(-1, 30), 6: mpq(1, 42), 8: mpq(-1, 30), 10: mpq(5, 66)}
_BERNOULLI |= {12: mpq(-691, 2730), 14: mpq(7, 6)}


def _is_pole(x: Number) -> bool:
    return bool(MINUS_INF < x <= 0 and mpq(x).denominator == 1)


def straddles_pole(lo: Number, hi: Number) -> bool:
    return bool(lo == MINUS_INF or (lo < 0 and mpq(lo) // 1 + 1 < hi))


def digamma(ops: Arithmetic, a: Interval) -> Interval:
    """It rises from -inf to inf between neighbouring poles, and after the last."""
    TICK.get()()
    lo, hi = ops.binary(a)
    if lo == hi and _is_pole(lo):
        return None
    if straddles_pole(lo, hi):
        return WHOLE_LINE
    least = MINUS_INF if _is_pole(lo) else ops.below.digamma(lo)
    return ops.adopt((least, INF if _is_pole(hi) else ops.above.digamma(hi)))


def lgamma(ops: Arithmetic, a: Interval) -> Interval:
    """log |gamma|. Its slope is digamma, so it is convex between poles."""
    slope, ends = digamma(ops, a), ops.binary(a)
    if slope is None or straddles_pole(*ends):
        return slope

    def at(*points: Number) -> Interval:
        least = min(ops.below.lgamma(x)[0] for x in points)
        return ops.adopt((least, max(ops.above.lgamma(x)[0] for x in points)))

    if always(slope, "!="):
        return at(*ends)
    # It lies above each tangent. Right of 0 it is least in [1, 2].
    near = ops.adopt(intersect(ends, (1, 2)) if ends[0] >= 0 else ends)
    centre = ops.adopt(ops.binary(ops.middle(near)))
    tangent = digamma(ops, centre)
    if not is_bounded(tangent):
        return WHOLE_LINE
    fall = ops.mul(tangent, ops.sub(near, centre))
    return ops.add(at(*ops.binary(centre)), fall)[0], at(*ends)[1]


def gamma(ops: Arithmetic, a: Interval) -> Interval:
    slope, (lo, hi) = digamma(ops, a), ops.binary(a)
    if slope is None or straddles_pole(lo, hi):
        return slope
    if is_bounded(slope) and always(slope, "!="):
        return ops.corners("gamma", [(lo,), (hi,)])
    # It is negative on (-1, 0), (-3, -2) and so on.
    magnitude = ops.increasing("exp", lgamma(ops, a))
    return ops.neg(magnitude) if lo < 0 and mpq(lo) // 1 % 2 else magnitude


def polygamma(ops: Arithmetic, a: Interval, n: int) -> Interval:
    """The n-th derivative of digamma, for n >= 1: -(-1)**n times the sum of n!/(x + k)**(n + 1)."""
    if a[0] < _LEAST_SUMMED:
        return WHOLE_LINE

    def over(top: Number, power: int) -> Interval:
        return ops.div(ops.constant(top), ops.pown(a, power)) or WHOLE_LINE

    parts = []
    while a[0] < _TAIL_START:
        TICK.get()()
        parts.append(over(factorial(n), n + 1))
        a = ops.add(a, ops.constant(1))
    # The rest by Euler and Maclaurin. The summand is completely monotone, so the error lies
    # between 0 and the first term left out.
    parts += [over(factorial(n - 1), n), over(mpq(factorial(n), 2), n + 1)]
    parts += [over(b * factorial(n + k - 1) / factorial(k), n + k) for k, b in _BERNOULLI.items()]
    total = reduce(ops.add, parts[:-1], hull(parts[-1], ops.constant(0)))
    return total if n % 2 else ops.neg(total)


def _cylinder(name: str, ops: Arithmetic, a: Interval, n: int) -> Interval:
    """C = J_n or Y_n, for an integer n >= 0, on the part of a that is not negative."""
    TICK.get()()
    turn = max(n, 1)
    # C is monotone up to there: DLMF 10.21.3.
    early, late = intersect(a, (0, turn)), intersect(a, (turn, INF))
    early = early and ops.corners(name, [(n, end) for end in set(ops.binary(early))])
    if late is None:
        return early
    # M_v = hypot(J_v, Y_v) falls with x and rises with v (Watson, Bessel Functions, 13.73-4), and
    # 4 C'' = C_(n-2) - 2 C_n + C_(n+2). So M_(n+2) bounds |C| and |C''|. It is below 6 from
    # `turn` on, and M_v**4 (x**2 - v**2) < 1.
    ends = ops.binary(late)
    late = ops.adopt(ends)
    room = ops.sub(ops.pown(late, 2), ops.constant((n + 2) ** 2))
    most = ops.pow(room, ops.constant(-0.25))[1] if room[0] >= 1 else 6
    reach = ops.mul(ops.adopt((0, most)), ops.adopt((-1, 1)))
    if not is_bounded(late):
        return hull(early, reach)
    # C is within max |C''| width**2 / 8 of its chord.
    sag = ops.mul(reach, ops.div(ops.pown(ops.sub(late, late), 2), ops.constant(8)))
    chord = ops.corners(name, [(n, end) for end in set(ends)])
    return hull(early, intersect(reach, ops.add(chord, sag)))


def jv(ops: Arithmetic, a: Interval, n: int) -> Interval:
    """J_n(-x) = (-1)**n J_n(x)."""
    right, left = (_cylinder("jn", ops, side, n) for side in (a, ops.neg(a)))
    return hull(right, ops.neg(left) if left and n % 2 else left)


def yv(ops: Arithmetic, a: Interval, n: int) -> Interval:
    return _cylinder("yn", ops, a, n) if a[1] > 0 else None


SPECIAL: dict[str, Callable[..., Interval]] = {
    function.__name__: function for function in (gamma, lgamma, digamma, polygamma, jv, yv)
}
