"""A form on every cell of a uniform grid.

Each grid line is a real number, held by one thin interval that the cells on both sides use. The
Lagrange and Hermite forms evaluate their data once at each node, in a first tape, and a second
tape turns the data around a cell into its range.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
from gmpy2 import lcm, mpq

from certopt.backends.base import Floats, Program
from certopt.backends.domain import Domain, enclose_bound
from certopt.backends.float64 import best_float64
from certopt.core.box import Box
from certopt.core.errors import InputError, brief
from certopt.core.numbers import bit_size
from certopt.expr import guards
from certopt.expr.expression import Expr
from certopt.expr.graph import Graph, Node
from certopt.expr.lowering import lower
from certopt.expr.reading import Bound, read_box
from certopt.forms import interpolation_of
from certopt.forms.cell import HALF, Side, where_valid
from certopt.forms.interpolation import RULES, Interpolation

MAX_CELLS = 50_000_000
_CELLS_AT_ONCE = 1 << 16
# The data of one tile of cells should stay in the processor's cache.
_TILE_BYTES = 1 << 20
_TILE_WIDTH = 63
_END_PRECISION = 128
_SHORT_DENOMINATOR_BITS = 40


class Grid:
    """`program` is the form compiled for separate boxes."""

    def __init__(
        self, formula: Expr, names: Sequence[str], form: str, level: int | None, program: Program
    ) -> None:
        self._names, self._program = list(names), program
        self._shared: _SharedNodes | None = None
        if form in RULES:
            graph = Graph()
            box = graph.new_inputs(len(names))
            (f,) = lower(graph, [formula], dict(zip(names, box)))
            self._axes = [i for i, x in enumerate(box) if x.inputs & f.inputs]
            if used := [box[i] for i in self._axes]:
                self._shared = _SharedNodes(f, used, interpolation_of(form, f, used, level))

    def __call__(self, box: Any, shape: Any) -> Floats:
        counts = _read_shape(shape, len(self._names))
        axes = [_lines(side, count) for side, count in zip(self._read_sides(box), counts)]
        if self._shared is None:
            return _on_cells(self._program, [lines for lines, _ in axes])
        values = self._shared([axes[i] for i in self._axes])
        kept = [count if i in self._axes else 1 for i, count in enumerate(counts)]
        values = values.reshape(*kept, 2)
        return values if kept == counts else np.broadcast_to(values, (*counts, 2)).copy()

    def _read_sides(self, box: Any) -> list[tuple[Bound, Bound]]:
        if not isinstance(box, Mapping | Box):
            # Without names, the sides are in the order of the function's variables.
            unnamed = read_box(box)
            if len(unnamed) != len(self._names):
                raise InputError(f"the box needs {len(self._names)} sides, not {len(unnamed)}")
            sides = dict(zip(self._names, unnamed.values()))
        elif set(sides := read_box(box)) != set(self._names):
            raise InputError(
                f"the box must have the variables {', '.join(self._names)}, not {', '.join(sides)}"
            )
        domain = Domain({name: sides[name] for name in self._names})
        if domain.is_unbounded:
            raise InputError("a grid needs a bounded box")
        return domain.sides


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
    inputs = i, count, lo, hi, scale, outer = graph.new_inputs(6)
    line = (lo * (count - i) + hi * i) / (count * scale)
    return best_float64().compile(inputs, [line.apply("intersect", outer)])


def _lines(side: tuple[Bound, Bound], count: int) -> tuple[Floats, Floats]:
    """Intervals (count + 1, 2) around the lines of one side, and (1, 2) around a cell's radius."""
    (a, b), (c, d) = (enclose_bound(end, _END_PRECISION) for end in side)
    # Over a short common denominator the sums are exact, and each line is rounded just once.
    scale = mpq(lcm(a.denominator, d.denominator))
    if bit_size(scale) > _SHORT_DENOMINATOR_BITS:
        scale = mpq(1)
    if max(-a, d) > 2**900:
        scale = mpq(1, 2**64)
    backend = best_float64()
    pairs = [(count, count), (a * scale, b * scale), (c * scale, d * scale), (scale, scale), (a, d)]
    steps = np.broadcast_to(np.arange(count + 1.0)[:, None, None], (count + 1, 1, 2))
    lines = _line_program()(steps, backend.enclose(pairs))[:, 0]
    return lines, backend.enclose([((c - b) / (2 * count), (d - a) / (2 * count))])


def _on_cells(program: Program, lines: Sequence[Floats]) -> Floats:
    counts = [len(axis) - 1 for axis in lines]
    values = np.empty((math.prod(counts), 2))
    for start in range(0, len(values), _CELLS_AT_ONCE):
        rest = np.arange(start, min(start + _CELLS_AT_ONCE, len(values)))
        boxes = np.empty((len(rest), len(lines), 2))
        for k in reversed(range(len(lines))):
            rest, at = np.divmod(rest, counts[k])
            boxes[:, k, 0], boxes[:, k, 1] = lines[k][at, 0], lines[k][at + 1, 1]
        values[start : start + len(boxes)] = program(boxes)[:, 0]
    return values.reshape(*counts, 2)


class _SharedNodes:
    """A cell owns the nodes that are on none of its upper sides, and borrows the others."""

    def __init__(self, f: Node, box: Sequence[Node], form: Interpolation) -> None:
        graph, backend, count = f.graph, best_float64(), len(box)
        lows, highs, radii = (graph.new_inputs(count) for _ in range(3))
        sides = [
            Side(x, lo, HALF * lo + HALF * hi, hi, radius)
            for x, lo, hi, radius in zip(box, lows, highs, radii)
        ]
        owned = [at for at in form.positions if 1 not in at]
        # No other cell needs the centre, so it is not stored.
        stored = [at for at in owned if any(at)]
        data = [node for at in stored for node in form.samples_at(sides, at)]
        self._at_nodes = backend.compile([*lows, *highs], data)
        self._row_bytes = 16 * max(1, len(data))

        self._neighbours = list(product((0, 1), repeat=count))
        rows = {offset: graph.new_inputs(len(data)) for offset in self._neighbours}
        values = {at: form.samples_at(sides, at) for at in owned if at not in stored}
        size = len(form.samples)
        for at in filter(any, form.positions):
            start = size * stored.index(tuple(-abs(k) for k in at))
            values[at] = rows[tuple(int(k == 1) for k in at)][start : start + size]
        result = where_valid(guards.smooth(f), form.from_samples(values, radii), f)
        cells = {x: lo.apply("hull", hi) for x, lo, hi in zip(box, lows, highs)}
        borrowed = [node for row in rows.values() for node in row]
        self._on_cells = backend.compile(
            [*lows, *highs, *radii, *borrowed], graph.substitute([result], cells)
        )

    def __call__(self, axes: Sequence[tuple[Floats, Floats]]) -> Floats:
        counts = [len(lines) - 1 for lines, _ in axes]
        radii = np.concatenate([radius for _, radius in axes])
        widths = [min(count, _TILE_WIDTH) for count in counts[1:]]
        rows = _TILE_BYTES // self._row_bytes // math.prod(width + 1 for width in widths)
        tile = [max(rows, _TILE_WIDTH), *widths]
        values = np.empty((*counts, 2))
        for corner in product(*(range(0, count, size) for count, size in zip(counts, tile))):
            lines = [axis[at : at + size + 1] for (axis, _), at, size in zip(axes, corner, tile)]
            cells = tuple(slice(at, at + size) for at, size in zip(corner, tile))
            values[cells] = self._on_tile(lines, radii)
        return values

    def _on_tile(self, lines: Sequence[Floats], radii: Floats) -> Floats:
        """Nodes are listed row by row, so a neighbour is a fixed number of places further on.

        The places at the end of each row are no cells; what is computed there is dropped.
        """
        count, shape = len(lines), [len(axis) for axis in lines]
        ends = np.empty((*shape, 2 * count, 2))
        for k, axis in enumerate(lines):
            along = (-1, *[1] * (count - 1 - k), 2)
            ends[..., k, :] = axis.reshape(along)
            ends[..., count + k, :] = np.concatenate([axis[1:], axis[-1:]]).reshape(along)
        ends = ends.reshape(-1, 2 * count, 2)
        data = self._at_nodes(ends)
        offsets = [int(np.ravel_multi_index(offset, shape)) for offset in self._neighbours]
        length = len(ends) - offsets[-1]
        values = np.empty((len(ends), 2))
        around = (data[offset : offset + length] for offset in offsets)
        values[:length] = self._on_cells(ends[:length], radii, *around)[:, 0]
        return values.reshape(*shape, 2)[(slice(-1),) * count]
