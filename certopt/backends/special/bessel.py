"""The ranges of the Bessel functions.

In t = log x, Bessel's equation is u'' = -q u, with q = x^2 - v^2 for J and Y, and q = -x^2 - v^2
for I. Below, w = u' is x du/dx. All that is said holds for each order v in an interval.

Where q < 0, u w increases, so u has at most one zero or one extremum. Where q > 0, zeros and
extrema alternate, and u^2 + w^2/q decreases since q increases (Sonin): so extrema shrink.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import gmpy2
from gmpy2 import mpfr

from certopt.backends.balls import ARITHMETIC, clamped
from certopt.backends.spans import INF, WHOLE_LINE, Limit, Span
from certopt.backends.special.bessel_values import (
    ORDER_BITS,
    VALUE_BITS,
    ZERO,
    Kind,
    hull,
    root,
    share_of_k,
    turned,
    value,
)
from certopt.core.limits import MAX_BESSEL_ORDER

_ONE = mpfr(1, 2)
_QUARTER_TURN_SQUARED = mpfr(2.4375, 8)  # just under (pi/2)^2
_MOST_PIECES, _MOST_STEPS = 40, 48

_add, _mul, _sqr = ARITHMETIC.add, ARITHMETIC.mul, ARITHMETIC.sqr


def _sign(a: Span) -> int:
    """0 if it is in doubt."""
    return (a[0] > 0) - (a[1] < 0)


def _size(a: Span) -> Limit:
    return max(-a[0], a[1])


class _Bessel(NamedTuple):
    """One function on x >= 0, to about `bits` bits. Its orders have one sign."""

    kind: Kind
    order: Span
    bits: int

    def u(self, x: Limit) -> Span:
        if x:
            return value(self.kind, self.order, x, self.bits)
        # The limit, for v >= 0.
        if self.kind in "yk":
            return (-INF, -INF) if self.kind == "y" else (INF, INF)
        return ZERO if self.order[1] else _ONE, ZERO if self.order[0] else _ONE

    @lru_cache(maxsize=1 << 12)  # noqa: B019  (a tuple of numbers)
    def w(self, x: Limit) -> Span:
        """From the next order towards 0, which a derivative needs too (DLMF 10.6.2, 10.29.2)."""
        step = -_ONE if self.order[0] >= 1 else _ONE
        other = value(self.kind, _add(self.order, (step, step)), x, self.bits)
        factor = x if self.kind == "i" else -step * x
        own = _mul(self.order, self.u(x))
        return _add(own if step > 0 else ARITHMETIC.neg(own), _mul((factor, factor), other))

    def q(self, a: Limit, b: Limit) -> Span:
        x, v = (a, b), ARITHMETIC.abs(self.order)
        if self.kind == "i":
            return ARITHMETIC.neg(_add(_sqr(x), _sqr(v)))
        return _mul(ARITHMETIC.sub(x, v), _add(x, v))

    def ends(self, a: Limit, b: Limit) -> Span:
        return hull(self.u(a), self.u(b))

    def phase_squared(self, a: Limit, b: Limit) -> Limit:
        """At least |q| times the square of the length in t."""
        if not 0 < a < b < INF:
            return INF
        ratio = (b - a) / a
        length = ratio if ratio < 0.25 else gmpy2.log1p(ratio)
        return _size(self.q(a, b)) * (length * length)

    def near_chord(self, a: Limit, b: Limit) -> Span:
        """u is within e max|u| of its chord, for e = max|q| length^2 / 8."""
        e = self.phase_squared(a, b) / 8
        if not e < 0.5:
            return WHOLE_LINE
        ends = self.ends(a, b)
        error = 2 * e * _size(ends)  # max|u| <= max|ends| / (1 - e)
        return _add(ends, (-error, error))

    def range(self, a: Limit, b: Limit) -> Span:
        (lo, hi), kind = self.order, self.kind
        if a == b or kind == "k" or (kind == "i" and lo >= 0):  # monotone (DLMF 10.37)
            return self.ends(a, b)
        if lo < 0:
            return self._of_negative_order(a, b)
        # J and Y increase up to v (DLMF 10.21.3). The first extremum of Y moves right from 2.19 as
        # v grows (DLMF 10.21(iv)), and that of J_0 after 0 is at 3.83.
        floor = mpfr(2 if kind == "y" or hi == 0 else 0)
        return self._across_turn(a, b, max(lo, floor), max(hi, floor), self.ends)

    def _across_turn(
        self, a: Limit, b: Limit, first: Limit, last: Limit, before: Callable[[Limit, Limit], Span]
    ) -> Span:
        """`before` gives ranges up to `first`, and q >= 0 from `last` on."""
        parts = [(a, min(b, first), before), (max(a, last), b, self._waves)]
        parts.append((max(a, first), min(b, last), self.near_chord))
        return _hull_of([bounds(start, end) for start, end, bounds in parts if start < end])

    def _of_negative_order(self, a: Limit, b: Limit) -> Span:
        size = ARITHMETIC.neg(self.order)
        terms: dict[Kind, Span]
        if self.kind == "i":
            terms = {"i": (_ONE, _ONE), "k": share_of_k(size)}
        else:  # DLMF 10.4.7 and 10.4.8
            cos, sin = turned(size)
            terms = (
                {"j": cos, "y": ARITHMETIC.neg(sin)} if self.kind == "j" else {"j": sin, "y": cos}
            )

        def reflected(start: Limit, end: Limit) -> Span:
            """Tight where one of the two terms is negligible."""
            first, second = (
                _mul(c, _Bessel(kind, size, self.bits).range(start, end)) if any(c) else c
                for kind, c in terms.items()
            )
            return _add(first, second)

        if not all(map(any, terms.values())):
            return reflected(a, b)
        far = 2 * size[1] + self.bits if self.kind == "i" else INF
        near = a or min(b, size[1]) / 2 ** min(self.bits, 64)
        parts = [reflected(x, y) for x, y in ((a, near), (max(a, far), b)) if x < y]
        if near < (b := min(b, far)):
            turn = (far, far) if self.kind == "i" else size
            parts.append(self._across_turn(near, b, *turn, partial(_piece, self)))
        return _hull_of(parts)

    def _waves(self, a: Limit, b: Limit) -> Span:
        """Where q >= 0. Past the first maximum and minimum, no value is new."""
        parts: list[Span] = []
        extrema = 0
        while len(parts) < _MOST_PIECES and (cut := self._quarter_wave(a, b)):
            parts.append(_piece(self, a, cut))
            if cut == b:
                return _hull_of(parts)
            slopes = _sign(self.w(a)), _sign(self.w(cut))
            extrema += slopes[0] * slopes[1] < 0
            if extrema == 2:
                return _hull_of(parts)
            if not any(slopes):
                break
            a = cut
        envelope = root(self.level(a, a, a))[1]
        return _hull_of([*parts, (-envelope, envelope)])

    def _quarter_wave(self, a: Limit, b: Limit) -> Limit | None:
        """The end of a piece from a on, in which no extremum shares it with a zero.

        The two are pi/2/sqrt(max q) apart in t at least (Sturm). Ends are multiples of a power of
        two, so that other boxes have the same pieces.
        """
        if self.phase_squared(a, b) < _QUARTER_TURN_SQUARED:
            return b
        if gmpy2.get_exp(a) > self.bits:  # the envelope is as tight
            return None
        longest = gmpy2.get_exp(_size(self.order) + 1) // 3
        for exponent in range(longest, -16, -1):
            step = mpfr(2.0**exponent)
            cut = min(b, (gmpy2.rint_floor(a / step) + 1) * step)
            if self.phase_squared(a, cut) < _QUARTER_TURN_SQUARED:
                return cut
        return None

    def level(self, x: Limit, a: Limit, b: Limit) -> Span:
        """u^2 + w^2/q, with u and w at x, and q anywhere in [a, b]."""
        rise = ARITHMETIC.div(_sqr(self.w(x)), self.q(a, b))
        return _add(_sqr(self.u(x)), rise or WHOLE_LINE)

    def extremum(self, a: Limit, b: Limit) -> Span:
        """u at its only extremum in [a, b], if it has one; then it has no zero there.

        As (w^2)' = -q (u^2)', its square is in `level` of any x there. An iteration picks x.
        """
        left, right = _sign(self.w(a)), _sign(self.w(b))
        x = b if left else a
        for _ in range(_MOST_STEPS):
            u, w, q = self.u(x), self.w(x), self.q(x, x)[1]
            if not _sign(w):
                break
            a, b = (x, b) if _sign(w) == left else (a, x)
            # If q were constant, this would be the tangent of the phase from x to the extremum.
            rate = gmpy2.sqrt(abs(q))
            tangent = w[1] / (rate * u[1]) if _sign(self.q(a, b)) else INF
            if gmpy2.mul_2exp(tangent * tangent, self.bits) < 1:
                break
            phase = gmpy2.atan(tangent) if q > 0 else -gmpy2.atanh(tangent)
            x *= gmpy2.exp(phase / rate)
            if not (a < x < b and abs(tangent) < (INF if q > 0 else 0.9)):
                x = min(max(gmpy2.sqrt(a) * gmpy2.sqrt(b), a), b)
        if not _sign(self.q(a, b)):  # move an end away from the zero of q
            below, above = max(a, a / 2 + x / 2), min(b, x / 2 + b / 2)
            a = below if below <= x and _sign(self.w(below)) * left > 0 else a
            b = above if above >= x and _sign(self.w(above)) * right > 0 else b
        size, sign = root(self.level(x, a, b)), _sign(self.u(x))
        return size if sign > 0 else ARITHMETIC.neg(size) if sign else (-size[1], size[1])


@lru_cache(maxsize=1 << 12)
def _piece(f: _Bessel, a: Limit, b: Limit) -> Span:
    """The range where q has one sign, and an extremum would be alone, without a zero."""
    first, last = f.u(a), f.u(b)
    if _sign(first) * _sign(last) < 0:
        return hull(first, last)
    if f.phase_squared(a, b) < gmpy2.div_2exp(_ONE, f.bits):
        return f.near_chord(a, b)
    if _sign(f.w(a)) * _sign(f.w(b)) > 0:
        return hull(first, last)
    turning = hull(hull(first, last), f.extremum(a, b))
    return ARITHMETIC.intersect(turning, f.near_chord(a, b)) or WHOLE_LINE


def _hull_of(parts: list[Span]) -> Span:
    return min(part[0] for part in parts), max(part[1] for part in parts)


def _outward(a: Span) -> Span:
    """To the context's precision."""
    return -(0 - a[0]), 0 + a[1]


def _right_of_zero(kind: Kind, order: Span, x: Span, bits: int) -> Span | None:
    """For orders of one sign. At 0 only J and I of orders v >= 0 count."""
    if x[1] < 0 or (x[1] == 0 and (kind in "yk" or order[0] < 0)):
        return None
    found = _Bessel(kind, order, bits).range(max(x[0], ZERO), x[1])
    if order[0] < 0 or kind == "y":
        return found
    # DLMF 10.14.1 and 10.37.
    return clamped(found, -1, 1) if kind == "j" else (max(found[0], ZERO), found[1])


def _parts(kind: Kind, order: Span, x: Span, bits: int) -> list[Span | None]:
    lo, hi = ARITHMETIC.abs(order) if kind == "k" else order
    first, last = gmpy2.rint_ceil(lo), gmpy2.rint_floor(hi)
    parts = []
    if kind in "ji" and first <= last and x[0] <= 0 and (x[0] < 0 or first < 0):
        # For whole n, J_n(-x) = J_-n(x) = (-1)^n J_n(x), and I_n(-x) = (-1)^n I_-n(x).
        size, mirrored = ARITHMETIC.abs((first, last)), (max(-x[1], ZERO), -x[0])
        found = _right_of_zero(kind, size, mirrored, bits) or WHOLE_LINE
        if first < last:
            parts.append((-_size(found), _size(found)))
        else:
            is_flipped = int(first) % 2 and (kind == "i" or first > 0)
            parts.append(ARITHMETIC.neg(found) if is_flipped else found)
    orders = [(lo, ZERO), (ZERO, hi)] if lo < 0 <= hi else [(lo, hi)]
    return [*parts, *(_right_of_zero(kind, part, x, bits) for part in orders)]


def _bessel(kind: Kind, order: Span, x: Span) -> Span | None:
    if _size(order) > MAX_BESSEL_ORDER + 100:  # derivatives have higher orders than formulas may
        return clamped(WHOLE_LINE, -1, 1) if kind == "j" and order[0] >= 0 else WHOLE_LINE
    bits = min(max(gmpy2.get_context().precision, 53) + 4, VALUE_BITS)
    # Here v + 1 is exact, once v is cut to a limited number of bits after the point.
    with gmpy2.context(precision=bits + 64, round=gmpy2.RoundUp):
        (lo, hi), unit = _outward(order), gmpy2.div_2exp(_ONE, min(bits + 32, ORDER_BITS))
        order = gmpy2.rint_floor(lo / unit) * unit, gmpy2.rint_ceil(hi / unit) * unit
        parts = [part for part in _parts(kind, order, _outward(x), bits) if part]
    return _outward(_hull_of(parts)) if parts else None


ROUTINES: dict[str, Callable[..., Span | None]] = {
    "j0": partial(_bessel, "j", (ZERO, ZERO)),
    "j1": partial(_bessel, "j", (_ONE, _ONE)),
    "jv": partial(_bessel, "j"),
    "yv": partial(_bessel, "y"),
    "iv": partial(_bessel, "i"),
    "kv": partial(_bessel, "k"),
}
