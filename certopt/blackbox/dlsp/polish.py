"""Polishing seeds on a smooth function, by small fits around each."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import cache
from typing import TypeAlias

import numpy as np

from certopt.backends.base import Floats
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.mosaic import Tile, around, middles, radii
from certopt.blackbox.dlsp.seeds import Seed, least_curvatures
from certopt.blackbox.dlsp.source import Region, Source
from certopt.blackbox.sampling import BudgetSpent

_ROUNDS = 10
_ZOOM = 4.0
_MOST_AT_ONCE = 500
# The errors of a small fit's slope and curvature, in units of its root mean square residual.
_SLOPE_ERROR, _SLOPE_SCATTER, _CURVATURE_ERROR = 10, 4, 100

# It yields points to evaluate and receives their values and stated errors.
_Polishing: TypeAlias = Generator[Floats, tuple[Floats, Floats], None]


@cache
def _stencil(count: int) -> tuple[int, Floats, Floats, Floats]:
    """A degree, points of the cube, the basis there, and its pseudo-inverse."""
    if count <= 2:
        degree, points = 6, series.tensor_grid([series.nodes(9)[0]] * count)
    else:
        degree = 4
        terms = int((series.total_degrees(degree + 1, count) <= degree).sum())
        points = series.random_points(3 * terms, count, seed=0)
    basis = np.concatenate([block for _, block in series.design_rows(points, degree, "chebyshev")])
    return degree, points, basis, np.linalg.pinv(basis)


class _Polisher:
    def __init__(self, seed: Seed, aim: Floats, source: Source, region: Region) -> None:
        self.best, self.aim, self.source, self.region = seed, aim, source, region

    def run(self) -> _Polishing:
        """Shrink the box while the function is no polynomial on it; grow it if noise dominates."""
        point, scale, zoom = self.best.point, self.best.scale, 0.0
        last, failures = np.inf, 0
        for _ in range(_ROUNDS):
            if self.best.excess(self.aim) <= 1 or failures == 3:
                return
            scale = np.minimum(scale, 1)
            frame = around(np.clip(point, scale - 1, 1 - scale), scale)
            values, stated = yield middles(frame) + radii(frame) * _stencil(len(point))[1]
            seed, is_at_floor = self._fitted(frame, point, values, float(stated.max()))
            zoom = zoom or (_ZOOM if is_at_floor else 1 / _ZOOM)
            if seed is None:
                failures += 1
                if last < np.inf:
                    return
            else:
                if seed.excess(self.aim) < self.best.excess(self.aim):
                    self.best = seed
                if seed.excess(self.aim) > last / 1.5:
                    return
                last, point = seed.excess(self.aim), self.best.point
            scale = scale * zoom

    def _fitted(
        self, frame: Floats, start: Floats, values: Floats, stated: float
    ) -> tuple[Seed | None, bool]:
        """The minimum of the fit if it is a clear one, and whether the residuals are just noise."""
        count = len(start)
        degree, _, basis, inverse = _stencil(count)
        level, span = values.min(), float(np.ptp(values))
        if not span:
            return None, True
        scaled = (values - level) / span
        terms = np.zeros((degree + 1,) * count)
        terms[series.total_degrees(degree + 1, count) <= degree] = solution = inverse @ scaled
        spare = len(values) - len(solution)
        residual = float(np.sqrt(((scaled - basis @ solution) ** 2).sum() / spare))
        rounding = self.source.epsilon * np.abs(values).max() / span
        rounding += self.region.displacement / radii(frame).min() / 8
        is_at_floor = bool(residual <= 2 * (rounding + stated / span))
        residual = max(residual, rounding / 4, stated / span / 2)

        tile = Tile(frame, frame, terms)
        point = series.newton(terms, tile.local(start[None]))
        value, slopes, hessians = series.jets(terms, point)
        moves = np.abs(series.inverses(hessians)[0])
        is_clear = least_curvatures(hessians - _CURVATURE_ERROR * residual * np.eye(count))[0] > 0
        if not is_clear or (moves @ np.abs(slopes[0])).max() > 1e-6:
            return None, is_at_floor
        slope_error = residual * (_SLOPE_SCATTER if is_at_floor else _SLOPE_ERROR)
        error = moves @ (np.abs(slopes[0]) + slope_error) * radii(frame)
        doubt = span * 4 * max(residual, rounding)
        found = Seed(tile.placed(point[0]), radii(frame), level + span * value[0], error, doubt)
        return found, is_at_floor


def polish(
    seeds: Sequence[Seed], aim: Floats, source: Source, region: Region
) -> tuple[list[Seed], str | None]:
    """Each seed made as accurate as `aim` if it can be, and the reason if the budget ran out.

    All take a step together, so the function is asked for few large batches.
    """
    polishers = [_Polisher(seed, aim, source, region) for seed in seeds]
    runs = [polisher.run() for polisher in polishers]
    active = [(run, points) for run in runs if (points := next(run, None)) is not None]
    try:
        while active:
            size = len(active[0][1])
            affordable = max(1, min(_MOST_AT_ONCE, (source.most - source.evaluations) // size))
            batch, active = active[:affordable], active[affordable:]
            values, errors = source(region.place(np.concatenate([points for _, points in batch])))
            for (run, _), *answer in zip(batch, values.reshape(-1, size), errors.reshape(-1, size)):
                with suppress(StopIteration):
                    active.append((run, run.send((answer[0], answer[1]))))
    except BudgetSpent as spent:
        return [polisher.best for polisher in polishers], str(spent)
    return [polisher.best for polisher in polishers], None
