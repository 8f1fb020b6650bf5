"""Cutting boxes into parts that cover them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from certopt.backends.base import Array, Backend, Floats, Mask
from certopt.contractors.splitting import width_scores

# Sides are cut into many equal parts only if their ends are smaller than this.
_ORDINARY_SIZE = 2.0**20


class Parts(NamedTuple):
    boxes: Array
    parents: Array  # for each, the row that it came from
    is_stuck: Mask  # the rows left out, because they cannot be split at this precision


def halves(boxes: Array, sides: Array | int, cuts: Array) -> Array:
    """Both parts of each box in turn, the lower first, cut at a number within the given side."""
    parts, lower = boxes.repeat(2, axis=0), 2 * np.arange(len(boxes))
    parts[lower, sides, 1] = parts[lower + 1, sides, 0] = cuts
    return parts


def split(boxes: Array, scores: Floats, wanted: int, backend: Backend) -> Parts:
    """About `wanted` parts in all, but two at least for each box; see `Cells` for the scores."""
    lo, hi = boxes[..., 0], boxes[..., 1]
    levels = (wanted // len(boxes)).bit_length() - 1
    if levels > 1 and boxes.dtype == np.float64 and np.abs(boxes).max() < _ORDINARY_SIZE:
        is_roomy = hi - lo > 2.0 ** (levels - 50) * np.maximum(-lo, hi) + 1e-300
        roomy = np.where(is_roomy, scores, -np.inf)
        if roomy.max(axis=1).min() > -np.inf:
            parents = np.arange(len(boxes)).repeat(1 << levels)
            return Parts(_multisect(boxes, roomy, levels), parents, np.zeros(len(boxes), bool))
    parts, parents, is_stuck = _bisect(boxes, scores, backend)
    for _ in range(levels - 1 if len(parts) and not is_stuck.any() else 0):
        finer = _bisect(parts, width_scores(parts, backend), backend)
        parts = np.concatenate([finer.boxes, parts[finer.is_stuck]])
        parents = np.concatenate([parents[finer.parents], parents[finer.is_stuck]])
    return Parts(parts, parents, is_stuck)


def _bisect(boxes: Array, scores: Floats, backend: Backend) -> Parts:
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
        rows, boxes, sides, cuts = (array[~stuck] for array in (rows, boxes, sides, cuts))
    return Parts(halves(boxes, sides, cuts), rows.repeat(2), stuck)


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
