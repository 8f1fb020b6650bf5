"""A claim holds on a box if the search for a counterexample proves that there is none."""

import math
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array, Backend
from certopt.contractors.minimization import Incumbent, Minimization
from certopt.core.budget import Budget
from certopt.core.numbers import Exact
from certopt.engine import tuning
from certopt.engine.cells import Cells
from certopt.engine.clusters import cluster_labels, hull, hulls, merged
from certopt.engine.loop import PAUSED, resume, subdivide
from certopt.engine.precision import Rung, escalate, ladder
from certopt.expr.graph import is_rational
from certopt.problems.model import Constraint, Model
from certopt.problems.probes import Probe
from certopt.problems.problem import Problem
from certopt.results.verdict import Witness
from certopt.solvers.decide.outcome import Outcome
from certopt.solvers.decide.tangency import factored, holds_on
from certopt.solvers.feasibility import witness_in
from certopt.solvers.minimum.search import Caption, MinimumSearch

_MOST_CLUSTERED = 100_000
# A simple point within so many widths of the cells that are left may be what blurs them.
_REACH = 16
_CAPTION = Caption(1, "least margin ")


@dataclass
class _Counterexample(Incumbent):
    """A point with f < 0 or, against a strict claim, f <= 0."""

    is_strict: bool = False

    @property
    def is_enough(self) -> bool:
        return self.witness is not None

    def is_beaten_by(self, value: Exact) -> bool:
        return bool(value < self.upper or (value == 0 and self.is_strict and self.witness is None))

    @property
    def floor(self) -> Exact:
        return math.inf if self.is_strict else mpq(0)


class _Refutation:
    """The search for a point at which the model's function is negative, or else not positive.

    It looks for the least value under the ceiling 0, so whatever it drops holds no minimiser.
    """

    def __init__(self, model: Model, is_strict: bool, budget: Budget) -> None:
        self.model, self.budget = model, budget
        self.best = _Counterexample(tol=mpq(0), upper=mpq(0), is_strict=is_strict)
        self.system = Minimization(model, self.best)
        self.open, self.rungs = model.domain.whole_space, 0
        self.reason: str | None = None

    def run(self) -> Outcome:
        escalate(self._rung, ladder(self.budget.options, graph=self.model.graph), self.budget)
        if self.best.witness is not None:
            return Outcome(self._witness())
        stuck = "the two sides touch, or are too close to tell apart"
        return Outcome.left_open(self.model.domain, self.open, self.reason, stuck, self.budget)

    def _rung(self, backend: Backend) -> Rung:
        self.rungs += 1
        if self.rungs == 1:
            # A glance spares most claims the cost of factoring.
            self._search(backend, tuning.GLANCE, is_patient=False)
            if self._is_over() or self.reason not in (None, PAUSED):
                return Rung.LAST
            self.system = Minimization(self.model, self.best, factored)
        self._search(backend, tuning.STINT, is_patient=self.rungs == 1)
        return Rung.LAST if self._is_over() or self.reason else Rung.IDLE

    def _is_over(self) -> bool:
        return self.best.is_enough or len(self.open) == 0

    def _search(self, backend: Backend, batches: int, is_patient: bool) -> None:
        search = MinimumSearch(self.system, self.model.domain.on(backend), caption=_CAPTION)
        allowance = search.allowance(batches)
        cells = Cells.unknown(search.frame.clipped(self.open), backend)
        cells, self.reason = subdivide(search, cells, self.budget, allowance)
        cells = self._unsettled(search, cells)
        while is_patient and self.reason == PAUSED and len(cells) and not self.best.is_enough:
            allowance *= 4
            cells, self.reason = resume(search, cells, self.budget, allowance)
            cells = self._unsettled(search, cells)
        self.open = merged(cells.boxes, backend)

    def _unsettled(self, search: MinimumSearch, waiting: Cells) -> Cells:
        """The search's cells, less the clusters that exact arguments settle."""
        cells = search.remaining(waiting)
        cells = cells.where(cells.ranks < search.thresholds.floor)
        is_cut_short = self.reason not in (None, PAUSED)
        if search.is_done or is_cut_short or not 0 < len(cells) <= _MOST_CLUSTERED:
            return cells
        labels = cluster_labels(cells.boxes, reach=1)
        clusters = hulls(cells.boxes, labels)[: tuning.FEW_CLUSTERS // 2]
        probe = Probe(self.model, [])

        def is_settled(cluster: Array) -> bool:
            if search.is_done or self.budget.exhausted():
                return False
            boxes = probe.frame.clipped(cluster[None])
            return all(holds_on(self.model, self.best.is_strict, box) for box in boxes)

        def settle() -> None:
            search.probe(clusters)
            for label, cluster in enumerate(clusters):
                if is_settled(cluster):
                    labels[labels == label] = -1
            if self.reason is None and (labels >= 0).any():
                # Cancellation also blurs cells that lie near a singular point but do not touch it.
                left = probe.backend.adopt(hull(cells.boxes[labels >= 0]))
                reach = np.minimum(left[:, 1:] - left[:, :1], 1) * np.array([-_REACH, _REACH])
                simplest = probe.new_points((left + reach)[None])[:1]
                if is_settled(hull(np.concatenate([left[None], simplest]))):
                    labels[:] = -1

        self.budget.attempt(settle, lambda _: None)
        return cells.where(labels >= 0)

    def _witness(self) -> Witness:
        best, model = self.best, self.model
        assert best.witness is not None and best.frame is not None
        return witness_in(model, model.constraints, best.witness, best.frame, best.is_implicit)


def refute(problem: Problem, symbol: str, budget: Budget) -> Outcome:
    """A feasible point at which the problem's function has a value that is not > 0, or >= 0."""
    model = Model(problem)
    (f,) = model.functions
    conditions = [Constraint(f, "<=" if symbol == ">" else "<"), *model.constraints]
    if (
        len(model.box) == 1
        and budget.options.backend == "auto"
        and is_rational(c.function for c in conditions)
    ):
        from certopt.solvers.exact.decisions import decide_univariate

        if decision := decide_univariate(model, conditions, budget):
            return Outcome(decision.witness)
    return _Refutation(model, symbol == ">", budget).run()
