"""The roots in the cube of systems of Chebyshev series, by certified subdivision.

Each box carries its system re-expanded on the box, widened by a sixteenth on each side so that a
root on a cut is inside. A box is dropped if a constant term outweighs all the others, before or
after preconditioning, accepted by Krawczyk's test, and otherwise halved.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array, Floats, Mask
from certopt.backends.chebyshev import Linearization, SeriesBatch, misses, within_unit
from certopt.blackbox.dlsp.mosaic import middles, radii
from certopt.blackbox.dlsp.series import inverses
from certopt.core.budget import Budget
from certopt.core.limits import MAX_FRONTIER_BYTES

_MARGIN = mpq(1, 16)
# In the coordinates of the widened box, a widened side of the box itself is at 8/9 or nearer.
_CORE = 0.89
CONTRACTION = 0.9
# The share of a budget that is kept for refining and polishing.
RESERVE = 0.25
_MOST_HALVINGS = 40
_CHUNK_BYTES = 1_500_000


def wave_rates(points: Floats, orders: Floats) -> Floats:
    """The most slope of a polynomial bounded by 1: Bernstein's bound, or Markov's near a face."""
    return np.asarray(orders * np.minimum(orders, (1 - points**2) ** -0.5))


@dataclass(frozen=True)
class Slack:
    """Asks for the minima of functions that the series only approximate. This proves nothing.

    System k is the gradient of a fit. The function differs from it by a wave of the height
    `heights[k]` and the order `orders[k]`, and only `regions[k]` (n, 2) is of interest. A box that
    this much error leaves undecided is not halved further.
    """

    heights: Floats
    orders: Floats
    regions: Floats

    def on(self, boxes: Floats, owners: Array) -> tuple[Floats, Floats]:
        """The errors of the gradient and of its Jacobian, in the coordinates of each box."""
        rates = wave_rates(np.abs(boxes).max(axis=2), self.orders[owners, None])
        slopes = self.heights[owners, None] * rates
        return slopes, slopes[:, :, None] * (rates * radii(boxes))[:, None, :]


class Isolated(NamedTuple):
    """Each of `boxes` holds one root of system `owners`, near `points`, in its interior.

    With Y its preconditioner and r the box's radii, x - r Y g(x) maps the box into itself, and
    shrinks distances in the norm max |x_i| / r_i by the factor `CONTRACTION` or more.
    """

    owners: Array
    boxes: Floats
    points: Floats
    preconditioners: Floats


class Subdivided(NamedTuple):
    """Every root is in a box of `isolated`, perhaps in several, or in one of `undecided`."""

    isolated: Isolated
    undecided: Floats
    undecided_owners: Array
    reason: str | None


@dataclass(frozen=True)
class _Chunk:
    series: SeriesBatch
    boxes: Floats
    owners: Array
    halvings: int

    def __getitem__(self, rows: Array | slice) -> "_Chunk":
        return _Chunk(self.series[rows], self.boxes[rows], self.owners[rows], self.halvings)


def _widened(boxes: Floats) -> Floats:
    """Exact, since the ends are short dyadic numbers."""
    margins = 2 * float(_MARGIN) * radii(boxes)[..., None] * [-1, 1]
    return np.asarray(np.clip(boxes + margins, -1, 1))


def _half_maps(at_lo: bool, at_hi: bool) -> list[tuple[mpq, mpq]]:
    """The widened halves of a side as (middle, radius), where the widened side is [-1, 1]."""
    below, above = _MARGIN * (not at_lo), _MARGIN * (not at_hi)
    lo, hi = -below, 1 + above
    halves = [(-below / 2, (1 + _MARGIN) / 2), ((1 - _MARGIN) / 2, 1 + above / 2)]
    return [((a + b - lo - hi) / (hi - lo), (b - a) / (hi - lo)) for a, b in halves]


def _halved(chunk: _Chunk, negligible: Floats) -> _Chunk:
    axis = chunk.halvings % chunk.boxes.shape[1]
    series = chunk.series
    kinds = (chunk.boxes[:, axis, 0] == -1) + 2 * (chunk.boxes[:, axis, 1] == 1)
    parts, boxes, owners = [], [], []
    for kind in np.unique(kinds).tolist():
        rows = kinds == kind
        parts += series[rows].restricted(axis, _half_maps(bool(kind & 1), bool(kind & 2)))
        for moved_end in (1, 0):
            half = chunk.boxes[rows]
            half[:, axis, moved_end] = half[:, axis].mean(axis=1)
            boxes.append(half)
            owners.append(chunk.owners[rows])
    everyone = np.concatenate(owners)
    series = SeriesBatch.joined(parts)
    series = series.trimmed(axis, np.maximum(negligible[everyone], series.errors / 8))
    return _Chunk(series, np.concatenate(boxes), everyone, chunk.halvings + 1)


def _curves_down(linear: Linearization, bend: Floats, sizes: Floats) -> Mask:
    """Where the Hessian is negative along one direction on the whole box, so no minimum is."""
    # In the coordinates of the box, the Hessian has the Jacobian's rows times the radii.
    middle, spread = linear.matrix * sizes[..., None], bend * sizes[..., None]
    _, vectors = np.linalg.eigh(np.nan_to_num(middle + middle.transpose(0, 2, 1)))
    axes = np.broadcast_to(np.eye(sizes.shape[1]), middle.shape)
    directions = np.concatenate([vectors[..., :1], axes], axis=2)
    most = directions * (middle @ directions) + np.abs(directions) * (spread @ np.abs(directions))
    return np.asarray((most.sum(axis=1) < 0).any(axis=1))


class _Search:
    def __init__(self, series: SeriesBatch, slack: Slack | None) -> None:
        self.slack = slack
        count = series.errors.shape[1]
        boxes, owners = np.empty((0, count, 2)), np.empty(0, dtype=int)
        self.isolated = [Isolated(owners, boxes, boxes[..., 0], np.empty((0, count, count)))]
        self.undecided = [(boxes, owners)]

    def give_up(self, chunk: _Chunk, rows: Array | slice = slice(None)) -> None:
        self.undecided.append((chunk.boxes[rows], chunk.owners[rows]))

    def examine(self, chunk: _Chunk) -> _Chunk:
        """Settle what can be; the boxes that must be halved are returned."""
        linear, wide = chunk.series.linearization(), _widened(chunk.boxes)
        slopes, bends = np.zeros_like(linear.spread), np.zeros_like(linear.bend)
        is_out = np.zeros(len(wide), dtype=bool)
        if self.slack:
            slopes, bends = self.slack.on(wide, chunk.owners)
            regions = self.slack.regions[chunk.owners]
            apart = (chunk.boxes[..., 0] > regions[..., 1]) | (
                chunk.boxes[..., 1] < regions[..., 0]
            )
            is_out = apart.any(axis=1) | _curves_down(linear, linear.bend + bends, radii(wide))
        is_out |= misses(linear.constant, linear.spread + slopes, 0, 0).any(axis=1)
        rows = np.flatnonzero(~is_out)
        chunk, wide, slopes, bends = chunk[rows], wide[rows], slopes[rows], bends[rows]
        if not len(rows):
            return chunk

        preconditioners = inverses(linear.matrix[rows])
        centres, reach, rates = chunk.series.newton_image(preconditioners)
        blur = (np.abs(preconditioners) @ slopes[..., None])[..., 0]
        if self.slack:
            reach, rates = reach + blur, rates + (np.abs(preconditioners) @ bends).sum(axis=2)
        core = np.where(np.abs(chunk.boxes) == 1, chunk.boxes, [-_CORE, _CORE])
        is_out = np.asarray(misses(centres, reach, core[..., 0], core[..., 1]).any(axis=1))
        # A contraction of the box into itself has one fixed point, and its Y is invertible.
        is_found = ~is_out & (within_unit(centres, reach) & (rates <= CONTRACTION)).all(axis=1)
        points = middles(wide) + radii(wide) * centres
        found = (chunk.owners, wide, points, preconditioners)
        self.isolated.append(Isolated(*(column[is_found] for column in found)))

        is_open = ~is_out & ~is_found
        doubts = 2 * chunk.series.errors + slopes / 2
        is_lost = (linear.spread[rows] <= doubts).all(axis=1)
        if self.slack:
            is_lost |= ((reach < 1.25 * blur) & (blur > 4)).any(axis=1) & (rates > 1).any(axis=1)
        is_lost |= chunk.halvings >= (_MOST_HALVINGS // (2 if self.slack else 1)) * wide.shape[1]
        self.give_up(chunk, is_open & is_lost)
        return chunk[is_open & ~is_lost]


def early_end(budget: Budget) -> str | None:
    """Why to stop now, with some time left to finish the points that are found."""
    timeout = budget.options.timeout
    if budget.seconds > (1 - RESERVE) * timeout:
        return budget.exhausted() or f"the timeout of {timeout:g} s is too short"
    return budget.exhausted()


def subdivide(
    series: SeriesBatch,
    negligible: Floats,
    most_boxes: float,
    budget: Budget,
    slack: Slack | None = None,
) -> Subdivided:
    """Isolate the roots of each system in the cube, examining about `most_boxes` for each at most.

    Terms that sum to less than `negligible` (B, n) may be dropped at each step: that is sound and
    quick, but close roots are then not told apart.
    """
    search = _Search(series, slack)
    cubes = np.tile([-1.0, 1.0], (*series.errors.shape, 1))
    waiting = deque([_Chunk(series, cubes, np.arange(len(series)), 0)])
    held, spent, reason = series.terms.nbytes, np.zeros(len(series)), None
    while waiting and not (reason := early_end(budget)):
        # Breadth first, so that a curve of roots starves nothing; depth first if memory is short.
        chunk = waiting.popleft() if held < MAX_FRONTIER_BYTES else waiting.pop()
        held -= chunk.series.terms.nbytes
        spent += np.bincount(chunk.owners, minlength=len(spent))
        budget.spend(len(chunk.owners), "float64")
        budget.report(sum(len(other.owners) for other in waiting), lambda: "critical points")
        chunk = search.examine(chunk)
        if (is_crowded := spent[chunk.owners] > most_boxes).any():
            search.give_up(chunk, is_crowded)
            chunk = chunk[~is_crowded]
        if len(chunk.owners):
            chunk = _halved(chunk, negligible)
            held += chunk.series.terms.nbytes
            step = max(1, _CHUNK_BYTES // chunk.series.terms[0].nbytes)
            waiting += (chunk[start : start + step] for start in range(0, len(chunk.owners), step))
    for chunk in waiting:
        search.give_up(chunk)
    boxes, owners = map(np.concatenate, zip(*search.undecided))
    return Subdivided(Isolated(*map(np.concatenate, zip(*search.isolated))), boxes, owners, reason)
