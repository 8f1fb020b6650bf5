"""Algorithms A and M of Choi, Ding, Hickernell and Tong: which cells each of them halves."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certopt.backends.base import Array, Mask
from certopt.backends.columns import NamedFormula, run, thin
from certopt.blackbox.cone import bounds as cone_bounds
from certopt.blackbox.cone.samples import RADIUS, VALUE, Table
from certopt.blackbox.line import Line
from certopt.core.numbers import Exact, exact_number

LEFT, RIGHT = 0, 1


@dataclass
class Level:
    """The cells of one depth. They lie between consecutive `rows` of samples, where `is_cell`;
    the other pairs of rows are gaps. Both halves of a cell inherit its `bounds` and `marks`.

    `bounds` (2, cells) are the least that a witness on each side has put on |f''|. `marks`
    (2, cells) are for the goal to use.
    """

    rows: Array
    is_cell: Mask
    bounds: Array
    marks: Mask


@dataclass
class Witnesses:
    """For each row of a level: the paper's err, and whether it tells anything about f.

    It does not at the end of a run of cells, nor where noise hides the curvature, since finer
    samples would then tell even less.
    """

    errors: Array
    is_telling: Mask


class Goal(ABC):
    """Each cell has a score, an upper bound that must come down to `target`."""

    score: ClassVar[NamedFormula]
    # The tolerance cannot be met with values whose radius is 1 / this of it.
    radii: ClassVar[int]

    def __init__(self, line: Line, n_init: int) -> None:
        line.check_floor(self.radii * line.sampler.noise, "the stated noise sets")
        self.table = table = Table(line, n_init)
        self.tol = table.below(table.line.tol)

    def see(self, rows: Array) -> None:  # noqa: B027
        """Take note of new samples."""

    @abstractmethod
    def target(self, tol: Exact) -> Exact: ...

    def floors(self, rows: Array) -> Array:
        """About the least tolerance that each sample allows."""
        return rows[:, RADIUS]

    @abstractmethod
    def choose(self, level: Level, witnesses: Witnesses) -> Mask:
        """The cells that the paper halves. Sets the marks for their halves."""


class Approximation(Goal):
    """Algorithm A. A cell's marks say whether the node at each of its ends is in the set I."""

    score = staticmethod(cone_bounds.half_width)
    radii = 1

    def target(self, tol: Exact) -> Exact:
        return tol

    def choose(self, level: Level, witnesses: Witnesses) -> Mask:
        failing = witnesses.is_telling & (witnesses.errors + level.rows[:, RADIUS] > self.tol)
        failing[1:-1] &= level.marks[RIGHT, :-1] | level.marks[LEFT, 1:]
        # A failing node k halves the cells k - 2 to k + 1, and its new neighbours replace it.
        level.marks = np.stack([failing[1:], failing[:-1]])
        chosen = failing[1:] | failing[:-1]
        chosen[:-1] |= failing[2:]
        chosen[1:] |= failing[:-2]
        return np.asarray(chosen)


class Minimization(Goal):
    """Algorithm M. A cell's marks say whether its witness on each side is still needed.

    A score bounds -f. `upper` is the least upper end of a value, which `best` has.
    """

    score = staticmethod(cone_bounds.depth)
    radii = 2

    def __init__(self, line: Line, n_init: int) -> None:
        super().__init__(line, n_init)
        self.upper = np.inf
        self.best = self.table.first_grid[0]

    def see(self, rows: Array) -> None:
        uppers = run(self.table.backend, cone_bounds.ceiling, thin(rows))[:, 0, 1]
        k = uppers.argmin()
        if uppers[k] < self.upper:
            self.upper, self.best = uppers[k], rows[k]

    def target(self, tol: Exact) -> Exact:
        return -self.upper if self.upper == np.inf else tol - exact_number(self.upper)

    def floors(self, rows: Array) -> Array:
        # The two ends of the enclosure are rounded, too.
        backend = self.table.backend
        spacing = (
            0 if backend.name == "rational" else abs(rows[:, VALUE]) / 2 ** (backend.precision - 2)
        )
        return np.asarray(2 * rows[:, RADIUS] + spacing)

    def choose(self, level: Level, witnesses: Witnesses) -> Mask:
        rows, errors, marks = level.rows, witnesses.errors, level.marks
        is_live = witnesses.is_telling & (errors + 2 * rows[:, RADIUS] > self.tol)
        # The witnesses of the cell j are the nodes j - 1 and j + 2.
        marks[LEFT, 0] = marks[RIGHT, -1] = False
        marks[LEFT, 1:] &= is_live[:-2]
        marks[RIGHT, :-1] &= is_live[2:]
        lows = rows[:, VALUE] - rows[:, RADIUS]
        room = self.tol + (np.minimum(lows[:-1], lows[1:]) - self.upper)
        is_bad = np.zeros_like(level.is_cell)
        is_bad[1:] = marks[LEFT, 1:] & (errors[:-2] > room[1:])
        is_bad[:-1] |= marks[RIGHT, :-1] & (errors[2:] > room[:-1])
        marks &= is_bad & level.is_cell
        chosen = is_bad.copy()
        chosen[1:] |= marks[RIGHT, :-1]
        chosen[:-1] |= marks[LEFT, 1:]
        return chosen
