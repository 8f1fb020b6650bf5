"""Batches of boxes, and splitting them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from certopt.backends.base import Array, Backend, Floats, Mask

# Sides are cut into many equal parts only if their ends are smaller than this.
_ORDINARY_SIZE = 2.0**20


@dataclass(slots=True)
class Cells:
    """Boxes (N, n, 2) that a search has examined.

    `values` (N, k) are numbers of the search's choosing; cells with the least first value are
    split first. `scores` (N, n) say, on a scale of log2, how much is gained by halving each side;
    a side with the score -inf is never split.
    """

    boxes: Array
    values: Array
    scores: Floats

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, rows: Any) -> "Cells":
        return Cells(self.boxes[rows], self.values[rows], self.scores[rows])

    def where(self, keep: Mask) -> "Cells":
        rows = keep.nonzero()[0]
        if len(rows) == len(keep):
            return self
        return Cells(self.boxes.take(rows, 0), self.values.take(rows, 0), self.scores.take(rows, 0))

    def leading(self, count: int) -> tuple["Cells", "Cells"]:
        """The `count` cells that rank first, and the rest."""
        if count >= len(self):
            return self, self[:0]
        is_chosen = np.zeros(len(self), dtype=bool)
        is_chosen[self.values[:, 0].argpartition(count)[:count]] = True
        return self.where(is_chosen), self.where(~is_chosen)

    @staticmethod
    def joined(parts: Sequence["Cells"]) -> "Cells":
        """`parts`, of which there must be one at least, in one batch."""
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return Cells(
            np.concatenate([part.boxes for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.scores for part in parts]),
        )


def width_scores(boxes: Array, backend: Backend) -> Floats:
    """Scores that split the widest side; in an unbounded box, the widest after atan."""
    scores = backend.log_widths(boxes)
    unbounded = (scores == np.inf).any(axis=1)
    if unbounded.any():
        lo, hi = backend.approximate(boxes[unbounded]).transpose(2, 0, 1)
        nearest = np.maximum(np.maximum(lo, -hi), 1)
        # A tail's score falls slowly, since each cut squares its distance.
        tails = -np.log2(np.log2(2 * nearest))
        finite = np.minimum(scores[unbounded] - np.log2(nearest), 0)
        scores[unbounded] = np.where(scores[unbounded] == np.inf, tails, finite)
    return scores


def mend_scores(scores: Floats, boxes: Array, backend: Backend) -> Floats:
    """`scores`, with those of `width_scores` for boxes where they are infinite, NaN or all nil."""
    best = scores.max(axis=1)
    useless = ~np.isfinite(best)
    if useless.any():
        scores[useless] = width_scores(boxes[useless], backend)
    return scores


def split(cells: Cells, wanted: int, backend: Backend) -> tuple[Array, Mask]:
    """About `wanted` boxes, or twice as many as there are cells, that cover the cells.

    The mask marks the cells left out because they cannot be split at this precision.
    """
    boxes = cells.boxes
    lo, hi = boxes[..., 0], boxes[..., 1]
    levels = (wanted // len(cells)).bit_length() - 1
    if levels > 1 and boxes.dtype == np.float64 and np.abs(boxes).max() < _ORDINARY_SIZE:
        is_roomy = hi - lo > 2.0 ** (levels - 50) * np.maximum(-lo, hi) + 1e-300
        scores = np.where(is_roomy, cells.scores, -np.inf)
        if scores.max(axis=1).min() > -np.inf:
            return _multisect(boxes, scores, levels), np.zeros(len(cells), dtype=bool)
    children, stuck = _bisect(boxes, cells.scores, backend)
    for _ in range(levels - 1 if len(children) and not stuck.any() else 0):
        halves, whole = _bisect(children, width_scores(children, backend), backend)
        children = np.concatenate([halves, children[whole]])
    return children, stuck


def _bisect(boxes: Array, scores: Floats, backend: Backend) -> tuple[Array, Mask]:
    rows, sides = np.arange(len(boxes)), scores.argmax(axis=1)
    lo, hi = boxes[rows, sides].T
    cuts = backend.split_points(lo, hi)
    stuck = ~((lo < cuts) & (cuts < hi) & (scores[rows, sides] > -np.inf))
    if stuck.any():
        lo, hi = boxes[stuck, :, 0], boxes[stuck, :, 1]
        every_cut = backend.split_points(lo, hi)
        possible = np.where((lo < every_cut) & (every_cut < hi), scores[stuck], -np.inf)
        sides[stuck] = possible.argmax(axis=1)
        cuts[stuck] = every_cut[np.arange(len(lo)), sides[stuck]]
        stuck[stuck] = possible.max(axis=1) == -np.inf
        boxes, sides, cuts, rows = (
            boxes[~stuck],
            sides[~stuck],
            cuts[~stuck],
            rows[: (~stuck).sum()],
        )
    halves = np.concatenate([boxes, boxes])
    halves[rows, sides, 1] = halves[rows + len(rows), sides, 0] = cuts
    return halves, stuck


@cache
def _patterns(levels: int) -> tuple[Floats, Floats]:
    """Row s << 4 | k: as fractions of a side, the ends of the part that each child takes, when
    bits s to s + k of a child's number choose among 2**k parts."""
    child = np.arange(1 << levels)
    table = np.zeros(((levels + 1) << 4, 2, 1 << levels))
    for shift in range(levels + 1):
        for bits in range(levels + 1 - shift):
            part = child >> shift & ((1 << bits) - 1)
            table[shift << 4 | bits] = np.stack([part, part + 1]) / (1 << bits)
    table[table == 1] = 2  # so that the last part reaches the end, whatever the rounding
    return table, np.arange(levels, dtype=float)


def _multisect(boxes: Floats, scores: Floats, levels: int) -> Floats:
    """Each box in 2**levels parts, as if its best side were halved that many times in turn."""
    count, size = scores.shape
    table, halvings = _patterns(levels)
    order = (halvings - scores[:, :, None]).reshape(count, -1).argsort(axis=1)
    bits = (order[:, :levels, None] // levels == np.arange(size)).sum(axis=1)
    fractions = table.take((bits.cumsum(axis=1) - bits) << 4 | bits, axis=0)
    lo, hi = boxes[:, :, :1, None], boxes[:, :, 1:, None]
    # Neighbours compute their common end alike, and it rises with the fraction from lo to hi.
    ends = np.minimum(lo + (hi - lo) * fractions, hi)
    return ends.transpose(0, 3, 1, 2).reshape(-1, size, 2)  # type: ignore[no-any-return]
