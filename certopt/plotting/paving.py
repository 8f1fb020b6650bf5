"""A paving; in more than two variables, its section through the middle of the others."""

import numpy as np
from matplotlib.axes import Axes

from certopt.geometry.results import Paving
from certopt.plotting import scene


def draw(result: Paving, ax: Axes) -> None:
    names = result.variables
    sides = scene.window(scene.problem_of(result), result.boundary)
    axes = scene.free_axes(sides)[:2] or [0]
    title = f"volume in {scene.bounds_label(result.volume)}"
    others = {axis: sides[axis].mean() for axis in range(len(names)) if axis not in axes}
    if others:
        title += "\nsection at " + ", ".join(f"{names[i]} = {at:g}" for i, at in others.items())
    if len(axes) == 2:
        scene.frame_plane(ax, sides[axes], [names[axis] for axis in axes])
    else:
        lo, hi = sides[axes[0]]
        ax.set(xlim=(lo, hi) if lo < hi else (lo - 1, hi + 1), ylim=(0, 1), yticks=[])
        ax.set(xlabel=names[axes[0]], box_aspect=0.15)
    for kind, face, edge in (
        ("outside", "white", "#c4c4c4"),
        ("inside", scene.FILL, scene.INK),
        ("boundary", scene.MARK, scene.MARK),
    ):
        boxes = getattr(result, kind)
        for axis, at in others.items():
            lo, hi = boxes[:, axis].T
            boxes = boxes[(lo <= at) & ((at < hi) | (hi == sides[axis, 1]))]
        boxes = boxes[:, axes]
        if len(axes) == 1:
            boxes = np.concatenate([boxes, np.broadcast_to([0.0, 1.0], boxes.shape)], axis=1)
        scene.draw_boxes(ax, boxes, face, edge, kind, width=0.6 if kind == "boundary" else 0.25)
    scene.finish(ax, title)
