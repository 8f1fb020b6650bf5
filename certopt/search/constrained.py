"""Branch and bound under constraints.

At a feasible point, f >= f + sum(multiplier * constraint) for any multipliers that are not
negative on inequalities. With good ones this Lagrangian is stationary at the optimum, so its
centred forms lose only the square of the box's width there, while f's own lose the width.
"""

from functools import cached_property

import numpy as np

from certopt.backends.base import Mask, Program, is_true
from certopt.expr.derivatives import gradient
from certopt.expr.graph import Node
from certopt.search.active_set import Estimate
from certopt.search.bounding import Bounds, blame, width, within_rounding
from certopt.search.cells import Cells, mend_scores
from certopt.search.feasibility import FeasiblePoints
from certopt.search.minimum import MinimumSearch

_SECOND_ORDER_WORK = 16
_MOST_SECOND_ORDER_VARIABLES = 20
_STARTS = 3
_FIRST_ATTEMPT = 2.0
# A feasible point's value may exceed the optimum by this many times the rounding noise.
_NOISE_ALLOWANCE = 256


class ConstrainedSearch(MinimumSearch):
    _next_attempt = _FIRST_ATTEMPT
    _pause = 1.0

    @cached_property
    def _feasible(self) -> FeasiblePoints:
        model = self.model
        return FeasiblePoints(model, self.objective.f, model.constraints, self.frame, self.backend)

    @cached_property
    def _constraint_bounds(self) -> Program:
        """Sides narrowed by each constraint's mean-value form, then which may be active."""
        model, graph = self.model, self.model.graph
        sides, may_be_active = list(model.box), []
        for constraint in self._feasible.steered:
            for sign in (1, -1) if constraint.symbol == "==" else (1,):
                bounds = Bounds(
                    model, sign * constraint.function, graph.at_most(0), is_objective=False
                )
                bounds.use_first_order(contract=True)
                sides = [a.apply("intersect", b) for a, b in zip(sides, bounds.sides)]
            may_be_active.append(~graph.certain(bounds.value < 0))
        return self.backend.compile(self.objective.inputs, [*sides, *may_be_active])

    @cached_property
    def _lagrangian_programs(self) -> dict[bool, Program]:
        return {}

    def _lagrangian(self) -> Program:
        model, objective, steer = self.model, self.objective, self._feasible.active_set
        is_second = (
            self.work >= _SECOND_ORDER_WORK and len(model.box) <= _MOST_SECOND_ORDER_VARIABLES
        )
        if is_second not in self._lagrangian_programs:
            bounds = Bounds(model, steer.lagrangian, objective.ceiling, is_objective=False)
            if is_second:
                bounds.use_second_order()
            bounds.use_first_order(contract=True)
            value = bounds.value
            for side in bounds.sides:
                value = value.apply("restrict", side)
            reach = value.apply("lo") + _NOISE_ALLOWANCE * width(bounds.at_centre).apply("hi")
            is_blurred = within_rounding(value, bounds.at_centre) & (objective.ceiling <= reach)
            outputs = [value, is_blurred, *bounds.sides, *self._scores(bounds)]
            inputs = [*objective.inputs, *steer.multipliers]
            self._lagrangian_programs[is_second] = self.backend.compile(inputs, outputs)
        return self._lagrangian_programs[is_second]

    def _scores(self, lagrangian: Bounds) -> list[Node]:
        """Each side's share in the variation of f and of each undecided constraint, summed."""
        model, graph = self.model, self.model.graph
        totals = [graph.zero] * len(model.box)
        parts = [(lagrangian.f, graph.zero), (self.objective.f, graph.zero)]
        parts += [(c.function, graph.certain(c.truth)) for c in model.constraints]
        for function, is_decided in parts:
            scores = blame(model.box, function, model.box, gradient(function, model.box))
            sizes = [score.apply("hi") for score in scores]
            total = graph.sum(sizes)
            weight = graph.if_certain(~is_decided & (total > 0), 1 / total, 0)
            totals = [a + weight * b for a, b in zip(totals, sizes)]
        return totals

    def use_constraints(self, cells: Cells, is_blurred: Mask) -> tuple[Cells, Mask]:
        size, shared = len(self.model.box), (self.frame.faces, self.ceiling)
        out = self._constraint_bounds(cells.boxes, *shared)
        is_alive = (out[:, :size, 0] <= out[:, :size, 1]).all(axis=1) & (
            cells.values[:, 0] <= self.upper
        )
        cells, out, is_blurred = cells.where(is_alive), out[is_alive], is_blurred[is_alive]
        if len(cells) == 0:
            return cells, is_blurred
        boxes = out[:, :size]
        estimate = self._feasible.active_set.estimate(boxes, is_true(out[:, size:]))
        self._look_for_feasible_points(estimate)
        multipliers = self.backend.points(estimate.multipliers)
        out = self._lagrangian()(boxes, self.frame.faces, self.ceiling, multipliers)
        is_alive = out[:, 0, 0] <= self.upper
        out, ranges = out[is_alive], cells.values[is_alive]
        ranges[:, 0] = np.maximum(ranges[:, 0], out[:, 0, 0])
        boxes = out[:, 2 : 2 + size]
        scores = mend_scores(self.backend.log_sizes(out[:, 2 + size :, 1]), boxes, self.backend)
        return Cells(boxes, ranges, scores), is_blurred[is_alive] | is_true(out[:, 1])

    def _look_for_feasible_points(self, estimate: Estimate) -> None:
        """From the cells that promise a better value; less often after each failure."""
        if self.work < self._next_attempt:
            return
        promising = (estimate.value < self.floor).nonzero()[0]
        if len(promising) == 0:
            return
        order = promising[estimate.value[promising].argsort()]
        rows = order[np.unique(np.linspace(0, len(order) // 2, _STARTS).astype(int))]
        rows, descend = np.concatenate([rows, rows]), np.repeat([True, False], len(rows))
        found = self._feasible.near(
            estimate.points[rows], estimate.active[rows], estimate.free[rows], descend
        )
        before = self.floor
        self.offer(found.values[:, 1], found.boxes, self.frame, found.is_implicit)
        self._pause = 1.0 if self.upper < before else min(2 * self._pause, max(4, self.work / 4))
        self._next_attempt = self.work + self._pause
