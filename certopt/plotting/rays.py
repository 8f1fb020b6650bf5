"""First hits: rays in the plane, a picture of the hits in space, and otherwise their times."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from certopt.backends.base import Floats
from certopt.geometry.results import Hits
from certopt.plotting import scene

_MOST_LINES = 500


def draw(result: Hits, ax: Axes) -> None:
    origins, directions = result._rays
    reach = np.where(result.miss, result._ranges[:, 1], result.t[:, 0])
    # An endless ray is drawn a little further than any other.
    endless = 1.5 * abs(reach[reach < 1e300]).max(initial=1) + abs(result._ranges[:, 0])
    reach = np.where(reach < 1e300, reach, endless)
    starts, ends = (origins + t[:, None] * directions for t in (result._ranges[:, 0], reach))
    size = origins.shape[1]
    if size == 2 and len(result):
        _draw_plane(ax, result, starts, ends)
    elif size == 3 and len(result) > 1:
        _draw_view(ax, result, directions, ends)
    else:
        numbers = np.arange(len(result))
        ax.hlines(numbers, result._ranges[:, 0], reach, scene.FILL, label="clear")
        _draw_stops(ax, result, np.stack([reach, numbers], axis=-1))
        ax.set(xlabel="t", ylabel="ray")
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    scene.finish(ax, result._rows()[0][1].removesuffix(result.guarantee).strip())


def _draw_stops(ax: Axes, result: Hits, points: Floats, with_hits: bool = True) -> None:
    if with_hits and result.hit.any():
        ax.plot(*points[result.hit].T, ".", color=scene.INK, label="hit")
    if not result.complete:
        ax.plot(*points[result.undecided].T, "x", color=scene.ALERT, label="undecided")


def _draw_plane(ax: Axes, result: Hits, starts: Floats, ends: Floats) -> None:
    problem, points = scene.problem_of(result), np.concatenate([starts, ends])
    margin = np.ptp(points, axis=0).max() / 10 or 1
    sides = np.stack([points.min(axis=0) - margin, points.max(axis=0) + margin], axis=-1)
    scene.frame_plane(ax, sides, problem.domain.names)
    lines, (values,), _, _ = scene.sampler_of(problem, sides)([0, 1], scene.PLANE_SAMPLES)
    scene.draw_zeros(ax, lines, values, "black", f"{scene.function_label(problem)} = 0")
    shown = slice(None, None, len(result) // _MOST_LINES + 1)
    colours = np.where(result.miss[shown], "#c4c4c4", scene.FILL).tolist()
    segments = list(np.stack([starts[shown], ends[shown]], axis=1))
    ax.add_collection(LineCollection(segments, colors=colours, linewidths=0.6), autolim=False)
    _draw_stops(ax, result, ends)


def _draw_view(ax: Axes, result: Hits, directions: Floats, ends: Floats) -> None:
    """The points that were hit, seen along the mean direction of the rays."""
    forward = directions.mean(axis=0)
    forward = forward / np.linalg.norm(forward) if forward.any() else np.array([0.0, 0.0, -1.0])
    right = np.cross(forward, [0, 0, 1] if abs(forward[2]) < 0.99 else [0, 1, 0])
    right /= np.linalg.norm(right)
    view = ends @ np.transpose([right, np.cross(right, forward)])
    if result.hit.any():
        size = float(np.clip(8e4 / result.hit.sum(), 0.5, 20))
        (x, y), times = view[result.hit].T, result.t[result.hit, 0]
        dots = ax.scatter(x, y, size, times, linewidths=0, rasterized=True)
        ax.figure.colorbar(dots, ax=ax, label="t")
    _draw_stops(ax, result, view, with_hits=False)
    ax.set_aspect("equal", adjustable="datalim")
