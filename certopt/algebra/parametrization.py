"""A finite set of points as the image of the roots of one polynomial."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from flint import fmpq_mpoly, fmpz, fmpz_mpoly, fmpz_poly, nmod_poly

from certopt.algebra.arithmetic import product
from certopt.algebra.divisors import primitive
from certopt.algebra.terms import replaced
from certopt.core.clock import check_deadline

_Poly = TypeVar("_Poly", fmpz_poly, nmod_poly)
_Monomial: TypeAlias = tuple[tuple[int, ...], fmpz]  # exponents and coefficient


@dataclass(frozen=True)
class Univariate:
    """The points x_i = numerators[i](t) / denominator(t), for the roots t of `eliminant`.

    The eliminant is square-free and coprime to the denominator, and t = sum(form[i] * x_i).
    """

    form: tuple[int, ...]
    eliminant: fmpz_poly
    denominator: fmpz_poly
    numerators: tuple[fmpz_poly, ...]

    def solves_modulo(self, polys: Sequence[fmpz_mpoly], prime: int) -> bool:
        """A quick test that every true parametrization passes."""
        eliminant, denominator, *numerators = (
            nmod_poly(poly, prime) for poly in (self.eliminant, self.denominator, *self.numerators)
        )
        return eliminant.degree() < self.eliminant.degree() or all(
            substituted(poly, numerators, denominator, eliminant).is_zero() for poly in polys
        )

    def __reduce__(self) -> tuple[object, ...]:
        polys = self.eliminant, self.denominator, *self.numerators
        return _from_coefficients, (self.form, [poly.coeffs() for poly in polys])


def _from_coefficients(form: tuple[int, ...], coefficients: list[list[fmpz]]) -> Univariate:
    eliminant, denominator, *numerators = map(fmpz_poly, coefficients)
    return Univariate(form, eliminant, denominator, tuple(numerators))


def no_points(variables: int) -> Univariate:
    form = (0,) * (variables - 1) + (1,)
    return Univariate(form, fmpz_poly([1]), fmpz_poly([1]), (fmpz_poly(),) * variables)


def completed(
    form: tuple[int, ...], eliminant: fmpz_poly, denominator: fmpz_poly, others: Sequence[fmpz_poly]
) -> Univariate:
    """The parametrization with all numerators but the last given."""
    last = denominator.left_shift(1) - sum((c * v for c, v in zip(form, others)), fmpz_poly())
    return Univariate(form, primitive(eliminant), denominator, (*others, last))


def linear_forms(polys: Sequence[fmpz_mpoly | fmpq_mpoly]) -> Iterator[tuple[int, ...]]:
    """Candidates for t, small ones first. Each has 1 as its last coefficient."""
    variables = polys[0].context().nvars()
    # Near a mirror symmetry, the last variable takes almost equal values, which are slow to part.
    if not any(all(_has_parity(poly, i) for poly in polys) for i in range(variables - 1)):
        yield (0,) * (variables - 1) + (1,)
    rng, size = random.Random(0), 4
    while True:
        yield (*(rng.choice((-1, 1)) * rng.randint(2, size) for _ in range(variables - 1)), 1)
        size *= 3


def _has_parity(poly: fmpz_mpoly | fmpq_mpoly, variable: int) -> bool:
    """Whether a polynomial is nearly even or nearly odd in a variable."""
    parts = [0, 0]
    for exponents, c in poly.terms():
        parts[exponents[variable] % 2] += abs(c)
    return min(parts) * 2**24 <= max(parts)


def sheared(poly: fmpz_mpoly, form: Sequence[int]) -> fmpz_mpoly:
    """`poly` with t as its last variable."""
    *others, t = poly.context().gens()
    return replaced(poly, len(others), t - sum(c * x for c, x in zip(form, others)))


def substituted(
    poly: fmpz_mpoly,
    numerators: Sequence[_Poly],
    denominator: _Poly,
    modulus: nmod_poly | None = None,
) -> _Poly:
    """denominator**degree * poly(numerators / denominator), by Horner's rule in each variable."""

    def times(a: _Poly, b: _Poly) -> _Poly:
        check_deadline()
        return product(a, b) if modulus is None else a * b % modulus

    degree = max(int(poly.total_degree()), 0)
    powers = [denominator**0]
    for _ in range(degree):
        powers.append(times(powers[-1], denominator))

    def horner(terms: list[_Monomial], variable: int, degree: int) -> _Poly:
        if variable == len(numerators):
            return powers[degree] * terms[0][1]
        groups: dict[int, list[_Monomial]] = {}
        for term in terms:
            groups.setdefault(int(term[0][variable]), []).append(term)
        total = denominator * 0
        for exponent in range(max(groups, default=0), -1, -1):
            total = times(total, numerators[variable])
            if exponent in groups:
                total += horner(groups[exponent], variable + 1, degree - exponent)
        return total

    return horner(list(poly.terms()), 0, degree)
