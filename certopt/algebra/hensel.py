"""Newton's method on all solutions at once, p-adically.

This is the global Newton iteration of Giusti, Lecerf and Salvy, "A Gröbner free alternative for
polynomial system solving". The points are u(t) = 0, x_i = V_i(t), with u monic.
"""

from collections.abc import Sequence
from typing import TypeAlias

from flint import fmpz, fmpz_mpoly, fmpz_poly, nmod_poly

from certopt.algebra.arithmetic import product
from certopt.algebra.groebner import Monomial
from certopt.algebra.modular import inverse_modulo, lifted

# A polynomial by its monomials in the variables other than t; a coefficient is a polynomial in t.
_Terms: TypeAlias = dict[Monomial, fmpz_poly]


class SingularError(Exception):
    """A pivot of the Jacobian has no inverse modulo the prime."""


class _Ring:
    """Z[t] / (u, modulus). With `reciprocal` = t^(deg u + reach) // u, division is two products."""

    def __init__(self, u: fmpz_poly, modulus: fmpz, reciprocal: fmpz_poly, reach: int) -> None:
        self.modulus, self._u, self._reach = modulus, u, reach
        # One Newton step doubles the p-adic accuracy of the reciprocal.
        error = fmpz_poly([1]).left_shift(reach) - product(u, reciprocal).right_shift(u.degree())
        correction = product(reciprocal, self.small(error)).right_shift(reach)
        self.reciprocal = self.small(reciprocal + correction)

    def small(self, a: fmpz_poly) -> fmpz_poly:
        modulus = self.modulus
        return fmpz_poly([c % modulus for c in a.coeffs()])

    def reduced(self, a: fmpz_poly) -> fmpz_poly:
        degree = self._u.degree()
        excess = a.degree() - degree
        if excess >= 0:
            reciprocal = self.reciprocal.right_shift(self._reach - excess)
            quotient = product(self.small(a.right_shift(degree)), reciprocal)
            multiple = product(self.small(quotient.right_shift(excess)), self._u)
            a = (a - multiple).truncate(degree)
        return self.small(a)

    def times(self, a: fmpz_poly, b: fmpz_poly) -> fmpz_poly:
        return self.reduced(product(a, b))


class _Monomials:
    """Values of monomials. Only those that are factors of others are reduced modulo u."""

    def __init__(self, ring: _Ring, point: Sequence[fmpz_poly]) -> None:
        self._ring, self._point = ring, point
        self._values: dict[Monomial, fmpz_poly] = {}

    def __getitem__(self, monomial: Monomial) -> fmpz_poly:
        if monomial not in self._values:
            if sum(monomial) < 2:
                value = self._point[monomial.index(1)] if any(monomial) else fmpz_poly([1])
            else:
                value = self._ring.small(product(*map(self._factor, _halves(monomial))))
            self._values[monomial] = value
        return self._values[monomial]

    def _factor(self, monomial: Monomial) -> fmpz_poly:
        value = self._values[monomial] = self._ring.reduced(self[monomial])
        return value


def _halves(monomial: Monomial) -> tuple[Monomial, Monomial]:
    """Two factors of about equal degree. The larger has few variables, so it is often shared."""
    first, wanted = [0] * len(monomial), (sum(monomial) + 1) // 2
    for i in sorted(range(len(monomial)), key=lambda i: -monomial[i]):
        first[i] = min(monomial[i], wanted)
        wanted -= first[i]
    return tuple(first), tuple(e - f for e, f in zip(monomial, first))


def _terms(poly: fmpz_mpoly) -> _Terms:
    terms: _Terms = {}
    for (*others, power), c in poly.terms():
        terms.setdefault(tuple(map(int, others)), fmpz_poly())[int(power)] = c
    return terms


class Lifting:
    """Simple solutions of a square system whose last variable is t, modulo prime**exponent."""

    def __init__(
        self, polys: Sequence[fmpz_mpoly], u: nmod_poly, point: Sequence[nmod_poly]
    ) -> None:
        self._prime, self.exponent = u.modulus(), 1
        self._u, self._point = lifted(u), [lifted(x) for x in point]
        self._equations = [_terms(poly) for poly in polys]
        self._jacobian = [[_terms(poly.derivative(i)) for i in range(len(polys))] for poly in polys]
        self._reach = u.degree() + int(max(poly.total_degree() for poly in polys))
        reciprocal = lifted((u**0).left_shift(u.degree() + self._reach) // u)
        self._ring = _Ring(self._u, fmpz(self._prime), reciprocal, self._reach)
        self._pivot_inverses: dict[int, fmpz_poly] = {}

    @property
    def modulus(self) -> fmpz:
        return self._ring.modulus

    def kronecker_form(self) -> list[fmpz_poly]:
        """u, and u' V_i modulo u for each variable but t."""
        return [self._u, *(self._ring.times(self._u.derivative(), x) for x in self._point)]

    def lift_to(self, exponent: int) -> None:
        if exponent > 2 * self.exponent:
            self.lift_to((exponent + 1) // 2)
        if exponent > self.exponent:
            self._step(exponent)

    def _step(self, exponent: int) -> None:
        low = self._ring
        modulus = fmpz(self._prime) ** exponent
        high = _Ring(self._u, modulus, low.reciprocal, self._reach)
        values = _Monomials(high, self._point)
        # The division is exact, and raises if the points were no solutions.
        residuals = [
            high.reduced(self._sum(terms, values)) / low.modulus for terms in self._equations
        ]
        needed = {monomial for row in self._jacobian for terms in row for monomial in terms}
        short = {monomial: low.small(values[monomial]) for monomial in needed}
        rows = [
            [*(self._sum(terms, short) for terms in row), residual]
            for row, residual in zip(self._jacobian, residuals)
        ]
        *steps, t_step = self._solved(rows)
        # Newton's step moves t too. Write the new points in terms of the new t, to first order.
        self._point = [
            high.small(x + low.reduced(product(x.derivative(), t_step) - step) * low.modulus)
            for x, step in zip(self._point, steps)
        ]
        self._u = high.small(self._u + low.times(self._u.derivative(), t_step) * low.modulus)
        self._ring = _Ring(self._u, modulus, low.reciprocal, self._reach)
        self.exponent = exponent

    def _sum(self, terms: _Terms, values: _Monomials | _Terms) -> fmpz_poly:
        products = (product(c, values[monomial]) for monomial, c in terms.items())
        return sum(products, fmpz_poly())

    def _solved(self, rows: list[list[fmpz_poly]]) -> list[fmpz_poly]:
        """Gaussian elimination on an augmented matrix; entries are reduced only when used."""
        ring, size = self._ring, len(rows)
        for k, row in enumerate(rows):
            inverse = self._pivot_inverse(k, ring.reduced(row[k]))
            row[k + 1 :] = [ring.times(ring.reduced(entry), inverse) for entry in row[k + 1 :]]
            for other in rows[k + 1 :]:
                factor = ring.reduced(other[k])
                for j in range(k + 1, size + 1):
                    other[j] -= product(factor, row[j])
        solution: list[fmpz_poly] = []
        for k in reversed(range(size)):
            known = (product(a, x) for a, x in zip(rows[k][k + 1 :], solution))
            solution.insert(0, ring.reduced(rows[k][size] - sum(known, fmpz_poly())))
        return solution

    def _pivot_inverse(self, k: int, pivot: fmpz_poly) -> fmpz_poly:
        if k in self._pivot_inverses:
            inverse = self._pivot_inverses[k]
            inverse = self._ring.times(inverse, 2 - self._ring.times(inverse, pivot))
        else:
            found = inverse_modulo(nmod_poly(pivot, self._prime), nmod_poly(self._u, self._prime))
            if found is None:
                raise SingularError
            inverse = lifted(found)
        self._pivot_inverses[k] = inverse
        return inverse
