"""A function on an interval as a polynomial and a small error, however much its terms cancel.

With x = c + r t, Taylor's theorem gives f(x) = a_0 + ... + a_(n-1) t**(n-1) + A t**n, where the
a_k are coefficients at c and A is coefficient n somewhere on the interval. Cancellation happens
among the a_k, which are thin and have as many bits as it takes. What A overestimates shrinks
geometrically with n.
"""

import math
from typing import NamedTuple

from gmpy2 import mpq

from certopt.backends.scalar import FloatingEnds, RationalEnds, log_size
from certopt.backends.spans import Span
from certopt.core.numbers import Exact, simplest_between
from certopt.expr.graph import Node, reachable
from certopt.forms.adaptive.series import NumericSeries, Sides

MOST_ORDER = 96
# Up to a few hundred bits, an operation costs the same. These are beside the accuracy wanted.
_FIRST_BITS, _MOST_BITS = 256, 1024
# Work grows as the square of the order, and halving the interval gains a bit for each order. So
# two halves are cheaper than a series that gains fewer bits an order than this, unless it is short.
_LEAST_RATE, _SHORT_ORDER = 1.75, 64
# The rate is measured over so many orders.
_STRETCH = 8


class Expansion(NamedTuple):
    """f(x) is in the sum of coefficients[k] t**k, where x = centre + radius t, if it has a value.

    `coefficients[0]` includes the remainder of a series of that `order`, computed with `precision`
    bits. `is_accurate` says that the accuracy that was asked for is met.
    """

    centre: mpq
    radius: mpq
    coefficients: list[tuple[Exact, Exact]]
    order: int
    precision: int
    is_accurate: bool


class Expander:
    """Expands the node `f` in `x`. Its other inputs lie in their `parameters`."""

    def __init__(self, f: Node, x: Node, parameters: Sides) -> None:
        self._f, self._x, self._parameters = f, x, parameters
        nodes = reachable([f], x.inputs)
        self._quotients = [u for u in nodes if u.op == "div" and u.args[1].inputs & x.inputs]
        self._exact: dict[mpq, NumericSeries | None] = {}
        self._bits = _FIRST_BITS
        self.products = 0  # a count of the work

    def common_zero(self, lo: mpq, hi: mpq) -> mpq | None:
        """A simple point in or near [lo, hi] at which a quotient is proved to be 0/0."""
        for reach in (0, hi - lo) if self._quotients else ():
            z = simplest_between(lo - reach, hi + reach)
            if z not in self._exact:
                ends, sides = RationalEnds(_FIRST_BITS), {**self._parameters, self._x: (z, z)}
                with ends.rounding():
                    series = NumericSeries(ends, self._x, sides, mpq(1), at_zero=True)
                    self._exact[z] = series if any(map(series.shift, self._quotients)) else None
                self.products += 2 * series.products
            if self._exact[z] is not None:
                return z
        return None

    def __call__(self, lo: mpq, hi: mpq, accuracy: int) -> Expansion | None:
        """With an error so many bits under the function's size on [lo, hi], where lo < hi.

        None if the function is not proved to be analytic there, or narrower intervals are better.
        """
        z = self.common_zero(lo, hi)
        while True:
            found = self._expanded(lo, hi, z, accuracy)
            if found is None or found.is_accurate or self._bits >= _MOST_BITS:
                return found
            if found.order >= MOST_ORDER // 2 and _are_noise(found.coefficients):
                return found  # it is the order that has run out
            self._bits *= 2

    def _expanded(self, lo: mpq, hi: mpq, z: mpq | None, accuracy: int) -> Expansion | None:
        centre = (lo + hi) / 2 if z is None else z
        radius, ends = max(hi - centre, centre - lo), FloatingEnds(self._bits + accuracy)
        at_zero = False if z is None else self._exact[z] or False
        with ends.rounding():
            thin, wide = (
                NumericSeries(ends, self._x, {**self._parameters, self._x: side}, radius, at_zero)
                for side in ((centre, centre), (min(lo, centre), max(hi, centre)))
            )
            found = self._terms(ends, thin, wide, accuracy)
            self.products += thin.products + wide.products
            if found is None:
                return None
            terms, error, goal = found
            order, unit = len(terms) - 1, ends.read(mpq(-1), mpq(1))
            while len(terms) > 1 and log_size(terms[-1]) < goal - 4:
                error = ends.add(error, ends.mul(terms.pop(), unit))
            terms[0] = ends.add(terms[0], ends.mul(error, unit))
            noise = max(log_size(ends.sub(term, term)) for term in terms)
            coefficients = [*map(ends.write, terms)]
        is_accurate = noise <= goal + 8 and (noise == -math.inf or not _are_noise(coefficients))
        return Expansion(centre, radius, coefficients, order, ends.precision, is_accurate)

    def _terms(
        self, ends: FloatingEnds, thin: NumericSeries, wide: NumericSeries, accuracy: int
    ) -> tuple[list[Span], Span, float] | None:
        """The a_k up to k = n; A - a_n; and log2 of the error that was aimed at."""
        terms: list[Span] = []
        errors: list[float] = []
        size = noise = -math.inf
        for k in range(MOST_ORDER + 1):
            anywhere = wide.coefficient(self._f, k)
            at_centre = anywhere and thin.coefficient(self._f, k)
            if not anywhere or not at_centre:
                return None
            terms.append(at_centre)
            error = ends.sub(anywhere, at_centre)
            errors.append(log_size(error))
            # The coefficients of a polynomial may be far larger than its values.
            size = max(size, log_size(at_centre) - 2 * k)
            noise = max(noise, log_size(ends.sub(at_centre, at_centre)))
            goal = size - accuracy
            if errors[k] <= max(goal, noise):
                return (terms, error, goal) if errors[k] < math.inf else None
            if k >= 2 * _STRETCH:
                rate = (max(errors[k - _STRETCH - 1 : k - _STRETCH + 1]) - errors[k]) / _STRETCH
                if goal == -math.inf or size <= noise:  # nothing has shown yet, and may never
                    if k >= MOST_ORDER // 2 and rate >= _LEAST_RATE:
                        return terms, error, errors[k] - 16
                    goal = errors[k] - MOST_ORDER // 2 * (rate < _LEAST_RATE)
                left = (errors[k] - goal) / rate if rate > 0 else math.inf
                if k + left > (MOST_ORDER if rate >= _LEAST_RATE else _SHORT_ORDER):
                    return None
        return None


def _are_noise(coefficients: list[tuple[Exact, Exact]]) -> bool:
    return all(lo <= 0 <= hi for lo, hi in coefficients)
