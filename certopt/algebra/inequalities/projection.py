"""Removing variables one by one, so that a solution can be built in the reverse order.

A variable that occurs only linearly goes exactly, by substitution or by Fourier-Motzkin. The
others go by Lazard's projection for cylindrical algebraic decomposition, which McCallum,
Parusiński and Paunescu proved valid.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from flint import fmpq_mpoly

from certopt.algebra.divisors import eliminated, factorization
from certopt.algebra.inequalities.conditions import (
    SIGNS,
    ZERO,
    SignCondition,
    key_of,
    merged,
    variables_of,
)
from certopt.algebra.stopping import TooLarge
from certopt.algebra.terms import coefficients, replaced
from certopt.core.clock import check_deadline

_MOST_DEGREE, _MOST_TERMS, _MOST_POLYNOMIALS = 600, 20_000, 2_000
_MOST_NEW_CONDITIONS = 4


class Level(NamedTuple):
    """The choice of x, once the variables of the earlier levels have values.

    The `conditions` have no later variable. If there is a solution, there is one with x at a root
    of the `boundaries` or at any one point between two; if the level `is_open`, the latter.
    """

    x: int
    conditions: list[SignCondition]
    boundaries: list[fmpq_mpoly]
    is_open: bool = False


def _is_plain(c: SignCondition, x: int) -> bool:
    """Whether x occurs in one term, as a rational multiple."""
    return bool(c.poly.degrees()[x] == 1 and c.poly.derivative(x).is_constant())


def _solved(c: SignCondition, x: int) -> SignCondition:
    """As a condition on x less a polynomial in the others."""
    return c.scaled(1 / c.poly.derivative(x).leading_coefficient())


def _without(x: int, own: list[SignCondition]) -> tuple[int, Iterator[SignCondition]] | None:
    """A cost, and conditions that hold just where some x meets these. They are made on demand."""
    plain = [_solved(c, x) for c in own if _is_plain(c, x)]
    if equations := [c.poly for c in plain if c.signs == ZERO]:
        value = own[0].poly.context().gen(x) - min(
            equations, key=lambda p: (p.total_degree(), len(p))
        )
        growth = max(int(value.total_degree()), 1) * max(int(c.poly.degrees()[x]) for c in own)
        cost = 0 if value.total_degree() <= 1 else growth
        made = (SignCondition(replaced(c.poly, x, value), c.signs) for c in own)
        return (cost, made) if growth <= _MOST_DEGREE else None
    lower, upper = ([c for c in plain if side not in c.signs] for side in (-1, 1))
    pairs = [(a, b, 0 in a.signs & b.signs) for a in lower for b in upper]
    # A hole may be all that lies between two bounds that can meet.
    has_hole = len(lower) + len(upper) < len(plain) and any(may_meet for _, _, may_meet in pairs)
    if len(plain) < len(own) or has_hole or len(pairs) > len(own) + _MOST_NEW_CONDITIONS:
        return None
    return 1, (SignCondition(b.poly - a.poly, SIGNS["<=" if meet else "<"]) for a, b, meet in pairs)


def without_linear(
    conditions: list[SignCondition],
) -> tuple[list[SignCondition], list[Level]] | None:
    """Merged conditions on fewer variables, and levels that extend each of their solutions.

    None if there is none.
    """
    levels: list[Level] = []
    while True:
        uses: dict[int, list[SignCondition]] = {}
        for c in conditions:
            check_deadline()
            for x in variables_of(c.poly):
                uses.setdefault(x, []).append(c)
        ways = {x: way for x, own in uses.items() if (way := _without(x, own))}
        if not ways:
            return conditions, levels[::-1]
        x = min(ways, key=lambda x: (ways[x][0], len(uses[x])))
        levels.append(Level(x, uses[x], [c.poly for c in uses[x] if _is_plain(c, x)]))
        left = merged([*(c for c in conditions if c.poly.degrees()[x] <= 0), *ways[x][1]])
        if left is None:
            return None
        conditions = left


def _factors(polys: Iterable[fmpq_mpoly]) -> dict[str, fmpq_mpoly]:
    found = {}
    for poly in polys:
        if poly.is_zero():
            raise TooLarge("polynomials that are too large to factor have a common factor")
        if poly.total_degree() > _MOST_DEGREE or len(poly) > _MOST_TERMS:
            raise TooLarge("the projection is too large")
        for factor, _ in factorization(poly)[1] if not poly.is_constant() else ():
            monic = factor / factor.leading_coefficient()
            found[key_of(monic)] = monic
    return found


def _projection(
    x: int, own: Sequence[fmpq_mpoly], others: Sequence[fmpq_mpoly], is_open: bool
) -> Iterator[fmpq_mpoly]:
    """Over a cell of these, the roots of `own` keep their order, and `others` their signs there."""
    for poly in own:
        parts = [part for part in coefficients(poly, x) if part]
        yield parts[-1]
        if not is_open:  # over an open cell, no polynomial is zero for all x
            yield parts[0]
        if poly.degrees()[x] > 1:
            yield eliminated(poly, poly.derivative(x), x)
    for a, b in (*itertools.combinations(own, 2), *itertools.product(own, others)):
        yield eliminated(a, b, x)


def cylinders(conditions: list[SignCondition]) -> list[Level]:
    """The levels of a cylindrical decomposition."""
    is_open = not any(0 in c.signs for c in conditions)
    basis, levels = _factors(c.poly for c in conditions), list[Level]()

    equated = [variables_of(c.poly) for c in conditions if c.signs == ZERO]

    def difficulty(x: int) -> tuple[int, ...]:
        """Brown's heuristic; but a variable with an equation of its own is chosen first."""
        degrees = [int(poly.degrees()[x]) for poly in basis.values()]
        return [x] in equated, max(degrees, default=0), sum(degrees), x

    left = {x for c in conditions for x in variables_of(c.poly)}
    while left:
        left.remove(x := min(left, key=difficulty))
        own = {key: basis.pop(key) for key, poly in list(basis.items()) if poly.degrees()[x] > 0}
        checked = [c for c in conditions if c.poly.degrees()[x] > 0]
        conditions = [c for c in conditions if c.poly.degrees()[x] <= 0]
        # Only the roots of an equation in the last variable count, if it never holds for all x.
        equations = [c.poly for c in checked if c.signs == ZERO and not levels]
        equations = [poly for poly in equations if coefficients(poly, x)[-1].is_constant()]
        chosen = _factors([min(equations, key=lambda p: p.degrees()[x])]) if equations else own
        boundaries, others = list(chosen.values()), [own[key] for key in own if key not in chosen]
        is_strict = all(0 not in c.signs for c in checked) and all(v.is_open for v in levels[-1:])
        levels.append(Level(x, checked, boundaries, is_strict))
        if len(boundaries) * len(own) > _MOST_POLYNOMIALS and left:
            raise TooLarge("the projection is too large")
        if left:
            basis |= _factors(_projection(x, boundaries, others, is_open))
            # Two equations imply one without x, which spares most cells of the earlier levels.
            pairs = itertools.pairwise(c.poly for c in checked if c.signs == ZERO)
            implied = merged(SignCondition(eliminated(a, b, x), ZERO) for a, b in pairs) or []
            conditions += implied
            basis |= _factors(c.poly for c in implied)
    return levels[::-1]
