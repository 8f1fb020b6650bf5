"""Linear conditions over the rationals, by the simplex method of Dutertre and de Moura.

Each monomial counts as a variable of its own. A strict bound is moved by an infinitesimal, so
values are pairs (a, b) for a + b*delta, which compare as tuples do.
"""

import itertools
from collections.abc import Sequence
from typing import TypeAlias

from gmpy2 import mpq

from certopt.algebra.inequalities.conditions import SIGNS, SignCondition
from certopt.algebra.values import from_fmpq, sign
from certopt.core.clock import check_deadline

Monomial: TypeAlias = tuple[int, ...]
_Row: TypeAlias = dict[int, mpq]
_Value: TypeAlias = tuple[mpq, mpq]
_ZERO = mpq(0)


def _moved(value: _Value, step: _Value, factor: mpq) -> _Value:
    return value[0] + factor * step[0], value[1] + factor * step[1]


class _Tableau:
    """Variables are numbered. The basic ones have `rows`, and the others keep to their bounds."""

    def __init__(self, rows: dict[int, _Row], count: int) -> None:
        self.rows, self.values = rows, [(_ZERO, _ZERO)] * count
        # By the variable and the side: -1 for a lower bound and 1 for an upper one.
        self.bounds: dict[tuple[int, int], _Value] = {}

    def _room(self, x: int, side: int) -> int:
        """1 if x may move to that side, 0 if it is on its bound there, and -1 if it is beyond."""
        bound, value = self.bounds.get((x, side)), self.values[x]
        return 1 if bound is None else side * ((bound > value) - (bound < value))

    def _move(self, x: int, step: _Value, factor: mpq) -> None:
        self.values[x] = _moved(self.values[x], step, factor)
        for basic, row in self.rows.items():
            if x in row:
                self.values[basic] = _moved(self.values[basic], step, factor * row[x])

    def _pivot(self, leaving: int, entering: int) -> None:
        old = self.rows.pop(leaving)
        scale = 1 / old.pop(entering)
        new = {leaving: scale} | {x: -c * scale for x, c in old.items()}
        for row in self.rows.values():
            if factor := row.pop(entering, None):
                check_deadline()
                for x, c in new.items():
                    if total := row.pop(x, _ZERO) + factor * c:
                        row[x] = total
        self.rows[entering] = new

    def point(self) -> list[mpq] | None:
        """Values within all bounds. Bland's rule, the least variable first, cannot cycle."""
        while faults := [(x, s) for x, s in self.bounds if self._room(x, s) < 0]:
            x, side = min(faults, key=lambda fault: (fault[0] in self.rows, fault))
            gap = _moved(self.bounds[x, side], self.values[x], mpq(-1))
            if x not in self.rows:
                self._move(x, gap, mpq(1))
                continue
            row = self.rows[x]
            free = [y for y, c in row.items() if self._room(y, -side * sign(c)) > 0]
            if not free:
                return None
            self._move(min(free), gap, 1 / row[min(free)])
            self._pivot(x, min(free))
        delta = mpq(1)
        for (x, side), bound in self.bounds.items():
            a, b = _moved(bound, self.values[x], mpq(-1))
            while side * (a + b * delta) < 0:
                delta /= 2
        return [a + b * delta for a, b in self.values]


def linear_point(conditions: Sequence[SignCondition]) -> dict[Monomial, mpq] | None:
    """Values of the monomials that meet merged conditions, or None if there are none."""
    columns: dict[Monomial, int] = {}
    forms: list[_Row] = []
    levels = []  # at which each polynomial is zero
    for c in conditions:
        check_deadline()
        terms = {powers: from_fmpq(k) for powers, k in c.poly.terms()}
        levels.append(-terms.pop((0,) * c.poly.context().nvars(), _ZERO))
        forms.append({columns.setdefault(m, len(columns)): k for m, k in terms.items()})
    first = len(columns)
    tableau = _Tableau(dict(enumerate(forms, first)), first + len(forms))
    holes = []
    for x, (c, level) in enumerate(zip(conditions, levels), first):
        if c.signs == SIGNS["!="]:
            holes.append((x, level))
        for side in {-1, 1} - c.signs:
            tableau.bounds[x, side] = level, mpq(0 if 0 in c.signs else -side)
    point = tableau.point()
    # A convex set avoids finitely many hyperplanes unless it lies in one of them.
    for count, (x, level) in enumerate(holes, 1):
        if point is None or point[x] != level:
            continue
        for side in (-1, 1):
            tableau.bounds[x, side] = level, mpq(-side)
            other = tableau.point()
            del tableau.bounds[x, side]
            if other is not None:
                break
        else:
            return None
        start = point
        for parts in itertools.count(1):
            point = [a + (b - a) / parts for a, b in zip(start, other)]
            if all(point[y] != hole for y, hole in holes[:count]):
                break
    return None if point is None else dict(zip(columns, point))
