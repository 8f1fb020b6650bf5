"""Running a minimisation up the ladder of precisions, and over its independent parts."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from certopt.backends import ladder
from certopt.backends.base import Array, Backend
from certopt.core.box import Box, box_of
from certopt.core.budget import Budget
from certopt.core.numbers import Exact, exact_number
from certopt.search.cells import Cells
from certopt.search.clusters import hull, merged
from certopt.search.constrained import ConstrainedSearch
from certopt.search.definedness import is_defined
from certopt.search.engine import PAUSED, subdivide
from certopt.search.feasibility import witness_in
from certopt.search.minimum import Incumbent, MinimumSearch
from certopt.search.objective import Objective
from certopt.search.problem import Model, Problem
from certopt.search.separable import independent_parts

_MOST_SHARPENED = 64
_MOST_REGIONS = 4096
_IDLE_RUNGS = 2
# With few variables, one short search is often quicker than setting up one for each part.
_JOINT_VARIABLES, _JOINT_BATCHES = 8, 32


@dataclass
class Optimum:
    """The infimum is in [lower, upper]; both are +inf if no feasible point has a value."""

    lower: Exact
    upper: Exact
    x: dict[str, Any] | None
    feasible_box: Box | None
    regions: list[Box]
    reason: str | None
    defined: bool


def find_minimum(problem: Problem, tol: Exact, budget: Budget, polish: bool = True) -> Optimum:
    """With `polish`, go on until each minimiser has a small region of its own."""
    parts: list[Problem] = []

    def whole_unless_separable(
        search: MinimumSearch, start: Array, budget: Budget
    ) -> tuple[Cells, str | None]:
        is_small = len(problem.domain.names) <= _JOINT_VARIABLES
        allowance = (
            _JOINT_BATCHES * search.backend.least_batch * is_small if not parts else math.inf
        )
        waiting, reason = subdivide(search, start, budget, allowance)
        if reason == PAUSED:
            parts.extend(independent_parts(problem))
        if reason == PAUSED and len(parts) == 1:
            return subdivide(search, waiting, budget)
        return waiting, reason

    whole = minimise(Objective(Model(problem)), tol, budget, polish, whole_unless_separable)
    if len(parts) < 2 or (whole.reason is None and not polish):
        return whole
    optima = [minimise(Objective(Model(part)), tol / len(parts), budget, polish) for part in parts]
    summed = _summed(optima, problem.domain.names)
    # A budget that ends between the parts may leave them with less than the whole had.
    return (
        whole
        if summed.reason and _gap(whole.lower, whole.upper) < _gap(summed.lower, summed.upper)
        else summed
    )


def new_search(
    objective: Objective, best: Incumbent, backend: Backend, tol: Exact, polish: bool = False
) -> MinimumSearch:
    kind = ConstrainedSearch if objective.model.constraints else MinimumSearch
    return kind(objective, best, backend, tol, polish)


def minimise(
    objective: Objective,
    tol: Exact,
    budget: Budget,
    polish: bool,
    strategy: Callable[[MinimumSearch, Array, Budget], tuple[Cells, str | None]] = subdivide,
) -> Optimum:
    """`strategy` runs the search on each backend, as `subdivide` does."""
    model, best = objective.model, Incumbent()
    lower, gap, idle = -math.inf, math.inf, 0
    regions: Array | None = None
    for backend in ladder(budget.options, tol):
        search = new_search(objective, best, backend, tol, polish)
        if regions is None:
            defined = is_defined(model, objective.f, backend)
        start = (
            search.first_boxes(budget.boxes_left)
            if regions is None
            else search.frame.clipped(regions)
        )
        waiting, reason = strategy(search, start, budget)
        cells = search.remaining(waiting)
        if 0 < len(cells) <= _MOST_SHARPENED and not reason:
            if cells.values[:, 0].min() >= search.floor:
                cells = search.sharpen(cells) if polish else cells
            elif budget.options.backend != "float64":
                search.probe(cells.boxes[cells.values[:, 0].argsort()[:4]])
        regions = merged(cells.boxes, backend)
        lower = max(lower, min(exact_number(cells.values[:, 0].min(initial=math.inf)), best.upper))
        if reason or lower == math.inf or _gap(lower, best.upper) <= tol:
            break
        gap, idle = _gap(lower, best.upper), idle + 1 if 2 * _gap(lower, best.upper) >= gap else 0
        if idle > _IDLE_RUNGS:
            break
    assert regions is not None
    if lower == math.inf or _gap(lower, best.upper) <= tol:
        regions, reason = search.without_crumbs(regions), None
    elif not reason:
        reason = _why_stuck(lower, best.upper, backend)
    return Optimum(
        lower, best.upper, *_point(model, best), model.domain.boxes(regions), reason, defined
    )


def _gap(lower: Exact, upper: Exact) -> Exact:
    return math.inf if isinstance(lower, float) or isinstance(upper, float) else upper - lower


def _why_stuck(lower: Exact, upper: Exact, backend: Backend) -> str:
    if upper == math.inf:
        return "no point is proved to be feasible and to have a finite value"
    if lower == -math.inf:
        return "no finite bound was found: f may be unbounded"
    return f"{backend.label} cannot narrow the value: f jumps there, or needs more precision"


def _point(model: Model, best: Incumbent) -> tuple[dict[str, Any] | None, Box | None]:
    if best.witness is None or best.frame is None:
        return None, None
    witness = witness_in(model, model.constraints, best.witness, best.frame, best.is_implicit)
    return witness.x, None if witness.kind == "point" else witness.box


def _summed(parts: Sequence[Optimum], names: Sequence[str]) -> Optimum:
    defined = all(part.defined for part in parts)
    if any(part.lower == math.inf for part in parts):
        return Optimum(math.inf, math.inf, None, None, [], None, defined)

    def total(ends: list[Exact]) -> Exact:
        return next((end for end in ends if isinstance(end, float)), None) or sum(ends)

    def joined(pieces: Sequence[Any]) -> dict[str, Any]:
        values = {name: value for piece in pieces for name, value in piece.items()}
        return {name: values[name] for name in names}

    choices = [part.regions for part in parts]
    while math.prod(map(len, choices)) > _MOST_REGIONS:
        longest = max(range(len(choices)), key=lambda i: len(choices[i]))
        ends = np.array([[tuple(side) for side in box] for box in choices[longest]], dtype=object)
        choices[longest] = [box_of(choices[longest][0].names, hull(ends))]
    is_found = all(part.x is not None for part in parts)
    is_implicit = is_found and any(part.feasible_box for part in parts)
    return Optimum(
        total([part.lower for part in parts]),
        total([part.upper for part in parts]),
        joined([part.x for part in parts]) if is_found else None,
        Box(joined([part.feasible_box or part.x for part in parts])) if is_implicit else None,
        [Box(joined(boxes)) for boxes in itertools.product(*choices)],
        next((part.reason for part in parts if part.reason), None),
        defined,
    )
