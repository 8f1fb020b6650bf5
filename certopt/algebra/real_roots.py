"""The real roots of a polynomial with rational coefficients, isolated exactly."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

from flint import fmpq_poly, fmpz_poly
from gmpy2 import mpq

from certopt.algebra.descartes import isolate
from certopt.algebra.stopping import Stop, poll
from certopt.algebra.values import (
    Coefficients,
    coefficients_of,
    is_root,
    log2_above,
    power_of_two,
    sign,
    value,
)
from certopt.core.numbers import Exact, simplest_between

# Up to this size, factoring is quick, and finds every rational root.
_FACTOR_DEGREE, _FACTOR_BITS = 64, 2048
# Refinement looks for a rational root in an interval of at least this width.
_RATIONAL_SEARCH_WIDTH = power_of_two(-512)


@dataclass(frozen=True)
class RealRoot:
    """The only root in [lo, hi]. The ends are equal if it is known to be that rational."""

    lo: Exact
    hi: Exact
    multiplicity: int
    coefficients: Coefficients = field(repr=False)

    @property
    def polynomial(self) -> fmpz_poly:
        """A square-free factor that has the root, and opposite signs at lo and hi if lo < hi."""
        return fmpz_poly([int(c) for c in self.coefficients])

    def refined(self, width: Exact, stop: Stop = None) -> "RealRoot":
        """The same root in a part of the interval that is at most `width` wide."""
        if self.hi - self.lo <= width:
            return self
        if width <= 0:
            raise ValueError("the width must be positive")
        root = self
        if width < _RATIONAL_SEARCH_WIDTH:
            root = self.refined(_RATIONAL_SEARCH_WIDTH, stop)
        lo, hi = _narrowed(self.coefficients, root.lo, root.hi, mpq(width), stop)
        if lo < hi and width >= _RATIONAL_SEARCH_WIDTH:
            candidate = simplest_between(lo, hi)
            if is_root(self.coefficients, candidate):
                lo = hi = candidate
        return replace(self, lo=lo, hi=hi)

    def cut(self, x: Exact) -> "RealRoot":
        """The same root in an interval that does not have x in its interior."""
        if not self.lo < x < self.hi:
            return self
        side = sign(value(self.coefficients, x)) * sign(value(self.coefficients, self.lo))
        return replace(self, lo=x if side >= 0 else self.lo, hi=x if side <= 0 else self.hi)

    def is_root_of(self, poly: fmpz_poly) -> bool:
        if poly.is_zero():
            return True
        if self.lo == self.hi:
            return is_root(coefficients_of(poly), self.lo)
        common = coefficients_of(poly.gcd(self.polynomial))
        return sign(value(common, self.lo)) != sign(value(common, self.hi))


def real_roots(
    poly: fmpz_poly | fmpq_poly, lo: Exact = -math.inf, hi: Exact = math.inf, stop: Stop = None
) -> list[RealRoot]:
    """The distinct roots in [lo, hi], ascending, in disjoint closed intervals inside [lo, hi]."""
    if poly.is_zero():
        raise ValueError("every number is a root of the zero polynomial")
    lo, hi = (end if end in (-math.inf, math.inf) else mpq(end) for end in (lo, hi))
    if lo > hi:
        return []
    roots = []
    for factor, multiplicity in _factors(poly.numer() if isinstance(poly, fmpq_poly) else poly):
        poll(stop)
        if factor.degree() == 1:
            point = mpq(-int(factor[0]), int(factor[1]))
            found = [(point, point, factor)]
        else:
            found = list(isolate(factor, lo, hi, stop))
        for a, b, divisor in found:
            root = RealRoot(a, b, multiplicity, coefficients_of(divisor)).cut(lo).cut(hi)
            if lo <= root.lo and root.hi <= hi:
                roots.append(root)
    return _separated(roots, stop)


def _factors(poly: fmpz_poly) -> list[tuple[fmpz_poly, int]]:
    """Coprime square-free factors with their multiplicities."""
    is_small = poly.degree() <= _FACTOR_DEGREE and poly.height_bits() <= _FACTOR_BITS
    return list((poly.factor() if is_small else poly.factor_squarefree())[1])


def _separated(roots: list[RealRoot], stop: Stop) -> list[RealRoot]:
    """Distinct roots, narrowed until their intervals are disjoint."""
    bits = 2
    while True:
        roots.sort(key=lambda root: (root.lo, root.hi))
        touching = [i for i, (a, b) in enumerate(pairwise(roots)) if a.hi >= b.lo]
        if not touching:
            return roots
        for i in {*touching, *(i + 1 for i in touching)}:
            roots[i] = roots[i].refined((roots[i].hi - roots[i].lo) / 2**bits, stop)
        bits += bits // 2


def _narrowed(
    coefficients: Coefficients, lo: Exact, hi: Exact, width: Exact, stop: Stop
) -> tuple[Exact, Exact]:
    """Abbott's quadratic interval refinement: the secant picks a cell, and signs confirm it."""
    if hi - lo <= width:
        return lo, hi
    leap = 2
    at_lo, at_hi = value(coefficients, lo, 16), value(coefficients, hi, 16)
    while hi - lo > width:
        poll(stop)
        leap = min(leap, log2_above((hi - lo) / width) + 1)
        step = power_of_two(log2_above(hi - lo) - 2 - leap)
        share = at_lo / (at_lo - at_hi) if leap > 1 else mpq(1, 2)
        x = round((lo + (hi - lo) * share) / step) * step
        x += step if x <= lo else -step if x >= hi else 0
        for _ in range(2 if leap > 1 else 1):
            if lo < x < hi:
                at_x = value(coefficients, x, 2 * leap + 8)
                if at_x == 0:
                    return x, x
                if (at_x > 0) == (at_lo > 0):
                    lo, at_lo, x = x, at_x, x + step
                else:
                    hi, at_hi, x = x, at_x, x - step
        leap = 2 * leap if hi - lo <= step or leap == 1 else leap // 2
    return lo, hi
