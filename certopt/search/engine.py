"""The subdivision loop that every search shares."""

import time
from abc import ABC, abstractmethod

import numpy as np

from certopt.backends.base import Array, Backend
from certopt.backends.domain import Domain
from certopt.core.budget import Budget
from certopt.core.limits import MAX_FRONTIER_BYTES
from certopt.search.cells import Cells, split

_ROUND_SECONDS = 0.05
# Larger batches leave the processor's cache and gain nothing.
_LARGEST_BATCH = 8192
_EXACT_NUMBER_BYTES = 120
_DEPTH_PER_BIT = 2


class Search(ABC):
    """One question on one backend: what to do with each box.

    The engine splits the cells that `examine` returns and examines the parts, until none is left.
    Cells too small to split go to `set_aside`, as may any that the search cannot decide at this
    precision.
    """

    def __init__(self, domain: Domain, backend: Backend) -> None:
        self.backend = backend
        self.frame = domain.on(backend)
        self.is_done = False  # set this to end the search early
        self.aside: list[Cells] = []
        self.aside_count = 0

    @abstractmethod
    def examine(self, boxes: Array) -> Cells:
        """Record what these boxes prove, and return the parts of them that are still open."""

    def review(self, cells: Cells) -> Cells:
        """Those of the waiting cells that are still open, given what was found since."""
        return cells

    def set_aside(self, cells: Cells) -> None:
        if len(cells):
            self.aside.append(cells)
            self.aside_count += len(cells)

    def status(self, waiting: Cells) -> str:
        """A few words for the progress line."""
        return ""


def subdivide(search: Search, boxes: Array, budget: Budget) -> tuple[Cells, str | None]:
    """Run a search on `boxes`. Returns the cells still open, and why if the budget ran out."""
    return _Run(search, budget).run(boxes)


class _Run:
    def __init__(self, search: Search, budget: Budget) -> None:
        self.search, self.budget, self.backend = search, budget, search.backend
        self.batch = 4 * self.backend.least_batch
        # Exact numbers could be halved for ever near 0.
        extent = np.minimum(self.backend.log_widths(search.frame.outer), 0)
        self.finest = extent - _DEPTH_PER_BIT * self.backend.precision

    def run(self, boxes: Array) -> tuple[Cells, str | None]:
        search, backend = self.search, self.backend
        number_bytes = 8 if boxes.dtype != object else _EXACT_NUMBER_BYTES + backend.precision // 4
        capacity = MAX_FRONTIER_BYTES // (number_bytes * (3 * boxes.shape[1] + 2))
        waiting = self.examine(boxes)
        while len(waiting) and not search.is_done:
            reason = self.budget.exhausted()
            if not reason and len(waiting) + search.aside_count > capacity:
                reason = f"more than {capacity:,} boxes are open, the limit for memory"
            if reason:
                return waiting, reason
            chosen, rest = self.choose(waiting)
            del waiting
            waiting = search.review(Cells.joined([*self.advance(chosen, rest), rest]))
        return waiting, None

    def choose(self, waiting: Cells) -> tuple[Cells, Cells]:
        """The most promising cells, and the rest. A fixed share keeps the cost linear."""
        count = max(2 * self.backend.least_batch, len(waiting) // 3)
        if 2 * count > len(waiting):
            return waiting, waiting[:0]
        is_chosen = np.zeros(len(waiting), dtype=bool)
        is_chosen[waiting.values[:, 0].argpartition(count)[:count]] = True
        return waiting.where(is_chosen), waiting.where(~is_chosen)

    def advance(self, cells: Cells, rest: Cells) -> list[Cells]:
        """Split and examine `cells`, a short round at a time, for as long as the budget allows."""
        search, budget = self.search, self.budget
        parts: list[Cells] = []
        while len(cells) and not search.is_done and not (parts and budget.exhausted()):
            room = int(max(2, min(self.batch, budget.boxes_left)))
            now, cells = cells[: room // 2], cells[room // 2 :]
            if now.boxes.dtype == object:
                now.scores[self.backend.log_widths(now.boxes) < self.finest] = -np.inf
            children, stuck = split(now, min(room, 2 * self.backend.least_batch - 1), self.backend)
            if stuck.any():
                # A cell may have shrunk to this size after its bounds were computed.
                search.set_aside(self.examine(now.boxes[stuck]))
            parts.append(self.examine(children) if len(children) else now[:0])
            if budget.options.progress:
                every = [*parts, cells, rest]
                budget.report(sum(map(len, every)), lambda: search.status(_leaders(every)))  # noqa: B023
        return [*parts, cells]

    def examine(self, boxes: Array) -> Cells:
        start = time.perf_counter()
        cells = self.search.examine(boxes)
        self.budget.spend(len(boxes), self.backend.label)
        seconds = time.perf_counter() - start
        if seconds > 4 * _ROUND_SECONDS:
            self.batch = max(2, int(len(boxes) * _ROUND_SECONDS / seconds), self.batch // 8)
        elif seconds < _ROUND_SECONDS and 2 * len(boxes) >= self.batch:
            self.batch = min(_LARGEST_BATCH, 2 * self.batch)
        return cells


def _leaders(parts: list[Cells]) -> Cells:
    """The first-ranked cell of each part."""
    return Cells.joined(
        [part[[part.values[:, 0].argmin()]] if len(part) else part for part in parts]
    )
