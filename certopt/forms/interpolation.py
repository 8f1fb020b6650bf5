"""The recursive Lagrange and Hermite forms, in one or two variables.

f is its interpolant plus an error that is bounded by derivatives of order m, and those are
interpolated in turn, down to the level. All the data are values at nodes on the box, which
neighbouring boxes have in common.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

from gmpy2 import mpq

from certopt.expr.graph import Graph, Node
from certopt.forms.cell import HALF, Side, at_point, check_size, plus_minus
from certopt.forms.polynomial import Monomial, Polynomial
from certopt.forms.ranges import boundary_range, polynomial_range, quick_range
from certopt.forms.series import Series, polynomial_degree

# For each variable, an order of differentiation or a power.
_Index: TypeAlias = tuple[int, ...]
# A node of the box: for each variable -1, 0 or 1.
Position: TypeAlias = tuple[int, ...]

_OPERATIONS_PER_INTERPOLANT = 600


def _lagrange(data: Sequence[Node], radius: Node) -> list[Node]:
    left, centre, right = data
    return [centre, HALF * (right - left), HALF * (right + left) - centre]


def _hermite(data: Sequence[Node], radius: Node) -> list[Node]:
    left, left_slope, right, right_slope = data
    scale, odd = mpq(1, 4) * radius, right - left
    square = (right_slope - left_slope) * scale
    cube = (right_slope + left_slope) * scale - mpq(1, 4) * odd
    return [HALF * (right + left) - square, HALF * odd - cube, square, cube]


@dataclass(frozen=True)
class Rule:
    """Interpolation on [-1, 1] by a polynomial of degree below `order`.

    `data` lists each position with an order of derivative there. The error is at most
    `error` times the largest derivative of that order.
    """

    order: int
    data: tuple[tuple[int, int], ...]
    coefficients: Callable[[Sequence[Node], Node], list[Node]]
    error: Callable[[Graph], Node]


RULES = {
    "lagrange3": Rule(3, ((-1, 0), (0, 0), (1, 0)), _lagrange, lambda g: g.apply("sqrt", 3) / 27),
    "hermite4": Rule(4, ((-1, 0), (-1, 1), (1, 0), (1, 1)), _hermite, lambda g: g.one / 24),
}


def _monomial(index: Sequence[int]) -> Monomial:
    return tuple(variable for variable, count in enumerate(index) for _ in range(count))


def _delannoy(i: int, j: int = 0) -> int:
    return sum(math.comb(i, k) * math.comb(j, k) << k for k in range(min(i, j) + 1))


class Interpolation:
    """One form of f, which is valid where f is smooth. `box` has only variables that f has.

    `samples` are the functions whose values it needs at each of the `positions`.
    """

    def __init__(self, f: Node, box: Sequence[Node], rule: Rule, level: int) -> None:
        self._graph, self._rule, self._level, self._count = f.graph, rule, level, len(box)
        reach = rule.order * (level + len(box) - 1)
        series = Series(f, box, int(min(reach, polynomial_degree(f, box))))
        self.positions = list(product(sorted({at for at, _ in rule.data}), repeat=len(box)))
        interpolants = min(series.term_count, math.comb(level - 1 + len(box), len(box)))
        check_size(
            series.operations * (1 + len(self.positions) // 4)
            + interpolants * _OPERATIONS_PER_INTERPOLANT,
            "give a lower level, or use a Taylor form",
        )
        self._series = series.coefficients()
        steps = product(range(level + 1), repeat=len(box))
        self._steps = [s for s in steps if sum(s) <= level + 1 and self._has(self._index(s))]
        extras = list(product(sorted({extra for _, extra in rule.data}), repeat=len(box)))
        needed = [self._sample(s, more) for s in self._steps if sum(s) < level for more in extras]
        self.samples = [node for node in dict.fromkeys(needed) if node.inputs]

    def _index(self, steps: _Index, more: Sequence[int] = (0, 0)) -> _Index:
        return tuple(self._rule.order * step + extra for step, extra in zip(steps, more))

    def _has(self, index: _Index) -> bool:
        """False only if that derivative vanishes identically."""
        return _monomial(index) in self._series

    def _sample(self, steps: _Index, more: Sequence[int] = (0, 0)) -> Node:
        """A derivative of order 0 or 1 in each variable of the Taylor coefficient at `steps`."""
        index = self._index(steps, more)
        factor = math.prod(k for k, extra in zip(index, more) if extra)
        return factor * self._series.get(_monomial(index), self._graph.zero)

    def on_box(self, sides: Sequence[Side]) -> Node:
        values = {at: self.samples_at(sides, at) for at in self.positions}
        return self.from_samples(values, [side.radius for side in sides])

    def samples_at(self, sides: Sequence[Side], position: Position) -> list[Node]:
        point = [(side.lo, side.mid, side.hi)[at + 1] for side, at in zip(sides, position)]
        return at_point(self.samples, sides, point)

    def from_samples(
        self, values: Mapping[Position, Sequence[Node]], radii: Sequence[Node]
    ) -> Node:
        """The form on a box with these radii, given the `samples` at each position."""
        graph, order = self._graph, self._rule.order
        tables = {at: dict(zip(self.samples, row)) for at, row in values.items()}
        errors = [self._rule.error(graph) * radius**order for radius in radii]
        main, excess = graph.zero, graph.zero
        for steps in self._steps:
            if sum(steps) >= self._level:
                term = self._sample(steps)
            else:
                p = self._interpolant(steps, tables, radii)
                # The terms of higher degree take their extremes on the edges.
                low, high = p.part(0, order - 1), p.part(order, math.inf)
                if not any(steps):
                    main = polynomial_range(low) + boundary_range(high)
                    continue
                term = (polynomial_range if sum(steps) == 1 else quick_range)(low) + boundary_range(
                    high, sharp=False
                )
            paths = _delannoy(*(step - (sum(steps) > self._level) for step in steps))
            factor = paths * math.prod(map(math.factorial, self._index(steps)))
            excess += abs(term) * (factor * math.prod(e**k for e, k in zip(errors, steps)))
        return main + plus_minus(excess)

    def _interpolant(
        self, steps: _Index, tables: Mapping[Position, Mapping[Node, Node]], radii: Sequence[Node]
    ) -> Polynomial:
        rule = self._rule
        indices = list(product(range(rule.order), repeat=self._count))
        array = {}
        for index in indices:
            position, more = zip(*(rule.data[k] for k in index))
            sample = self._sample(steps, more)
            array[index] = tables[position].get(sample, sample)
        for axis, radius in enumerate(radii):
            for index in indices:
                if index[axis] == 0:
                    line = [(*index[:axis], k, *index[axis + 1 :]) for k in range(rule.order)]
                    array.update(zip(line, rule.coefficients([array[at] for at in line], radius)))
        # Interpolation keeps low powers, so a term is absent if that derivative vanishes.
        present = [index for index in indices if self._has(self._index(steps, index))]
        return Polynomial(self._graph, {_monomial(index): array[index] for index in present})
