"""`approximate`: a linear spline of a formula, with a proved band."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self, Unpack

import numpy as np
from gmpy2 import mpq

from certopt.backends import ladder
from certopt.backends.base import Array, Backend, is_bounded, is_empty, is_true
from certopt.backends.domain import Domain
from certopt.backends.environment import shielded
from certopt.backends.exact import Rational
from certopt.backends.float64 import Float64, best_float64
from certopt.core.budget import Budget, Options, SearchKeywords, positive_number
from certopt.core.errors import InputError
from certopt.core.limits import MAX_FRONTIER_BYTES
from certopt.core.numbers import Exact, binary_exponent, exact_number, to_end
from certopt.core.result import point_text
from certopt.expr import guards
from certopt.expr.derivatives import derivative
from certopt.expr.graph import Node
from certopt.forms.centred import mean_value
from certopt.search import open_ends
from certopt.search.cells import Cells
from certopt.search.columns import as_exact, plus_or_minus, run, thin
from certopt.search.definedness import is_defined
from certopt.search.engine import Search, subdivide
from certopt.search.problem import Model, read_problem, without_parameters
from certopt.search.singular import SingularRanges
from certopt.search.spline import Spline, for_users, largest_errors

# What is known of a cell, one interval each: the cell itself; the values that the spline may take
# at its left and right end; the band for any such values (see `Spline`); the range of f; and
# whether f is defined all over it.
_CELL, _LEFT, _RIGHT, _FLAT, _BULGE, _RANGE, _DEFINED = range(7)
_RECORD_NUMBERS = 14
_EXACT_NUMBER_BYTES = 120
# The band leaves room for the roundings of a spline that is evaluated in doubles.
_EVALUATION_ERROR = mpq(1, 2**49)
_MOST_RUNGS = 5
# A cell in which the domain of f ends is at most this power of 2 of the interval.
_LOG_WIDEST_HOLE = -12


class _HalvingFloat64(Float64):
    """With larger batches the engine cuts a lone cell into many, and each would add a node."""

    least_batch = 1

    def __reduce__(self) -> tuple[object, ...]:
        return _halving_float64, ()


@cache
def _halving_float64() -> Backend:
    best = best_float64()
    return _HalvingFloat64(best.vectorised) if type(best) is Float64 else best


def check_interval(domain: Domain) -> None:
    """Refuse anything but one variable on a finite interval that is more than a point."""
    if len(domain.names) != 1:
        raise InputError(f"expected one variable, not {len(domain.names)}")
    if domain.is_unbounded:
        raise InputError(f"the interval of {domain.names[0]} must be finite")
    lo, hi = domain.sides[0]
    if lo is hi or (domain.is_rational and lo == hi):
        raise InputError(f"the interval of {domain.names[0]} is a single point")


@shielded
def approximate(f: Any, box: Any, *, tol: Any = 1e-6, **options: Unpack[SearchKeywords]) -> Spline:
    """A linear spline that is proved to be within `tol` of `f` on an interval."""
    with Budget(Options.read(options)) as budget:
        tol = positive_number(tol, "tol")
        problem, _ = without_parameters(open_ends.for_values(read_problem(f, box)))
        check_interval(problem.domain)
        model = Model(problem)
        records, backend, reason = _cover(model, tol, budget)
        if is_empty(records[:, _RANGE]).all():
            raise InputError("the function has no value anywhere on the interval")
        nodes, values = _join(records, backend)
        flat, bulge = records[:, _FLAT].copy(), records[:, _BULGE].copy()
        errors = largest_errors(flat, bulge, backend)
        worst = int(errors.argmax())
        converged = bool(exact_number(errors[worst]) <= tol)
        place = point_text({model.domain.names[0]: to_end(nodes[worst])})
        partial = ~is_true(records[:, _DEFINED])
        first_backend = next(ladder(budget.options, tol))
        defined = not partial.any() or is_defined(model, model.functions[0], first_backend)
        cause = reason or "f has a jump or a pole, or the precision is too low"
        return Spline(
            nodes=for_users(nodes),
            values=for_users(values),
            error=to_end(errors[worst]),
            tol=to_end(tol),
            evaluations=len(nodes),
            defined=defined,
            converged=converged,
            reason=None if converged else f"{cause}; the error is largest near {place}",
            work=budget.work(),
            _domain=model.domain,
            _flat=flat,
            _bulge=bulge,
            _partial=None if defined else partial,
            _problem=problem,
        )


def _enclosures(model: Model) -> list[Node]:
    """On a cell [p, q]: f(p), f(q), the range, whether f is defined, and two bounds on the
    distance of f from its chord. Each is the whole line where its hypothesis is not proved."""
    graph, (f,), (x,) = model.graph, model.functions, model.box
    p, q = x.apply("lo"), x.apply("hi")
    slope, anything = derivative(f, x), graph.whole_line()
    # f(x) - chord(x) = -f''(c) (x - p)(q - x) / 2 for some c, if f is twice differentiable.
    bulge = graph.if_certain(guards.smooth(f), derivative(slope, x) * (q - p) ** 2 / -8, anything)
    # It is also (x - p)(q - x) / (q - p) times the difference of two mean slopes.
    kinked = graph.if_certain(guards.lipschitz(f), (slope - slope) * (q - p) / 4, anything)
    values = f.apply("intersect", mean_value(f, model.box))
    return [*model.at([p], [f]), *model.at([q], [f]), values, guards.defined(f), bulge, kinked]


def _band(u: Node, v: Node, values: Node, bulge: Node, kinked: Node, pad: Node) -> list[Node]:
    """The best band for a spline whose ends lie in u and v, its error, and rounding's share of it.

    Where f is Lipschitz, u and v hold its values at the ends.
    """
    graph, ends = u.graph, u.apply("hull", v)
    margin = plus_or_minus(pad * ends)
    rounding = (u - u).apply("hull", v - v) + margin

    def size(offsets: Node) -> Node:
        return abs(offsets).apply("hi")

    rough = (values - ends + margin).apply("intersect", rounding + kinked)
    curved = rounding + bulge.apply("hull", 0)
    is_curved = graph.certain(size(curved) <= size(rough))
    flat = graph.select(is_curved, rounding, rough)
    bulge = graph.select(is_curved, bulge, 0)
    return [flat, bulge, abs(flat + bulge.apply("hull", 0)), rounding]


def _range_band(values: Node, u: Node, v: Node) -> list[Node]:
    return [values - u.apply("hull", v)]


@dataclass
class _Findings:
    """Records of the cells that need no more work, and of those that need more precision."""

    settled: list[Array]
    blurred: list[Array]
    count: int = 0


class _SplineSearch(Search):
    """Halves each cell until its band is narrow enough. A cell's values are minus its error, and
    then its record."""

    def __init__(self, model: Model, tol: Exact, backend: Backend, capacity: int) -> None:
        super().__init__(model.domain, backend)
        self.model, self.capacity = model, capacity
        self.tol = backend.around(tol)[0]
        self.found = _Findings([], [])
        self._log_tol = binary_exponent(tol)
        self._log_length = backend.log_widths(self.frame.outer)[0]
        self._program = backend.compile(model.box, _enclosures(model))
        pad = _EVALUATION_ERROR if backend.dtype is not object else mpq(0)
        self._pad = backend.enclose([(pad, pad)])

    @cached_property
    def _singular(self) -> SingularRanges:
        return SingularRanges(self.model, self.model.functions[0], self.backend)

    def examine(self, boxes: Array) -> Cells:
        out = self._program(boxes)
        ends, values, defined = out[:, :2], out[:, 2], out[:, 3]
        is_singular = ~is_true(defined) & ~is_empty(values)
        is_hole = is_singular & ~is_bounded(values)
        if is_singular.any():
            values[is_singular] = self._singular.narrow(boxes[is_singular], values[is_singular])
        if (lacking := ~is_bounded(ends)).any():
            # Where f has no value at a node, the spline takes one that it has nearby.
            nearby = np.where(is_empty(values)[:, None], self._anything, values)
            ends = np.where(lacking[..., None], nearby[:, None], ends)
            out[lacking.any(axis=1), 4:] = self._anything
        band = run(self.backend, _band, ends, values[:, None], out[:, 4:], self._pad)
        records = np.concatenate([boxes, ends, band[:, :2], out[:, 2:4]], axis=1)
        errors, rounding = band[:, 2, 1], band[:, 3, 1]
        is_open = errors > self.tol
        is_blurred = is_open & (4 * rounding > 3 * self.tol) & (errors < 4 * rounding)
        is_blurred &= ~lacking.any(axis=1)
        is_hole |= is_singular & lacking.any(axis=1)
        if is_hole.any():
            # A cell around a point without a value counts in the integral with its whole area.
            shares = self.backend.log_widths(boxes[:, 0]) - self._log_length
            areas = shares + self.backend.log_sizes(np.abs(values).max(axis=1))
            is_open |= is_hole & ((areas > self._log_tol - 4) | (shares > _LOG_WIDEST_HOLE))
        self._keep(self.found.settled, records[~is_open])
        self._keep(self.found.blurred, records[is_blurred])
        rows = (is_open & ~is_blurred).nonzero()[0]
        data = np.hstack([-errors[rows, None], records[rows].reshape(-1, _RECORD_NUMBERS)])
        return Cells(boxes[rows], data, np.zeros((len(rows), 1)))

    @cached_property
    def _anything(self) -> Array:
        return np.array([-np.inf, np.inf], dtype=self.backend.dtype)

    def _keep(self, kept: list[Array], records: Array) -> None:
        if len(records):
            kept.append(records)
            self.found.count += len(records)
            self.is_done = self.found.count > self.capacity

    def status(self, waiting: Cells) -> str:
        errors = self.backend.approximate(-waiting.values[:, 0])
        return f"error {errors.max(initial=0):.3g}"

    def fork(self) -> Self:
        twin = super().fork()
        twin.found, twin.capacity = _Findings([], []), self.capacity - self.found.count
        return twin

    def absorb(self, other: Self) -> None:
        for records in other.found.settled:
            self._keep(self.found.settled, records)
        for records in other.found.blurred:
            self._keep(self.found.blurred, records)


def _records(cells: Cells) -> Array:
    return cells.values[:, 1:].reshape(-1, _RECORD_NUMBERS // 2, 2)


def _cover(model: Model, tol: Exact, budget: Budget) -> tuple[Array, Backend, str | None]:
    """Records of cells that cover the interval, their arithmetic, and why the work was cut short.

    Each arithmetic takes over the cells that the one before could not finish, if it improves them.
    """
    kept: list[Array] = []
    pending: Array | None = None
    for backend, _ in zip(ladder(budget.options, tol), range(_MOST_RUNGS)):
        backend = _halving_float64() if isinstance(backend, Float64) else backend
        number_bytes = 8 if backend.dtype is not object else _EXACT_NUMBER_BYTES
        capacity = MAX_FRONTIER_BYTES // (2 * _RECORD_NUMBERS * number_bytes)
        if pending is not None and sum(map(len, [*kept, pending])) > capacity:
            break
        search = _SplineSearch(model, tol, backend, capacity)
        boxes = search.frame.outer[None]
        if not is_bounded(boxes).all():
            if budget.options.backend == "float64":
                raise InputError('the interval reaches beyond the doubles: use backend="ball"')
            continue
        if pending is not None:
            boxes = search.frame.clipped(pending[:, :1])
            boxes = boxes[boxes[:, 0, 0] < boxes[:, 0, 1]]
        waiting, reason = subdivide(search, boxes, budget, capacity=capacity)
        if search.is_done:
            reason = f"the spline has more than {capacity:,} cells, the limit for memory"
        stuck = _records(search.take_aside(waiting))
        unfinished = np.concatenate([stuck, *search.found.blurred])
        # At a jump or a pole more bits change nothing, and would only cost the doubles.
        if pending is not None and not _worst(unfinished) < _worst(pending) * mpq(3, 4):
            break
        kept += search.found.settled
        pending, last = unfinished, backend
        if reason or len(pending) == 0:
            break
    assert pending is not None
    if last.dtype is object:
        return np.concatenate([*map(as_exact, kept), pending]), Rational(last.precision), reason
    return np.concatenate([*kept, pending]), last, reason


def _worst(records: Array) -> Exact:
    return exact_number(max(np.abs(records[:, _FLAT : _BULGE + 1]).flat, default=0))


def _join(records: Array, backend: Backend) -> tuple[Array, Array]:
    """The nodes and values of the spline. Sorts the records, and mends their bands."""
    records[:] = records[records[:, _CELL, 0].argsort(kind="stable")]
    nodes = np.append(records[:, _CELL, 0], records[-1:, _CELL, 1])
    before = np.concatenate([records[:1, _LEFT], records[:, _RIGHT]])
    after = np.concatenate([records[:, _LEFT], records[-1:, _RIGHT]])
    lo, hi = np.maximum(before[:, 0], after[:, 0]), np.minimum(before[:, 1], after[:, 1])
    disagree = lo > hi
    lo, hi = np.minimum(lo, hi), np.maximum(lo, hi)
    values = run(backend, _middle, np.stack([lo, hi], axis=-1)[:, None])[:, 0, 0]
    # Across a jump at a point without a value, no one height suits both cells.
    cells = (disagree[:-1] | disagree[1:]).nonzero()[0]
    if len(cells):
        heights = thin(values[cells]), thin(values[cells + 1])
        records[cells, _FLAT] = run(backend, _range_band, records[cells, _RANGE, None], *heights)[
            :, 0
        ]
        records[cells, _BULGE] = 0
    return nodes, values


def _middle(allowed: Node) -> list[Node]:
    return [allowed.apply("mid")]
