"""`solvable`: does f take a given value somewhere in a box?"""

from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
from gmpy2 import mpq

from certopt.backends import ladder
from certopt.backends.base import Array, Backend, Program, is_true
from certopt.backends.environment import shielded
from certopt.core.budget import Budget, Options, SearchKeywords
from certopt.core.verdict import Verdict, Witness
from certopt.expr import guards
from certopt.expr.graph import is_rational
from certopt.search.cells import Cells
from certopt.search.certifying import certified
from certopt.search.clusters import hull, merged
from certopt.search.engine import PAUSED, subdivide
from certopt.search.feasibility import FeasiblePoints, feasible_value, point_witness, witness_in
from certopt.search.isolation import ExclusionSearch
from certopt.search.outcome import Outcome
from certopt.search.probes import Probe
from certopt.search.problem import Constraint, Model, read_equations
from certopt.search.singular import fails_everywhere
from certopt.search.solving import find_solutions
from certopt.search.systems import System

_TRIED_CELLS = 8
_SAMPLES, _NARROWINGS = 33, 12
_BATCHES_BEFORE_ALGEBRA, _BATCHES_PER_RUNG = 256, 256
_RUNGS = 4
_MOST_SETTLED = 64
_WITNESS_WIDTH = mpq(1, 2**50)


def _conditions(system: System) -> list[Constraint]:
    return [*(Constraint(h, "==") for h in system.equations), *system.model.constraints]


class WitnessSearch(ExclusionSearch):
    """Excludes boxes, and now and then looks for a solution in those that are left."""

    def __init__(self, system: System, backend: Backend) -> None:
        super().__init__(system, backend)
        self.witness: Witness | None = None
        self._next_attempt = 0.0
        extent = np.clip(backend.log_widths(self.frame.outer).max(initial=-np.inf), -1e9, 0)
        self.log_tol = extent - 4 * backend.precision

    @cached_property
    def _feasible(self) -> FeasiblePoints:
        model = self.system.model
        return FeasiblePoints(
            model, model.graph.zero, _conditions(self.system), self.frame, self.backend
        )

    @cached_property
    def _probe(self) -> Probe:
        model = self.system.model
        return Probe(model, [feasible_value(model.graph.zero, _conditions(self.system))])

    @cached_property
    def _crossing(self) -> Program:
        """f, and whether it is continuous and the constraints hold."""
        model, graph = self.system.model, self.system.model.graph
        is_feasible = feasible_value(graph.zero, model.constraints) <= 0
        return self.backend.compile(
            model.box, [model.functions[0], guards.continuous(*model.functions) & is_feasible]
        )

    def examine(self, boxes: Array) -> Cells:
        cells = super().examine(boxes)
        if self.work >= self._next_attempt and len(cells):
            self._next_attempt = 1.5 * self.work
            self.look_in(cells)
        return cells

    def look_in(self, cells: Cells) -> None:
        """Try a few cells, from the smallest to the largest."""
        order = cells.values[:, 0].argsort()[::-1]
        cells = cells[order[np.unique(np.linspace(0, len(order) - 1, _TRIED_CELLS).astype(int))]]
        for attempt in (self._exact_point, self._sign_change, self._existence):
            if self.witness is None:
                self.witness = attempt(cells)
        self.is_done = self.witness is not None

    def _exact_point(self, cells: Cells) -> Witness | None:
        points = self._probe.new_points(np.concatenate([hull(cells.boxes)[None], cells.boxes[:3]]))
        for point in points[self._probe(points)[:, 0, 1] == 0]:
            return point_witness(self._probe.frame.exact_point(point))
        return None

    def _sign_change(self, cells: Cells) -> Witness | None:
        """Two points along a cell's most telling side, with f continuous between them."""
        model, backend = self.system.model, self.backend
        if len(model.functions) > 1 or any(c.symbol == "==" for c in model.constraints):
            return None
        centres = backend.centres(cells.boxes)
        root_ulp = backend.around(mpq(1, 2 ** (backend.precision // 2)))[1]
        reach = backend.nearest(
            cells.boxes[..., 1] - cells.boxes[..., 0] + np.abs(centres) * root_ulp
        )
        for centre, reaches, side in zip(centres, reach, cells.scores.argmax(axis=1)):
            ends = np.array([centre, centre])
            ends[:, side] += np.array([-1, 1]) * (reaches[side] or root_ulp)
            if witness := self._narrowed_crossing(ends, side):
                return witness
        return None

    def _narrowed_crossing(self, ends: Array, side: int) -> Witness | None:
        backend, frame, witness = self.backend, self.frame, None
        count = _SAMPLES if backend.dtype is not object else 5
        shares = backend.enclose((mpq(k, count - 1),) * 2 for k in range(count))[:, 0]
        for _ in range(_NARROWINGS):
            points = np.repeat(ends[:1], count, axis=0)
            points[:, side] += (ends[1, side] - ends[0, side]) * shares
            thin = frame.inside(
                np.minimum(
                    np.maximum(backend.nearest(points), frame.outer[:, 0]), frame.outer[:, 1]
                )
            )
            values = self._crossing(thin)[:, 0]
            signs = (values[:, 0] > 0).astype(int) - (values[:, 1] < 0)
            rows = signs.nonzero()[0]
            pairs = np.stack([rows[:-1], rows[1:]], axis=-1)[signs[rows[:-1]] != signs[rows[1:]]]
            spans = np.array([hull(thin[pair]) for pair in pairs]).reshape(
                len(pairs), *thin.shape[1:]
            )
            pairs = pairs[is_true(self._crossing(spans.astype(thin.dtype))[:, 1])]
            if len(pairs) == 0:
                break
            witness, ends = thin[pairs[0][:: signs[pairs[0][1]]]], backend.nearest(points[pairs[0]])
        if witness is None:
            return None
        (box,) = frame.domain.boxes(hull(witness)[None])
        return Witness("segment", box.mid, box, tuple(map(frame.exact_point, witness)))

    def _existence(self, cells: Cells) -> Witness | None:
        feasible, count = self._feasible, len(cells)
        points = feasible.active_set.clipped(self.backend.centres(cells.boxes))
        active = np.tile(feasible.active_set.is_equality, (count, 1))
        free = np.tile(self.frame.inner[:, 0] < self.frame.inner[:, 1], (count, 1))
        for thin in feasible.near(points, active, free, np.zeros(count, dtype=bool)).boxes:
            return witness_in(self.system.model, _conditions(self.system), thin, self.frame, True)
        return None

    def absorb(self, other: Self) -> None:
        self.witness = self.witness or other.witness
        self.work, self._next_attempt = other.work, other._next_attempt


def find_witness(model: Model, budget: Budget) -> Outcome:
    """A point at which the model's functions are all zero and its constraints hold."""
    system = System(model)
    conditions = _conditions(system)
    may_use_algebra = budget.options.backend != "float64" and is_rational(
        c.function for c in conditions
    )

    def by_algebra() -> Outcome | None:
        nonlocal may_use_algebra
        if not may_use_algebra:
            return None
        from certopt.search.exact import decide

        may_use_algebra, decision = False, decide(model, conditions, budget)
        return None if decision is None else Outcome(decision.witness)

    if len(model.box) == 1 and (decided := by_algebra()):
        return decided
    start: Array | None = None
    for rung, backend in zip(range(_RUNGS), ladder(budget.options)):
        search = WitnessSearch(system, backend)
        start = search.frame.outer[None] if start is None else search.frame.clipped(start)
        allowance = max(backend.least_batch, 8) * (
            _BATCHES_PER_RUNG if rung else _BATCHES_BEFORE_ALGEBRA
        )
        waiting, reason = subdivide(search, start, budget, allowance)
        if reason == PAUSED and (decided := by_algebra()):
            return decided
        if reason == PAUSED and rung == 0:
            waiting, reason = subdivide(search, waiting, budget)
        cells = search.take_aside(waiting)
        if len(cells) and search.witness is None:
            search.look_in(cells)
        if search.witness is not None:
            return Outcome(search.witness)
        start = _unexplained(system, merged(cells.boxes, backend))
        if len(start) == 0:
            return Outcome(None)
        if decided := by_algebra():
            return decided
        if reason:
            break
        if (
            rung == 0
            and search.is_square
            and not model.constraints
            and (decided := _by_isolation(system, start, budget))
        ):
            return decided
    assert start is not None
    stuck = "the value is touched but not provably crossed, or f is singular there"
    return Outcome(None, model.domain.boxes(start), stuck if reason in (None, PAUSED) else reason)


def _unexplained(system: System, clusters: Array) -> Array:
    if len(clusters) > _MOST_SETTLED or len(clusters) == 0:
        return clusters
    model = system.model
    is_solution = model.graph.all(c.truth for c in _conditions(system))
    frame = Probe(model, []).frame
    is_open = [
        not all(fails_everywhere(model, is_solution, box) for box in frame.clipped(cluster[None]))
        for cluster in clusters
    ]
    return clusters[is_open]


def _by_isolation(system: System, clusters: Array, budget: Budget) -> Outcome | None:
    """The root finder can settle a root on an irrational edge."""
    found = find_solutions(system, _WITNESS_WIDTH, budget, clusters)
    for box in system.model.domain.boxes(found.isolated[:1]):
        return Outcome(point_witness(box.mid) if box.width == 0 else Witness("box", box.mid, box))
    return None if len(found.unresolved) else Outcome(None)


@shielded
def solvable(
    f: Any,
    box: Any,
    *,
    value: Any = 0,
    constraints: Any = (),
    certificate: bool = False,
    **options: Unpack[SearchKeywords],
) -> Verdict:
    """Decide whether `f` equals `value` at some point of `box` that meets the `constraints`.

    `f` may be a list of functions or equations, and `value` then a list too.
    """
    with Budget(Options.read(options)) as budget:
        problem = read_equations(f, box, constraints, value)
        result = find_witness(Model(problem), budget).verdict("solvable", problem, budget)
        return certified("for_solvable", budget, problem, result) if certificate else result
