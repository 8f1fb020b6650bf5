"""The interval Newton operator of Hansen and Sengupta, for square systems."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certopt.backends.base import Array, Backend, Mask, is_true
from certopt.expr.graph import Graph, Node


class NewtonStep(NamedTuple):
    boxes: Array  # they hold every root that the given boxes held; some side is empty if none
    is_unique: Mask  # the given box is proved to hold exactly one root, in its interior


class Newton:
    """One preconditioned Gauss-Seidel sweep.

    The caller must know that the functions are Lipschitz on each box, that the Jacobians hold
    their derivatives there, and that the centres lie in the boxes.
    """

    def __init__(self, is_used: Sequence[Sequence[bool]], backend: Backend) -> None:
        """`is_used[i][j]` is false if function i never depends on variable j."""
        self._backend = backend
        self._size = size = len(is_used)
        self._places = np.flatnonzero(np.array(is_used, dtype=bool))
        graph = Graph()
        box, centre, residual = (graph.new_inputs(size) for _ in range(3))
        entries, inverse = graph.new_inputs(len(self._places)), graph.new_inputs(size * size)
        columns: list[dict[int, Node]] = [{} for _ in range(size)]
        for place, entry in zip(self._places.tolist(), entries):
            columns[place % size][place // size] = entry
        offsets = [side - c for side, c in zip(box, centre)]
        sides, is_inside = [], graph.one
        for i in range(size):
            y = inverse[i * size : (i + 1) * size]
            row = [graph.sum(y[k] * entry for k, entry in column.items()) for column in columns]
            rest = -graph.sum(a * b for a, b in zip(y, residual))
            rest -= graph.sum(row[j] * offsets[j] for j in range(size) if j != i)
            # If every image lies strictly inside, there is exactly one root (Neumaier, Interval
            # Methods for Systems of Equations, theorem 5.1.8).
            image = centre[i] + rest / row[i]
            is_inside &= (
                (abs(row[i]) > 0) & (box[i].apply("lo") < image) & (image < box[i].apply("hi"))
            )
            offsets[i] = rest.apply("solve", row[i], offsets[i])
            sides.append((centre[i] + offsets[i]).apply("shorten").apply("intersect", box[i]))
        inputs = [*box, *centre, *residual, *entries, *inverse]
        self._program = backend.compile(inputs, [*sides, graph.certain(is_inside)])

    def __call__(
        self, boxes: Array, centres: Array, residuals: Array, entries: Array
    ) -> NewtonStep:
        """`residuals` hold the functions at the centres; `entries`, the Jacobian's used ones."""
        inverse = self._backend.points(self.preconditioner(entries))
        out = self._program(boxes, centres, residuals, entries, inverse)
        return NewtonStep(out[:, : self._size], is_true(out[:, self._size]))

    def preconditioner(self, entries: Array) -> Array:
        """Rough inverses of the Jacobians, row after row."""
        backend, size = self._backend, self._size
        middle: Array = np.zeros((len(entries), size * size), dtype=backend.dtype)
        middle[:, self._places] = backend.centres(entries)
        return backend.inverse(middle.reshape(-1, size, size)).reshape(-1, size * size)
