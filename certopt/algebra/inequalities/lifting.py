"""Building a solution level by level, from one point of each cell."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from flint import fmpq_mpoly_ctx, fmpz_poly
from gmpy2 import mpq

from certopt.algebra.arithmetic import quotient
from certopt.algebra.divisors import gcd, square_free_part
from certopt.algebra.inequalities.conditions import (
    ZERO,
    SignCondition,
    merged,
    variables_of,
    without_powers,
)
from certopt.algebra.inequalities.projection import Level, cylinders, without_linear
from certopt.algebra.inequalities.samples import Fibre, Generator, Sample
from certopt.algebra.inequalities.simplex import linear_point
from certopt.algebra.points import FiniteSide
from certopt.algebra.real_roots import RealRoot, overlapping_roots, separated
from certopt.algebra.stopping import TooLarge
from certopt.algebra.values import from_fmpq
from certopt.core.numbers import Exact, bit_size, simplest_between

# The cells grow doubly exponentially with the variables that are left after the linear ones.
_MOST_VARIABLES = 6


def _range(level: Level) -> tuple[Exact, Exact]:
    """What the conditions that only bound the variable allow."""
    lo: Exact = -math.inf
    hi: Exact = math.inf
    for poly, signs in level.conditions:
        if poly.total_degree() == 1 and variables_of(poly) == [level.x]:
            bound = -from_fmpq(poly.coefficient(1)) if len(poly) > 1 else mpq(0)  # it is monic
            lo, hi = lo if -1 in signs else max(lo, bound), hi if 1 in signs else min(hi, bound)
    return lo, hi


def _roots(polys: Sequence[fmpz_poly], lo: Exact, hi: Exact) -> list[RealRoot]:
    """Those of all, in disjoint intervals and ascending."""
    roots, earlier = [], list[fmpz_poly]()
    for poly in map(square_free_part, polys):
        for other in earlier:
            poly = quotient(poly, gcd(poly, other)) if poly.degree() > 0 else poly
        if poly.degree() > 0 and (found := overlapping_roots(poly, lo, hi)):
            roots += found
            earlier.append(poly)
    return separated(roots)


def _between(a: Exact, b: Exact) -> mpq | None:
    if a >= b:
        return None
    margin = 1 if isinstance(a, float) or isinstance(b, float) else (b - a) / 8
    return simplest_between(
        *(e if isinstance(e, float) else e + m for e, m in ((a, margin), (b, -margin)))
    )


def _extensions(sample: Sample, level: Level) -> Iterator[Sample]:
    """A point of each cell over the sample that meets the level's conditions; rationals first."""
    x, field = level.x, sample.generator
    tests = [SignCondition(sample.at(c.poly), c.signs) for c in level.conditions]

    def fits(point: Sample) -> bool:
        return all(point.sign(c.poly) in c.signs for c in level.conditions)

    equations = [
        Fibre(sample, x, p) for p, signs in tests if signs == ZERO and not field.vanishes(p)
    ]
    if equations:
        yield from filter(fits, min(equations, key=lambda fibre: fibre.degree).sections)
        return
    fibres = [Fibre(sample, x, sample.at(poly, is_lazard=True)) for poly in level.boundaries]
    lo, hi = _range(level)
    roots = _roots([fibre.norm for fibre in fibres], lo, hi)
    edges = [(lo, lo), *((root.lo, root.hi) for root in roots), (hi, hi)]
    gaps = [_between(a, b) for (_, a), (b, _) in pairwise(edges)]
    faults: dict[mpq | None, list[SignCondition]] = {None: []}
    for value in sorted((v for v in gaps if v is not None), key=lambda v: (bit_size(v), v < 0)):
        point = Sample(field, {}).with_rational(x, value)
        faults[value] = [c for c in tests if point.sign(c.poly) not in c.signs]
        if not faults[value]:
            yield sample.with_rational(x, value)
    places = [] if level.is_open else zip(roots, pairwise(gaps))
    for root, (before, after) in sorted(places, key=lambda place: place[0].lo < place[0].hi):
        # A condition that fails next to the root holds there only by being zero.
        if any(
            0 not in signs or not root.is_root_of(Fibre(sample, x, poly).norm)
            for poly, signs in faults[before] + faults[after]
        ):
            continue
        if root.lo == root.hi:
            points: Iterator[Sample] = iter([sample.with_rational(x, root.lo)])
        else:  # it may be a root of a conjugate only, and then it lies within a cell
            points = (
                point
                for fibre in fibres
                if root.is_root_of(fibre.norm)
                for point in fibre.sections
                if point.compare(x, root.lo) >= 0 >= point.compare(x, root.hi)
            )
        if (found := next(points, None)) is not None and fits(found):
            yield found


def _lifted(
    ring: fmpq_mpoly_ctx, levels: Sequence[Level], start: Sample | None = None
) -> Sample | None:
    stack = [iter([start or Sample(Generator(ring), {})])]
    while stack:
        if (sample := next(stack[-1], None)) is None:
            stack.pop()
        elif len(stack) > len(levels):
            return sample
        else:
            stack.append(_extensions(sample, levels[len(stack) - 1]))
    return None


def _components(conditions: Sequence[SignCondition]) -> list[list[SignCondition]]:
    """Groups that share no variable, those with the fewest first."""
    groups: list[tuple[set[int], list[SignCondition]]] = []
    for c in conditions:
        own = set(variables_of(c.poly))
        met = [group for group in groups if group[0] & own]
        groups = [group for group in groups if not group[0] & own]
        groups.append((own.union(*(g[0] for g in met)), [*(d for g in met for d in g[1]), c]))
    return [group for _, group in sorted(groups, key=lambda group: len(group[0]))]


def _connected_solution(
    conditions: list[SignCondition], width: mpq
) -> dict[int, FiniteSide] | None:
    ring = conditions[0].poly.context()
    if (values := linear_point(conditions)) is None:
        return None
    if all(sum(monomial) == 1 for monomial in values):
        return {monomial.index(1): (value, value) for monomial, value in values.items()}
    if (reduction := without_linear(conditions)) is None or linear_point(reduction[0]) is None:
        return None
    core, later = reduction
    sample = Sample(Generator(ring), {})
    for part in _components(core):
        if len({x for c in part for x in variables_of(c.poly)}) > _MOST_VARIABLES:
            raise TooLarge("there are too many variables for a cylindrical decomposition")
        if (found := _lifted(ring, cylinders(part), sample)) is None:
            return None
        sample = found
    used = sorted({x for c in conditions for x in variables_of(c.poly)})
    for x in set(used) - sample.values.keys() - {level.x for level in later}:
        sample = sample.with_rational(x, mpq(0))
    point = _lifted(ring, later, sample)
    assert point is not None and all(point.sign(c.poly) in c.signs for c in conditions)
    return {x: point.side(x, width) for x in used}


def solution(conditions: Sequence[SignCondition], width: mpq) -> dict[int, FiniteSide] | None:
    """A box around a real solution, or None if there is none. Variables that it lacks are free.

    The ring's last variable must not occur. Raises `Stopped` if the work is given up.
    """
    if (distinct := merged(map(without_powers, conditions))) is None:
        return None
    sides: dict[int, FiniteSide] = {}
    for part in _components(distinct):
        if (found := _connected_solution(part, width)) is None:
            return None
        sides |= found
    return sides
