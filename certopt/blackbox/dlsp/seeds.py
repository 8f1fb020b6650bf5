"""Points of the cube that may be near local minimisers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from certopt.backends.base import Floats
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.mosaic import Tile, radii
from certopt.blackbox.dlsp.subdivision import wave_rates


@dataclass(frozen=True)
class Seed:
    """`scale` is about the size of the features there, in each variable.

    If there is an `error`, a minimiser is believed to be that near, with a value within `doubt` of
    `value`. Otherwise the point is only a start for a descent.
    """

    point: Floats
    scale: Floats
    value: float
    error: Floats | None = None
    doubt: float = 0.0
    index: int | None = 0  # None if the Hessian is not seen to be regular

    @property
    def bound(self) -> Floats:
        """The error; infinite if there is none."""
        return self.scale * np.inf if self.error is None else self.error

    def excess(self, aim: Floats) -> float:
        """The error as a multiple of the one that is aimed at."""
        return float((self.bound / aim).max())


def seeds_of(tile: Tile, points: Floats, height: float, order: float) -> list[Seed]:
    """The minima among critical points of a tile, in its own coordinates, if the function differs
    from it by a wave of that height and order."""
    values, _, hessians = series.jets(tile.terms, points)
    slopes = height * wave_rates(points, np.full((len(points), 1), order))
    errors = (np.abs(series.inverses(hessians)) @ slopes[..., None])[..., 0] * radii(tile.frame)
    values, doubts = (
        tile.heights(values),
        np.abs(tile.heights(values + 2 * height) - tile.heights(values)),
    )
    scale = radii(tile.frame) / max(4, len(tile.terms))
    return [
        Seed(tile.placed(points[k]), scale, float(values[k]), errors[k], float(doubts[k]))
        for k in np.flatnonzero(least_curvatures(hessians) > 0).tolist()
    ]


def least_curvatures(hessians: Floats) -> Floats:
    """The least eigenvalue of each Hessian with its diagonal scaled to 1; -1 if it cannot be."""
    diagonals = np.sqrt(np.diagonal(hessians, axis1=1, axis2=2))
    scaled = hessians / diagonals[:, :, None] / diagonals[:, None, :]
    is_finite = np.isfinite(scaled).all(axis=(1, 2))
    return np.where(
        is_finite, np.linalg.eigvalsh(np.nan_to_num(scaled, posinf=0, neginf=0))[:, 0], -1
    )


def distinct(seeds: Sequence[Seed], aim: Floats) -> list[Seed]:
    """The most accurate one of each group of seeds that their errors do not tell apart."""
    points, errors = np.empty((2, len(seeds), len(aim)))
    kept: list[Seed] = []
    for seed in sorted(seeds, key=lambda seed: seed.excess(aim)):
        error, count = aim if seed.error is None else np.maximum(seed.error, aim), len(kept)
        if not (np.abs(points[:count] - seed.point) <= errors[:count] + error).all(axis=1).any():
            points[count], errors[count] = seed.point, error
            kept.append(seed)
    return kept
