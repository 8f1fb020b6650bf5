"""A spline from pieces that cover an interval."""

from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from certopt.backends import DEFAULT_PRECISION
from certopt.backends.base import Array, Backend, is_bounded, is_empty, is_true
from certopt.backends.columns import as_exact, run, thin
from certopt.backends.exact import Rational
from certopt.core.budget import Budget
from certopt.core.errors import InputError
from certopt.core.limits import MAX_FRONTIER_BYTES
from certopt.core.numbers import Exact, exact_number, to_end
from certopt.engine.loop import subdivide
from certopt.engine.precision import Rung, escalate, ladder
from certopt.expr.graph import Node
from certopt.problems.domain import Domain
from certopt.problems.model import Model
from certopt.problems.problem import BoxProblem
from certopt.results.result import point_text
from certopt.solvers.definedness import is_defined
from certopt.solvers.spline.search import Pieces, SplineSearch
from certopt.solvers.spline.spline import Spline, for_users, largest_errors

# The numbers that a piece takes, with the copy that joining makes.
_PIECE_NUMBERS = 28


def check_interval(domain: Domain) -> None:
    """Refuse anything but one variable on a finite interval that is more than a point."""
    if len(domain.names) != 1:
        raise InputError(f"expected one variable, not {len(domain.names)}")
    if domain.is_unbounded:
        raise InputError(f"the interval of {domain.names[0]} must be finite")
    lo, hi = domain.sides[0]
    if lo is hi or (domain.is_rational and lo == hi):
        raise InputError(f"the interval of {domain.names[0]} is a single point")


def fit_spline(problem: BoxProblem, tol: Exact, budget: Budget) -> Spline:
    model = Model(problem)
    cover = _Cover(model, tol, budget)
    escalate(cover.rung, ladder(budget.options, tol), budget)
    if cover.pending is None:
        return unknown_spline(model.domain, tol, budget.exhausted(), budget)
    pieces, backend = cover.pending, cover.backend
    if backend.dtype is object:
        backend, cover.settled = Rational(backend.precision), [*map(_exactly, cover.settled)]
    pieces = pieces.joined(cover.settled)
    if is_empty(pieces.values).all():
        raise InputError("the function has no value anywhere on the interval")
    first_backend = next(ladder(budget.options, tol, model.graph))
    defined = bool(is_true(pieces.is_defined).all())
    defined = defined or is_defined(model, model.functions[0], first_backend, budget)
    return _spline(model.domain, pieces, backend, tol, defined, cover.reason, budget)


def unknown_spline(domain: Domain, tol: Exact, reason: str | None, budget: Budget) -> Spline:
    """One cell, with an infinite error."""
    frame = domain.on(Rational(DEFAULT_PRECISION))
    pieces = Pieces.unknown(frame.outer[None], frame.backend)
    return _spline(domain, pieces, frame.backend, tol, False, reason, budget)


class _Cover:
    """`settled` and `pending` cover the interval. More bits take over the latter, if they help."""

    def __init__(self, model: Model, tol: Exact, budget: Budget) -> None:
        self.model, self.tol, self.budget = model, tol, budget
        self.settled: list[Pieces] = []
        self.pending: Pieces | None = None
        self.reason: str | None = None

    def rung(self, backend: Backend) -> Rung:
        pending, frame = self.pending, self.model.domain.on(backend)
        capacity = MAX_FRONTIER_BYTES // (_PIECE_NUMBERS * backend.number_bytes)
        if pending is not None and sum(map(len, [*self.settled, pending])) > capacity:
            return Rung.LAST
        if not is_bounded(frame.outer).all():
            if self.budget.options.backend == "float64":
                raise InputError('the interval reaches beyond the doubles: use backend="ball"')
            return Rung.GAINED
        boxes = frame.outer[None] if pending is None else frame.clipped(pending.boxes)
        start = Pieces.unknown(boxes[boxes[:, 0, 0] < boxes[:, 0, 1]], backend)
        search = SplineSearch(self.model, self.tol, frame, capacity)
        waiting, self.reason = subdivide(search, start, self.budget, capacity=capacity)
        if search.is_done:
            self.reason = f"the spline has more than {capacity:,} cells, the limit for memory"
        unfinished = search.take_aside(waiting)
        # At a jump or a pole more bits change nothing, and would only cost the doubles.
        if pending is not None and not _worst(unfinished) < _worst(pending) * mpq(3, 4):
            return Rung.LAST
        self.settled += search.settled
        self.pending, self.backend = unfinished, backend
        return Rung.LAST if self.reason or len(unfinished) == 0 else Rung.GAINED


def _worst(pieces: Pieces) -> Exact:
    return exact_number(max(np.abs(np.append(pieces.flat, pieces.bulge)), default=0))


def _exactly(pieces: Pieces) -> Pieces:
    return replace(Pieces(*map(as_exact, vars(pieces).values())), scores=pieces.scores)


def _spline(
    domain: Domain,
    pieces: Pieces,
    backend: Backend,
    tol: Exact,
    defined: bool,
    reason: str | None,
    budget: Budget,
) -> Spline:
    pieces = pieces.take(pieces.boxes[:, 0, 0].argsort(kind="stable"))
    nodes = np.append(pieces.boxes[:, 0, 0], pieces.boxes[-1, :, 1])
    values = _heights(pieces, backend)
    errors = largest_errors(pieces.flat, pieces.bulge, backend)
    worst = int(errors.argmax())
    converged = bool(exact_number(errors[worst]) <= tol)
    place = point_text({domain.names[0]: to_end(nodes[worst])})
    cause = reason or budget.exhausted() or "f has a jump or a pole, or the precision is too low"
    return Spline(
        nodes=for_users(nodes),
        values=for_users(values),
        error=to_end(errors[worst]),
        tol=to_end(tol),
        evaluations=len(nodes),
        defined=defined,
        **budget.ending(None if converged else f"{cause}; the error is largest near {place}"),
        _domain=domain,
        _flat=pieces.flat,
        _bulge=pieces.bulge,
        _partial=None if defined else ~is_true(pieces.is_defined),
    )


def _heights(pieces: Pieces, backend: Backend) -> Array:
    """The values of the spline at the nodes of sorted pieces, whose bands it mends to suit."""
    left, right = pieces.ends[:, 0], pieces.ends[:, 1]
    before, after = np.concatenate([left[:1], right]), np.concatenate([left, right[-1:]])
    lo, hi = np.maximum(before[:, 0], after[:, 0]), np.minimum(before[:, 1], after[:, 1])
    disagree = lo > hi
    lo, hi = np.minimum(lo, hi), np.maximum(lo, hi)
    values = run(backend, _middle, np.stack([lo, hi], axis=-1)[:, None])[:, 0, 0]
    # Across a jump at a point without a value, no one height suits both cells.
    rows = (disagree[:-1] | disagree[1:]).nonzero()[0]
    if len(rows):
        heights = thin(values[rows]), thin(values[rows + 1])
        pieces.flat[rows] = run(backend, _range_band, pieces.values[rows, None], *heights)[:, 0]
        pieces.bulge[rows] = 0
    return values


def _middle(allowed: Node) -> list[Node]:
    return [allowed.apply("mid")]


def _range_band(values: Node, u: Node, v: Node) -> list[Node]:
    return [values - u.apply("hull", v)]
