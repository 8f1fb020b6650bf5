"""The subdivision loop that every search shares."""

import copy
import math
import time
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from certopt.backends.base import Array, Backend
from certopt.backends.domain import Domain
from certopt.core.budget import Budget
from certopt.core.limits import MAX_FRONTIER_BYTES
from certopt.search.cells import Cells, split, width_scores

PAUSED = "the allowance of boxes is spent"

_ROUND_SECONDS = 0.05
# Larger batches leave the processor's cache and gain nothing.
_LARGEST_BATCH = 8192
_DIVE_BATCHES = 8
_EXACT_NUMBER_BYTES = 120
_DEPTH_PER_BIT = 2
# A search shorter than this is over before other workers could have started.
_SERIAL_SECONDS = 0.25


class Search(ABC):
    """One question on one backend: what to do with each box.

    The engine splits the cells that `examine` returns and examines the parts, until none is left.
    Cells too small to split go to `set_aside`, as may any that the search cannot decide at this
    precision. A search that defines `absorb` can be shared out among workers.
    """

    # True if every open cell must be split anyway, so that choosing among them gains nothing.
    goes_by_levels = False

    def __init__(self, domain: Domain, backend: Backend) -> None:
        self.backend = backend
        self.frame = domain.on(backend)
        self.least_batch = backend.least_batch  # few cells are cut into about this many parts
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

    def take_aside(self, waiting: Cells) -> Cells:
        """`waiting` and the cells set aside, which the search then forgets."""
        cells = Cells.joined([waiting, *self.aside])
        self.aside, self.aside_count = [], 0
        return cells

    def status(self, waiting: Cells) -> str:
        """A few words for the progress line."""
        return ""

    def fork(self) -> Self:
        """A copy with no findings of its own, to be pickled for a worker."""
        twin = copy.copy(self)
        twin.aside, twin.aside_count = [], 0
        return twin

    def absorb(self, other: Self) -> None:  # noqa: B027
        """Take over the findings of a fork; the engine moves the cells that it set aside."""

    def __getstate__(self) -> dict[str, Any]:
        # Cached tools hold graph nodes, so a copy builds its own.
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


def subdivide(
    search: Search,
    start: Array | Cells,
    budget: Budget,
    allowance: float = math.inf,
    capacity: float = math.inf,
) -> tuple[Cells, str | None]:
    """Run a search on new boxes, or on cells that it returned before.

    Returns the cells still open and, unless the search came to its own end, the reason: `PAUSED`
    after about `allowance` boxes, or else what has run out. At most `capacity` cells may be open.
    """
    run = _Run(search, budget, allowance, capacity)
    return run.finish(start if isinstance(start, Cells) else run.examine_all(start))


def dive(search: Search, cells: Cells, budget: Budget, capacity: float) -> Cells:
    """Work on `cells` depth first, to leave few open; return those, about `capacity` at most."""
    run, width = _Run(search, budget, math.inf, capacity), _DIVE_BATCHES * search.least_batch
    if search.goes_by_levels:
        # A dive ends in small batches, which are cut into more parts, so the cells would differ.
        return run.finish(cells)[0]
    stack = [cells]
    while stack and not search.is_done and not run.reason_to_stop(sum(map(len, stack))):
        newest = stack.pop()
        while stack and len(newest) < width:
            newest = Cells.joined([newest, stack.pop()])
        chosen, rest = search.review(newest).leading(width)
        children = Cells.joined(run.advance(chosen, rest))
        stack += [part for part in (rest, children) if len(part)]
    return Cells.joined([cells[:0], *stack])


class _Run:
    def __init__(self, search: Search, budget: Budget, allowance: float, capacity: float) -> None:
        self.search, self.budget, self.backend = search, budget, search.backend
        self.last_box = budget.boxes + allowance
        self.batch = 4 * search.least_batch
        # Rationals could be halved for ever, and near 0 so could the numbers of any precision.
        extent = np.minimum(self.backend.log_widths(search.frame.outer), 0)
        self.finest = extent - _DEPTH_PER_BIT * self.backend.precision
        is_exact = self.backend.dtype is object
        number_bytes = _EXACT_NUMBER_BYTES + self.backend.precision // 4 if is_exact else 8
        self.capacity = int(
            min(capacity, MAX_FRONTIER_BYTES // (number_bytes * (3 * len(extent) + 2)))
        )

    def reason_to_stop(self, open_count: int = 0) -> str | None:
        if reason := self.budget.exhausted():
            return reason
        if open_count + self.search.aside_count > self.capacity:
            return f"more than {self.capacity:,} boxes are open, the limit for memory"
        return PAUSED if self.budget.boxes >= self.last_box else None

    def should_share(self) -> bool:
        options = self.budget.options
        has_workers = options.workers > 1 or options.executor is not None
        can_share = type(self.search).absorb is not Search.absorb
        return has_workers and can_share and self.budget.seconds > _SERIAL_SECONDS

    def finish(self, waiting: Cells) -> tuple[Cells, str | None]:
        search = self.search
        while len(waiting) and not search.is_done:
            if reason := self.reason_to_stop(len(waiting)):
                return waiting, reason
            if len(waiting) > 8 * self.backend.least_batch and self.should_share():
                from certopt.search.sharing import share_out

                room = max(self.capacity - len(waiting), self.capacity // 8)
                parts = share_out(search, waiting, self.budget, self.last_box, room)
                self.report(parts)
            else:
                count = max(
                    2 * self.backend.least_batch,
                    len(waiting) // (1 if search.goes_by_levels else 3),
                )
                # A fixed share of the cells keeps the cost of choosing them linear.
                chosen, rest = waiting.leading(count if 2 * count <= len(waiting) else len(waiting))
                del waiting
                parts = [*self.advance(chosen, rest), rest]
            waiting = search.review(Cells.joined(parts))
        return waiting, None

    def advance(self, cells: Cells, rest: Cells) -> list[Cells]:
        """Split and examine `cells`, a short round at a time, for as long as the budget allows."""
        search, backend = self.search, self.backend
        parts: list[Cells] = []
        while len(cells) and not search.is_done and not (parts and self.reason_to_stop()):
            room = int(max(2, min(self.batch, self.budget.boxes_left)))
            now, cells = cells[: room // 2], cells[room // 2 :]
            if backend.dtype is object:
                ulps = backend.log_sizes(now.boxes).min(axis=2) - backend.precision
                now.scores[backend.log_widths(now.boxes) < np.maximum(ulps, self.finest)] = -np.inf
            children, stuck = split(now, min(room, 2 * search.least_batch - 1), backend)
            if stuck.any():
                # A cell may have shrunk to this size after its bounds were computed.
                search.set_aside(self.examine(now.boxes[stuck]))
            parts.append(self.examine(children) if len(children) else now[:0])
            self.report([*parts, cells, rest])
        return [*parts, cells]

    def report(self, parts: list[Cells]) -> None:
        def status() -> str:
            return self.search.status(Cells.joined([part.leading(1)[0] for part in parts]))

        if self.budget.options.progress:
            self.budget.report(sum(map(len, parts)), status)

    def examine_all(self, boxes: Array) -> Cells:
        """Boxes for which there is no time become cells about which nothing is known."""
        parts: list[Cells] = []
        while not parts or (len(boxes) and not self.budget.exhausted()):
            now, boxes = boxes[: self.batch], boxes[self.batch :]
            parts.append(self.examine(now))
        if len(boxes):
            values = np.full(
                (len(boxes), parts[0].values.shape[1]), math.inf, parts[0].values.dtype
            )
            values[:, 0] = -math.inf
            parts.append(Cells(boxes, values, width_scores(boxes, self.backend)))
        return Cells.joined(parts)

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
