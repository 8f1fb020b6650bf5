"""Ranges by leading terms, beside a singular point or infinity. No point with a value is lost."""

import math
from functools import cached_property

from certopt.backends.base import Array, Backend, Mask, Program, intersection, is_bounded, is_true
from certopt.contractors.contractor import Contractor
from certopt.contractors.minimization import Minimization
from certopt.contractors.system import Contracted
from certopt.core.numbers import Exact
from certopt.expr import guards
from certopt.expr.graph import Node
from certopt.forms.leading import anchored_form
from certopt.problems.anchors import MOST_NODES, likely_anchors
from certopt.problems.domain import Frame
from certopt.problems.model import Model

_MOST_ANCHORS = 24
_SAMPLED_BOXES = 4


class AnchoredRanges:
    """Encloses f near the anchors that it meets, compiling a tape for each when it first does."""

    def __init__(self, model: Model, f: Node, backend: Backend) -> None:
        self._model, self._f, self._backend = model, f, backend
        self._programs: dict[tuple[int, Exact], Program] = {}

    def narrow(self, boxes: Array, ranges: Array) -> Array:
        """`ranges` (N, 2) of f on `boxes`, intersected with the anchored forms; NaN if empty."""
        self._learn(boxes[ranges[:, 0].argsort()[:_SAMPLED_BOXES]])
        ranges = ranges.copy()
        for (index, anchor), program in self._programs.items():
            below, above = self._backend.around(anchor)
            near = (boxes[:, index, 0] <= above) & (below <= boxes[:, index, 1])
            if near.any():
                ranges[near] = intersection(ranges[near], program(boxes[near])[:, 0])
        return ranges

    def _learn(self, boxes: Array) -> None:
        model, f = self._model, self._f
        troubled = guards.smooth(f).inputs
        for index, x in enumerate(model.box):
            for side in boxes[:, index] if f.inputs & x.inputs else ():
                for anchor in likely_anchors(model, index, side):
                    is_relevant = troubled & x.inputs or isinstance(anchor, float)
                    is_affordable = len(self._programs) < _MOST_ANCHORS and f.index < MOST_NODES
                    if is_relevant and is_affordable and (index, anchor) not in self._programs:
                        form = anchored_form(f, x, anchor)
                        self._programs[index, anchor] = self._backend.compile(model.box, [form])


class Irregularity:
    """Finds the boxes on which a function is not proved to be Lipschitz and bounded."""

    def __init__(self, model: Model, f: Node, frame: Frame) -> None:
        self._is_lipschitz = frame.backend.compile(model.box, [guards.lipschitz(f)])

    def __call__(self, boxes: Array, ranges: Array) -> Mask:
        return ~(is_true(self._is_lipschitz(boxes)[:, 0]) & is_bounded(ranges))


class LeadingTerms(Contractor[Minimization]):
    """Bounds the objective on irregular boxes."""

    def size(self) -> float:
        system = self.system
        # Each variable that may be singular has anchors, and each anchor a tape.
        count = guards.lipschitz(system.f).inputs.bit_count() or system.model.domain.is_unbounded
        return 16 * len(system.nodes) * count or math.inf

    @cached_property
    def _tools(self) -> tuple[Irregularity, AnchoredRanges]:
        model, f = self.system.model, self.system.f
        return Irregularity(model, f, self.frame), AnchoredRanges(model, f, self.backend)

    def __call__(self, boxes: Array, ranges: Array) -> Contracted:
        is_irregular, anchored = self._tools
        rows = is_irregular(boxes, ranges)
        rows &= ranges[:, 0] < self.system.thresholds(self.backend).floor
        if rows.any():
            ranges = ranges.copy()
            ranges[rows] = anchored.narrow(boxes[rows], ranges[rows])
        return Contracted(boxes, ranges)
