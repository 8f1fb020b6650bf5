"""A form on every cell of a uniform grid.

Each grid line is a real number, held by one thin interval that the cells on both sides use. For
the Lagrange and Hermite forms one tape covers a tile of cells. The graph names each value once,
so whatever those cells have in common is computed once: the data at a node, the parts of the
formula that are constant along a line, and the interpolation along an edge. That tape
leaves out what few cells need, and marks those cells; they are then evaluated alone.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import chain, product
from numbers import Integral
from typing import Any

import numpy as np
from gmpy2 import lcm, mpq

from certopt.backends.base import Array, Floats, Mask, Program, is_true
from certopt.backends.float64 import best_float64
from certopt.core.errors import InputError, brief
from certopt.core.numbers import Exact, bit_size, finite
from certopt.expr import guards
from certopt.expr.expression import Expr
from certopt.expr.graph import Graph, Node, reachable
from certopt.expr.reading import Bound
from certopt.forms.catalogue import interpolation_of
from certopt.forms.cell import HALF, Side, is_finite
from certopt.forms.interpolation import RULES, Interpolation
from certopt.problems.domain import enclose_bound
from certopt.problems.model import lowered

MAX_CELLS = 50_000_000
_CELLS_AT_ONCE = 1 << 16
# A larger tile shares more, but takes longer to compile.
_TILE_SHAPES: dict[int, list[tuple[int, ...]]] = {1: [(8,), (2,)], 2: [(8, 4), (4, 4), (2, 2)]}
_MOST_TILE_OPERATIONS = 1 << 17
_END_PRECISION = 128
_SHORT_DENOMINATOR_BITS = 40


class Grid:
    """`program` is the form compiled for separate boxes."""

    def __init__(
        self, formula: Expr, names: Sequence[str], form: str, level: int | None, program: Program
    ) -> None:
        self._program = program
        self._tiles: _Tiles | None = None
        most_cells = _MOST_TILE_OPERATIONS / (len(program.tape.code) + 1)
        shapes = [s for s in _TILE_SHAPES.get(len(names), []) if math.prod(s) <= most_cells]
        if form in RULES and shapes:
            box, (f,) = lowered([formula], names)
            if all(x.inputs & f.inputs for x in box):
                self._tiles = _Tiles(f, box, interpolation_of(form, f, box, level), shapes[0])

    def __call__(self, sides: Sequence[tuple[Bound, Bound]], shape: Any) -> Floats:
        counts = _read_shape(shape, len(sides))
        axes = [_axis(side, count) for side, count in zip(sides, counts)]
        if self._tiles is None:
            return self._each_alone(axes, range(math.prod(counts))).reshape(*counts, 2)
        values, is_sharp = self._tiles(axes)
        if len(doubtful := np.flatnonzero(~is_sharp)):
            values.reshape(-1, 2)[doubtful] = self._each_alone(axes, doubtful)
        return values

    def _each_alone(self, axes: Sequence["_Axis"], cells: range | Array) -> Floats:
        """The form on the cells with these numbers, counted row by row."""
        values = np.empty((len(cells), 2))
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            part = cells[start : start + _CELLS_AT_ONCE]
            rest = np.arange(part.start, part.stop) if isinstance(part, range) else part
            boxes = np.empty((len(rest), len(axes), 2))
            for k, axis in reversed(list(enumerate(axes))):
                rest, at = np.divmod(rest, axis.count)
                boxes[:, k, 0], boxes[:, k, 1] = axis.lines[:, 0][at], axis.lines[1:, 1][at]
            values[start : start + len(boxes)] = self._program(boxes)[:, 0]
        return values


def _read_shape(shape: Any, dimension: int) -> list[int]:
    is_many = isinstance(shape, list | tuple) or np.ndim(shape) == 1
    counts = list(shape) if is_many else [shape] * dimension
    is_whole = all(isinstance(n, Integral) and not isinstance(n, bool) for n in counts)
    if len(counts) != dimension or not is_whole or min(counts, default=1) < 1:
        raise InputError(
            f"the shape must give a positive number of cells for each of the {dimension} "
            f"variables, not {brief(shape)}"
        )
    if math.prod(map(int, counts)) > MAX_CELLS:
        raise InputError(f"the shape {brief(shape)} is past the limit of {MAX_CELLS:,} cells")
    return [int(n) for n in counts]


@cache
def _line_program() -> Program:
    graph = Graph()
    inputs = i, count, scale, lo, hi = graph.new_inputs(5)
    line = (lo * (count - i) + hi * i) / (count * scale)
    inside = line.apply("intersect", lo.apply("hull", hi) / scale)
    return best_float64().compile(inputs, [inside, (hi - lo) / (2 * count * scale)])


class _Axis:
    """`lines` (count + 1, 2) holds the grid lines of one side, and `radius` (2,) that of a cell."""

    def __init__(self, ends: tuple[tuple[Exact, Exact], ...], count: int) -> None:
        (a, b), (c, d) = (map(finite, pair) for pair in ends)
        # Over a short common denominator the sums are exact, and each line is rounded just once.
        scale = mpq(lcm(a.denominator, d.denominator))
        if bit_size(scale) > _SHORT_DENOMINATOR_BITS:
            scale = mpq(1)
        if max(-a, d) > 2**900:
            scale = mpq(1, 2**64)
        pairs: list[tuple[Exact, Exact]]
        pairs = [(count, count), (scale, scale), (a * scale, b * scale), (c * scale, d * scale)]
        steps = np.arange(count + 1.0).repeat(2).reshape(-1, 1, 2)
        out = _line_program()(steps, best_float64().enclose(pairs))
        self.count, self.lines, self.radius = count, out[:, 0], out[0, 1]

    def windows(self, length: int) -> Floats:
        """The lines of each run of `length` cells. The last run is filled up with flat cells."""
        first = np.arange(0, self.count, length)
        return self.lines.take(first[:, None] + np.arange(length + 1), axis=0, mode="clip")


_remembered_axis = lru_cache(maxsize=16)(_Axis)


def _axis(side: tuple[Bound, Bound], count: int) -> _Axis:
    ends = tuple(enclose_bound(end, _END_PRECISION) for end in side)
    return (_remembered_axis if count <= _CELLS_AT_ONCE else _Axis)(ends, count)


def _copy(template: Sequence[Node], placed: dict[Node, Node]) -> None:
    """`Graph.substitute` for nodes already listed, and with no rewriting: several times quicker."""
    make, find = next(iter(placed)).graph.node, placed.get
    for node in template:
        if len(node.args) == 2:
            a, b = node.args
            a, b = find(a, a), find(b, b)
            # In the graph's own order, so that equal sums and products are one node.
            if a.index > b.index and node.op in ("add", "mul") and a.value is None:
                a, b = b, a
            placed[node] = make(node.op, (a, b))
        elif node.args:
            placed[node] = make(node.op, tuple([find(arg, arg) for arg in node.args]))


class _Tiles:
    """The form on tiles with `shape` cells."""

    def __init__(
        self, f: Node, box: Sequence[Node], form: Interpolation, shape: Sequence[int]
    ) -> None:
        graph, self._shape = f.graph, shape
        lows, highs, radii = (graph.new_inputs(len(box)) for _ in range(3))
        parts = zip(box, lows, highs, radii)
        sides = [Side(x, lo, HALF * lo + HALF * hi, hi, radius) for x, lo, hi, radius in parts]
        values, is_sharp = form.on_box(sides, in_haste=True)
        # A cell on which the form does not apply gets a second look too.
        results = [values, is_sharp & guards.smooth(f) & is_finite(values)]
        lines = [graph.new_inputs(length + 1) for length in shape]
        template = reachable(results, sum(node.inputs for node in (*box, *lows, *highs)))
        outputs = []
        for cell in product(*map(range, shape)):
            placed: dict[Node, Node] = {}
            for side, axis, k in zip(sides, lines, cell):
                lo, hi = axis[k : k + 2]
                placed |= {side.values: lo.apply("hull", hi), side.lo: lo, side.hi: hi}
            _copy(template, placed)
            outputs += [placed.get(node, node) for node in results]
        self._program = best_float64().compile([*chain(*lines), *radii], outputs)

    def __call__(self, axes: Sequence[_Axis]) -> tuple[Floats, Mask]:
        """The ranges of the cells, and which of them are true and need no second look."""
        radii = np.array([axis.radius for axis in axes])
        windows = [axis.windows(length) for axis, length in zip(axes, self._shape)]
        tiles = [len(window) for window in windows]
        values = np.empty((*chain(*zip(tiles, self._shape)), 2))
        is_sharp = np.empty(values.shape[:-1], dtype=bool)
        total, step = math.prod(tiles), _CELLS_AT_ONCE // math.prod(self._shape)
        for start in range(0, total, step):
            places = np.unravel_index(np.arange(start, min(start + step, total)), tiles)
            lines = [window.take(at, axis=0) for window, at in zip(windows, places)]
            out = self._program(*lines, radii).reshape(-1, *self._shape, 2, 2)
            cells = tuple(index for at in places for index in (at, slice(None)))
            values[cells], is_sharp[cells] = out[..., 0, :], is_true(out[..., 1, :])
        padded = [count * length for count, length in zip(tiles, self._shape)]
        kept = tuple(slice(axis.count) for axis in axes)
        values = np.ascontiguousarray(values.reshape(*padded, 2)[kept])
        return values, is_sharp.reshape(padded)[kept]
