"""Bounds the functions of one variable by their Taylor polynomials, where terms cancel.

It keeps every point of the domain that meets the requirements. A quotient has no value where it is
0/0, so the bounds of its continuation hold for all the values that it has.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certopt.backends.base import Array, Mask, NamedProgram, Nodes, intersection, is_bounded
from certopt.contractors.contractor import Contractor
from certopt.contractors.minimization import Minimization
from certopt.contractors.narrowing import Requirement
from certopt.contractors.system import Contracted, System
from certopt.contractors.taylor.cancellation import Cancellation, cores, may_cancel
from certopt.contractors.taylor.pieces import Local, Pieces
from certopt.core.clock import clock
from certopt.expr import guards
from certopt.expr.graph import Node
from certopt.forms.adaptive.expansion import Expander
from certopt.problems.domain import Frame, enclose_bound

_MOST_NODES = 5_000
# A variable is a parameter if its side is so many halvings narrower than the one expanded in.
_THIN_BITS, _PARAMETER_PRECISION = 30, 1100
# Cancellation of fewer bits is left to the other contractors, and more count as no worse.
_LEAST_BITS, _MOST_BITS = 8, 40
# A piece costs about as much as so many operations on each node of its function.
_PIECE_COST = 20_000
# Points are tried in so many least batches of the lowest cells.
_LEADING_SHARE = 1 / 2


class _Target(NamedTuple):
    """A requirement whose function varies with variable `axis` alone."""

    requirement: Requirement
    axis: int


class _Core:
    """A term, and the pieces that it has got so far."""

    def __init__(self, node: Node, system: System, index: int, frame: Frame) -> None:
        model, self.node, self.index, self.backend = system.model, node, index, frame.backend
        parameters = {
            x: (
                enclose_bound(lo, _PARAMETER_PRECISION)[0],
                enclose_bound(hi, _PARAMETER_PRECISION)[1],
            )
            for i, (x, (lo, hi)) in enumerate(zip(model.box, model.domain.sides))
            if i != index and node.inputs & x.inputs
        }
        self.expander = Expander(node, model.box[index], parameters)
        self.cancellation = Cancellation(node, model.box, index, self.backend)
        self.pieces = Pieces(self.backend)

    def cover(self, boxes: Array, work: float) -> None:
        """Make pieces if most of the boxes that lack one are in need of it."""
        sides = boxes[:, self.index]
        boxes = boxes[(self.pieces.find(sides) < 0) & is_bounded(sides)]
        if len(boxes):
            bits = np.minimum(self.cancellation(boxes), _MOST_BITS)
            is_cancelled = bits >= _LEAST_BITS
            if 2 * is_cancelled.sum() >= len(boxes):
                # A cell of the search runs about ten times the function's nodes.
                worths = np.exp2(bits / 2) * 10 * self.backend.operation_cost / _PIECE_COST
                sides = boxes[is_cancelled, self.index]
                self.pieces.cover(self.expander, sides, worths[is_cancelled], work)

    def on(self, boxes: Array, may_sharpen: Mask | None = None) -> tuple[Array, Mask]:
        """The fields of `Local` (N, 4, 2), which are the whole line without a piece; and where
        splitting would show more."""
        sides, backend = boxes[:, self.index], self.backend
        fields: Array = np.full((len(boxes), 4, 2), [-math.inf, math.inf], dtype=backend.dtype)
        is_resolved, pieces = np.zeros(len(boxes), dtype=bool), self.pieces.find(sides)
        rows = (pieces >= 0).nonzero()[0]
        if len(rows):
            local = self.pieces.evaluate(sides[rows], pieces[rows])
            fields[rows] = np.stack(local, axis=1)
            noise = backend.log_widths(local.at_centre)
            is_resolved[rows] = backend.log_widths(local.values) > noise + 2
            if may_sharpen is not None:
                rounding = backend.log_sizes(local.at_centre).max(axis=1) - backend.precision
                dim = rows[may_sharpen[rows] & ~is_resolved[rows] & (noise > rounding + 6)]
                if len(dim) and self.pieces.sharpen(self.expander, sides[dim], pieces[dim]):
                    return self.on(boxes)
        return fields, is_resolved


class _Form:
    """One requirement: its cores, and the tape that takes it from their bounds to its own."""

    def __init__(self, target: _Target, system: System, frame: Frame) -> None:
        (f, allowed, _), graph, self.index = target.requirement, system.graph, target.axis
        x = system.model.box[self.index]
        self.cores = [_Core(node, system, self.index, frame) for node in cores(f, x)]
        inputs = [graph.new_inputs(len(Local._fields)) for _ in self.cores]
        bounds = {c.node: c.node.apply("intersect", own[0]) for c, own in zip(self.cores, inputs)}
        (values,) = graph.substitute([f], bounds)
        side = x.apply("restrict", values.apply("intersect", allowed))
        if self.cores[0].node is f:
            _, centre, at_centre, slopes = inputs[0]
            offsets = (allowed - at_centre).apply("solve", slopes, x - centre)
            side = side.apply("intersect", (centre + offsets).apply("shorten"))
        outputs: dict[str, Nodes] = {
            "side": graph.select(system.is_plain, side, x),
            "values": values,
        }
        self.is_objective = system.objective is not None and f is system.objective.function
        if self.is_objective:
            constraints = system.model.constraints
            is_proved = guards.defined(f, *(c.function for c in constraints))
            is_proved &= graph.all(graph.certain(c.truth) for c in constraints)
            outputs["candidate"] = graph.select(is_proved, values, graph.whole_line())
        every = [*system.inputs, *(node for own in inputs for node in own)]
        self.program: NamedProgram = frame.backend.compile_named(every, **outputs)


class TaylorForms(Contractor[System]):
    needs_whole_batch = True
    _first_call: float | None = None

    @cached_property
    def _targets(self) -> list[_Target]:
        system, box = self.system, self.system.model.box
        widths = self.backend.log_widths(self.frame.outer)
        is_fixed = [lo is hi for lo, hi in system.model.domain.sides]
        targets = []
        for requirement in (
            system.narrowing().requirements if len(system.nodes) < _MOST_NODES else ()
        ):
            f = requirement.function
            used = [i for i, x in enumerate(box) if f.inputs & x.inputs and not is_fixed[i]]
            used.sort(key=lambda i: -widths[i])
            is_thin = all(widths[i] < min(widths[used[0]], 0) - _THIN_BITS for i in used[1:])
            if used and is_thin and may_cancel(f, box[used[0]]):
                targets.append(_Target(requirement, used[0]))
        return targets

    def size(self) -> float:
        return len(self.system.nodes) if self._targets else math.inf

    @cached_property
    def _forms(self) -> Sequence[_Form]:
        return [_Form(target, self.system, self.frame) for target in self._targets]

    def __call__(self, boxes: Array, ranges: Array) -> Contracted:
        system, arguments = self.system, self.system.arguments(self.frame)
        self._first_call = self._first_call or clock.operations
        is_open = ranges[:, 0] < system.thresholds(self.backend).floor
        boxes, values, is_resolved = boxes.copy(), None, np.zeros(len(boxes), dtype=bool)
        given = boxes.copy()
        for form in self._forms:
            for core in form.cores:
                core.cover(given[is_open], (clock.operations - self._first_call) / 2)
            fields, masks = zip(*(core.on(given, is_open) for core in form.cores))
            if not any(is_bounded(own[:, 0]).any() for own in fields):
                continue
            out = form.program(given, *arguments, *fields)
            boxes[:, form.index] = intersection(boxes[:, form.index], out.side)
            is_resolved |= np.any(masks, axis=0)
            if form.is_objective:
                values = out.values
                self._try_points(form, given, values[:, 0])
        self.is_needed = bool(is_resolved.any())
        return Contracted(boxes, values, is_resolved=is_resolved)

    def _try_points(self, form: _Form, boxes: Array, lows: Array) -> None:
        """No other contractor can tell the values at points from their rounding."""
        system, backend = self.system, self.backend
        assert isinstance(system, Minimization)
        rows = (lows < system.thresholds(backend).floor).nonzero()[0]
        rows = rows[lows[rows].argsort()[: math.ceil(_LEADING_SHARE * backend.least_batch)]]
        boxes = boxes[rows][is_bounded(boxes[rows]).all(axis=1)]
        if len(boxes):
            lo, hi = boxes[..., 0], boxes[..., 1]
            points = self.frame.inside(np.concatenate([backend.midpoints(lo, hi), lo, hi]))
            fields = [core.on(points)[0] for core in form.cores]
            out = form.program(points, *system.arguments(self.frame), *fields)
            system.best.offer(out.candidate, points, self.frame)
