"""Branch and bound for the least value, on one backend."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array, Backend, Mask, Program, is_empty, is_true
from certopt.backends.domain import Frame
from certopt.core.interval import interval_of, interval_text
from certopt.core.numbers import Exact, approximately, exact_number
from certopt.expr import guards
from certopt.expr.graph import is_rational
from certopt.search.cells import Cells, mend_scores, split, width_scores
from certopt.search.clusters import hulls, merged, nearest_earlier
from certopt.search.descent import Descent
from certopt.search.engine import Search
from certopt.search.objective import Objective, Order
from certopt.search.probes import Probe
from certopt.search.singular import SingularRanges

# Work is counted in least batches. Each tool is built once the search has done this much work,
# when its cost has become small beside what was spent.
_HESSIAN_WORK, _CONSTRAINED_HESSIAN_WORK, _FACES_WORK, _HIGH_ORDER_WORK = 3, 10, 12, 64
_PROBE_WORK, _SINGULAR_WORK, _HEAVY_WORK = 6, 8, 24
# A function this small has a cheap Hessian. In more variables, centres are poor points, and
# local search comes as early as the probe.
_FEW_VARIABLES, _FEW_OPERATIONS = 3, 500
# A round with constraints has more fixed cost, so it takes this many least batches.
_CONSTRAINED_BATCHES = 4
# Once the value is settled, this much work, and this share of all, may go into separating the
# optimisers.
_POLISH_WORK, _POLISH_SHARE = 24, 0.25
# A region this many halvings smaller than the box needs no more polish.
_REGION_BITS = 20
_STARTS = 16
_SHARPENINGS = 3
_MOST_GATHERED = 1000


@dataclass
class Incumbent:
    """The best feasible point so far: f <= `upper` at a point of the thin box `witness`.

    If `is_implicit`, that point solves equations and is not known exactly; otherwise every point
    of the domain in `witness` will do.
    """

    upper: Exact = math.inf
    witness: Array | None = None
    frame: Frame | None = None
    is_implicit: bool = False

    @property
    def is_enough(self) -> bool:
        """Whether the search may end now."""
        return False

    def is_beaten_by(self, value: Exact) -> bool:
        return bool(value < self.upper)

    def settled_from(self, tol: Exact) -> Exact:
        """A box needs no splitting once its lower bound reaches this."""
        return math.inf if isinstance(self.upper, float) else self.upper - tol

    def replace(
        self, upper: Exact, witness: Array, frame: Frame, is_implicit: bool = False
    ) -> None:
        self.upper, self.witness = upper, witness.copy()
        self.frame, self.is_implicit = frame, is_implicit


class MinimumSearch(Search):
    """Cells carry the range of f. Those that need no more splitting are set aside."""

    def __init__(
        self, objective: Objective, best: Incumbent, backend: Backend, tol: Exact, polish: bool
    ) -> None:
        self.objective, self.model, self.best, self.tol = objective, objective.model, best, tol
        super().__init__(self.model.domain, backend)
        self.work = 0.0
        self._is_vectorised = backend.least_batch > 8
        if self._is_vectorised and self.model.constraints:
            self.least_batch *= _CONSTRAINED_BATCHES
        self._unit = max(self.least_batch, 8)
        self._polished = 0.0 if polish else math.inf
        is_fresh = best.witness is None and not self.model.domain.is_unbounded
        self._singular_work = _SINGULAR_WORK if is_fresh else 0
        size = len(self.model.box)
        self._hessian_work = _HESSIAN_WORK * max(1, size / 6) ** 2
        if self.model.constraints and self._is_vectorised:
            self._hessian_work += _CONSTRAINED_HESSIAN_WORK
        elif size <= _FEW_VARIABLES and objective.f.index < _FEW_OPERATIONS:
            self._hessian_work = 0
        self._high_order_work = _HIGH_ORDER_WORK * max(1, size / 2) ** 2
        if not self._is_vectorised:
            # Here the form's cost a box counts, and not its set-up. It pays on polynomials, and
            # on the small boxes that a lower precision has left.
            pays = best.witness is not None or is_rational([objective.f])
            self._high_order_work = 0 if pays else 8 * self._high_order_work
        self._last_effort, self._has_probed = 0.0, False
        extent = self.backend.log_widths(self.frame.outer)
        self._finest_region = np.minimum(extent - _REGION_BITS, 0)
        self._level: Exact | None = None
        self._programs: dict[Order, Program] = {}
        self.set_ceiling()

    def first_boxes(self, most: float) -> Array:
        """The domain; already cut up if f is so small that many boxes cost no more than one."""
        whole = self.frame.outer[None]
        if self._hessian_work or not self._is_vectorised or most < 2 * self.least_batch:
            return whole
        scores = width_scores(whole, self.backend)
        scores[0, [not self.objective.f.inputs & x.inputs for x in self.model.box]] = -np.inf
        parts, is_stuck = split(Cells(whole, scores, scores), self.least_batch, self.backend)
        return whole if is_stuck.any() else parts

    def set_ceiling(self) -> None:
        upper, around = self.best.upper, self.backend.around
        self.upper = around(upper)[1]
        self.ceiling: Array = np.array([[-math.inf, self.upper]], dtype=self.backend.dtype)
        self.floor = around(self.best.settled_from(self.tol))[1]
        self._roof = -math.inf if isinstance(upper, float) else around(upper + self.tol)[0]
        self.is_done = self.best.is_enough
        if self._level is not None:
            # A settled cell must lie strictly above the level.
            self.floor = around(self._level + self.tol / 64)[1]
            self._roof, self.is_done = math.inf, upper <= self._level

    def aim_at(self, level: Exact | None) -> None:
        """Ask only whether f reaches `level`; with None, go back to finding the least value."""
        self._level = level
        self.set_ceiling()

    def offer(self, highs: Array, points: Array, frame: Frame, is_implicit: bool = False) -> None:
        """Take the best of thin boxes at which f is proved feasible and at most `highs`."""
        if len(highs):
            row = np.where(highs == highs, highs, math.inf).argmin()
            if highs[row] <= self.upper and self.best.is_beaten_by(
                high := exact_number(highs[row])
            ):
                self.best.replace(high, points[row], frame, is_implicit)
                self.set_ceiling()

    def _bounding(self) -> Program:
        order = Order.FIRST
        if self.objective.has_hessian and self.work >= self._hessian_work:
            is_long = self.work >= _FACES_WORK or not self._is_vectorised
            order = Order.ON_FACES if is_long else Order.SECOND
            if self.work >= self._high_order_work and self.objective.higher_form is not None:
                order = Order.HIGH
        if order not in self._programs:
            objective = self.objective
            self._programs[order] = self.backend.compile(objective.inputs, objective.bounds(order))
        return self._programs[order]

    @cached_property
    def _contraction(self) -> Program:
        return self.backend.compile(self.objective.inputs, self.objective.contraction())

    @cached_property
    def _singular(self) -> SingularRanges:
        return SingularRanges(self.model, self.objective.f, self.backend)

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.model, [self.objective.feasible_value], self.tol)

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self.model, self.objective.f, self.backend)

    @cached_property
    def feasible_values(self) -> Program:
        return self.backend.compile(self.model.box, [self.objective.feasible_value])

    def contracted(self, boxes: Array) -> Array:
        boxes = self._contraction(boxes, self.frame.faces, self.ceiling)
        return boxes[~is_empty(boxes).any(axis=1)]  # type: ignore[no-any-return]

    def bound(self, boxes: Array) -> tuple[Cells, Array]:
        """The parts of `boxes` that may hold a minimiser, and for each the tape's whole output."""
        size = boxes.shape[1]
        if self.work >= _HEAVY_WORK or self.model.constraints or self._has_probed:
            boxes = self.contracted(boxes)
        out = self._bounding()(boxes, self.frame.faces, self.ceiling)
        self.offer(out[:, 1, 1], out[:, 4 + size : 4 + 2 * size], self.frame)
        out = out.take((out[:, 0, 0] <= self.upper).nonzero()[0], 0)
        boxes, ranges = out[:, 4 : 4 + size], out[:, 0]
        if self.work >= min(_PROBE_WORK, self._singular_work):
            self._treat_irregular(boxes, ranges, ~is_true(out[:, 3]))
        scores = mend_scores(self.backend.log_sizes(out[:, 4 + 2 * size :, 1]), boxes, self.backend)
        return Cells(boxes, ranges, scores), out

    def _treat_irregular(self, boxes: Array, ranges: Array, is_irregular: Mask) -> None:
        """At a singularity, try the simplest point, and narrow `ranges` by leading terms."""
        if not self._has_probed and is_irregular.any():
            self._has_probed = True
            self.probe(boxes[is_irregular][[ranges[is_irregular, 0].argmin()]])
        is_irregular &= ranges[:, 0] < self.floor
        if self.work >= self._singular_work and is_irregular.any():
            ranges[is_irregular] = self._singular.narrow(boxes[is_irregular], ranges[is_irregular])

    def examine(self, boxes: Array) -> Cells:
        cells, out = self.bound(boxes)
        cells, is_blurred = self.use_constraints(cells, is_true(out[:, 2]))
        self.work += max(1, len(boxes) / self._unit)
        is_crowded = len(cells) > self._unit and boxes.shape[1] > _FEW_VARIABLES
        if len(cells) and self.work >= max(
            2 * self._last_effort, _PROBE_WORK if is_crowded else _HEAVY_WORK
        ):
            self._last_effort = self.work
            self.look_for_low_values(cells)
        return self._still_open(cells, is_blurred)

    def use_constraints(self, cells: Cells, is_blurred: Mask) -> tuple[Cells, Mask]:
        """Sharper cells, and which of them rounding keeps from getting sharper still."""
        return cells, is_blurred

    def review(self, cells: Cells) -> Cells:
        if len(cells) == 0 or cells.values[:, 0].max() < self.floor:
            return cells
        return self._still_open(cells, np.zeros(len(cells), dtype=bool), is_new=False)

    def _still_open(self, cells: Cells, is_blurred: Mask, is_new: bool = True) -> Cells:
        lower, upper = cells.values.T
        is_alive, is_settled = lower <= self.upper, lower >= self.floor
        if self._polished < _POLISH_WORK + self.work * _POLISH_SHARE:
            is_rough = is_settled & is_alive & (upper > self._roof)
            if is_rough.any():
                is_rough &= (self.backend.log_widths(cells.boxes) > self._finest_region).any(axis=1)
            is_settled &= ~is_rough
            if is_new and (count := np.count_nonzero(is_rough)):
                self._polished += max(1, 2 * count / self._unit)
        is_closed = is_settled | is_blurred
        self.set_aside(cells.where(is_alive & is_closed))
        return cells.where(is_alive & ~is_closed)

    def look_for_low_values(self, cells: Cells) -> None:
        """Local search from the most promising cells, and exact values at their simplest points."""
        cells = cells.where(cells.values[:, 0] < self.floor)
        leaders = cells.boxes[cells.values[:, 0].argsort()[:_STARTS]]
        # A short search that is down to a cell or two is about to end by itself.
        is_ending = len(cells) <= 2 and self.work < 2 * _HEAVY_WORK
        if len(leaders) and self._is_vectorised and not self.model.constraints and not is_ending:
            lo, hi = np.clip(leaders, -1e6, 1e6).transpose(2, 0, 1)
            spread = np.random.default_rng(int(self.work)).uniform(size=lo.shape)
            starts = np.concatenate([self.backend.centres(leaders), lo + (hi - lo) * spread])
            points = self.frame.inside(
                self._descent(starts, self.frame.outer, approximately(self.tol) / 16)
            )
            self.offer(self.feasible_values(points)[:, 0, 1], points, self.frame)
        if guards.smooth(self.objective.f).inputs or self.model.constraints:
            self.probe(leaders[:2])

    def probe(self, boxes: Array) -> None:
        points = self._probe.new_points(boxes)
        self.offer(self._probe(points)[:, 0, 1], points, self._probe.frame)

    def remaining(self, waiting: Cells) -> Cells:
        """All the cells that may hold a minimiser."""
        cells = self.take_aside(waiting)
        return cells.where(cells.values[:, 0] <= self.upper)

    def sharpen(self, cells: Cells) -> Cells:
        """Newton steps on a few settled cells, whose centres are then the best points."""
        for _ in range(_SHARPENINGS):
            widest = self.backend.log_widths(cells.boxes).max()
            cells = self._sharpen_once(cells)
            narrowed = self.backend.log_widths(cells.boxes).max()
            if widest < -0.75 * self.backend.precision or not narrowed < widest - 4:
                break
        return cells

    def _sharpen_once(self, cells: Cells) -> Cells:
        size, lower = cells.boxes.shape[1], cells.values[:, 0].min()
        cells, out = self.bound(cells.boxes)
        cells.values[:, 0] = np.maximum(cells.values[:, 0], lower)
        row = out[:, 1, 1].argmin()
        low, high = map(exact_number, out[row, 1])
        # Rounding noise may have favoured an earlier point that is less accurate.
        is_tied = not isinstance(high, float) and high - self.best.upper <= 4 * (high - low)
        if is_tied and high - exact_number(lower) <= self.tol:
            self.best.replace(high, out[row, 4 + size : 4 + 2 * size], self.frame)
        return cells.where(cells.values[:, 0] <= self.upper)

    def without_crumbs(self, regions: Array) -> Array:
        """A region joins a better one nearby, unless it is as good and a ridge lies between."""
        if not 1 < len(regions) <= _MOST_GATHERED:
            return regions
        backend = self.backend
        program = backend.compile(self.model.box, [self.objective.f])

        def heights(points: Array) -> Array:
            lows = program(backend.points(backend.nearest(points)))[:, 0, 0]
            return np.where(lows == lows, lows, -math.inf)

        lows = heights(backend.centres(regions))
        regions, is_good = regions[lows.argsort()], np.sort(lows) <= self._roof
        labels = nearest_earlier(regions, self.frame.outer, backend)
        if (labels == np.arange(len(labels))).all():
            return regions
        here, there = backend.centres(regions), backend.centres(regions[labels])
        has_ridge = heights((4 * here + 3 * there) / 7) > self._roof
        is_apart = is_good & (has_ridge | bool(self.model.constraints))
        for row in range(len(labels)):
            labels[row] = row if is_apart[row] else labels[labels[row]]
        return merged(hulls(regions, labels), backend, reach=0)

    def absorb(self, other: Self) -> None:
        theirs = other.best
        if theirs.witness is not None and self.best.is_beaten_by(theirs.upper):
            vars(self.best).update(vars(theirs))
            self.set_ceiling()
        self.work, self._last_effort = other.work, other._last_effort
        self._polished = max(self._polished, other._polished)

    def status(self, waiting: Cells) -> str:
        lower = min(
            [self.upper, *waiting.values[:, 0], *(c.values[:, 0].min() for c in self.aside)]
        )
        return interval_text(interval_of(lower, self.best.upper), mpq(1))
