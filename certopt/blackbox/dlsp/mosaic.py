"""A function on the cube made of fits on overlapping boxes."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from certopt.backends.base import Floats, Mask
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.source import Region


def middles(boxes: Floats) -> Floats:
    return (boxes[..., 0] + boxes[..., 1]) / 2


def radii(boxes: Floats) -> Floats:
    return (boxes[..., 1] - boxes[..., 0]) / 2


def around(points: Floats, distances: Floats) -> Floats:
    """The boxes about points, cut down to the cube."""
    return np.clip(np.stack([points - distances, points + distances], axis=-1), -1, 1)


def holds(boxes: Floats, points: Floats) -> Mask:
    return np.asarray(((boxes[..., 0] <= points) & (points <= boxes[..., 1])).all(axis=-1))


@dataclass(frozen=True)
class Tile:
    """A Chebyshev series on `frame` (n, 2), which is used on the smaller box `cell`.

    With a `sign`, the series is s log(s f), which has the minimisers of f.
    """

    cell: Floats
    frame: Floats
    terms: Floats
    sign: int = 0

    def heights(self, sums: Floats) -> Floats:
        """The function's values for those of the series."""
        return self.sign * np.exp(self.sign * sums) if self.sign else sums

    def __call__(self, points: Floats) -> Floats:
        return self.heights(series.evaluate(self.terms, self.local(points)))

    def local(self, points: Floats) -> Floats:
        return (points - middles(self.frame)) / radii(self.frame)

    def placed(self, points: Floats) -> Floats:
        return middles(self.frame) + radii(self.frame) * points


@dataclass
class Mosaic:
    """Later tiles lie over earlier ones, and the first covers the cube."""

    region: Region
    tiles: list[Tile] = field(default_factory=list)
    _cells: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of_series(cls, region: Region, terms: Floats) -> Self:
        cube = np.tile([-1.0, 1.0], (len(region), 1))
        return cls(region, [Tile(cube, cube, terms)])

    @property
    def cells(self) -> Floats:
        if len(self._cells) != len(self.tiles):
            self._cells = np.array([tile.cell for tile in self.tiles])
        return self._cells

    def __call__(self, points: Floats) -> Floats:
        """The values at points (N, n) of the cube; NaN if there is no tile."""
        values, left = np.full(len(points), np.nan), np.arange(len(points))
        if not self.tiles:
            return values
        is_near = (self.cells[..., 0] <= points.max(axis=0)) & (
            points.min(axis=0) <= self.cells[..., 1]
        )
        for k in np.flatnonzero(is_near.all(axis=1))[::-1].tolist():
            tile = self.tiles[k]
            if (is_here := holds(tile.cell, points[left])).any():
                rows, left = left[is_here], left[~is_here]
                values[rows] = tile(points[rows])
            if not len(left):
                break
        return values
