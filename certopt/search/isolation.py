"""The search that excludes boxes without a root and proves that others hold just one."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import (
    Array,
    Backend,
    Floats,
    Mask,
    Program,
    is_bounded,
    is_empty,
    is_true,
)
from certopt.core.budget import Budget
from certopt.search.cells import Cells, mend_scores
from certopt.search.engine import Search
from certopt.search.newton import Newton
from certopt.search.systems import System

_MOST_REFINEMENTS = 80
_REFINED_BATCHES = 32
# Roots found just before the timeout are still worth narrowing.
_GRACE_SECONDS = 0.5
_CONTRACTIONS = 8
_POLISHING_STEPS = 8


class Found(NamedTuple):
    """Each of `regions` holds exactly one root, which lies in the same row of `boxes`."""

    boxes: Array
    regions: Array


class _Linearised(NamedTuple):
    is_possible: Mask
    is_regular: Mask
    is_blurred: Mask
    centres: Array
    scores: Array
    residuals: Array
    entries: Array


def _has_points(boxes: Array) -> Mask:
    return ~is_empty(boxes).any(axis=1)


class ExclusionSearch(Search):
    """Drops what holds no solution. Cells rank by size, the largest first.

    Cells narrower than 2**`log_tol`, or blurred by rounding, are set aside.
    """

    def __init__(self, system: System, backend: Backend, log_tol: float = -np.inf) -> None:
        super().__init__(system.model.domain, backend)
        self.system, self.log_tol = system, log_tol
        self.work = 0.0
        self.is_square = len(system.equations) == len(system.model.box) > 0
        self._ulp = backend.around(mpq(1, 2 ** (backend.precision - 1)))[1]
        self._tiny = backend.around(mpq(1, 2 ** (16 * backend.precision)))[1]

    @cached_property
    def _contraction(self) -> Program:
        return self.backend.compile(self.system.model.box, self.system.contraction())

    @cached_property
    def _linearisation(self) -> Program:
        return self.backend.compile(self.system.model.box, self.system.linearisation())

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self.system.is_used, self.backend)

    def linearise(self, boxes: Array) -> _Linearised:
        out, size = self._linearisation(boxes), boxes.shape[1]
        ends = (3 + size, 3 + 2 * size, 3 + 2 * size + len(self.system.equations))
        parts = (out[:, start:end] for start, end in zip((3, *ends), (*ends, None)))
        return _Linearised(*is_true(out[:, :3]).T, *parts)

    def contracted(self, boxes: Array) -> Array:
        for _ in range(min(_CONTRACTIONS, max(1, boxes.shape[1] // 2))):
            boxes = self._contraction(boxes)
            boxes = boxes[_has_points(boxes)]
        return boxes

    def inflated(self, boxes: Array, pads: Array | None = None) -> Array:
        """Slightly larger boxes, so that a root on a face is inside."""
        lo, hi = boxes[..., 0], boxes[..., 1]
        reach = (hi - lo) / 32 + np.maximum(-lo, hi) * (4 * self._ulp) + self._tiny
        reach = self.backend.nearest(reach if pads is None else reach + pads)
        wider = self.backend.nearest(np.stack([lo - reach, hi + reach], axis=-1))
        return np.stack([np.minimum(lo, wider[..., 0]), np.maximum(hi, wider[..., 1])], axis=-1)

    def newton(self, regions: Array, here: _Linearised) -> tuple[Array, Mask]:
        """The parts of `regions` that may hold a root, and which regions hold exactly one."""
        rows = (here.is_possible & here.is_regular).nonzero()[0]
        kept, is_unique = regions.copy(), np.zeros(len(regions), dtype=bool)
        if self.is_square and len(rows):
            parts = (regions, here.centres, here.residuals, here.entries)
            kept[rows], is_unique[rows] = self._newton(*(part.take(rows, 0) for part in parts))
        return kept, is_unique & is_bounded(regions).all(axis=1)

    def examine(self, boxes: Array) -> Cells:
        self.work += max(1, len(boxes) / max(self.backend.least_batch, 8))
        boxes = self.contracted(boxes)
        regions = self.inflated(boxes) if self.is_square else boxes
        here = self.linearise(regions)
        kept, is_unique = self.newton(regions, here)
        lo, hi = np.maximum(boxes[..., 0], kept[..., 0]), np.minimum(boxes[..., 1], kept[..., 1])
        is_open = here.is_possible & _has_points(kept) & (lo <= hi).all(axis=1)
        is_unique &= is_open
        if is_unique.any():
            is_open &= ~self.record(Found(kept[is_unique], regions[is_unique]), is_unique)
        boxes = np.stack([lo, hi], axis=-1)[is_open]
        scores = mend_scores(
            self.backend.log_sizes(here.scores[is_open, :, 1]), boxes, self.backend
        )
        sizes = self.backend.log_widths(boxes).max(axis=1, initial=-np.inf)
        cells = Cells(boxes, -sizes[:, None], scores)
        is_closed = here.is_blurred[is_open] | (sizes < self.log_tol)
        self.set_aside(cells.where(is_closed))
        return cells.where(~is_closed)

    def record(self, found: Found, rows: Mask) -> Mask:
        """Note roots, found in the boxes marked by `rows`, and return the boxes that are done."""
        return np.zeros_like(rows)

    def verify(self, boxes: Array) -> tuple[Found, Mask]:
        """Roots in regions around tiny boxes, grown to suit the rounding; and which have one."""
        backend, size = self.backend, boxes.shape[1]
        here = self.linearise(boxes)
        inverse = self._newton.preconditioner(here.entries).reshape(-1, size, size)
        residuals = backend.nearest(np.abs(here.residuals).max(axis=2))
        regions = self.inflated(boxes, 4 * (np.abs(inverse) @ residuals[..., None])[..., 0])
        regions = self.inflated(
            regions, (regions[..., 1] - regions[..., 0]).max(axis=1, keepdims=True) / 1024
        )
        kept, is_unique = self.newton(regions, self.linearise(regions))
        return Found(kept[is_unique], regions[is_unique]), is_unique

    def refined(self, boxes: Array, log_tol: float, budget: Budget) -> Array:
        """Boxes that each hold one root, shrunk to the tolerance if rounding and time allow."""
        boxes, size = boxes.copy(), _REFINED_BATCHES * self.backend.least_batch
        for start in range(0, len(boxes), size):
            if start and (
                budget.is_interrupted or budget.seconds > budget.options.timeout + _GRACE_SECONDS
            ):
                break
            boxes[start : start + size] = self._refined(boxes[start : start + size], log_tol)
        return boxes

    def _refined(self, boxes: Array, log_tol: float) -> Array:
        boxes, backend = boxes.copy(), self.backend
        rows, before = np.arange(len(boxes)), backend.log_widths(boxes)
        for _ in range(_MOST_REFINEMENTS):
            is_wide = before.max(axis=1, initial=-np.inf) > log_tol
            rows, before = rows[is_wide], before[is_wide]
            if len(rows) == 0:
                break
            boxes[rows] = self.newton(boxes[rows], self.linearise(boxes[rows]))[0]
            after = backend.log_widths(boxes[rows])
            is_shrinking = (after < before - 0.01).any(axis=1)
            rows, before = rows[is_shrinking], after[is_shrinking]
        return boxes


class RootSearch(ExclusionSearch):
    """Collects the roots in `found`. A root near a split may be found more than once."""

    def __init__(self, system: System, backend: Backend, log_tol: float, most_roots: float) -> None:
        super().__init__(system, backend, log_tol)
        self.found: list[Found] = []
        self.most_roots = most_roots

    @property
    def count(self) -> int:
        return sum(len(found.boxes) for found in self.found)

    def record(self, found: Found, rows: Mask) -> Mask:
        self.found.append(found)
        self.is_done = self.count > self.most_roots
        return rows

    def set_aside(self, cells: Cells) -> None:
        if self.is_square and len(cells):
            is_small = cells.values[:, 0] > self.backend.precision / 4 - self.backend.log_sizes(
                cells.boxes
            ).max(axis=(1, 2), initial=0)
            if is_small.any():
                found, is_small[is_small] = self.verify(cells.boxes[is_small])
                cells = cells.where(~self.record(found, is_small))
        super().set_aside(cells)

    def verify_proposals(self, points: Floats) -> None:
        """Polish points by Newton's method, and record the roots that are proved near them."""
        backend, size = self.backend, points.shape[1]
        points = backend.nearest(backend.points(points)[..., 0])
        for _ in range(_POLISHING_STEPS):
            here = self.linearise(backend.points(points))
            inverse = self._newton.preconditioner(here.entries).reshape(-1, size, size)
            points = backend.nearest(
                points - (inverse @ backend.centres(here.residuals)[..., None])[..., 0]
            )
        self.found.append(self.verify(backend.points(points))[0])

    def status(self, waiting: Cells) -> str:
        return f"{self.count:,} found"

    def fork(self) -> Self:
        twin = super().fork()
        twin.found, twin.most_roots = [], self.most_roots - self.count
        return twin

    def absorb(self, other: Self) -> None:
        self.found += other.found
