"""Subdividing the box until the curve is simple, and close to its chords, in every cell."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from certopt.backends.base import Array, Floats, Mask, is_empty
from certopt.geometry.curve_conditions import Conditions

MAX_CELLS = 1_000_000
# Past this share of them, the rest is saved for the topology and the tolerance is let go.
_SHARE_FOR_CHORDS = 0.8

# A cell that is not simple is given up no sooner than at this share of the tolerance.
SMALL_SHARE = 1 / 4
# Beyond that it is halved down to this share of its coordinates, or of the box.
_FINEST, _FINEST_OF_BOX = 2.0**-44, 2.0**-56
# So many small cells may stay open about one point, or along all poles and edges together.
_CROWD = 4096
_CROWD_GRID = 1024
# The test for two branches is worth compiling once so many cells are not simple.
_CLOSE_BRANCH_CELLS = 2048
_FULL = "the cells have reached the limit for memory"
_COARSE_CELLS = 8192
_CUT_ATTEMPTS = 3
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass
class Mesh:
    """Cells that the curve may meet; see `CellTest`. `has_two` marks those with two branches."""

    boxes: Floats
    axis: Array
    has_two: Mask
    deviation: Floats

    @staticmethod
    def untested(boxes: Floats) -> "Mesh":
        count = len(boxes)
        return Mesh(
            boxes, np.full(count, -1, np.int8), np.zeros(count, bool), np.full(count, np.inf)
        )

    def _arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, rows: Any) -> "Mesh":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Mesh(*(array.take(rows, 0) for array in self._arrays()))

    @staticmethod
    def joined(parts: list["Mesh"]) -> "Mesh":
        return Mesh(*map(np.concatenate, zip(*(part._arrays() for part in parts))))

    @property
    def sizes(self) -> Floats:
        widths = self.boxes[..., 1] - self.boxes[..., 0]
        return np.maximum(widths[:, 0], widths[:, 1])

    def improve(self, rows: Any, axis: Array, deviation: Floats, has_two: bool) -> None:
        """What holds on a cell holds on its parts, so a new test counts only where it is better."""
        is_better = (axis >= 0) & ((self.axis[rows] < 0) | (deviation < self.deviation[rows]))
        rows = np.arange(len(self))[rows][is_better]
        self.axis[rows], self.deviation[rows] = axis[is_better], deviation[is_better]
        self.has_two[rows] = has_two


class Mesher:
    """Refines level by level, so that a spent budget leaves an even mesh, and a `reason`."""

    def __init__(self, conditions: Conditions, tol: float) -> None:
        self._conditions, self._budget, self._tol = conditions, conditions.budget, tol
        self._outer = conditions.frame.outer
        self._extent = self._outer[:, 1] - self._outer[:, 0]
        self._cuts_made = 0
        self._tests_two = False
        self.reason: str | None = None
        self.coarse: Mesh | None = None  # a whole mesh that is quick to join, should Ctrl-C come

    def refined(self, mesh: Mesh, kept: int = 0) -> Mesh:
        """Cells that cover the curve in `mesh`, which is in addition to `kept` others."""
        done: list[Mesh] = []
        while len(mesh):
            mesh, is_rough, is_noise = self._tested(mesh)
            is_settled = self._is_settled_at_edge(mesh)
            is_simple = (mesh.axis >= 0) & is_settled
            is_done = self._is_given_up(mesh, is_rough | ~is_settled, is_noise) & ~is_simple
            is_done |= (is_simple & (mesh.deviation <= self._tol)) | ~self.can_halve(mesh)
            needed = kept + len(mesh) + int((~is_done).sum())
            if needed > _SHARE_FOR_CHORDS * MAX_CELLS or self.reason:
                self.reason = self.reason or (_FULL if (is_simple & ~is_done).any() else None)
                is_done |= is_simple
            if not is_done.all() and (
                reason := self.reason_to_stop(kept + len(mesh) + int((~is_done).sum()))
            ):
                self.reason, is_done[:] = reason, True
            if self.coarse is None and needed > _COARSE_CELLS and kept == sum(map(len, done)):
                axis = np.where(is_simple, mesh.axis, -1)
                self.coarse = Mesh.joined([*done, replace(mesh, axis=axis)])
                self._conditions.is_interruptible = True
            mesh.axis[is_done & ~is_simple] = -1
            done.append(mesh[is_done])
            kept += len(done[-1])
            self._budget.report(len(mesh), lambda: f"{kept:,} cells are finished")  # noqa: B023
            mesh = self.halved(mesh[~is_done])
        return Mesh.joined([*done, mesh])

    def reason_to_stop(self, cells: int) -> str | None:
        budget = self._budget
        if reason := budget.exhausted():
            return reason
        if 3 * budget.seconds > budget.options.timeout:  # the last level and joining take the rest
            return f"the timeout of {budget.options.timeout:g} s would be passed"
        return _FULL if cells > MAX_CELLS else None

    def _tested(self, mesh: Mesh) -> tuple[Mesh, Mask, Mask]:
        """The cells that the curve may meet; which are rough, and which are lost in rounding."""
        conditions = self._conditions
        test = conditions.on_cells(mesh.boxes)
        self._budget.spend(len(mesh), conditions.backend.label)
        mesh.improve(slice(None), test.axis, test.deviation, has_two=False)
        is_met = ~test.is_empty
        is_wanted = (mesh.axis < 0) | (mesh.has_two & (mesh.deviation > self._tol))
        rows = np.flatnonzero(is_met & is_wanted & ~test.is_rough)
        self._tests_two |= len(rows) > _CLOSE_BRANCH_CELLS
        if self._tests_two and not self._budget.exhausted():
            is_missed, axis, deviation = conditions.on_close_branches(mesh.boxes.take(rows, 0))
            mesh.improve(rows, axis, deviation, has_two=True)
            is_met[rows[is_missed]] = False
        return mesh[is_met], test.is_rough[is_met], test.is_noise[is_met]

    def _is_settled_at_edge(self, mesh: Mesh) -> Mask:
        """Whether the curve crosses each side on the edge of the box at most once, and cleanly.

        The side is as thick as the rounding of the box's end, so this holds for the true box too.
        """
        conditions = self._conditions
        is_settled = np.ones(len(mesh), dtype=bool)
        for index, face in enumerate(conditions.frame.faces):
            end, across = divmod(index, 2)
            rows = np.flatnonzero(mesh.boxes[:, across, end] == face[end])
            if len(rows):
                sides, along = mesh.boxes.take(rows, 0), 1 - across
                sides[:, across] = face
                zeros, is_clean = conditions.on_segments(sides, along)
                for side_end in (0, 1) if is_clean.any() else ():
                    is_clean &= conditions.end_signs(sides, along, side_end) != 0
                is_settled[rows] &= is_clean | is_empty(zeros)
        return is_settled

    def _is_given_up(self, mesh: Mesh, is_rough: Mask, is_noise: Mask) -> Mask:
        """Small cells are halved further while a tiny loop or a narrow gap may yet come out."""
        is_small = ((mesh.axis < 0) | is_rough) & self.is_small(mesh)
        is_given_up = is_noise.copy()
        if (is_small & is_rough).sum() > _CROWD:
            is_given_up |= is_small & is_rough
        rows = np.flatnonzero(is_small)
        if len(rows) > _CROWD:
            places = (mesh.boxes[rows, :, 0] - self._outer[:, 0]) / self._extent * _CROWD_GRID
            squares = places.astype(np.int64) @ [_CROWD_GRID + 1, 1]
            is_given_up[rows] |= np.bincount(squares)[squares] > _CROWD
        return is_given_up

    def _scores(self, boxes: Floats) -> Floats:
        """Each side as a share of the box's, or 0 if it is too short to halve."""
        lo, hi = boxes[..., 0], boxes[..., 1]
        finest = np.maximum(_FINEST * np.maximum(-lo, hi), _FINEST_OF_BOX * self._extent + 1e-300)
        return np.where(hi - lo > finest, (hi - lo) / self._extent, 0.0)

    def is_small(self, mesh: Mesh) -> Mask:
        return mesh.sizes <= SMALL_SHARE * self._tol

    def can_halve(self, mesh: Mesh) -> Mask:
        return self._scores(mesh.boxes).max(axis=1) > 0

    def halved(self, mesh: Mesh) -> Mesh:
        """Each cell cut in two. The cuts are off centre by amounts that no formula singles out,
        and are moved if the curve may pass through an end."""
        count, boxes = len(mesh), mesh.boxes
        sides = self._scores(boxes).argmax(axis=1)
        cuts, rows = np.empty(count), np.arange(count)
        lo, hi = boxes[rows, sides].T
        for _ in range(_CUT_ATTEMPTS):
            self._cuts_made += 1
            shares = 0.45 + 0.1 * ((2 * self._cuts_made + sides[rows]) * _GOLDEN % 1)
            cuts[rows] = lo[rows] + (hi[rows] - lo[rows]) * shares
            ends = boxes.take(rows, 0).repeat(2, axis=0)
            every, side = np.arange(len(ends)), sides[rows].repeat(2)
            ends[every, side] = cuts[rows].repeat(2)[:, None]
            ends[every, 1 - side] = ends[every, 1 - side, every % 2][:, None]
            end_signs = self._conditions.signs_at(ends)
            rows = rows[end_signs[::2] * end_signs[1::2] == 0]
            if len(rows) == 0:
                break
        rows = np.arange(count)
        halves = mesh[rows.repeat(2)]
        halves.boxes[2 * rows, sides, 1] = halves.boxes[2 * rows + 1, sides, 0] = cuts
        return halves
