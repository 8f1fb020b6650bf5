"""Proving that functions miss a value on each of many boxes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from certopt.backends.base import Array, Floats, Mask, Program
from certopt.core.budget import Budget
from certopt.core.errors import InputError, brief
from certopt.core.interval import Interval
from certopt.core.numbers import doubles_around, from_end
from certopt.search.batches import boxes_at_once

MAX_DEPTH = 64
# Subdivision keeps about this many intervals waiting at each depth.
_INTERVALS_A_LEVEL = 1 << 14


def read_targets(value: Any, count: int, is_many: bool) -> Floats:
    """For each function, doubles (a, b): a range below a or above b misses its value.

    No double lies between a value and the nearest ones, so these are rounded inward.
    """
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    if is_list and (not is_many or len(value) != count):
        each = f", or a list of {count} of them" * is_many
        raise InputError(f"value must be a number or an Interval{each}, not {brief(value)}")
    targets = []
    for item in value if is_list else [value]:
        values = Interval(item)
        if values.is_empty:
            raise InputError("value is an empty interval")
        lo, hi = map(from_end, values)
        targets.append((doubles_around(lo)[1], doubles_around(hi)[0]))
    return np.broadcast_to(np.array(targets), (count, 2))


class Exclusion:
    """One call's test. `stages` enclose the same functions, the cheapest first."""

    def __init__(
        self, stages: Sequence[Program], targets: Floats, depth: int, budget: Budget
    ) -> None:
        self._stages, self._depth, self._budget = stages, depth, budget
        self._below, self._above = targets.T
        self.is_abandoned = False  # tells other threads that nobody waits for them any more

    def __call__(self, boxes: Floats) -> Mask:
        """(N, functions): True where the value is proved impossible."""
        is_open = self._is_open(self._stages[0](boxes))
        for stage in self._stages[1:]:
            rows = _open_rows(is_open)
            if len(rows):
                is_open[rows] &= self._is_open(stage(boxes.take(rows, 0)))
        if self._depth:
            rows = _open_rows(is_open)
            is_open[rows] = self._subdivided(boxes.take(rows, 0), is_open[rows])
        return ~is_open

    def _is_open(self, ranges: Floats) -> Mask:
        """An empty range is not open: there the function has no value at all."""
        return (ranges[..., 0] <= self._above) & (ranges[..., 1] >= self._below)

    def _subdivided(self, boxes: Floats, is_open: Mask) -> Mask:
        """Which functions stay open on some part of each box. Depth first, to bound memory."""
        program = self._stages[-1]
        size = boxes_at_once(program, _INTERVALS_A_LEVEL)
        failed, was_below, was_above = np.zeros((3, *is_open.shape), dtype=bool)
        stack = [(boxes, np.arange(len(boxes)), is_open, 0)]
        while stack:
            parts, owners, asked, depth = stack.pop()
            if depth == self._depth or self.is_abandoned or self._budget.exhausted():
                _mark(failed, owners, asked)
                continue
            if len(parts) > size:
                stack.append((parts[size:], owners[size:], asked[size:], depth))
            owners = owners[:size]
            asked = asked[:size] & ~failed[owners]
            rows = _open_rows(asked)
            if len(rows) == 0:
                continue
            parts, is_stuck = _halves(parts.take(rows, 0), program)
            owners, asked = owners[rows].repeat(2), asked[rows].repeat(2, axis=0)
            ranges = program(parts)
            _mark(was_below, owners, ranges[..., 1] < self._below)
            _mark(was_above, owners, ranges[..., 0] > self._above)
            asked &= self._is_open(ranges)
            # Between a part above the value and one below it some part will stay open.
            hopeless = is_stuck.repeat(2)[:, None] | (was_below[owners] & was_above[owners])
            _mark(failed, owners, asked & hopeless)
            rows = _open_rows(asked & ~hopeless)
            if len(rows):
                stack.append((parts.take(rows, 0), owners[rows], asked[rows], depth + 1))
        return failed


def _open_rows(is_open: Mask) -> Array:
    return np.flatnonzero(is_open if is_open.shape[1] == 1 else is_open.any(axis=1))


def _mark(table: Mask, owners: Array, marks: Mask) -> None:
    rows, columns = marks.nonzero()
    table[owners[rows], columns] = True


def _halves(boxes: Floats, program: Program) -> tuple[Floats, Mask]:
    """Both halves of each box in turn, cut across its widest side; and which could not be cut."""
    halves = boxes.repeat(2, axis=0)
    if boxes.shape[1] == 0:
        return halves, np.ones(len(boxes), dtype=bool)
    rows, sides = np.arange(len(boxes)), (boxes[..., 1] - boxes[..., 0]).argmax(axis=1)
    lo, hi = boxes[rows, sides].T
    cuts = program.backend.split_points(lo, hi)
    halves[2 * rows, sides, 1] = halves[2 * rows + 1, sides, 0] = cuts
    return halves, (cuts == lo) | (cuts == hi)
