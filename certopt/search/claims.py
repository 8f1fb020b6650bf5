"""`prove`: an inequality holds on a box if the search for a counterexample proves there is none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from gmpy2 import mpq

from certopt.backends import ladder
from certopt.backends.base import Array
from certopt.backends.environment import shielded
from certopt.core.budget import Budget, Options, SearchKeywords
from certopt.core.numbers import Exact
from certopt.core.verdict import Verdict, Witness
from certopt.expr.graph import is_rational
from certopt.expr.reading import Comparison
from certopt.search.cells import Cells
from certopt.search.certifying import certified
from certopt.search.clusters import cluster_labels, hulls, merged
from certopt.search.definedness import definedness
from certopt.search.engine import PAUSED, subdivide
from certopt.search.feasibility import point_witness, witness_in
from certopt.search.level_sets import find_witness
from certopt.search.minimum import Incumbent, MinimumSearch
from certopt.search.objective import Objective
from certopt.search.optimum import new_search
from certopt.search.outcome import Outcome
from certopt.search.probes import Probe
from certopt.search.problem import Constraint, Model, Problem, read_claims
from certopt.search.tangency import factored, holds_on

# Counted in least batches: the first try, each further precision, and the proof of the domain.
_FIRST_BATCHES, _BATCHES_PER_RUNG, _DOMAIN_BATCHES = 32, 256, 2048
_RUNGS = 4
_MOST_CLUSTERS, _MOST_CLUSTERED = 32, 100_000
_ROUNDINGS = (1, 4, 8, 16, 32)


@dataclass
class _Counterexample(Incumbent):
    """A point with f < 0 or, against a strict claim, f <= 0."""

    is_strict: bool = False

    @property
    def is_enough(self) -> bool:
        return self.witness is not None

    def is_beaten_by(self, value: Exact) -> bool:
        return bool(value < self.upper or (value == 0 and self.is_strict and self.witness is None))

    def settled_from(self, tol: Exact) -> Exact:
        return math.inf if self.is_strict else mpq(0)


class _Refutation:
    """The search for a point at which the model's function is negative, or else not positive.

    It looks for the least value under the ceiling 0, so whatever it drops holds no minimiser.
    """

    def __init__(self, model: Model, is_strict: bool, budget: Budget) -> None:
        self.model, self.budget = model, budget
        self.best = _Counterexample(upper=mpq(0), is_strict=is_strict)
        self.objective = Objective(model)

    def run(self) -> Outcome:
        start: Array | None = None
        backends = [backend for backend, _ in zip(ladder(self.budget.options), range(_RUNGS))]
        # A short first try spares most claims the cost of factoring.
        for stage, backend in enumerate([backends[0], *backends]):
            search = new_search(self.objective, self.best, backend, mpq(0))
            start = search.frame.outer[None] if start is None else search.frame.clipped(start)
            allowance = max(backend.least_batch, 8) * (
                _BATCHES_PER_RUNG if stage else _FIRST_BATCHES
            )
            cells, reason = self._advance(search, start, allowance)
            while reason == PAUSED and stage == 1 and len(cells) and not self.best.is_enough:
                allowance *= 4
                cells, reason = self._advance(search, cells, allowance)
            if self.best.witness is not None:
                return Outcome(self._witness())
            if len(cells) == 0:
                return Outcome(None)
            start, self.objective = merged(cells.boxes, backend), Objective(self.model, factored)
            if reason and (reason != PAUSED or stage):
                break
        assert start is not None
        stuck = "the two sides touch, or are too close to tell apart"
        return Outcome(
            None, self.model.domain.boxes(start), stuck if reason in (None, PAUSED) else reason
        )

    def _advance(
        self, search: MinimumSearch, start: Array | Cells, allowance: int
    ) -> tuple[Cells, str | None]:
        """Search for a while, then drop the clusters that exact arguments settle."""
        waiting, reason = subdivide(search, start, self.budget, allowance)
        cells = search.remaining(waiting)
        cells = cells.where(cells.values[:, 0] < search.floor)
        if search.is_done or not 0 < len(cells) <= _MOST_CLUSTERED or reason not in (None, PAUSED):
            return cells, reason
        labels = cluster_labels(cells.boxes, reach=1)
        clusters = hulls(cells.boxes, labels)[:_MOST_CLUSTERS]
        search.probe(clusters)
        frame = Probe(self.model, []).frame
        for label, cluster in enumerate(clusters):
            if search.is_done or self.budget.exhausted():
                break
            if all(
                holds_on(self.model, self.best.is_strict, box)
                for box in frame.clipped(cluster[None])
            ):
                labels[labels == label] = -1
        return cells.where(labels >= 0), reason

    def _witness(self) -> Witness:
        """The counterexample, moved to a simpler one if there is one nearby."""
        best, model = self.best, self.model
        assert best.witness is not None and best.frame is not None
        probe = Probe(model, [self.objective.feasible_value])
        thin = probe.backend.adopt(best.witness)
        if not any(isinstance(end, float) for end in thin.flat):
            reach = np.abs(thin).max(axis=1, keepdims=True) * np.array([-1, 1])
            points = probe.new_points(np.array([thin + reach / 2**bits for bits in _ROUNDINGS]))
            for point, (_, value) in zip(points, probe(points)[:, 0]):
                if value < 0 or (value == 0 and best.is_strict):
                    return point_witness(probe.frame.exact_point(point))
        return witness_in(model, model.constraints, best.witness, best.frame, best.is_implicit)


def _refute(problem: Problem, symbol: str, budget: Budget) -> Outcome:
    """A feasible point at which the problem's function has a value that is not `symbol` 0."""
    model = Model(problem)
    if symbol == "!=":
        return find_witness(model, budget)
    (f,) = model.functions
    conditions = [Constraint(f, "<=" if symbol == ">" else "<"), *model.constraints]
    if (
        len(model.box) == 1
        and budget.options.backend == "auto"
        and is_rational(c.function for c in conditions)
    ):
        from certopt.search.exact import decide_univariate

        if decision := decide_univariate(model, conditions, budget):
            return Outcome(decision.witness)
    return _Refutation(model, symbol == ">", budget).run()


def _why_not_defined(problem: Problem, budget: Budget) -> str | None:
    model = Model(problem)
    (f,) = model.functions
    backend = next(ladder(budget.options))
    allowance = _DOMAIN_BATCHES * max(backend.least_batch, 8)
    is_proved, point = definedness(model, f, model.constraints, backend, budget, allowance)
    if not is_proved and point is None and is_rational([f]):
        from certopt.search.exact import decide_univariate

        decision = decide_univariate(model, model.constraints, budget, undefined=f)
        is_proved = decision is not None and decision.witness is None
    if is_proved:
        return None
    doubt = "may lack one somewhere" if point is None else f"has none at {point_witness(point)}"
    return f"the claim holds wherever it has a value, but it {doubt}"


def _outcomes(problem: Problem, claims: list[Comparison], budget: Budget) -> Iterator[Outcome]:
    for claim in claims:
        margin = claim.right - claim.left if "<" in claim.symbol else claim.left - claim.right
        for f in (margin, -margin) if claim.symbol == "==" else (margin,):
            symbol = claim.symbol.replace("<", ">").replace("==", ">=")
            yield _refute(replace(problem, functions=[f]), symbol, budget)


@shielded
def prove(
    claim: Any,
    box: Any,
    *,
    assuming: Any = (),
    certificate: bool = False,
    **options: Unpack[SearchKeywords],
) -> Verdict:
    """Decide whether `claim` holds at every point of `box` that meets the assumptions.

    A claim is a comparison, a chain such as "0 < f < 1", or a list of them. The answer is True
    only if its terms are also proved to have a value at all those points.
    """
    with Budget(Options.read(options)) as budget:
        claims, problem = read_claims(claim, box, assuming)
        terms = sum((c.left + c.right for c in claims[1:]), claims[0].left + claims[0].right)
        Model(replace(problem, functions=[terms]))  # refuses bad input before any search
        outcome = Outcome(None)
        for part in _outcomes(problem, claims, budget):
            if part.witness is not None:
                outcome = part
                break
            outcome = Outcome(
                None, [*outcome.unresolved, *part.unresolved], outcome.reason or part.reason
            )
        if outcome.witness is None and outcome.reason is None:
            outcome = Outcome(
                None, (), _why_not_defined(replace(problem, functions=[terms]), budget)
            )
        result = outcome.verdict("claim", problem, budget)
        return certified("for_claim", budget, problem, claims, result) if certificate else result
