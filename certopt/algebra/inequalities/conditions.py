"""Conditions on the sign of a polynomial."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from flint import fmpq, fmpq_mpoly

from certopt.algebra.divisors import square_free_factors
from certopt.algebra.terms import with_integer_coefficients
from certopt.algebra.values import sign
from certopt.core.clock import check_deadline

Signs: TypeAlias = frozenset[int]
ZERO = frozenset({0})
SIGNS = {"<": frozenset({-1}), "<=": frozenset({-1, 0}), "==": ZERO, "!=": frozenset({-1, 1})}


class SignCondition(NamedTuple):
    """The sign of `poly` is one of `signs`."""

    poly: fmpq_mpoly
    signs: Signs

    def scaled(self, factor: fmpq) -> "SignCondition":
        """The same condition, on a nonzero multiple."""
        return SignCondition(self.poly * factor, frozenset(s * sign(factor) for s in self.signs))


def variables_of(poly: fmpq_mpoly) -> list[int]:
    return [i for i, degree in enumerate(poly.degrees()) if degree > 0]


def key_of(poly: fmpq_mpoly) -> str:
    return repr(poly)


def without_powers(c: SignCondition) -> SignCondition:
    """The same condition on q, if it is on a power of q: so q**2 <= 0 is seen to be an equation."""
    if c.poly.total_degree() < 2:
        return c
    factors = square_free_factors(with_integer_coefficients(c.poly))
    if len(factors) > 1 or factors[0][1] == 1:
        return c
    ((base, power),), scale = factors, sign(c.poly.leading_coefficient())
    # The base has a positive leading coefficient.
    signs = frozenset(s for s in (-1, 0, 1) if scale * s**power in c.signs)
    return SignCondition(c.poly.context().from_dict(dict(base.terms())), signs)


def merged(conditions: Iterable[SignCondition]) -> list[SignCondition] | None:
    """One for each polynomial that is not constant, made monic. None if they plainly conflict."""
    found: dict[str, SignCondition] = {}
    for c in conditions:
        check_deadline()
        if len(c.signs) == 3:
            continue
        if c.poly.is_constant():
            if (sign(c.poly.leading_coefficient()) if c.poly else 0) not in c.signs:
                return None
            continue
        poly, signs = c.scaled(1 / c.poly.leading_coefficient())
        if (key := key_of(poly)) in found:
            signs &= found[key].signs
        if not signs:
            return None
        found[key] = SignCondition(poly, signs)
    return list(found.values())
