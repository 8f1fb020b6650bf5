"""The adaptive method: raise the degree and split the box until each fit shows its minima.

A fit is good enough where its gradient, give or take the estimated error, is either away from
zero or has one simple root. The rest is sampled again. What never becomes clear is a `Spot`.
"""

import heapq
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from certopt.backends.base import Floats
from certopt.backends.chebyshev import SeriesBatch
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.mosaic import Mosaic, Tile, around, holds, middles, radii
from certopt.blackbox.dlsp.pieces import SPARE_ORDERS, Cell, Piece, best_piece
from certopt.blackbox.dlsp.seeds import Seed, seeds_of
from certopt.blackbox.dlsp.source import Region, Source
from certopt.blackbox.dlsp.subdivision import RESERVE, Slack, early_end, subdivide
from certopt.blackbox.sampling import BudgetSpent
from certopt.core.errors import InputError
from certopt.engine.clusters import cluster_labels, hull, hulls

# The nodes for each variable that a cell's grid may have in turn, by the number of variables.
GRIDS = {1: (65, 129), 2: (21, 41), 3: (13, 21, 33), 4: (9, 15, 21), 5: (7, 11), 6: (6, 8)}
GRIDS |= {7: (5, 6), 8: (5,)}
# The same if each fit is to be solved exactly.
SMALL_GRIDS = {1: (33,), 2: (15,), 3: (8,), 4: (7,), 5: (6,), 6: (6,), 7: (5,), 8: (5,)}
_LEAST_GRID = 5
# A fit must be this good, relative to its range, while the samples are sparse, since a trace of
# error may be the rim of a narrow well; and later only this good.
_SPARSE_ERROR, _DENSE_ERROR = 1e-8, 2e-4
# Samples are dense when a grid like theirs would put this many in the whole box.
_DENSE, _DENSE_ON_A_LINE = 20_000, 2_000
_VERY_DENSE = 24
# Cells shrink to the first radius in any number, and to the second while there are few.
_LEAST_RADIUS, _LEAST_RADIUS_OF_FEW = 2.0**-7, 2.0**-18
_SAMPLES_OF_FEW = 20_000
_MOST_AXES_CUT = 3
_BATCH_SAMPLES = 100_000
_BOXES_PER_SAMPLE = 6
_ROUGH_TERMS = 1e-5


@dataclass(frozen=True)
class Spot:
    """A box in which the fits could not tell the minima, and starts for descents in it.

    If `noise` is set, the fits are as good as the values, and are that near the function.
    If `is_open`, no descent can clear the box.
    """

    box: Floats
    starts: list[Seed]
    noise: float | None = None
    is_open: bool = False


class Cover:
    """`locate` gives a tile's minima in its coordinates, from those that subdivision found."""

    def __init__(
        self,
        source: Source,
        region: Region,
        grids: Sequence[int],
        locate: Callable[[Tile, Floats], Floats],
    ) -> None:
        self.source, self.region, self.locate = source, region, locate
        self.budget = source.sampler.budget
        self.mosaic = Mosaic(region)
        self.seeds: list[Seed] = []
        self.spots: list[Spot] = []
        self.reason: str | None = None
        self._waiting: list[tuple[float, float, int, Cell, list[Seed]]] = []
        self._tickets = itertools.count()
        self._backlog = 0
        self._room = (1 - RESERVE) * source.most
        count = len(region)
        cube = np.tile([-1.0, 1.0], (count, 1))
        first = next((n for n in range(grids[0], 0, -1) if self._fits(Cell(cube, n), 0)), 0)
        if first < _LEAST_GRID:
            least = Cell(cube, _LEAST_GRID).cost / (1 - RESERVE)
            raise InputError(
                f"the adaptive method needs at least {int(least) + 1:,} evaluations in "
                f"{count} variables, past max_evaluations={source.most:,}"
            )
        self.grids = [first, *grids[1:]]
        self._push(Cell(cube, first), [])

    def _fits(self, cell: Cell, planned: int) -> bool:
        return self.source.evaluations + planned + cell.cost <= self._room

    def _push(self, cell: Cell, starts: list[Seed]) -> None:
        lowest = min((start.value for start in starts), default=np.inf)
        heapq.heappush(self._waiting, (-cell.share, lowest, next(self._tickets), cell, starts))

    def run(self) -> None:
        while self._waiting and not self.reason:
            batch, planned = [], 0
            # A batch is small enough to end in time, at the pace so far.
            pace = self.source.evaluations / max(self.budget.seconds, 1e-9)
            most = min(_BATCH_SAMPLES, pace * self.budget.options.timeout / 32)
            while self._waiting and planned <= most and self._fits(self._waiting[0][3], planned):
                batch.append(heapq.heappop(self._waiting))
                planned += batch[-1][3].cost
            try:
                if not batch:
                    raise BudgetSpent(f"the budget of {self.source.most:,} evaluations is spent")
                pieces = self._sampled([entry[3] for entry in batch])
            except BudgetSpent as spent:
                self.reason = str(spent)
                self._waiting += batch
                break
            self._judge(pieces)
            self.budget.report(len(self._waiting), lambda: f"{self.source.evaluations:,} values")
            self.reason = self.reason or (early_end(self.budget) if self._waiting else None)
        self.spots += [Spot(cell.box, starts, is_open=True) for *_, cell, starts in self._waiting]

    def _sampled(self, cells: list[Cell]) -> list[Piece]:
        points = np.concatenate([cell.points() for cell in cells])
        ends = np.cumsum([cell.cost for cell in cells])[:-1]
        values, errors = (np.split(part, ends) for part in self.source(self.region.place(points)))
        return [
            best_piece(cell, self.region, part, float(stated.max()), self.source.epsilon)
            for cell, part, stated in zip(cells, values, errors)
        ]

    def _density(self, cell: Cell) -> float:
        return cell.samples / cell.share / (_DENSE if len(cell.box) > 1 else _DENSE_ON_A_LINE)

    def _wanted_error(self, cell: Cell) -> float:
        return _DENSE_ERROR if self._density(cell) >= 1 else _SPARSE_ERROR

    def _raised(self, cell: Cell) -> Cell | None:
        size = next((size for size in self.grids if size > cell.size), None)
        return (
            replace(cell, size=size) if size and self._fits(replace(cell, size=size), 0) else None
        )

    def _judge(self, pieces: list[Piece]) -> None:
        self._backlog = sum(piece.cell.samples for piece in pieces)
        self._backlog += sum(entry[3].samples for entry in self._waiting)
        resolved: dict[int, list[Piece]] = {}
        for piece in pieces:
            self.mosaic.tiles.append(piece.tile)
            is_good = piece.is_at_floor or piece.relative_error <= self._wanted_error(piece.cell)
            raised = self._raised(piece.cell)
            if piece.misses_dip or not is_good:
                self._resample(piece, raised)
            elif piece.is_at_floor and piece.is_noisy and raised and piece.cell.share == 1:
                self._push(raised, _starts(piece, piece.cell.box))  # more samples, less noise
            elif piece.degree == 0:
                self.spots.append(Spot(piece.cell.box, [], is_open=True))
            else:
                resolved.setdefault(piece.degree.bit_length(), []).append(piece)
        for group in resolved.values():
            self._solve(group)

    def _resample(self, piece: Piece, raised: Cell | None) -> None:
        """Go on with a cell whose fit is poor."""
        cell = piece.cell
        starts = _starts(piece, cell.frame)
        density = self._density(cell)
        if not starts and density >= (2 if piece.is_kinked else _VERY_DENSE):
            return
        if raised and not piece.misses_dip:
            halves = 2 * (raised.size - cell.size) / (cell.size - 1 - SPARE_ORDERS)
            # Cutting many variables is dear, and the error of a smooth function falls ever faster.
            hope = 10.0 ** len(cell.box) * self._wanted_error(raised)
            if piece.decay < 0.2 and piece.relative_error * piece.decay**halves < hope:
                self._push(raised, starts)
                return
        # A valley has about one hollow for each line of the grid. More are a rough surface.
        is_rough = piece.hollows.sum() > 2 + cell.size ** (len(cell.box) - 1)
        # A descent follows a kink for less than smaller cells would.
        enough = _VERY_DENSE * (1 if self._is_crowded else _VERY_DENSE)
        is_left = piece.is_kinked and density >= enough and not is_rough and not piece.misses_dip
        if (is_left and len(cell.box) > 1) or not self._split(piece, cell.box[None]):
            self.spots.append(Spot(cell.box, starts[: 0 if is_rough else 1], is_open=is_rough))

    def _children(self, piece: Piece, boxes: Floats) -> list[Floats]:
        """Smaller cells that cover `boxes`; none if the cell is as small as it may be."""
        cell = piece.cell
        sizes = radii(cell.box)
        least = max(_LEAST_RADIUS if self._is_crowded else _LEAST_RADIUS_OF_FEW, self._finest)
        shares = sizes if piece.is_at_floor or piece.misses_dip else piece.rough_axes()
        axes = [i for i in np.argsort(-shares) if 16 * shares[i] >= shares.max()]
        groups = [(cell.box, boxes)]
        if not (axes := [i for i in axes if sizes[i] > least][:_MOST_AXES_CUT]):
            return []
        for axis in axes * bool((radii(hull(boxes)) > sizes / 4)[axes].any()):
            halves = []
            for (whole, inside), end in itertools.product(groups, (1, 0)):
                half = whole.copy()
                half[axis, end] = whole[axis].mean()
                parts = _clipped(inside, half)
                halves += [(half, parts)] * bool(len(parts))
            groups = halves
        tight = [hull(parts) for _, parts in groups]
        least_radii = np.minimum(sizes, np.maximum(sizes / 32, least / 2))
        return [around(middles(box), np.maximum(radii(box), least_radii)) for box in tight]

    @property
    def _is_crowded(self) -> bool:
        return self._backlog > _SAMPLES_OF_FEW and len(self.region) > 1

    @property
    def _finest(self) -> float:
        return 2.0**12 * self.region.displacement

    def _split(self, piece: Piece, boxes: Floats) -> bool:
        children = self._children(piece, boxes)
        for box in children:
            child = Cell(box, self.grids[0], piece.height, piece.dip_in(box))
            self._push(child, _starts(piece, box))
        return bool(children)

    def _solve(self, pieces: list[Piece]) -> None:
        count, size = len(self.region), max(len(piece.tile.terms) for piece in pieces)
        gradients = np.zeros((len(pieces), count, *(size,) * count))
        for gradient, piece in zip(gradients, pieces):
            terms = piece.tile.terms
            slopes = series.gradient(terms) / piece.range
            gradient[(slice(None), *[slice(len(terms))] * count)] = slopes
        slack = Slack(
            np.array([piece.relative_error for piece in pieces]),
            np.array([piece.order for piece in pieces]),
            np.array([piece.tile.local(piece.cell.box.T).T for piece in pieces]),
        )
        # In many variables a box is dear, and what rough terms leave in doubt is sampled again.
        least = [_ROUGH_TERMS * (count > 2 and not piece.is_at_floor) for piece in pieces]
        negligible = np.tile(np.maximum(slack.heights * slack.orders / 16, least), (count, 1)).T
        most = _BOXES_PER_SAMPLE * max(piece.cell.samples for piece in pieces)
        # The slack stands for the slopes of all errors; Markov's bound on them would swamp it.
        system = replace(SeriesBatch.from_rounded(gradients), degree=1)
        found = subdivide(system, negligible, min(most, 50_000), self.budget, slack)
        self.reason = self.reason or found.reason
        for k, piece in enumerate(pieces):
            tile, rows = piece.tile, found.isolated.owners == k
            doubts = found.undecided[found.undecided_owners == k]
            if rows.any():
                homes, points = (
                    found.isolated.boxes[rows],
                    self.locate(tile, found.isolated.points[rows]),
                )
                doubts = np.concatenate([doubts, homes[~holds(homes, points)]])
                seeds = seeds_of(tile, points, piece.height, piece.order)
                self.seeds += [s for s in seeds if holds(_grown(tile.cell, s.bound), s.point)]
            doubts = _clipped(tile.placed(doubts.transpose(0, 2, 1)).transpose(0, 2, 1), tile.cell)
            if len(doubts) and found.reason:
                self.spots.append(Spot(hull(doubts), _starts(piece, tile.cell), is_open=True))
            elif len(doubts):
                self._doubt(piece, doubts)

    def _doubt(self, piece: Piece, boxes: Floats) -> None:
        """Go on with the boxes that a good fit leaves undecided."""
        raised, children = self._raised(piece.cell), self._children(piece, boxes)
        if not piece.is_at_floor:
            is_cheaper = raised and raised.samples < len(children) * piece.cell.samples
            if raised and is_cheaper:
                self._push(raised, _starts(piece, hull(boxes)))
            if is_cheaper or self._split(piece, boxes):
                return
        elif piece.is_noisy and raised:
            self._push(raised, _starts(piece, hull(boxes)))
            return
        elif not piece.is_noisy and children and not piece.tile.sign:
            # Rounding goes with the size of the values, which may be far less in a part.
            corners = series.tensor_grid([np.array([-1, -0.3, 0.4, 1])] * len(self.region))
            points = np.concatenate([middles(box) + radii(box) * corners for box in children])
            sizes = np.abs(series.evaluate(piece.tile.terms, piece.tile.local(points)))
            if 16 * np.median(sizes.reshape(len(children), -1).max(axis=1)) < piece.largest:
                self._split(piece, boxes)
                return
        self._leave(piece, boxes)

    def _leave(self, piece: Piece, boxes: Floats) -> None:
        labels = cluster_labels(boxes)
        values = piece.tile(middles(boxes))
        noise = piece.height if piece.is_noisy and piece.is_at_floor else None
        for label, box in enumerate(hulls(boxes, labels)):
            row = int(np.where(labels == label, values, np.inf).argmin())
            start = Seed(middles(boxes[row]), radii(boxes[row]), float(values[row]))
            self.spots.append(Spot(box, [start], noise))


def _grown(box: Floats, margins: Floats) -> Floats:
    return around(middles(box), radii(box) * (1 + 2.0**-20) + margins)


def _clipped(boxes: Floats, to: Floats) -> Floats:
    """The parts of boxes in another one, if they have a volume."""
    parts = np.clip(boxes, to[:, :1], to[:, 1:])
    return np.asarray(parts[(radii(parts) > 0).all(axis=1)])


def _starts(piece: Piece, box: Floats) -> list[Seed]:
    """The piece's hollows in a box, lowest first."""
    cell = piece.cell
    rows = np.flatnonzero(piece.hollows)
    rows = rows[holds(box, piece.points[rows])]
    found = [(piece.points[row].copy(), float(piece.values[row])) for row in rows.tolist()]
    if piece.misses_dip and cell.dip and holds(box, cell.dip[0]):
        found.append(cell.dip)
    scale = 2 * radii(cell.frame) / cell.size
    return sorted((Seed(x, scale, value) for x, value in found), key=lambda seed: seed.value)
