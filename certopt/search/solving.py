"""Finding all the solutions of a system: subdivision first, then exact means for what is left."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from certopt.backends import bits_for, ladder
from certopt.backends.base import Array, Backend, Floats, Mask, is_true
from certopt.backends.exact import Rational
from certopt.core.budget import Budget
from certopt.core.numbers import Exact, binary_exponent
from certopt.expr.lowering import truth_of
from certopt.search.cells import Cells
from certopt.search.clusters import cluster_labels, contains, merged, overlaps
from certopt.search.edges import root_on_edge
from certopt.search.engine import PAUSED, subdivide
from certopt.search.isolation import ExclusionSearch, Found, RootSearch
from certopt.search.probes import Probe
from certopt.search.singular import confinements
from certopt.search.systems import System

MOST_ROOTS = 100_000
# Counted in least batches: the work before algebra is tried, and for each further precision.
_BATCHES_BEFORE_ALGEBRA, _BATCHES_PER_RUNG = 4096, 256
_IDLE_RUNGS = 2
_MOST_SETTLED = 64
_COVER_BOXES, _LARGEST_COVER = 2048, 200_000


class Solutions(NamedTuple):
    """Boxes of `backend`: each isolated one holds one solution, and the unresolved any others."""

    isolated: Array
    unresolved: Array
    backend: Backend
    reason: str | None


def find_solutions(
    system: System,
    tol: Exact,
    budget: Budget,
    start: Array | None = None,
    proposals: Floats | None = None,
) -> Solutions:
    """Search `start`, by default the whole domain. `proposals` are points to verify first."""
    solver = _Solver(system, tol, budget)
    if len(system.equations) < len(system.model.box):
        return solver.cover()
    is_univariate = len(system.model.box) == 1 and budget.options.backend == "auto"
    return (is_univariate and solver.by_algebra()) or solver.by_subdivision(start, proposals)


def _joined(parts: list[Found], like: Array) -> Found:
    return Found(*(np.concatenate([like[:0], *(part[k] for part in parts)]) for k in (0, 1)))


def _distinct(found: Found) -> tuple[Found, Mask]:
    """Each root once. The mask marks any that cannot yet be told from an earlier one."""
    boxes, regions = found
    is_repeat, is_unclear = np.zeros((2, len(boxes)), dtype=bool)
    if len(boxes) > 1:
        labels = cluster_labels(boxes)
        order = labels.argsort(kind="stable")
        ends = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
        for group in np.flatnonzero(np.diff(ends) > 1):
            kept, rest = (
                order[ends[group] : ends[group] + 1],
                order[ends[group] + 1 : ends[group + 1]],
            )
            for row in rest:
                # A region has one root, so any box inside it that holds a root holds that one.
                is_same = contains(regions[kept], boxes[row]) | contains(regions[row], boxes[kept])
                is_repeat[row] = is_same.any()
                if not is_repeat[row]:
                    is_unclear[row] = overlaps(boxes[kept], boxes[row]).any()
                    kept = np.append(kept, row)
    return Found(boxes[~is_repeat], regions[~is_repeat]), is_unclear[~is_repeat]


@dataclass
class _Solver:
    system: System
    tol: Exact
    budget: Budget
    has_tried_algebra: bool = False

    def __post_init__(self) -> None:
        self.model = self.system.model
        self.log_tol = binary_exponent(self.tol) - 1
        self.exact = Rational(bits_for(self.tol))
        self.nothing = np.empty((0, len(self.model.box), 2), dtype=object)

    def by_algebra(self) -> Solutions | None:
        if (
            self.has_tried_algebra
            or self.budget.options.backend == "float64"
            or not self.system.is_rational
        ):
            return None
        from certopt.search.exact import exact_roots

        self.has_tried_algebra = True
        boxes = exact_roots(self.system, self.tol, self.budget)
        return None if boxes is None else Solutions(boxes, self.nothing, self.exact, None)

    def cover(self) -> Solutions:
        """Boxes as fine as the tolerance if there is room for them, and coarser ones if not."""
        backend = next(ladder(self.budget.options, self.tol))
        search = ExclusionSearch(self.system, backend, self.log_tol)
        freedom = len(self.model.box) - len(self.system.equations)
        allowance = _COVER_BOXES * max(backend.least_batch, 8) // 128
        waiting, reason = subdivide(search, search.frame.outer[None], self.budget, allowance)
        while reason == PAUSED:
            halvings = np.maximum(-backend.approximate(waiting.values[:, 0]) - self.log_tol, 0)
            is_hopeless = np.exp2(freedom * np.minimum(halvings, 64)).sum() > _LARGEST_COVER
            if is_hopeless and len(waiting) > allowance:
                reason = (
                    "the solutions are not isolated, and a cover as fine as tol would be too large"
                )
            else:
                waiting, reason = subdivide(search, waiting, self.budget, allowance)
        boxes = search.take_aside(waiting).boxes
        if boxes.dtype != object:
            boxes = np.unique(boxes, axis=0)  # neighbours may contract to the same face
        if len(boxes) > _LARGEST_COVER:
            boxes, reason = merged(boxes, backend), reason or "the cover is too large to list"
        return Solutions(boxes[:0], boxes, backend, reason if len(boxes) else None)

    def by_subdivision(self, start: Array | None, proposals: Floats | None) -> Solutions:
        found, idle, reason = Found(self.nothing, self.nothing), 0, None
        settled: list[Found] = []
        for rung, backend in enumerate(ladder(self.budget.options, self.tol)):
            search = RootSearch(self.system, backend, self._finest(backend), self._most_roots())
            search.found = [Found(*map(backend.adopt, found))]
            if proposals is not None and rung == 0:
                search.verify_proposals(proposals)
            before = search.count
            outer = search.frame.outer[None]
            waiting, reason = self._run(
                search, outer if start is None else search.frame.clipped(start), rung
            )
            if isinstance(waiting, Solutions):
                return waiting
            found = _joined(search.found, outer)
            found, is_unclear = _distinct(
                Found(search.refined(found.boxes, self.log_tol - 2, self.budget), found.regions)
            )
            found, is_unclear = self._within_domain(search, found, is_unclear, settled)
            start = self._unexplained(
                merged(search.take_aside(waiting).boxes, backend), found, settled
            )
            is_wide = backend.log_widths(found.boxes).max(axis=1, initial=-np.inf) > self.log_tol
            is_open = len(start) > 0 or is_unclear.any()
            if is_open and (solved := self.by_algebra()):
                return solved
            reason = reason or self.budget.exhausted()
            idle = idle + 1 if search.count == before and not is_wide.any() else 0
            if reason or not (is_open or is_wide.any()) or idle >= _IDLE_RUNGS + (rung < 2):
                break
        if not is_open and not is_wide.any():
            reason = None
        elif reason in (None, PAUSED):
            left = "a multiple root, a root on the edge or a singularity is left"
            reason = left if is_open else f"{backend.label} cannot narrow every root to tol"
        assert start is not None
        isolated, unresolved = (
            found.boxes[~is_unclear],
            np.concatenate([start, found.boxes[is_unclear]]),
        )
        if not settled:
            return Solutions(isolated, unresolved, backend, reason)
        newton = Found(*(self.exact.adopt(part[~is_unclear]) for part in found))
        every, is_unclear = _distinct(_joined([*settled, newton], self.nothing))
        unresolved = np.concatenate([self.exact.adopt(unresolved), every.boxes[is_unclear]])
        return Solutions(every.boxes[~is_unclear], unresolved, self.exact, reason)

    def _finest(self, backend: Backend) -> float:
        """Near 0 rounding never blurs a multiple root, so a precision stops at its own depth."""
        extent = backend.log_widths(self.model.domain.on(backend).outer).max(initial=-np.inf)
        return float(np.clip(extent, -1e9, 0)) - backend.precision - 8

    def _most_roots(self) -> float:
        return MOST_ROOTS if self.budget.options.max_boxes == math.inf else math.inf

    def _run(
        self, search: RootSearch, start: Array, rung: int
    ) -> tuple[Cells | Solutions, str | None]:
        unit = max(search.backend.least_batch, 8)
        allowance = unit * (_BATCHES_PER_RUNG if rung or unit == 8 else _BATCHES_BEFORE_ALGEBRA)
        count = search.count
        waiting, reason = subdivide(search, start, self.budget, allowance)
        if reason == PAUSED and (solved := self.by_algebra()):
            return solved, None
        # More precision is slow, so it goes on only while it finds roots.
        while reason == PAUSED and (rung == 0 or search.count > count):
            count = search.count
            waiting, reason = subdivide(
                search, waiting, self.budget, allowance if rung else math.inf
            )
        if search.is_done:
            reason = f"more than {MOST_ROOTS:,} roots were found: give max_boxes to go on"
        return waiting, reason

    def _within_domain(
        self, search: RootSearch, found: Found, is_unclear: Mask, settled: list[Found]
    ) -> tuple[Found, Mask]:
        """Drops roots outside the domain, and settles those on its edge or marks them unclear."""
        frame = search.frame
        rows = np.flatnonzero(~contains(frame.inner, found.boxes))
        found.boxes[rows] = search.refined(found.boxes[rows], search.log_tol, self.budget)
        is_kept = overlaps(frame.outer, found.boxes)
        is_on_edge = is_kept & ~contains(frame.inner, found.boxes)
        is_unclear = is_unclear | is_on_edge
        for row in np.flatnonzero(is_on_edge)[: 16 * _MOST_SETTLED]:
            box, region = self.exact.adopt(found.boxes[row]), self.exact.adopt(found.regions[row])
            if (
                not self.budget.is_interrupted
                and (root := root_on_edge(self.system, box, region, self.tol)) is not None
            ):
                settled.append(Found(root[None], region[None]))
                is_kept[row] = False
        return Found(found.boxes[is_kept], found.regions[is_kept]), is_unclear[is_kept]

    def _unexplained(self, clusters: Array, found: Found, settled: list[Found]) -> Array:
        """The clusters that may hold a root not yet known. Exact roots go to `settled`."""
        if len(clusters) > _MOST_SETTLED or len(clusters) == 0:
            return clusters
        system, graph = self.system, self.model.graph
        is_zero = graph.all(truth_of("==", h, graph.zero) for h in system.equations)
        may_be_root = graph.select(system.is_trusted, is_zero, 1)
        probe = Probe(self.model, [graph.certain(is_zero) & system.has_value])
        is_open = np.ones(len(clusters), dtype=bool)
        for row, cluster in enumerate(clusters):
            exact = probe.frame.clipped(cluster[None])
            regions = (found.regions, *(part.regions for part in settled))
            is_open[row] = len(exact) > 0 and not any(contains(r, cluster).any() for r in regions)
            for _, anchor, is_no_root in (
                confinements(self.model, may_be_root, exact[0]) if is_open[row] else ()
            ):
                if not is_no_root and len(cluster) == 1:
                    point = np.array([[[anchor, anchor]]], dtype=object)
                    is_inside = contains(probe.frame.inner, point)[0]
                    if is_inside and is_true(probe(point)[0, 0]):
                        settled.append(Found(point, exact))
                        is_no_root = True
                if is_no_root:
                    is_open[row] = False
                    break
        return clusters[is_open]
