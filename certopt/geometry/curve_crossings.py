"""Where the curve crosses the sides of the cells, and which crossings each arc joins.

In a simple cell the arcs of one branch lie over disjoint intervals of the abscissa, and each ends
at two crossings. So the crossings of a branch pair up in the order of their abscissas (Snyder).
"""

from typing import NamedTuple

import numpy as np

from certopt.backends.base import Array, Floats, Mask, is_empty
from certopt.backends.float64 import next_down, next_up
from certopt.engine.bisection import halves
from certopt.geometry.curve_cells import Mesh
from certopt.geometry.curve_conditions import Conditions
from certopt.geometry.doubles import spans

OUTSIDE = -1  # in place of a cell, beyond the edge of the box

_SEGMENTS_AT_ONCE = 1 << 15
# A segment that needs more halvings or pieces than this is left undecided.
_MOST_HALVINGS, _MOST_PIECES = 64, 256
_NEWTON_STEPS = 60


class Crossings(NamedTuple):
    """In order along each line, so that neighbours on a line have consecutive rows."""

    boxes: Floats  # thin boxes, each with one crossing
    points: Floats  # a point of each box; they are in the same strict order as the crossings
    along: Array  # the axis along which its line runs
    cells: Array  # (N, 2): the cells on either side


def _shared_segments(mesh: Mesh, outer: Floats, along: int) -> tuple[Floats, Array]:
    """In order, the segments along an axis between two cells, or a cell and the outside.

    The rest of a cell's sides borders on cells that the curve misses.
    """
    boxes, across = mesh.boxes, 1 - along

    def sides(end: int) -> tuple[Array, Array, Array]:
        # NumPy orders complex numbers by the real part and then the imaginary one.
        line = np.append(boxes[:, across, end], outer[across, 1 - end])
        lo, hi = (line + 1j * np.append(boxes[:, along, k], outer[along, k]) for k in (0, 1))
        order = lo.argsort()
        return lo[order], hi[order], np.where(order == len(boxes), OUTSIDE, order)

    (lo, hi, before), (next_lo, next_hi, after) = sides(1), sides(0)
    first = next_hi.searchsorted(lo, "right")
    counts = np.maximum(next_lo.searchsorted(hi, "left") - first, 0)
    i = np.arange(len(lo)).repeat(counts)
    j = np.arange(len(i)) - (counts.cumsum() - counts - first)[i]
    segments = np.empty((len(i), 2, 2))
    segments[:, across] = lo.real[i, None]
    segments[:, along, 0] = np.maximum(lo.imag[i], next_lo.imag[j])
    segments[:, along, 1] = np.minimum(hi.imag[i], next_hi.imag[j])
    return segments, np.stack([before[i], after[j]], axis=1)


def _isolated(conditions: Conditions, segments: Floats, along: int) -> tuple[Floats, Array, Array]:
    """Pieces on which f is monotone and changes sign, the segment of each, and the segments that
    may have other zeros."""
    found, found_owners, failed = [segments[:0]], [np.empty(0, np.intp)], [np.empty(0, np.intp)]
    pieces, owners = segments, np.arange(len(segments))
    for halvings in range(_MOST_HALVINGS + 1):
        zeros, is_monotone = conditions.on_segments(pieces, along)
        is_open = ~is_empty(zeros)
        rows = np.flatnonzero(is_open & is_monotone)
        monotone = pieces.take(rows, 0)
        turns = conditions.end_signs(monotone, along, 0) * conditions.end_signs(monotone, along, 1)
        found.append(monotone[turns < 0])
        found_owners.append(owners[rows[turns < 0]])
        failed.append(owners[rows[turns == 0]])
        rows = np.flatnonzero(is_open & ~is_monotone)
        pieces, owners = pieces.take(rows, 0), owners[rows]
        cuts, is_cut = _cuts(conditions, pieces, along)
        is_cut &= (np.bincount(owners)[owners] <= _MOST_PIECES) & (halvings < _MOST_HALVINGS)
        failed.append(owners[~is_cut])
        pieces, owners = halves(pieces[is_cut], along, cuts[is_cut]), owners[is_cut].repeat(2)
        if len(pieces) == 0:
            break
    pieces, owners = np.concatenate(found), np.concatenate(found_owners)
    order = np.lexsort((pieces[:, along, 0], owners))
    return pieces[order], owners[order], np.concatenate(failed)


def _cuts(conditions: Conditions, pieces: Floats, along: int) -> tuple[Floats, Mask]:
    """An inner point of each piece at which f has a proved sign, and whether one was found."""
    lo, hi = pieces[:, along].T
    cuts, rows = lo.copy(), np.arange(len(pieces))
    for share in (0.5, 0.4, 0.7):
        points = pieces.take(rows, 0)
        cuts[rows] = lo[rows] + (hi[rows] - lo[rows]) * share
        points[:, along] = cuts[rows, None]
        rows = rows[conditions.signs_at(points) == 0]
    cuts[rows] = lo[rows]
    return cuts, (lo < cuts) & (cuts < hi)


def _narrowed(conditions: Conditions, pieces: Floats, along: int) -> Floats:
    """Newton's method, for as long as it gains."""
    boxes, rows = pieces.copy(), np.arange(len(pieces))
    for _ in range(_NEWTON_STEPS):
        now = boxes.take(rows, 0)
        boxes[rows, along] = zeros = conditions.on_segments(now, along)[0]
        lo, hi = zeros.T
        is_gaining = hi - lo < 0.75 * (now[:, along, 1] - now[:, along, 0])
        rows = rows[is_gaining & (hi - lo > 2.0**-48 * np.abs(hi))]
        if len(rows) == 0:
            break
    return boxes


def find_crossings(conditions: Conditions, mesh: Mesh) -> tuple[Crossings, Mask]:
    """The crossings on the sides of simple cells, and the cells that may have more."""
    is_simple = np.append(mesh.axis >= 0, False)
    has_failed = np.zeros(len(mesh) + 1, dtype=bool)
    parts = []
    for along in (0, 1):
        segments, cells = _shared_segments(mesh, conditions.frame.outer, along)
        is_wanted = is_simple[cells[:, 0]] | is_simple[cells[:, 1]]
        segments, cells = segments[is_wanted], cells[is_wanted]
        for end in (0, 1):  # the true edge of the box lies somewhere in its face
            segments[cells[:, end] == OUTSIDE, 1 - along] = conditions.frame.faces[
                2 * end + 1 - along
            ]
        for start in range(0, max(len(segments), 1), _SEGMENTS_AT_ONCE):
            rows = slice(start, start + _SEGMENTS_AT_ONCE)
            pieces, owners, failed = _isolated(conditions, segments[rows], along)
            boxes = _narrowed(conditions, pieces, along)
            points = conditions.backend.midpoints(boxes[..., 0], boxes[..., 1])
            lo, hi = next_up(pieces[:, along, 0]), next_down(pieces[:, along, 1])
            points[:, along] = np.minimum(np.maximum(points[:, along], lo), hi)
            boxes = spans(np.minimum(boxes[..., 0], points), np.maximum(boxes[..., 1], points))
            for corner, _ in conditions.exact_corners:
                is_corner = ((pieces[..., 0] <= corner) & (corner <= pieces[..., 1])).all(axis=1)
                boxes[is_corner], points[is_corner] = spans(corner, corner), corner
            has_failed[cells[rows][np.append(failed, owners[lo > hi])]] = True
            parts.append((boxes, points, np.full(len(boxes), along, np.int8), cells[rows][owners]))
    return Crossings(*map(np.concatenate, zip(*parts))), has_failed[:-1] & is_simple[:-1]


def join_crossings(
    conditions: Conditions, mesh: Mesh, crossings: Crossings, has_failed: Mask
) -> tuple[Array, Array, Mask]:
    """The arcs as pairs of crossings, the cell of each, and all cells that have failed."""
    has_failed = has_failed.copy()
    ends = np.flatnonzero(np.append((mesh.axis >= 0) & ~has_failed, False)[crossings.cells])
    cells, ends = crossings.cells.ravel()[ends], ends // 2
    axes = mesh.axis[cells]

    rows = np.flatnonzero(mesh.has_two[cells])
    slopes = conditions.slope_signs(crossings.boxes[ends[rows]])[np.arange(len(rows)), axes[rows]]
    has_failed[cells[rows[slopes == 0]]] = True
    branches = 2 * cells
    branches[rows] += slopes > 0

    abscissas = crossings.boxes[ends, 1 - axes]
    order = np.lexsort((abscissas[:, 0], branches))
    ends, cells, branches, abscissas = ends[order], cells[order], branches[order], abscissas[order]
    counts = np.bincount(branches)[branches]
    is_unordered = (branches[1:] == branches[:-1]) & (abscissas[1:, 0] <= abscissas[:-1, 1])
    has_failed[cells[1:][is_unordered & (counts[1:] > 2)]] = True
    has_failed[cells[counts % 2 == 1]] = True
    is_kept = ~has_failed[cells]
    arcs, cells = ends[is_kept].reshape(-1, 2), cells[is_kept][::2]

    # Chords of disjoint arcs in a convex cell do not cross. But a chord that lies along a side
    # would run over any crossing between its ends.
    along, points = crossings.along[arcs], crossings.points
    across = 1 - along[:, 0]
    is_flat = (along[:, 0] == along[:, 1]) & (
        points[arcs[:, 0], across] == points[arcs[:, 1], across]
    )
    has_failed[cells[is_flat & (np.abs(arcs[:, 0] - arcs[:, 1]) > 1)]] = True
    is_kept = ~has_failed[cells]
    return arcs[is_kept], cells[is_kept], has_failed
