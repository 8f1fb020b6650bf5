"""Exact evaluation at simple rational points, where ties and tangencies tend to lie."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from certopt.backends import bits_for
from certopt.backends.base import Array, Program
from certopt.backends.exact import Rational
from certopt.core.numbers import Exact, simplest_between
from certopt.expr.graph import Node
from certopt.problems.domain import Frame
from certopt.problems.model import Model


class Probe:
    """Evaluates nodes in exact arithmetic at points of the true domain."""

    def __init__(self, model: Model, outputs: Sequence[Node], tol: Exact | None = None) -> None:
        self._model, self._outputs = model, outputs
        self.backend = Rational(bits_for(tol))
        self._tried: set[tuple[Exact, ...]] = set()

    @cached_property
    def frame(self) -> Frame:
        return self._model.domain.on(self.backend)

    @cached_property
    def _program(self) -> Program:
        return self.backend.compile(self._model.box, self._outputs)

    def __call__(self, boxes: Array) -> Array:
        return self._program(boxes)

    def new_points(self, boxes: Array) -> Array:
        """The simplest points of the boxes that were not tried before, as thin boxes.

        On a face of the domain, the face's own coordinate is tried too.
        """
        points = []
        faces = list(zip(self.frame.outer.tolist(), self.frame.inner.tolist()))
        for box in self.frame.clipped(boxes).tolist():
            simplest = tuple(simplest_between(lo, hi) for lo, hi in box)
            ends = [
                [inner[k] for k in (0, 1) if side[k] == outer[k] and not isinstance(side[k], float)]
                for side, (outer, inner) in zip(box, faces)
            ]
            on_faces = (tuple((end or [x])[k] for end, x in zip(ends, simplest)) for k in (0, -1))
            for point in (simplest, *on_faces):
                if point not in self._tried:
                    self._tried.add(point)
                    points.append(point)
        return self.frame.inside(np.array(points, dtype=object).reshape(len(points), len(faces)))
