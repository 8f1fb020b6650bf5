"""Interval operations on one pair of ends, shared by the rational and ball backends.

The code runs in a gmpy2 context that rounds upward. On rationals the operators are exact; on
binary ends they round up, and `-(-a * b)` is the product rounded down. Infinite ends are mpfr in
both. An empty interval is None, and reaches only the routines that say so.
"""

from collections.abc import Sequence
from functools import reduce
from typing import TypeAlias

import gmpy2
from gmpy2 import mpfr, mpq

Limit: TypeAlias = mpq | mpfr
Span: TypeAlias = tuple[Limit, Limit]
INF: mpfr = gmpy2.inf()
WHOLE_LINE = (-INF, INF)


class SpanArithmetic:
    """The operations that need no elementary function, each under its name on a tape."""

    def __init__(self, zero: Limit, one: Limit) -> None:
        self.zero, self.one = zero, one
        self._truths = ((zero, zero), (zero, one), (one, one))

    def hull(self, a: Span | None, b: Span | None) -> Span | None:
        return (min(a[0], b[0]), max(a[1], b[1])) if a and b else a or b

    def join(self, a: Span, b: Span) -> Span | None:
        return (a[0], b[1]) if a[0] <= b[1] else None

    def intersect(self, a: Span, b: Span) -> Span | None:
        lo, hi = max(a[0], b[0]), min(a[1], b[1])
        return (lo, hi) if lo <= hi else None

    def restrict(self, a: Span, witness: Span) -> Span:
        return a

    def lo(self, a: Span) -> Span:
        return WHOLE_LINE if a[0] == -INF else (a[0], a[0])

    def hi(self, a: Span) -> Span:
        return WHOLE_LINE if a[1] == INF else (a[1], a[1])

    def mid(self, a: Span) -> Span:
        middle = self.zero if a[0] == -INF or a[1] == INF else a[0] / 2 + a[1] / 2
        middle = min(max(middle, a[0]), a[1])
        return middle, middle

    def shorten(self, a: Span) -> Span:
        return a

    def lt(self, a: Span, b: Span) -> Span:
        return self._truths[int(a[1] < b[0]) + int(a[0] < b[1])]

    def le(self, a: Span, b: Span) -> Span:
        return self._truths[int(a[1] <= b[0]) + int(a[0] <= b[1])]

    def below(self, a: Span, b: Span) -> Span:
        return self._truths[int(a[1] < b[0]) + int(a[0] <= b[1])]

    def certain(self, truth: Span | None) -> Span:
        return self._truths[2 if truth and truth[0] > 0 else 0]

    def select(self, truth: Span | None, a: Span | None, b: Span | None) -> Span | None:
        return truth and (a if truth[0] > 0 else b if truth[1] <= 0 else self.hull(a, b))

    def neg(self, a: Span) -> Span:
        return -a[1], -a[0]

    def add(self, a: Span, b: Span) -> Span:
        return -(-a[0] - b[0]), a[1] + b[1]

    def sub(self, a: Span, b: Span) -> Span:
        return -(b[1] - a[0]), a[1] - b[0]

    def mul(self, a: Span, b: Span) -> Span:
        (a0, a1), (b0, b1), zero = a, b, self.zero
        if not (a0 or a1) or not (b0 or b1):
            return zero, zero
        if a1 <= zero:
            a0, a1, b0, b1 = -a1, -a0, -b1, -b0
        # Now a1 > 0. No case pairs a zero end with an infinite one.
        if a0 >= zero:
            return -(-b0 * (a0 if b0 >= zero else a1)), b1 * (a1 if b1 > zero else a0)
        if b0 >= zero:
            return -(-a0 * b1), a1 * b1
        if b1 <= zero:
            return -(-b0 * a1), a0 * b0
        return -max(-a0 * b1, -b0 * a1), max(a0 * b0, a1 * b1)

    def dot(self, a: Sequence[Span], b: Sequence[Span]) -> Span:
        """The sum of the products, for two sequences of one length."""
        return reduce(self.add, map(self.mul, a, b), (self.zero, self.zero))

    def _quotient_up(self, top: Limit, b: Span) -> Limit:
        """The greatest top / y for y > 0 in b, where b >= 0."""
        if top > 0:
            return top / b[0] if b[0] else INF
        return self.zero if b[1] == INF else top / b[1]

    def div(self, a: Span, b: Span) -> Span | None:
        if b[1] <= 0:
            if not b[0]:
                return None
            a, b = self.neg(a), self.neg(b)
        if b[0] < 0:
            return WHOLE_LINE if a[0] or a[1] else a
        return -self._quotient_up(-a[0], b), self._quotient_up(a[1], b)

    def solve(self, c: Span | None, b: Span | None, x: Span | None) -> Span | None:
        if not (c and b and x):
            return None
        if b[0] <= 0 <= b[1] and c[0] <= 0 <= c[1]:
            return x
        halves = [(b[0], self.zero), (self.zero, b[1])] if b[0] < 0 < b[1] else [b]
        parts = [self.div(c, half) for half in halves]
        kept = [part and self.intersect(part, x) for part in parts]
        return self.hull(kept[0], kept[-1])

    def abs(self, a: Span) -> Span:
        return a if a[0] >= 0 else self.neg(a) if a[1] <= 0 else (self.zero, max(-a[0], a[1]))

    def sqr(self, a: Span) -> Span:
        lo, hi = self.abs(a)
        return -(-lo * lo), hi * hi

    def pown(self, a: Span, exponent: Span) -> Span:
        n = int(exponent[1])
        if exponent[0] != n:  # the precision cannot hold the exponent, so its parity is lost
            return WHOLE_LINE
        lo, hi = a if n % 2 else self.abs(a)
        return -self._power_up(-lo, n), self._power_up(hi, n)

    def _power_up(self, x: Limit, n: int) -> Limit:
        """x**n rounded up if x >= 0, and -(|x|**n) rounded up otherwise."""
        result = x
        for bit in bin(n)[3:]:
            result = self._fit(result * (-result if x < 0 else result))
            if bit == "1":
                result = result * (-x if x < 0 else x)
        return result

    def _fit(self, upper: Limit) -> Limit:
        return upper

    def min(self, a: Span, b: Span) -> Span:
        return min(a[0], b[0]), min(a[1], b[1])

    def max(self, a: Span, b: Span) -> Span:
        return max(a[0], b[0]), max(a[1], b[1])

    def sign(self, a: Span) -> Span:
        return self.one * gmpy2.sign(a[0]), self.one * gmpy2.sign(a[1])

    def _floor(self, x: Limit) -> Limit:
        return gmpy2.rint_floor(x)  # exact: it has no more bits than x

    def floor(self, a: Span) -> Span:
        return self._floor(a[0]), self._floor(a[1])

    def ceil(self, a: Span) -> Span:
        return self.neg(self.floor(self.neg(a)))
