"""Looking for low feasible points. These are contractors that only lower the ceiling."""

import math
from functools import cached_property

import numpy as np

from certopt.backends.base import Array, Program
from certopt.contractors.contractor import Contractor
from certopt.contractors.leading_terms import Irregularity
from certopt.contractors.minimization import Minimization
from certopt.contractors.quadratic import hessian_size
from certopt.contractors.system import Contracted
from certopt.core.numbers import approximately
from certopt.expr import guards
from certopt.problems.probes import Probe
from certopt.solvers.feasibility import FeasiblePoints
from certopt.solvers.minimum.descent import Descent

# The first local search starts from so many cells, and each later one from twice as many.
_FIRST_STARTS, _MOST_STARTS = 4, 16
_FEASIBLE_STARTS = 3
# One run of `Descent` takes about as long as building so many nodes.
_DESCENT_NODES = 1_200


class _UpperBound(Contractor[Minimization]):
    needs_whole_batch = True

    def _leaders(self, lows: Array, count: int | None = None) -> Array:
        """The rows whose values `lows` are the least, and under the floor."""
        rows: Array = (lows < self.system.thresholds(self.backend).floor).nonzero()[0]
        return rows.take(lows[rows].argsort()[:count])


class LocalSearch(_UpperBound):
    """Descent in doubles from the most promising cells, where there are no constraints."""

    _runs = 0

    def size(self) -> float:
        size = min(hessian_size(self.system), 40 * len(self.system.nodes))
        return math.inf if self.backend.dtype is object else _DESCENT_NODES + size

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self.system.model, self.system.f, self.backend)

    @cached_property
    def _values(self) -> Program:
        return self.backend.compile(self.system.model.box, [self.system.feasible_value])

    def __call__(self, boxes: Array, ranges: Array) -> Contracted:
        count = min(_FIRST_STARTS << self._runs, _MOST_STARTS)
        leaders, best = boxes[self._leaders(ranges[:, 0], count)], self.system.best
        if len(leaders):
            self._runs += 1
            lo, hi = np.clip(leaders, -1e6, 1e6).transpose(2, 0, 1)
            spread = np.random.default_rng(self._runs).uniform(size=lo.shape)
            starts = np.concatenate([self.backend.centres(leaders), lo + (hi - lo) * spread])
            found = self._descent(starts, self.frame.outer, approximately(best.slack) / 16)
            points = self.frame.inside(found)
            best.offer(self._values(points)[:, 0], points, self.frame)
        return Contracted(boxes)


class FeasibleSearch(_UpperBound):
    """Newton's method onto the constraints, from the cells whose multipliers promise most."""

    def size(self) -> float:
        return 1  # nothing is dropped for its value before a feasible point is known

    @cached_property
    def _feasible(self) -> FeasiblePoints:
        system, model = self.system, self.system.model
        return FeasiblePoints(model, system.f, model.constraints, system.active_set(self.frame))

    def __call__(self, boxes: Array, ranges: Array) -> Contracted:
        estimate = self._feasible.active_set.estimate(boxes)
        order = self._leaders(estimate.value)
        if len(order):
            rows = order[np.unique(np.linspace(0, len(order) // 2, _FEASIBLE_STARTS).astype(int))]
            rows, descend = np.concatenate([rows, rows]), np.repeat([True, False], len(rows))
            found = self._feasible.near(
                estimate.points[rows], estimate.active[rows], estimate.free[rows], descend
            )
            self.system.best.offer(found.values, found.boxes, self.frame, found.is_implicit)
        return Contracted(boxes)


class SimplePoints(_UpperBound):
    """Exact values at the simplest points of cells, where kinks and corners tend to lie."""

    def size(self) -> float:
        system = self.system
        may_have_corner = guards.smooth(system.f).inputs or system.model.constraints
        return 12 * len(system.nodes) if may_have_corner else math.inf

    @cached_property
    def _probe(self) -> Probe:
        best = self.system.best
        return Probe(self.system.model, [self.system.feasible_value], best.tol or best.rtol)

    @cached_property
    def _is_irregular(self) -> Irregularity:
        return Irregularity(self.system.model, self.system.f, self.frame)

    def __call__(self, boxes: Array, ranges: Array) -> Contracted:
        rows = self._leaders(ranges[:, 0])
        if len(rows):
            irregular = rows[self._is_irregular(boxes[rows], ranges[rows])]
            self.try_in(boxes[np.append(rows[:2], irregular[:1])])
        return Contracted(boxes)

    def try_in(self, boxes: Array) -> None:
        points = self._probe.new_points(boxes)
        self.system.best.offer(self._probe(points)[:, 0], points, self._probe.frame)
