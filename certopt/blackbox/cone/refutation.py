"""Two tests that prove a function to be outside the cone. Passing them proves nothing."""

from dataclasses import dataclass

import numpy as np

from certopt.backends.base import Array, Backend, Mask
from certopt.backends.columns import run, thin
from certopt.blackbox.cone import bounds as cone_bounds
from certopt.core.numbers import Exact, approximately, exact_number


@dataclass(frozen=True)
class Cone:
    """The cone of Choi, Ding, Hickernell and Tong. `horizon` is at most the true one."""

    n_init: int
    c0: Exact
    horizon: Exact


@dataclass(frozen=True)
class Refutation:
    """Three nodes on which f curves more than the cone allows, and others that show it."""

    nodes: tuple[Exact, ...]
    centre: Exact


def _least_sizes(intervals: Array) -> Array:
    """The least |x| in each interval."""
    return np.maximum(np.maximum(intervals[:, 0], -intervals[:, 1]), 0)


def curvature_test(x: Array, curvatures: Array, bounds: Array, halved: Array) -> Refutation | None:
    """Refute if a cell's own three nodes curve more than its bound.

    `curvatures[k]` belongs to x[k : k + 3], and `bounds[k]` to the cell that starts at x[k]; the
    cells that were halved start at the indices `halved`.
    """
    least = _least_sizes(curvatures)[halved]
    broken = least > bounds[halved]
    if not broken.any():
        return None
    k = halved[np.where(broken, least, 0).argmax()]
    nodes = tuple(map(exact_number, x[k : k + 3]))
    return Refutation(nodes, nodes[1])


def sign_test(
    x: Array, curvatures: Array, cone: Cone, outer: Array, backend: Backend
) -> Refutation | None:
    """Refute if f curves on three nodes although, on each side, f'' vanishes in a window or the
    window leaves the interval `outer`.

    f'' vanishes between triples of opposite signs, and nearly so on a triple of unknown sign.
    """
    is_convex = curvatures[:, 0] > 0
    is_concave = curvatures[:, 1] < 0
    is_signed = is_convex | is_concave
    if is_convex.all() or is_concave.all() or not is_signed.any():
        return None
    signed, unsigned = is_signed.nonzero()[0], (~is_signed).nonzero()[0]
    turns = np.diff(is_convex[signed]).nonzero()[0]
    # Each kind of window: its first nodes, its last nodes, and what bounds inf |f''| on it.
    kinds = [
        (signed[turns], signed[turns + 1] + 2, np.zeros((len(turns), 2), dtype=curvatures.dtype)),
        (unsigned, unsigned + 2, curvatures[unsigned]),
    ]
    nodes = np.concatenate([outer[:1], x, outer[1:]])
    # Two more windows of no curvature stand for the ends, which drop a side in the same way.
    nothing = np.zeros((1, 2), dtype=curvatures.dtype)
    kinds += [(np.array([k]), np.array([k]), nothing) for k in (-1, len(x))]
    constants = backend.enclose([(cone.horizon,) * 2, (cone.c0,) * 2])
    places = backend.approximate(nodes - nodes[0])
    reach = approximately(cone.horizon) * (1 + 1e-9)
    least = _least_sizes(curvatures)
    suspects, evidence = signed, np.empty((len(signed), 0), dtype=int)
    for is_left in (True, False):
        found = np.full((len(suspects), 2), -2)
        for firsts, lasts, sizes in kinds:
            if is_left:
                nearest = lasts.searchsorted(suspects, "right") - 1
            else:
                nearest = firsts.searchsorted(suspects + 2)
            rows = ((nearest >= 0) & (nearest < len(firsts)) & (found[:, 0] < -1)).nonzero()[0]
            near = suspects[rows] + (3 if is_left else 1)
            far = (firsts if is_left else lasts)[nearest[rows]] + 1
            is_close: Mask = np.abs(places[far] - places[near]) <= reach
            rows, near, far = rows[is_close], near[is_close], far[is_close]
            if len(rows):
                columns = thin(nodes[near]), thin(nodes[far]), sizes[nearest[rows], None]
                bounds = run(backend, cone_bounds.window, *columns, constants)[:, 0, 1]
                rows = rows[bounds < least[suspects[rows]]]
                found[rows, 0], found[rows, 1] = firsts[nearest[rows]], lasts[nearest[rows]]
        keep = found[:, 0] > -2
        suspects, evidence = suspects[keep], np.hstack([evidence[keep], found[keep]])
        if len(suspects) == 0:
            return None
    worst = least[suspects].argmax()
    k = suspects[worst]
    shown = {k, k + 1, k + 2}
    for first, last in evidence[worst].reshape(2, 2):
        if first < last:
            shown |= {first, first + 1, first + 2, last - 2, last - 1, last}
    return Refutation(tuple(exact_number(x[i]) for i in sorted(shown)), exact_number(x[k + 1]))
