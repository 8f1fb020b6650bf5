"""What interval arithmetic can prove about the curve f = 0 on cells, segments and points.

A cell is *simple* in y if the curve there is known to be made of graphs over x. That is so if
f_y has no zero on the cell. It is also so if f_yy has none and f_y has none on the curve: then
each vertical line meets the curve at most once with f_y > 0 and once with f_y < 0. The second
test separates close branches on cells far wider than the gap between them.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certopt.backends.base import (
    Array,
    Backend,
    Floats,
    Mask,
    NamedProgram,
    Nodes,
    Outputs,
    is_empty,
    is_true,
)
from certopt.backends.threads import run_in_threads
from certopt.batch.boxes import boxes_at_once
from certopt.contractors.mean_value import centred_slopes, mean_value_test
from certopt.core.budget import Budget
from certopt.expr import guards
from certopt.expr.derivatives import derivative, gradient
from certopt.expr.graph import Node, reachable
from certopt.forms.catalogue import build_form
from certopt.forms.cell import width
from certopt.forms.centred import mean_value
from certopt.geometry.doubles import emptied_at_poles, is_zero, newton_along, signs, spans, zeros_of
from certopt.problems.model import Model

# The test for two branches takes seventh derivatives, which a longer formula cannot afford.
_MOST_NODES_FOR_TWO = 1_000
# On a cell this close to the rounding error at its centre, halving gains nothing.
_NOISE_RATIO = 4


class Interrupted(Exception):
    """The user will not wait for a fine mesh to be finished."""


class CellTest(NamedTuple):
    is_empty: Mask  # the curve misses the cell
    axis: Array  # the variable in which the cell is simple, or -1
    deviation: Floats  # if it is: a bound on the distance between any arc and its chord
    is_rough: Mask  # f is not proved Lipschitz
    is_noise: Mask


def _traced_function(f: Node) -> Node:
    """A function with the same zeros and domain: a power has no regular zero, but its base may."""
    while True:
        if f.op in ("sqr", "pown", "neg", "abs"):
            f = f.args[0]
        elif f.op == "mul" and f.args[0].value:
            f = f.args[1]
        else:
            return f


def _deviation(slopes: Sequence[Node], axis: int, drift: Node, box: Sequence[Node]) -> Node:
    """How far, along `axis`, an arc can be from its chord, given a function h with these `slopes`
    that changes by at most `drift` along the arc.

    On the chord h is within a quarter of the spread of its derivative from the line through its
    end values. So at equal abscissas h differs by at most that and `drift` between arc and chord.
    """
    graph = drift.graph
    spread = graph.sum(width(slope) * width(side) for slope, side in zip(slopes, box))
    bound = (drift + spread / 4) / slopes[axis]
    diagonal = graph.sum(width(side) ** 2 for side in box).apply("sqrt")
    return abs(bound).apply("min", diagonal)


class Conditions:
    """The tapes of one curve. Boxes, segments and points all come as arrays (N, 2, 2)."""

    def __init__(self, model: Model, form: str, backend: Backend, budget: Budget) -> None:
        self.backend, self.budget = backend, budget
        self.is_interruptible = False
        self.frame = model.domain.on(backend)
        self._graph, self._box = graph, box = model.graph, model.box
        self._f = f = _traced_function(model.functions[0])
        self._is_lipschitz, self._is_smooth = guards.lipschitz(f), guards.smooth(f)
        self._slopes = gradient(f, box)

        narrowing = zeros_of(f, box)
        if form == "auto":
            centred_slopes(narrowing)
            mean_value_test(narrowing)
            values, slopes = narrowing.range_of(f), narrowing.form(f).slopes
        else:
            values = build_form(form, f, box)
            slopes = [
                graph.select(self._is_smooth, build_form(form, g, box), g) for g in self._slopes
            ]
        self._cell = self._compiled(
            values=emptied_at_poles(values, f, box),
            is_lipschitz=self._is_lipschitz,
            at_centre=narrowing.form(f).at_centre,
            slopes=slopes,
            deviations=[_deviation(slopes, axis, graph.zero, box) for axis in (0, 1)],
        )
        self._point = self._compiled(value=graph.select(guards.defined(f), f, graph.whole_line()))
        self._gradient = self._compiled(slopes=[self._slope(0), self._slope(1)])
        self._segments = [self._compiled(**newton_along(f, t)) for t in box]

    def _compiled(self, **outputs: Nodes) -> NamedProgram:
        return self.backend.compile_named(self._box, **outputs)

    def _run(self, named: NamedProgram, boxes: Floats) -> Outputs:
        def run(start: int) -> Floats:
            if self.is_interruptible and self.budget.is_interrupted:
                raise Interrupted
            return named.program(boxes[start : start + size])

        size = boxes_at_once(named.program)
        if len(boxes) <= size:
            return named.named(run(0))
        starts = range(0, len(boxes), size)
        return named.named(np.concatenate(run_in_threads(self.budget.options.workers, run, starts)))

    def _slope(self, axis: int) -> Node:
        return self._graph.select(self._is_lipschitz, self._slopes[axis], self._graph.whole_line())

    def on_cells(self, boxes: Floats) -> CellTest:
        out = self._run(self._cell, boxes)
        values, is_lipschitz = out.values, is_true(out.is_lipschitz)
        is_monotone = (signs(out.slopes) != 0) & is_lipschitz[:, None]
        noise = _NOISE_RATIO * (out.at_centre[:, 1] - out.at_centre[:, 0])
        return CellTest(
            (signs(values) != 0) | is_empty(values),
            *_better_axis(is_monotone, out.deviations[..., 1]),
            is_rough=~is_lipschitz,
            is_noise=is_lipschitz & (values[:, 1] - values[:, 0] <= noise) & (noise < math.inf),
        )

    @cached_property
    def _two_branches(self) -> list[tuple[NamedProgram, NamedProgram]]:
        """For each axis, a tape for the second derivative and one for the rest of the test."""
        graph, f, box = self._graph, self._f, self._box
        if len(reachable([f])) > _MOST_NODES_FOR_TWO:
            return []
        programs = []
        for axis, t in enumerate(box):
            first = self._slopes[axis]
            slopes = [g.apply("intersect", mean_value(g, box)) for g in gradient(first, box)]
            second = derivative(first, t)
            # On the curve this is 3 f_tt f_t^2. The terms with f cancel its variation across two
            # close branches, up to the fourth power of the distance from them.
            k = 3 * second * (first**2 - 2 * f * second) + 2 * derivative(second, t) * f * first
            squares = build_form("taylor2", k, box, level=4) / (3 * slopes[axis])
            deviation = _deviation(slopes, axis, width(squares.apply("sqrt")), box)
            bend = graph.select(self._is_smooth, slopes[axis], graph.whole_line())
            programs.append(
                (self._compiled(bend=bend), self._compiled(squares=squares, deviation=deviation))
            )
        return programs

    def on_close_branches(self, boxes: Floats) -> tuple[Mask, Array, Floats]:
        """The first three fields of `CellTest`, by the test for two branches."""
        is_missed, axes = np.zeros(len(boxes), dtype=bool), np.full(len(boxes), -1, dtype=np.int8)
        deviations = np.full(len(boxes), math.inf)
        bends = [self._run(bend, boxes).bend for bend, _ in self._two_branches]
        if bends:
            least = [np.fmax(np.maximum(bend[:, 0], -bend[:, 1]), 0) for bend in bends]
            for axis, (_, program) in enumerate(self._two_branches):
                rows = np.flatnonzero((least[axis] > 0) & ((least[1] > least[0]) == axis))
                out = self._run(program, boxes.take(rows, 0))
                squares, deviation = out.squares, out.deviation
                is_missed[rows] = squares[:, 1] < 0
                axes[rows] = np.where(squares[:, 0] > 0, axis, -1)
                deviations[rows] = np.where(squares[:, 0] > 0, deviation[:, 1], math.inf)
        return is_missed, axes, deviations

    def on_segments(self, segments: Floats, axis: int) -> tuple[Floats, Mask]:
        """For segments along `axis`: intervals of it that hold all zeros; where f is monotone."""
        out = self._run(self._segments[axis], segments)
        return out.zeros, signs(out.slope) != 0

    def signs_at(self, points: Floats) -> Array:
        return signs(self._run(self._point, points).value)

    def slope_signs(self, points: Floats) -> Array:
        return signs(self._run(self._gradient, points).slopes)

    def end_signs(self, segments: Floats, axis: int, end: int) -> Array:
        """The sign of f at one end of segments, or 0. An end on the edge of the box counts with
        all that rounding has added there."""
        points = segments.copy()
        points[:, axis] = points[:, axis, end, None]
        face = self.frame.faces[2 * end + axis]
        points[points[:, axis, 0] == face[end], axis] = face
        found = self.signs_at(points)
        for corner, sign in self.exact_corners:
            found[(points == spans(corner, corner)).all(axis=(1, 2))] = sign
        return found

    @cached_property
    def exact_corners(self) -> list[tuple[Floats, int]]:
        """The corners of the box that the curve passes at a slant, with a sign to stand in for 0.

        It is opposite to the sign beside the corner on the horizontal edge, which so has one
        crossing. The vertical edge has a second only if the curve touches without entering.
        """
        faces = self.frame.faces
        ends = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        corners = faces[2 * ends + [0, 1]]
        slopes = self.slope_signs(corners)
        is_exact = is_zero(self._point(corners).value) & slopes.all(axis=1)
        is_exact &= (corners[..., 0] == corners[..., 1]).all(axis=1)
        stand_ins = slopes[:, 0] * (2 * ends[:, 0] - 1)
        return list(zip(corners[is_exact, :, 0], stand_ins[is_exact].tolist()))


def _better_axis(is_simple: Mask, deviations: Floats) -> tuple[Array, Floats]:
    across, upward = np.where(is_simple, deviations, math.inf).T
    is_upward = is_simple[:, 1] & (upward <= across)
    axes = np.where(is_upward, 1, np.where(is_simple[:, 0], 0, -1)).astype(np.int8)
    return axes, np.minimum(across, upward)
