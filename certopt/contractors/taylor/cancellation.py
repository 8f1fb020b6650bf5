"""Where in a function, and on which boxes, cancellation defeats the forms of low order."""

from collections.abc import Sequence

import numpy as np

from certopt.backends.base import Array, Backend, Floats, is_bounded
from certopt.expr.derivatives import derivative
from certopt.expr.graph import Node, reachable

_KINKS = ("abs", "min", "max")
_MOST_CORES = 8


def cores(f: Node, x: Node) -> list[Node]:
    """The terms to expand: f itself or, as in b - |g| and log(max(g, h)), those under its kinks.

    The kinks are then taken on intervals, which loses nothing: max |g| is that of g or of -g.
    """
    is_outer: dict[Node, bool] = {}
    for node in reachable([f], x.inputs):
        moving = [arg for arg in node.args if arg.inputs & x.inputs]
        is_outer[node] = node.op in _KINKS or (len(moving) == 1 and is_outer[moving[0]])
    inner = {node: None for node in is_outer if not is_outer[node]}
    under = [arg for node in reachable([f], x.inputs, inner) for arg in node.args if arg in inner]
    found = [*dict.fromkeys(under)] or [f]
    return found if len(found) <= _MOST_CORES else [f]


class Cancellation:
    """Measures by how many bits the enclosure of a slope is wider than its true variation."""

    def __init__(self, f: Node, box: Sequence[Node], index: int, backend: Backend) -> None:
        self._slope = backend.compile(box, [derivative(f, box[index])])
        self._index, self._backend = index, backend

    def __call__(self, boxes: Array) -> Floats:
        """Infinite where the enclosure is unbounded, and 0 where nothing can be told."""
        backend, sides = self._backend, boxes[:, self._index]
        probes = np.stack([boxes] * 4)
        points = sides[:, 0], backend.midpoints(sides[:, 0], sides[:, 1]), sides[:, 1]
        probes[1:, :, self._index] = np.stack(points)[..., None]
        slopes = self._slope(probes.reshape(-1, *boxes.shape[1:])).reshape(4, -1, 2)
        is_known = is_bounded(slopes)
        slopes[~is_known] = zero = backend.points(np.zeros(1))[0, 0]
        at_points = np.where(is_known[1:, :, None], slopes[1:], slopes[2])
        variation = np.maximum(at_points[..., 0].max(axis=0) - at_points[..., 1].min(axis=0), zero)
        bits = np.nan_to_num(backend.log_widths(slopes[0]) - backend.log_sizes(variation))
        return np.where(is_known[0], bits, np.inf)


class Shortfall:
    """Measures by how many bits the mean-value form is too wide to drop a box."""

    def __init__(self, f: Node, box: Sequence[Node], index: int, backend: Backend) -> None:
        x, (allowed,) = box[index], f.graph.new_inputs(1)
        (at_centre,) = f.graph.substitute([f], {x: x.apply("mid")})
        excess = derivative(f, x) * (x - x.apply("mid"))
        self._program = backend.compile([*box, allowed], [abs(excess), abs(at_centre - allowed)])
        self._backend = backend

    def __call__(self, boxes: Array, allowed: Array) -> Floats:
        """Infinite unless the value at the centre is proved to miss the set `allowed` (1, 2)."""
        sizes = self._backend.log_sizes(self._program(boxes, allowed))
        return np.nan_to_num(sizes[:, 0, 1] - sizes[:, 1, 0], nan=np.inf)


def may_cancel(f: Node, x: Node) -> bool:
    """With one occurrence of the variable, the natural enclosure is already the range."""
    return any(
        sum(bool(arg.inputs & x.inputs) for arg in node.args) > 1
        for node in reachable([f], x.inputs)
    )
