"""Critical points over the contours of their function, or of the fits that stand for it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from certopt.backends.base import Floats
from certopt.core.errors import InputError
from certopt.core.numbers import approximately, from_end
from certopt.core.printing import count_text
from certopt.plotting import scene
from certopt.plotting.function import draw_plane
from certopt.results.roots import CriticalPoint, LocalMinima

# The names of the variables, their sides, a label, and something to call as a `scene.Sampler`.
_Subject: TypeAlias = tuple[Sequence[str], Floats, str, Any]

_KINDS = (
    ("minima", "minimum", "o", scene.MARK),
    ("maxima", "maximum", "^", "#3a9b5c"),
    ("saddles", "saddle", "D", "white"),
)


def _places(points: Sequence[CriticalPoint], count: int) -> Floats:
    """Rows of coordinates, with the value last."""
    rows = [[*point.x.values(), point.value.mid] for point in points]
    return np.array([[approximately(from_end(x)) for x in row] for row in rows]).reshape(
        -1, count + 1
    )


def _of_formula(result: LocalMinima) -> _Subject:
    problem = scene.problem_of(result)
    names = problem.domain.names
    if not names:
        raise InputError("a function of no variables cannot be plotted")
    points = [point for kind, *_ in _KINDS for point in getattr(result, kind, ())]
    boxes = scene.doubles_of([*(point.box for point in points), *result.unresolved], len(names))
    sides = scene.window(problem, boxes)
    sampler = scene.Sampler(
        problem, sides, _places(points[:1], len(names))[0, :-1] if points else None
    )
    return names, sides, scene.label_of(problem.functions[0]), sampler


def _of_fits(result: Any) -> _Subject:
    """A black box is not called again: the picture shows what was fitted to it."""
    surface = result._surface
    region = surface.region
    lowest = _places(result.minima[:1], len(region))
    through = lowest[0, :-1] if len(lowest) else region.middles

    def sampler(axes: Sequence[int], count: int) -> tuple[Any, ...]:
        lines = [np.linspace(lo, hi, count) for lo, hi in region.doubles[list(axes)]]
        points = np.tile(through, (count ** len(axes), 1))
        for axis, mesh in zip(axes, np.meshgrid(*lines)):
            points[:, axis] = mesh.ravel()
        values = surface(region.in_cube(points).clip(-1, 1)).reshape([count] * len(axes))
        return lines, values[None], np.ones(values.shape, dtype=bool), ()

    return region.names, region.doubles, "fit", sampler


def draw(result: Any, ax: Any) -> None:
    if not isinstance(result, LocalMinima):  # a Fit
        result = result.critical_points()
    names, sides, label, sampler = (_of_fits if hasattr(result, "_surface") else _of_formula)(
        result
    )
    free = scene.free_axes(sides) or [0]
    axes = free[:2]
    unresolved = scene.doubles_of(result.unresolved, len(names))[:, axes]
    if len(axes) == 1:
        (x,), (y,), _, _ = sampler(axes, scene.LINE_SAMPLES)
        scene.draw_graph(ax, x, y, color=scene.INK)
        ax.set(xlabel=names[axes[0]], ylabel=label)
        for k, (lo, hi) in enumerate(unresolved[:, 0].clip(*sides[axes[0]])):
            ax.axvspan(lo, hi, color=scene.ALERT, alpha=0.4, label=None if k else "unresolved")
    else:
        scene.frame_plane(ax, sides[axes], [names[axis] for axis in axes])
        draw_plane(ax, sampler, axes, label)
        scene.draw_unresolved(ax, unresolved)
    kinds = [kind for kind in _KINDS if hasattr(result, kind[0])]
    total = sum(len(getattr(result, kind[0])) for kind in kinds)
    style: dict[str, Any] = {
        "markersize": 7 if total < 100 else 4 if total < 1000 else 2,
        "linestyle": "",
    }
    style |= {"markeredgecolor": "black", "markeredgewidth": 0.5, "clip_on": False, "zorder": 4}
    for plural, singular, marker, colour in kinds:
        if len(places := _places(getattr(result, plural), len(names))):
            columns = places[:, axes if len(axes) == 2 else [*axes, -1]].T
            ax.plot(*columns, marker=marker, color=colour, label=singular, **style)
    counts = [count_text(len(getattr(result, many)), one, many) for many, one, *_ in kinds]
    owner = " of the fit" * hasattr(result, "solver")
    title = f"{', '.join(counts)}{owner} ({result.guarantee})"
    if len(free) > 2:
        title += f"\nprojected from {len(free)} variables, over a slice"
    scene.finish(ax, title)
