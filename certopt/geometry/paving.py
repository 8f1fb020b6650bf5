"""`pave`: the set that some inequalities describe, as boxes."""

import math
import sys
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, Self, Unpack

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array, Backend, Floats, Program, is_empty, is_true
from certopt.backends.domain import Domain, Frame
from certopt.backends.environment import shielded
from certopt.backends.float64 import best_float64
from certopt.core.budget import Budget, Options, SearchKeywords
from certopt.core.errors import InputError
from certopt.core.interval import interval_of
from certopt.core.limits import MAX_FRONTIER_BYTES
from certopt.core.numbers import doubles_around, to_end
from certopt.expr import guards
from certopt.expr.derivatives import gradient
from certopt.expr.graph import Graph, Node
from certopt.expr.lowering import truth_of
from certopt.expr.reading import read_box, read_comparisons
from certopt.forms.catalogue import build_form
from certopt.forms.contraction import contract
from certopt.geometry.doubles import arithmetic, read_tol, spans, width
from certopt.geometry.results import Paving
from certopt.search.batches import boxes_at_once
from certopt.search.cells import Cells, width_scores
from certopt.search.engine import Search, subdivide
from certopt.search.problem import Model, Problem, as_declared

# The default tolerance divides a face of the box into about this many boxes.
_DEFAULT_FACE, _MOST_DEFAULT_PARTS = 4096, 256
_FIRST_PARTS, _FIRST_BOXES = 8, 4096
# Boundary boxes start out at most this share of the tolerance, in the plane and in space. Their
# parents are above the tolerance.
_LEAF_SHARES = 0.72, 0.66
_TINY = mpq(1, 2**1000)
_TERMS = 64


def _narrowed(box: Sequence[Node], g: Node, allowed: Node) -> list[Node]:
    """A box with every point at which g has an allowed value, by the mean value theorem."""
    graph = g.graph
    centre = [side.apply("mid") for side in box]
    offsets = [side - m for side, m in zip(box, centre)]
    slopes = gradient(g, box)
    terms = [slope * offset for slope, offset in zip(slopes, offsets)]
    after = [graph.zero]
    for term in terms[:0:-1]:
        after.append(after[-1] + term)
    rest = allowed - graph.substitute([g], dict(zip(box, centre)))[0]
    sides = []
    for side, m, offset, slope, term in zip(box, centre, offsets, slopes, terms):
        solved = m + (rest - after.pop()).apply("solve", slope, offset)
        sides.append(graph.select(guards.lipschitz(g), solved.apply("intersect", side), side))
        rest -= term
    return sides


def _contracted(box: Sequence[Node], allowed: Sequence[tuple[Node, Node]]) -> list[Node]:
    """As `contract`, but tighter on a small box, and with every side empty if one is."""
    sides = contract(box, allowed)
    for g, values in allowed:
        sides = [a.apply("intersect", b) for a, b in zip(sides, _narrowed(box, g, values))]
    witness = box[0].graph.sum(sides)
    return [side.apply("restrict", witness) for side in sides]


class _Paver(Search):
    """Sorts boxes. One that is small and still undecided is trimmed, and then kept as boundary."""

    goes_by_levels = True

    def __init__(self, model: Model, form: str, tol: float, backend: Backend) -> None:
        super().__init__(model.domain, backend)
        self._tol, self._size = tol, len(model.box)
        self.found: dict[str, list[Floats]] = {"inside": [], "outside": [], "boundary": []}
        self.stored = 0
        self.capacity = MAX_FRONTIER_BYTES // (16 * self._size)
        graph, box = model.graph, model.box
        functions = [c.function for c in model.constraints]
        # Empty if some function has no value on the box.
        truth = graph.all(
            truth_of(c.symbol, build_form(form, c.function, box), graph.zero)
            for c in model.constraints
        )
        is_defined = guards.defined(*functions)
        self._sort = backend.compile(box, [truth, is_defined, *map(width, box)])
        may_hold = _contracted(box, [(c.function, c.closure) for c in model.constraints])
        may_fail = [graph.empty()] * len(box)
        for c in model.constraints:
            failing = {"!=": graph.zero, "==": graph.whole_line()}.get(c.symbol, graph.at_least(0))
            sides = _contracted(box, [(c.function, failing)])
            may_fail = [a.apply("hull", b) for a, b in zip(may_fail, sides)]
        may_fail = [graph.select(is_defined, a, side) for a, side in zip(may_fail, box)]
        # A little more on each side keeps the closed slabs that are cut off clear of the rest.
        margin = graph.apply("hull", -_TINY, _TINY)
        first = [(a + margin).apply("intersect", side) for a, side in zip(may_hold, box)]
        second = [(a + margin).apply("intersect", side) for a, side in zip(may_fail, first)]
        second[0] = second[0].apply("restrict", graph.sum(second))
        self._trim = backend.compile(box, [*first, *second])

    def examine(self, boxes: Array) -> Cells:
        out = self._sort(boxes)
        is_inside, is_possible = is_true(out[:, 0]) & is_true(out[:, 1]), out[:, 0, 1] > 0
        self._keep("inside", boxes.compress(is_inside, 0))
        self._keep("outside", boxes.compress(~is_possible, 0))
        rows = np.flatnonzero(is_possible & ~is_inside)
        boxes, widths = boxes.take(rows, 0), out.take(rows, 0)[:, 2:, 1]
        longest = np.maximum.reduce(list(widths.T))
        is_small = longest <= self._tol
        if is_small.any():
            self._keep_trimmed(boxes.compress(is_small, 0))
            boxes, widths, longest = (a.compress(~is_small, 0) for a in (boxes, widths, longest))
        is_bounded = longest.max(initial=0) < math.inf
        scores = np.log2(widths) if is_bounded else width_scores(boxes, self.backend)
        return Cells(boxes, -longest[:, None], np.where(widths <= self._tol, -np.inf, scores))

    def _keep_trimmed(self, boxes: Floats) -> None:
        cores = self._trim(boxes)
        for kind, first in (("outside", 0), ("inside", self._size)):
            is_left = ~is_empty(cores[:, first])
            if not is_left.all():
                self._keep(kind, boxes.compress(~is_left, 0))
                boxes, cores = boxes.compress(is_left, 0), cores.compress(is_left, 0)
            for side, end in product(range(self._size), (0, 1)):
                cuts = cores[:, first + side, end]
                (rows,) = (cuts != boxes[:, side, end]).nonzero()
                slabs = boxes.take(rows, 0)
                slabs[:, side, 1 - end] = cuts.take(rows)
                self._keep(kind, slabs)
                boxes[:, side, end] = cuts
        self._keep("boundary", boxes)

    def _keep(self, kind: str, boxes: Floats) -> None:
        if len(boxes):
            self.found[kind].append(boxes)
            self.stored += len(boxes)
            self.is_done = self.stored > self.capacity

    def status(self, waiting: Cells) -> str:
        return f"open boxes up to {-waiting.values[:, 0].min(initial=0):.2g} wide"

    def fork(self) -> Self:
        twin = super().fork()
        twin.found, twin.stored = {kind: [] for kind in self.found}, 0
        twin.capacity = self.capacity - self.stored
        return twin

    def absorb(self, other: Self) -> None:
        for kind, parts in other.found.items():
            for boxes in parts:
                self._keep(kind, boxes)

    def take(self, kind: str) -> Floats:
        return np.concatenate([np.empty((0, self._size, 2)), *self.found.pop(kind)])


def _first_grid(outer: Floats, tol: float, most_boxes: float) -> Floats:
    """The box in a few equal parts, whose halving ends a little under `tol` whatever that is."""
    most_parts = int(min(_FIRST_PARTS, min(most_boxes, _FIRST_BOXES) ** (1 / len(outer))))
    boxes = outer[None].copy()
    for side, (lo, hi) in enumerate(outer):
        needed = (hi - lo) / (_LEAF_SHARES[len(outer) > 2] * tol)
        if most_parts > 2 and hi - lo > tol and needed < math.inf:
            parts = math.ceil(needed / 2 ** max(0, math.ceil(math.log2(needed / most_parts))))
            ends = np.unique(np.append(np.linspace(lo, hi, parts + 1).clip(lo, hi), [lo, hi]))
            count, boxes = len(boxes), boxes.repeat(len(ends) - 1, axis=0)
            boxes[:, side] = np.tile(spans(ends[:-1], ends[1:]), (count, 1))
    return boxes


@cache
def _volume_programs(size: int) -> tuple[Program, Program]:
    """Tapes for the volume of a box between the faces, and for a sum."""
    backend, graph = best_float64(), Graph()
    ends, faces, terms = (graph.new_inputs(count) for count in (2 * size, 2 * size, _TERMS))
    volume = graph.one
    for i in range(size):
        lo, hi = ends[2 * i].apply("max", faces[i]), ends[2 * i + 1].apply("min", faces[size + i])
        volume *= (hi - lo).apply("max", 0)
    return backend.compile([*ends, *faces], [volume]), backend.compile(terms, [graph.sum(terms)])


def _volume(boxes: Floats, frame: Frame) -> Floats:
    """Bounds on the volume of the parts of `boxes` that lie in the true box."""
    size = boxes.shape[1]
    each, total = _volume_programs(size)

    def summed(values: Floats) -> Floats:
        while len(values) != 1:
            padding = np.zeros((-len(values) % _TERMS if len(values) else _TERMS, 2))
            values = total(np.concatenate([values, padding]).reshape(-1, _TERMS, 2))[:, 0]
        return values

    def part(rows: Floats) -> Floats:
        points = rows.reshape(len(rows), -1, 1)
        if np.isinf(frame.outer).any():
            most = sys.float_info.max
            points = np.concatenate([points.clip(None, most), points.clip(-most)], axis=2)
        return summed(each(np.broadcast_to(points, (len(rows), 2 * size, 2)), frame.faces)[:, 0])

    step = boxes_at_once(each)
    parts = [part(boxes[start : start + step]) for start in range(0, len(boxes), step)]
    return summed(np.concatenate([np.empty((0, 2)), *parts]))[0]  # type: ignore[no-any-return]


@shielded
def pave(
    constraints: Any,
    box: Any,
    *,
    tol: Any = None,
    form: str = "auto",
    **options: Unpack[SearchKeywords],
) -> Paving:
    """Sort `box` into boxes inside, outside and on the boundary of a set, and bound its volume.

    The set is the points at which all `constraints` are defined and hold. No side of a boundary
    box is longer than `tol`.
    """
    with Budget(Options.read(options)) as budget:
        domain = Domain(read_box(box, constraints))
        problem = Problem(domain, [], read_comparisons(constraints, domain.names, "a constraint"))
        count = len(domain.names)
        if not problem.constraints or not count:
            raise InputError("pave needs at least one constraint and one variable")
        problem = as_declared(problem, box)
        parts = min(_MOST_DEFAULT_PARTS, max(2, round(_DEFAULT_FACE ** (1 / max(count - 1, 1)))))
        tol = read_tol(tol, domain, parts)
        least = doubles_around(tol)[0]
        paver = _Paver(Model(problem), form, least, arithmetic(budget.options))
        boxes = paver.examine(paver.frame.outer[None].copy()).boxes
        budget.spend(1, paver.backend.label)
        if len(boxes):
            boxes = _first_grid(boxes[0], least, budget.options.max_boxes)
        waiting, reason = subdivide(paver, boxes, budget)
        if reason is None and len(waiting):
            reason = f"more than {paver.capacity:,} boxes are stored, the limit for memory"
        elif reason is None and paver.aside:
            reason = "doubles cannot resolve the tolerance everywhere in this box"
        paver.found["boundary"].append(paver.take_aside(waiting).boxes)
        inside, outside, boundary = map(paver.take, ("inside", "outside", "boundary"))
        surely = interval_of(*_volume(inside, paver.frame).tolist())
        return Paving(
            variables=tuple(domain.names),
            volume=surely + interval_of(0.0, float(_volume(boundary, paver.frame)[1])),
            tol=to_end(tol),
            inside=inside,
            outside=outside,
            boundary=boundary,
            converged=reason is None,
            reason=reason,
            work=budget.work(),
            _problem=problem,
        )
