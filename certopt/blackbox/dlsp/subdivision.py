"""Where in the cube systems of Chebyshev series may have roots.

Each box carries its system, re-expanded on the box and a sixteenth more on each side. A box is
dropped if a constant term outweighs all the others, before or after preconditioning: that is a
proof. It is halved until the system looks linear on it, which proves nothing.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array, Floats, Mask
from certopt.backends.chebyshev import SeriesBatch, misses
from certopt.backends.float64 import best_float64
from certopt.blackbox.dlsp.series import cube, inverses, wave_rates
from certopt.blackbox.dlsp.surrogate import middles, radii
from certopt.contractors.splitting import width_scores
from certopt.core.budget import Budget
from certopt.core.clock import clock
from certopt.core.limits import MAX_FRONTIER_BYTES
from certopt.engine.cells import Cells
from certopt.engine.clusters import overlaps
from certopt.engine.loop import resume, subdivide
from certopt.engine.search import Search
from certopt.problems.domain import Domain

_MARGIN = mpq(1, 16)
# In the coordinates of the widened box, a widened side of the box itself is at 8/9 or nearer.
_CORE = 0.89
# A preconditioned system looks linear if its Jacobian is this near to the identity.
_LINEAR = 0.9
# The share of a budget that is kept for refining and polishing.
RESERVE = 0.25
_MOST_HALVINGS = 40
_CHUNK_BYTES = 1_500_000
_OPERATIONS_A_TERM = 16


class Slack(NamedTuple):
    """Asks for the minima of functions that the series only approximate. This proves nothing.

    System k is the gradient of a fit. The function differs from it by a wave of the height
    `heights[k]` and the order `orders[k]`, and only `regions[k]` (n, 2) is of interest. A box that
    this much error leaves undecided is not halved further.
    """

    heights: Floats
    orders: Floats
    regions: Floats


@dataclass
class SeriesCells(Cells):
    """Each cell has the system `owners` as one row of a `SeriesBatch`: `terms` holds an array."""

    owners: Array
    terms: Array
    errors: Floats
    roots: Floats  # if the system looks linear, about where its root is; otherwise NaN

    @property
    def is_linear(self) -> Mask:
        return ~np.isnan(self.roots[:, 0])


def widened(boxes: Floats) -> Floats:
    """mpq, since the ends are short dyadic numbers."""
    margins = 2 * float(_MARGIN) * radii(boxes)[..., None] * [-1, 1]
    return np.asarray(np.clip(boxes + margins, -1, 1))


@cache
def _half_map(is_upper: bool, at_lo: bool, at_hi: bool) -> tuple[mpq, mpq]:
    """A widened half of a side as (middle, radius), where the widened side is [-1, 1]."""
    below, above = _MARGIN * (not at_lo), _MARGIN * (not at_hi)
    lo, hi = -below, 1 + above
    a, b = ((1 - _MARGIN) / 2, 1 + above / 2) if is_upper else (-below / 2, (1 + _MARGIN) / 2)
    return (a + b - lo - hi) / (hi - lo), (b - a) / (hi - lo)


def _curves_down(jacobians: Floats, bends: Floats, sizes: Floats) -> Mask:
    """Where the Hessian is negative along one direction on the whole box, so no minimum is."""
    # In the coordinates of the box, the Hessian has the Jacobian's rows times the radii.
    middle, spread = jacobians * sizes[..., None], bends * sizes[..., None]
    _, vectors = np.linalg.eigh(np.nan_to_num(middle + middle.transpose(0, 2, 1)))
    axes = np.broadcast_to(np.eye(sizes.shape[1]), middle.shape)
    directions = np.concatenate([vectors[..., :1], axes], axis=2)
    most = directions * (middle @ directions) + np.abs(directions) * (spread @ np.abs(directions))
    return np.asarray((most.sum(axis=1) < 0).any(axis=1))


def early_end(budget: Budget) -> str | None:
    """Why to stop now, with some time left to finish the points that are found."""
    timeout = budget.options.timeout
    if budget.seconds > (1 - RESERVE) * timeout:
        return budget.exhausted() or f"the timeout of {timeout:g} s is too short"
    return budget.exhausted()


class SeriesSearch(Search[SeriesCells]):
    """Examines about `most_boxes` at most for each of the systems (B, n, m, ..., m).

    Terms that sum to less than `negligible` (B,) may be dropped at each step: that is sound and
    quick, but close roots are then not told apart.
    """

    order = "level"  # so that a curve of roots starves nothing, and a batch has one depth

    def __init__(
        self,
        systems: Floats,
        negligible: Floats,
        most_boxes: float,
        budget: Budget,
        slack: Slack | None = None,
    ) -> None:
        sides = {str(i): (mpq(-1), mpq(1)) for i in range(systems.shape[1])}
        super().__init__(Domain(sides).on(best_float64()))
        self.least_batch = 1  # a cell is only ever halved
        self.systems, self.negligible, self.slack = systems, negligible, slack
        self.budget, self.boxes_left = budget, np.full(len(systems), float(most_boxes))

    def run(self) -> tuple[SeriesCells, str | None]:
        """Cells that hold every root of interest, and the reason if the budget cut this short."""
        series, (count, size) = SeriesBatch.from_rounded(self.systems), self.systems.shape[:2]
        whole = Cells.unknown(np.tile(cube(size), (count, 1, 1)), self.backend)
        terms, roots = np.fromiter(series.terms, object), np.full((count, size), np.nan)
        cells = SeriesCells(
            **vars(whole), owners=np.arange(count), terms=terms, errors=series.errors, roots=roots
        )
        waiting = subdivide(self, cells, self.budget)[0]
        is_cut_short = self.is_done or len(waiting) > 0
        return self.take_aside(waiting), early_end(self.budget) if is_cut_short else None

    def set_aside(self, cells: SeriesCells) -> None:
        cells.terms = np.full(len(cells), None)
        super().set_aside(cells)

    def review(self, cells: SeriesCells) -> SeriesCells:
        """A level that takes too much memory is worked through in parts."""
        while len(cells) > 1 and sum(t.nbytes for t in cells.terms) > MAX_FRONTIER_BYTES // 8:
            part, cells = cells[: len(cells) // 2], cells[len(cells) // 2 :]
            left, reason = resume(self, part, self.budget)
            self.is_done |= reason is not None
            self.set_aside(left)
        return cells

    def examine(self, cells: SeriesCells) -> SeriesCells:
        self.is_done |= early_end(self.budget) is not None
        self.boxes_left -= np.bincount(cells.owners, minlength=len(self.boxes_left))
        step = max(1, _CHUNK_BYTES // max(terms.nbytes for terms in cells.terms))
        first, *others = (self._examine(cells[k : k + step]) for k in range(0, len(cells), step))
        return first.joined(others)

    def _expanded(self, cells: SeriesCells, halvings: int) -> SeriesBatch:
        """The cells' series on their own boxes, from those of their parents."""
        series = SeriesBatch.stacked(cells.terms, cells.errors)
        clock.operations += _OPERATIONS_A_TERM * series.terms.size
        if not halvings:
            return series
        axis = (halvings - 1) % cells.boxes.shape[1]  # the first of the widest sides is halved
        lo, hi = cells.boxes[:, axis].T
        is_upper = (lo + 1) / (hi - lo) % 2 == 1
        start = lo - is_upper * (hi - lo)
        kinds = zip(
            is_upper.tolist(), (start == -1).tolist(), (start + 2 * (hi - lo) == 1).tolist()
        )
        series = series.restricted(axis, [_half_map(*kind) for kind in kinds])
        negligible = np.maximum(self.negligible[cells.owners, None], series.errors / 8)
        return series.trimmed(axis, negligible)

    def _examine(self, cells: SeriesCells) -> SeriesCells:
        halvings, slack = round(-np.log2(radii(cells.boxes[0])).sum()), self.slack
        series, wide = self._expanded(cells, halvings), widened(cells.boxes)
        linear = series.linearization()
        # The slack as errors of the gradient and of its Jacobian, in the coordinates of each box.
        slopes, bends = np.zeros_like(linear.spread), np.zeros_like(linear.bend)
        is_kept: Mask = np.ones(len(cells), dtype=bool)
        if slack:
            rates = wave_rates(np.abs(wide).max(axis=2), slack.orders[cells.owners, None])
            slopes = slack.heights[cells.owners, None] * rates
            bends = slopes[:, :, None] * (rates * radii(wide))[:, None, :]
            is_kept &= overlaps(cells.boxes, slack.regions[cells.owners])
            is_kept &= ~_curves_down(linear.matrix, linear.bend + bends, radii(wide))
        is_kept &= ~misses(linear.constant, linear.spread + slopes, 0, 0).any(axis=1)
        rows = np.flatnonzero(is_kept)
        cells, series, wide = cells.take(rows), series[rows], wide[rows]
        if not len(rows):
            return cells

        preconditioners = inverses(linear.matrix[rows])
        centres, reach, rates = series.preconditioned(preconditioners)
        blur = (np.abs(preconditioners) @ slopes[rows, :, None])[..., 0]
        reach, rates = reach + blur, rates + (np.abs(preconditioners) @ bends[rows]).sum(axis=2)
        core = np.where(np.abs(cells.boxes) == 1, cells.boxes, [-_CORE, _CORE])
        is_kept = np.all(~misses(centres, reach, core[..., 0], core[..., 1]), axis=1)
        is_linear = ((np.abs(centres) + reach < 1) & (rates <= _LINEAR)).all(axis=1)
        cells.roots[is_linear] = (middles(wide) + radii(wide) * centres)[is_linear]

        is_blurred = (linear.spread[rows] <= 2 * series.errors + slopes[rows] / 2).all(axis=1)
        is_blurred |= ((reach < 1.25 * blur) & (blur > 4)).any(axis=1) & (rates > 1).any(axis=1)
        is_final = is_linear | is_blurred | (self.boxes_left[cells.owners] < 0)
        is_final |= halvings >= (_MOST_HALVINGS // (2 if slack else 1)) * wide.shape[1]
        rows = np.flatnonzero(is_kept & ~is_final)
        self.set_aside(cells.take(np.flatnonzero(is_kept & is_final)))
        cells, series = cells.take(rows), series[rows]
        cells.terms, cells.errors = np.fromiter(series.terms, object), series.errors
        cells.scores = width_scores(cells.boxes, self.backend)
        return cells
