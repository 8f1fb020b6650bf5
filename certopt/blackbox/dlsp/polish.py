"""Polishing a seed on a smooth function, by small fits around it."""

from functools import cache

import numpy as np

from certopt.backends.base import Floats
from certopt.blackbox.dlsp import series
from certopt.blackbox.dlsp.descent import Grain
from certopt.blackbox.dlsp.lockstep import Search
from certopt.blackbox.dlsp.mosaic import Tile, around, middles, radii
from certopt.blackbox.dlsp.seeds import Seed, least_curvatures

_ROUNDS = 10
_MOST_FAILURES = 3
_ZOOM = 4.0
# The errors of a small fit's slope and curvature, in units of its root mean square residual.
_SLOPE_ERROR, _SLOPE_SCATTER, _CURVATURE_ERROR = 10, 4, 100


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


def polish(best: Seed, aim: Floats, grain: Grain) -> Search[Seed]:
    """The seed made as accurate as `aim` if it can be; unchanged if no fit shows a clear minimum.

    The box shrinks while the function is no polynomial on it, and grows if noise dominates.
    """
    point, scale, zoom = best.point, best.scale, 0.0
    last, failures = np.inf, 0
    for _ in range(_ROUNDS):
        if best.excess(aim) <= 1 or failures == _MOST_FAILURES:
            break
        scale = np.clip(scale, 64 * grain.resolution, 1)
        frame = around(np.clip(point, scale - 1, 1 - scale), scale)
        values = yield middles(frame) + radii(frame) * _stencil(len(point))[1]
        seed, is_at_floor = _fitted(frame, point, values, grain)
        zoom = zoom or (_ZOOM if is_at_floor else 1 / _ZOOM)
        excess = np.inf if seed is None else seed.excess(aim)
        if seed is not None and excess < best.excess(aim):
            best = seed
        if last < np.inf and excess > last / 1.5:
            break
        last, point, scale = excess, best.point, scale * zoom
        failures += seed is None
    return best


def _fitted(frame: Floats, start: Floats, values: Floats, grain: Grain) -> tuple[Seed | None, bool]:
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
    rounding = grain.epsilon * np.abs(values).max() / span
    rounding += grain.resolution / radii(frame).min() / 8
    is_at_floor = bool(residual <= 2 * (rounding + grain.noise / span))
    residual = max(residual, rounding / 4, grain.noise / span / 2)

    tile = Tile(frame, frame, terms)
    point = series.newton(terms, tile.local(start[None]))
    value, slopes, hessians = series.jets(terms, point)
    moves = np.abs(series.inverses(hessians)[0])
    is_clear = least_curvatures(hessians - _CURVATURE_ERROR * residual * np.eye(count))[0] > 0
    if not is_clear or (moves @ np.abs(slopes[0])).max() > 1e-6:
        return None, is_at_floor
    slope_error = residual * (_SLOPE_SCATTER if is_at_floor else _SLOPE_ERROR)
    error = moves @ (np.abs(slopes[0]) + slope_error)
    # That is a linear estimate, which fails if the curvature is not steady over such a distance.
    nearby = series.jets(terms, point + np.outer([-3, 3], error))[2]
    if (least_curvatures(nearby - hessians / 2) <= 0).any():
        return None, is_at_floor
    error *= radii(frame)
    doubt = span * 4 * max(residual, rounding)
    found = Seed(tile.placed(point[0]), radii(frame), float(level + span * value[0]), error, doubt)
    return found, is_at_floor
