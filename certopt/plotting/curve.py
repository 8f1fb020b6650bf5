"""A traced curve. A component too small to see gets a ring."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from certopt.geometry.results import Curve
from certopt.plotting import scene


def draw(result: Curve, ax: Any) -> None:
    problem, unresolved = scene.problem_of(result), scene.doubles_of(result.unresolved, 2)
    sides = scene.window(problem, unresolved)
    scene.frame_plane(ax, sides, result.variables)
    lines = [np.concatenate([c.points, c.points[: c.closed]]) for c in result.components]
    ax.add_collection(LineCollection(lines, colors=scene.INK, linewidths=1.3), autolim=False)
    specks = [
        line[0] for line in lines if (np.ptp(line, axis=0) < np.ptp(sides, axis=1) / 400).all()
    ]
    if specks:
        style = {"color": scene.INK, "fillstyle": "none", "clip_on": False}
        ax.plot(*np.transpose(specks), "o", label="tiny component", **style)
    scene.draw_unresolved(ax, unresolved)
    scene.finish(ax, f"{scene.label_of(problem.functions[0])} = 0")
