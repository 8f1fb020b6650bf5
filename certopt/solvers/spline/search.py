"""Halving the cells of an interval until f is near enough to its chord on each."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array, Backend, NamedProgram, is_bounded, is_empty, is_true
from certopt.contractors.leading_terms import AnchoredRanges
from certopt.core.numbers import Exact, binary_exponent
from certopt.engine.cells import Cells
from certopt.engine.search import Search
from certopt.expr import guards
from certopt.expr.derivatives import derivative
from certopt.expr.graph import Graph
from certopt.forms.cell import plus_minus, width
from certopt.forms.centred import mean_value
from certopt.problems.domain import Frame
from certopt.problems.model import Model

# The band leaves room for the roundings of a spline that is evaluated in doubles.
_EVALUATION_ERROR = mpq(1, 2**49)
# A cell in which the domain of f ends is at most this power of 2 of the interval.
_LOG_WIDEST_HOLE = -12


@dataclass
class Pieces(Cells):
    """Cells of one variable, the largest error first. All the further arrays hold intervals."""

    ends: Array  # (N, 2, 2): the values that the spline may take at the left and the right end
    flat: Array  # with `bulge`, the band for any such values; see `Spline`
    bulge: Array
    values: Array  # the range of f
    is_defined: Array  # whether f is defined all over the cell

    @staticmethod
    def unknown(boxes: Array, backend: Backend) -> "Pieces":
        anything, zero = Cells.unknown(boxes, backend).ranges, np.zeros_like(boxes[:, 0])
        ends, scores = np.stack([anything, anything], axis=1), np.zeros((len(boxes), 1))
        return Pieces(boxes, anything, scores, ends, anything.copy(), zero, anything, zero.copy())


def _enclosures(model: Model, backend: Backend) -> NamedProgram:
    """On a cell [p, q]. `bulge` and `kinked` bound the distance of f from its chord, and are the
    whole line where their hypothesis is not proved."""
    graph, (f,), (x,) = model.graph, model.functions, model.box
    p, q = x.apply("lo"), x.apply("hi")
    slope, anything = derivative(f, x), graph.whole_line()
    return backend.compile_named(
        model.box,
        ends=[*model.at([p], [f]), *model.at([q], [f])],
        values=f.apply("intersect", mean_value(f, model.box)),
        is_defined=guards.defined(f),
        # f(x) - chord(x) = -f''(c) (x - p)(q - x) / 2 for some c, if f is twice differentiable.
        bulge=graph.if_certain(
            guards.smooth(f), derivative(slope, x) * (q - p) ** 2 / -8, anything
        ),
        # It is also (x - p)(q - x) / (q - p) times the difference of two mean slopes.
        kinked=graph.if_certain(guards.lipschitz(f), width(slope) * (q - p) / 4, anything),
    )


def _best_band(backend: Backend) -> NamedProgram:
    """For a spline whose ends lie in u and v. Where f is Lipschitz, they hold its values there."""
    graph = Graph()
    u, v, values, bulge, kinked = inputs = graph.new_inputs(5)
    ends = u.apply("hull", v)
    margin = plus_minus((0 if backend.dtype is object else _EVALUATION_ERROR) * ends)
    rounding = width(u).apply("hull", width(v)) + margin
    rough = (values - ends + margin).apply("intersect", rounding + kinked)
    curved = rounding + bulge.apply("hull", 0)
    is_curved = graph.certain(abs(curved).apply("hi") <= abs(rough).apply("hi"))
    flat, bulge = graph.select(is_curved, rounding, rough), graph.select(is_curved, bulge, 0)
    error = abs(flat + bulge.apply("hull", 0))
    return backend.compile_named(inputs, flat=flat, bulge=bulge, error=error, rounding=rounding)


class SplineSearch(Search[Pieces]):
    """Pieces that are narrow enough go to `settled`; those that need more precision, aside."""

    def __init__(self, model: Model, tol: Exact, frame: Frame, capacity: int) -> None:
        super().__init__(frame)
        self.least_batch = 1  # a lone cell is only halved, since each part adds a node
        self.model, self.capacity = model, capacity
        self.settled: list[Pieces] = []
        self._tol, self._log_tol = self.backend.around(tol)[0], binary_exponent(tol)
        self._log_length = self.backend.log_widths(frame.outer)[0]
        self._program, self._band = _enclosures(model, self.backend), _best_band(self.backend)

    @cached_property
    def _anchored(self) -> AnchoredRanges:
        return AnchoredRanges(self.model, self.model.functions[0], self.backend)

    def examine(self, cells: Pieces) -> Pieces:
        boxes, backend = cells.boxes, self.backend
        out = self._program(boxes)
        ends, values = out.ends, out.values
        is_singular = ~is_true(out.is_defined) & ~is_empty(values)
        is_hole = is_singular & ~is_bounded(values)
        if is_singular.any():
            values[is_singular] = self._anchored.narrow(boxes[is_singular], values[is_singular])
        lacking = ~is_bounded(ends)
        if (lacks_end := lacking.any(axis=1)).any():
            # Where f has no value at a node, the spline takes one that it has nearby.
            anything: Array = np.array([-math.inf, math.inf], dtype=backend.dtype)
            nearby = np.where(is_empty(values)[:, None], anything, values)
            ends = np.where(lacking[..., None], nearby[:, None], ends)
            out.bulge[lacks_end] = out.kinked[lacks_end] = anything
        band = self._band(ends, values[:, None], out.bulge[:, None], out.kinked[:, None])
        errors, rounding = band.error[:, 1], band.rounding[:, 1]
        is_open = errors > self._tol
        is_blurred = is_open & (4 * rounding > 3 * self._tol) & (errors < 4 * rounding) & ~lacks_end
        is_hole |= is_singular & lacks_end
        if is_hole.any():
            # A cell around a point without a value counts in the integral with its whole area.
            shares = backend.log_widths(boxes[:, 0]) - self._log_length
            areas = shares + backend.log_sizes(np.abs(values).max(axis=1))
            is_open |= is_hole & ((areas > self._log_tol - 4) | (shares > _LOG_WIDEST_HOLE))
        ranks, scores = -band.error[:, ::-1], np.zeros((len(boxes), 1))
        pieces = Pieces(boxes, ranks, scores, ends, band.flat, band.bulge, values, out.is_defined)
        self._settle(pieces.take((~is_open).nonzero()[0]))
        self.set_aside(pieces.where(is_blurred))
        return pieces.where(is_open & ~is_blurred)

    def _settle(self, pieces: Pieces) -> None:
        if len(pieces):
            self.settled.append(pieces)
            self.capacity -= len(pieces)
            self.is_done = self.capacity < self.aside_count

    def status(self, waiting: Pieces) -> str:
        return f"error {self.backend.approximate(-waiting.ranks).max(initial=0):.3g}"

    def fork(self) -> Self:
        twin = super().fork()
        twin.settled = []
        return twin

    def absorb(self, other: Self) -> None:
        for pieces in other.settled:
            self._settle(pieces)
