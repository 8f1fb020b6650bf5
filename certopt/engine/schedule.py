"""Running a solver's contractors, each as often as its gain is worth its cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from certopt.backends.base import Mask, has_points, intersection
from certopt.contractors.contractor import Contractor, S
from certopt.contractors.splitting import log_scores
from certopt.core.clock import clock
from certopt.engine import tuning
from certopt.engine.cells import Cells
from certopt.problems.domain import Frame

K = TypeVar("K")


class Always(NamedTuple, Generic[S]):
    """Marks a contractor that runs on every cell, such as the one that says how to split."""

    kind: type[Contractor[S]]


Listed: TypeAlias = type[Contractor[S]] | Always[S]


@dataclass
class _Marked(Cells):
    is_blurred: Mask


@dataclass
class _Account(Generic[S]):
    contractor: Contractor[S]
    is_always: bool
    due: float  # it rests until the search has done so much work
    balance: float = 0.0  # gains less costs, the older ones counting less
    wait: int = 1  # in multiples of its last cost


class Schedule(Generic[S]):
    """Passes cells through the contractors in order, so each is judged on what the others leave.

    A contractor gains the share of each cell that it cuts off, and all of a cell that it drops or
    settles. Gains and costs are counted in operations, so every run makes the same choices.
    """

    def __init__(self, system: S, frame: Frame, listed: Sequence[Listed[S]]) -> None:
        self.system, self.backend = system, frame.backend
        self._contractors = [
            (entry.kind if isinstance(entry, Always) else entry)(system, frame) for entry in listed
        ]
        self._accounts = [
            _Account(contractor, isinstance(entry, Always), setup)
            for entry, contractor in zip(listed, self._contractors)
            if (setup := tuning.NODE_COST * contractor.size()) < math.inf
        ]
        self.work = sum(account.due for account in self._accounts if account.is_always)
        self._cell_cost = 0.0

    def __call__(self, given: Cells) -> tuple[Cells, Mask]:
        """The parts that may hold a point of interest, and those of them that rounding blurs."""
        start, count = clock.operations, len(given)
        cells = _Marked(given.boxes, given.ranges, given.scores, np.zeros(count, dtype=bool))
        for account in self._accounts:
            if account.is_always or self.work >= account.due:
                cells = self._run(account, cells)
        self.work += clock.operations - start
        self._cell_cost = (clock.operations - start) / max(count, 1)
        return Cells(cells.boxes, cells.ranges, cells.scores), cells.is_blurred

    def find(self, kind: type[K]) -> K:
        return next(c for c in self._contractors if isinstance(c, kind))

    def wake(self, kind: type[Contractor[S]]) -> None:
        """If that contractor is only resting, let it run on the next cells."""
        for account in self._accounts:
            if account.wait > 1 and isinstance(account.contractor, kind):
                account.due = 0

    def adopt(self, other: "Schedule[S]") -> None:
        """Take over what a worker's copy has measured."""
        self.work = max(self.work, other.work)
        for own, theirs in zip(self._accounts, other._accounts):
            own.due, own.balance, own.wait = theirs.due, theirs.balance, theirs.wait

    def _run(self, account: _Account[S], cells: _Marked) -> _Marked:
        contractor = account.contractor
        for passes_left in reversed(range(contractor.most_passes)):
            if len(cells) == 0:
                break
            if account.is_always and not passes_left:
                contracted, is_kept = self._apply(contractor, cells)
                return contracted.where(is_kept)
            start, floor = clock.operations, self.system.thresholds(self.backend).floor
            contracted, is_kept = self._apply(contractor, cells)
            cost = clock.operations - start
            gain = self._gain(cells, cells.ranks < floor, contracted, is_kept)
            profit = gain * tuning.SUBTREE_CELLS * (self._cell_cost or cost / len(cells)) - cost
            if passes_left == contractor.most_passes - 1:
                self._settle(account, profit, cost)
            cells = contracted.where(is_kept)
            if profit < 0:
                break
        return cells

    def _settle(self, account: _Account[S], profit: float, cost: float) -> None:
        account.balance = max(account.balance, 0) / 2 + profit
        if account.balance >= 0:
            account.due, account.wait = 0, 1
        else:
            account.wait *= 2
            longest = max(2 * cost, tuning.LONGEST_WAIT * self.work)
            account.due = self.work + min(min(account.wait, 2**60) * cost, longest)

    def _apply(self, contractor: Contractor[S], cells: _Marked) -> tuple[_Marked, Mask]:
        """The cells as contracted, row for row, and which may still hold a point of interest."""
        boxes, ranges, scores, is_blurred = contractor(cells.boxes, cells.ranges)
        is_kept = has_points(boxes)
        ranges = cells.ranges if ranges is None else intersection(cells.ranges, ranges)
        is_kept &= ranges[:, 0] <= self.system.thresholds(self.backend).upper
        logs = cells.scores
        if scores is not None:
            rows = is_kept.nonzero()[0]
            logs = np.empty_like(logs)
            logs[rows] = log_scores(scores.take(rows, 0), boxes.take(rows, 0), self.backend)
        is_blurred = cells.is_blurred if is_blurred is None else cells.is_blurred | is_blurred
        return _Marked(boxes, ranges, logs, is_blurred), is_kept

    def _gain(self, before: Cells, was_open: Mask, after: Cells, is_kept: Mask) -> float:
        """In cells."""
        is_settled = after.ranks >= self.system.thresholds(self.backend).floor
        rows = (is_kept & ~(was_open & is_settled)).nonzero()[0]
        gain = float(len(before) - len(rows))
        if len(rows) and after.boxes is not before.boxes:
            sample = rows[:: len(rows) // tuning.SAMPLED_CELLS | 1]
            old, new = (self.backend.log_widths(c.boxes.take(sample, 0)) for c in (before, after))
            volumes = np.exp2(np.fmin(new - old, 0).sum(axis=1))
            gain += len(rows) * (1 - float(volumes.sum()) / len(sample))
        return gain
