"""Descent without derivatives, for minimisers at which no fit works: kinks and flat bottoms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from certopt.backends.base import Floats
from certopt.blackbox.dlsp.seeds import Seed

# The faces themselves are never sampled: a function may well be infinite there.
_EDGE = 1 - 2.0**-44
_GROWTH = 4.0
_WIDEST_BASIN = 0.5
_MOST_DESCENTS = 12


@dataclass(frozen=True)
class Landscape:
    """A function on points (N, n) of the cube, its noise, and the least step that changes it."""

    values: Callable[[Floats], Floats]
    noise: float
    epsilon: float
    resolution: float

    def __call__(self, points: Floats) -> Floats:
        return self.values(np.clip(points, -_EDGE, _EDGE))

    def uncertainty(self, point: Floats) -> float:
        """How far a value near `point` may be off, from noise and from rounding."""
        steps = np.concatenate([np.zeros((1, len(point))), np.eye(len(point)), -np.eye(len(point))])
        values = self(point + self.resolution * steps)
        scatter = 0.0 if self.noise else 2 * float(np.ptp(values))
        return self.noise + scatter + 2 * self.epsilon * abs(float(values[0]))


def _simplex_search(
    function: Callable[[Floats], Floats], start: Floats, steps: Floats, shrink: float
) -> tuple[Floats, float]:
    """Nelder and Mead's method, until its simplex is `shrink` times the `steps`."""
    from scipy.optimize import minimize

    count = len(start)
    found = minimize(
        lambda offset: float(function((start + steps * offset)[None])[0]),
        np.zeros(count),
        method="Nelder-Mead",
        options={
            "initial_simplex": np.concatenate([np.zeros((1, count)), np.eye(count)]),
            "xatol": shrink,
            "fatol": np.inf,
            "maxfev": 400 * count,
            "adaptive": count > 2,
        },
    )
    return start + steps * found.x, float(found.fun)


def descend(landscape: Landscape, seed: Seed, shrink: float) -> Seed:
    """Go downhill until the steps are `shrink` times the seed's scale."""

    def folded(points: Floats) -> Floats:
        """Mirrored at the faces, so that the simplex neither leaves nor collapses there."""
        return np.where(np.abs(points) <= 1, points, np.abs((points - 1) % 4 - 2) - 1)

    point, value = _simplex_search(lambda x: landscape(folded(x)), seed.point, seed.scale, shrink)
    return Seed(folded(point), seed.scale, value)


def _lowest_around(landscape: Landscape, centre: Floats, sizes: Floats) -> tuple[Floats, float]:
    """The lowest point found on the faces of a box."""
    count = len(centre)

    def on_faces(directions: Floats) -> Floats:
        lengths = np.maximum(np.abs(directions).max(axis=1, keepdims=True), 1e-300)
        return np.asarray(np.clip(centre + sizes * directions / lengths, -1, 1))

    scattered = np.random.default_rng(0).normal(size=(8 * count * (count - 1), count))
    directions = np.concatenate([np.eye(count), -np.eye(count), scattered, -scattered])
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    values = landscape(on_faces(directions))
    best, lowest = directions[values.argmin()], float(values.min())
    if count == 1:
        return on_faces(best[None])[0], lowest
    # A valley may leave on either side, and only one of them downhill.
    for start in (best, -best):
        axis = np.abs(start).argmax()

        def lifted(others: Floats, axis: int = int(axis), end: float = start[axis]) -> Floats:
            return np.insert(others, axis, end, axis=1)

        shrink = 1e-3 if landscape.noise else landscape.resolution / sizes.max()
        others, value = _simplex_search(
            lambda x: landscape(on_faces(lifted(x))),
            np.delete(start, axis),
            np.full(count - 1, 0.25),
            shrink,
        )
        if value < lowest:
            best, lowest = lifted(others[None])[0], value
    return on_faces(best[None])[0], lowest


def enclose(landscape: Landscape, seed: Seed, aim: Floats) -> Seed | Literal["face", "flat"]:
    """Descend, and find a box whose faces are all higher than its centre: a minimiser is inside.

    The descent may instead end at a face of the cube, or on a floor that has no such box.
    """
    least = np.full(len(aim), aim.min())
    sizes = np.maximum(least, 64 * landscape.resolution)
    if landscape.noise:
        sizes = np.maximum(sizes, seed.scale.min() / 16)
    first = sizes
    for _ in range(_MOST_DESCENTS):
        seed = descend(landscape, seed, first.min() / seed.scale.max() / 16)
        doubt = landscape.uncertainty(seed.point)
        sizes = first
        while sizes.max() <= _WIDEST_BASIN:
            if (1 - np.abs(seed.point) <= sizes / 2).any():
                return "face" if sizes is first else "flat"
            point, value = _lowest_around(landscape, seed.point, sizes)
            margin = doubt + landscape.uncertainty(point)
            if value > seed.value + margin:
                return replace(seed, error=sizes, doubt=doubt + value - seed.value, index=None)
            if value < seed.value - margin:
                seed = Seed(point, np.maximum(seed.scale, sizes), value)
                break
            sizes = sizes * (2 if landscape.noise else _GROWTH)
        else:
            break
    return "flat"
