"""Points of the cube that may be near local minimisers."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from certopt.backends.base import Floats
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.surrogate import Patch, radii

T = TypeVar("T")
# A local search yields points (N, n) of the cube and is sent the values there. So many can run side
# by side, and the function is asked for few large batches.
LocalSearch: TypeAlias = Generator[Floats, Floats, T]


@dataclass(frozen=True)
class Candidate:
    """`scale` is about the size of the features there, in each variable.

    If there is an `error`, a minimiser is believed to be that near, with a value within
    `value_error` of `value`. Otherwise the point is only a start for a descent.
    """

    point: Floats
    scale: Floats
    value: float
    error: Floats | None = None
    value_error: float = 0.0
    index: int | None = 0  # None if the Hessian is not seen to be regular

    @property
    def bound(self) -> Floats:
        """The error; infinite if there is none."""
        return self.scale * np.inf if self.error is None else self.error

    def excess(self, aim: Floats) -> float:
        """The error as a multiple of the one that is aimed at."""
        return float((self.bound / aim).max())


def minima_of(patch: Patch, points: Floats, height: float, order: float) -> list[Candidate]:
    """The minima among critical points of a patch, in its own coordinates, if the function differs
    from it by a wave of that height and order."""
    values, _, hessians = series.jets(patch.terms, points)
    slopes = height * series.wave_rates(points, np.full((len(points), 1), order))
    errors = (np.abs(series.inverses(hessians)) @ slopes[..., None])[..., 0] * radii(patch.frame)
    heights = patch.heights(values)
    spreads = np.abs(patch.heights(values + 2 * height) - heights)
    scale = radii(patch.frame) / max(4, len(patch.terms))
    return [
        Candidate(patch.placed(points[k]), scale, float(heights[k]), errors[k], float(spreads[k]))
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


def distinct(candidates: Sequence[Candidate], aim: Floats) -> list[Candidate]:
    """The most accurate one of each group of candidates that their errors do not tell apart."""
    points, errors = np.empty((2, len(candidates), len(aim)))
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: candidate.excess(aim)):
        error = aim if candidate.error is None else np.maximum(candidate.error, aim)
        count = len(kept)
        is_near = np.abs(points[:count] - candidate.point) <= errors[:count] + error
        if not is_near.all(axis=1).any():
            points[count], errors[count] = candidate.point, error
            kept.append(candidate)
    return kept
