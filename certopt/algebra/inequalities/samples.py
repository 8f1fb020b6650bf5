"""Points with real algebraic coordinates, built one coordinate at a time."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TypeAlias

from flint import fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly, fmpz_poly
from gmpy2 import mpq

from certopt.algebra.arithmetic import product, quotient, split
from certopt.algebra.divisors import eliminated, gcd
from certopt.algebra.inequalities.conditions import variables_of
from certopt.algebra.points import FiniteSide, NarrowRange
from certopt.algebra.real_roots import RealRoot, overlapping_roots
from certopt.algebra.systems import solve_system
from certopt.algebra.terms import coefficients, in_variable, polynomial_ring, terms_of, univariate
from certopt.algebra.values import from_fmpq, sign, to_fmpq
from certopt.core.numbers import simplest_between

# A numerator and a denominator that is positive at the generator.
Quotient: TypeAlias = tuple[fmpq_mpoly, fmpq_mpoly]


class Generator:
    """A real algebraic number t, which the ring's last variable stands for; 0 without a `root`."""

    def __init__(self, ring: fmpq_mpoly_ctx, root: RealRoot | None = None) -> None:
        self.ring, self.index = ring, ring.nvars() - 1
        self._root = root
        self.t = ring.gen(self.index)

    @property
    def is_rational(self) -> bool:
        return self._root is None or self._root.lo == self._root.hi

    @property
    def ends(self) -> FiniteSide:
        """No other root of the `modulus` lies between them."""
        return (mpq(0), mpq(0)) if self._root is None else (self._root.lo, self._root.hi)

    def lifted(self, poly: fmpz_poly) -> fmpq_mpoly:
        return in_variable(fmpq_poly(poly), self.ring, self.index)

    @cached_property
    def modulus(self) -> fmpq_mpoly:
        """Square-free and zero at t. It is irreducible only if that is quick to arrange."""
        if self._root is None or self.is_rational:
            return self.t - to_fmpq(self.ends[0])
        factors = split(self.lifted(self._root.polynomial))
        return next(f for f in factors if self._root.is_root_of(univariate(f).numer()))

    def enclosures(self, poly: fmpq_mpoly) -> Iterator[FiniteSide]:
        """Ever narrower ones, of a polynomial in t."""
        dense, bits = univariate(poly), 32
        function, scale = NarrowRange(dense.numer()), int(dense.denom())
        while self._root is not None and not self.is_rational and dense.degree() > 0:
            centre, radius = function.on(*self.ends)
            yield (centre - radius) / scale, (centre + radius) / scale
            self._root = self._root.refined((self._root.hi - self._root.lo) / 2**bits)
            bits *= 2
        yield (from_fmpq(dense(to_fmpq(self.ends[0]))),) * 2

    def sign(self, poly: fmpq_mpoly) -> int:
        """Of a polynomial in t."""
        for count, (lo, hi) in enumerate(self.enclosures(poly)):
            if lo > 0 or hi < 0:
                break
            if count == 1 and self._root and self._root.is_root_of(univariate(poly).numer()):
                return 0
        return sign(lo)

    def vanishes(self, poly: fmpq_mpoly) -> bool:
        """Whether a polynomial is zero at t for all values of its other variables."""
        parts: dict[tuple[int, ...], fmpq_mpoly] = {}
        for powers, c in terms_of(poly):
            parts[powers[:-1]] = parts.get(powers[:-1], 0) + c * self.t ** powers[-1]
        return not any(map(self.sign, parts.values()))

    def substituted(self, poly: fmpq_mpoly, x: int, value: Quotient, degree: int = 0) -> fmpq_mpoly:
        """With `value` for x, times the denominator to the degree in x, or to a greater one."""
        (top, bottom), parts = value, coefficients(poly, x)
        total, scale = poly * 0, top**0
        for c in reversed(parts + [total] * (degree + 1 - len(parts))):
            total = (product(total, top) + product(c, scale)) % self.modulus
            scale = product(scale, bottom) % self.modulus
        return total

    def quotient(self, top: fmpq_mpoly, bottom: fmpq_mpoly) -> Quotient:
        top, bottom = top % self.modulus, bottom % self.modulus
        scale = abs(bottom.leading_coefficient()) * self.sign(bottom)
        return top / scale, bottom / scale


class Sample:
    """Some variables' values, in the order in which they were chosen."""

    def __init__(self, generator: Generator, values: dict[int, Quotient]) -> None:
        self.generator, self.values = generator, values

    def at(self, poly: fmpq_mpoly, is_lazard: bool = False) -> fmpq_mpoly:
        """A positive multiple of the polynomial with these values put in.

        Lazard's evaluation first divides out each x - value, so that the result is never zero.
        """
        field = self.generator
        for x, value in self.values.items():
            if poly.degrees()[x] > 0:
                result = field.substituted(poly, x, value)
                while is_lazard and field.vanishes(result):
                    poly = poly.derivative(x)
                    result = field.substituted(poly, x, value)
                poly = result
        return poly

    def sign(self, poly: fmpq_mpoly) -> int:
        return self.generator.sign(self.at(poly))

    def compare(self, x: int, bound: mpq) -> int:
        return self.sign(self.generator.ring.gen(x) - to_fmpq(bound))

    def with_rational(self, x: int, value: mpq) -> "Sample":
        one = self.generator.ring.constant(1)
        return Sample(self.generator, self.values | {x: (one * to_fmpq(value), one)})

    def side(self, x: int, width: mpq) -> FiniteSide:
        """Around a coordinate; a single point if it is a simple rational."""
        field, (top, bottom) = self.generator, self.values[x]
        tops, bottoms = field.enclosures(top), field.enclosures(bottom)
        a, b = next(tops), next(bottoms)
        while True:
            if b[0] > 0:
                lo, hi = min(a[0] / d for d in b), max(a[1] / d for d in b)
                if lo == hi:
                    return lo, hi
                if hi - lo <= width / 4:
                    break
            a, b = next(tops, a), next(bottoms, b)
        if not self.compare(x, simplest := simplest_between(lo, hi)):
            return simplest, simplest
        step = width / 4
        return math.floor(lo / step) * step, math.ceil(hi / step) * step


class Fibre:
    """A polynomial in x over a sample, given its value there, which is not zero for all x."""

    def __init__(self, sample: Sample, x: int, poly: fmpq_mpoly) -> None:
        self._sample, self._x, field = sample, x, sample.generator
        self._parts = coefficients(poly, x)
        while not field.sign(self._parts[-1]):
            poly -= self._parts.pop() * field.ring.gen(x) ** len(self._parts)
        self._poly, self.degree = poly, len(self._parts) - 1

    @cached_property
    def _modulus(self) -> fmpq_mpoly:
        """Less the roots at which the leading coefficient is zero, so no conjugate is zero."""
        field = self._sample.generator
        whole, lead = (univariate(p).numer() for p in (field.modulus, self._parts[-1]))
        return field.lifted(quotient(whole, gcd(whole, lead)))

    @cached_property
    def norm(self) -> fmpz_poly:
        """A nonzero polynomial over the integers that has all its roots."""
        index, poly = self._sample.generator.index, self._poly
        if self.degree and index in variables_of(poly):
            poly = eliminated(poly, self._modulus, index)
        return univariate(poly).numer() if self.degree else fmpz_poly([1])

    @cached_property
    def sections(self) -> list[Sample]:
        """The sample with each of the real roots as x."""
        sample, field, x = self._sample, self._sample.generator, self._x
        if self.degree <= 1:
            roots = [field.quotient(-self._parts[0], self._parts[1])] if self.degree else []
            return [Sample(field, sample.values | {x: root}) for root in roots]
        if field.is_rational:
            value, one = field.ring.constant(to_fmpq(field.ends[0])), field.t**0
            poly = univariate(field.substituted(self._poly, field.index, (value, one))).numer()
            return [*self._extensions(poly, one, value, field.t)]
        plane = polynomial_ring(2)
        system = [
            plane.from_dict({(powers[-1], powers[x]): c for powers, c in terms_of(poly)})
            for poly in (self._modulus, self._poly)
        ]
        points = solve_system(system).points
        assert points is not None, "each root of the modulus has finitely many"
        parts = map(field.lifted, (points.denominator, *points.numerators))
        return [*self._extensions(points.eliminant, *parts)] if points.eliminant.degree() else []

    def _extensions(
        self, eliminant: fmpz_poly, bottom: fmpq_mpoly, old: fmpq_mpoly, new: fmpq_mpoly
    ) -> Iterator[Sample]:
        """At a root of the eliminant, old/bottom is a conjugate of t, and new/bottom its root."""
        field = self._sample.generator
        roots = overlapping_roots(eliminant, -math.inf, math.inf)
        for root in sorted(roots, key=lambda r: (r.lo < r.hi, abs(r.lo), r.lo < 0)):
            larger = Generator(field.ring, root)
            t = larger.quotient(old, bottom)
            lo, hi = (larger.sign(t[0] - t[1] * to_fmpq(end)) for end in field.ends)
            if lo < 0 or hi > 0:
                continue
            values = {}
            for y, pair in self._sample.values.items():
                degree = max(int(part.total_degree()) for part in pair)
                parts = [larger.substituted(part, field.index, t, degree) for part in pair]
                values[y] = larger.quotient(*parts)
            yield Sample(larger, values | {self._x: larger.quotient(new, bottom)})
