"""Refining a grid, level by level, for a function that is assumed to lie in a cone."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from certopt.backends import bits_for
from certopt.backends.base import Array, Mask, Outputs, holds_zero
from certopt.backends.columns import run, run_named, thin, up_to
from certopt.blackbox.cone import bounds as cone_bounds
from certopt.blackbox.cone.goals import LEFT, RIGHT, Goal, Level, Witnesses
from certopt.blackbox.cone.refutation import Cone, Refutation, curvature_test, sign_test
from certopt.blackbox.cone.samples import NODE, RADIUS, Table
from certopt.blackbox.line import FINEST_DOUBLES
from certopt.core.numbers import Exact, exact_number

# Why a cell was left although it should have been halved.
FINISHED, BUDGET, RESOLUTION, FLOOR = range(4)
# A widened bound stays a little inside the tolerance, so that its printed form does too.
_WIDENING_SHARE = mpq(1023, 1024)
# Radii above this share of the tolerance can hide on fine levels what coarse ones show.
_NOISY_SHARE = mpq(1, 2**10)
# A large first grid takes about so many times longer to examine than to read.
_SMALL_GRID, _FIRST_LEVEL_COST = 1000, 8


class ConeOptions(NamedTuple):
    """The first cone, and how far `n_init` may be doubled."""

    n_init: int
    c0: Exact
    most_n_init: float


@dataclass(frozen=True)
class Mesh:
    """The samples of a finished run, and for each cell its score and why it was left."""

    cone: Cone
    rows: Array
    scores: Array
    causes: Array
    refutation: Refutation | None
    # Why the cone was not enlarged any further.
    limit: str | None = None

    def meets(self, goal: Goal) -> bool:
        return bool(exact_number(self.scores.max()) <= goal.target(goal.table.line.tol))


def settle(goal: Goal, options: ConeOptions) -> Mesh:
    """Run the goal's algorithm, and again with twice the cells while the cone is refuted."""
    table, line = goal.table, goal.table.line
    grid, (n_init, c0, most_n_init) = table.first_grid, options
    goal.see(grid)
    if len(grid) > _SMALL_GRID and _FIRST_LEVEL_COST * line.own_seconds > line.spare_seconds:
        line.cut_short, unbounded = line.too_short, np.full_like(grid[1:, NODE], np.inf)
        return Mesh(Cone(n_init, c0, mpq(0)), grid, unbounded, np.full(n_init, BUDGET), None)
    if (cone := _cone_on(table, grid, c0)) is None:
        raise line.too_narrow()
    while True:
        start = line.own_seconds
        mesh = _Refinement(goal, cone).run(grid)
        if mesh.refutation is None or most_n_init == n_init or not mesh.meets(goal):
            return mesh
        table.remember(mesh.rows)
        x = table.midpoints(grid[:-1, NODE], grid[1:, NODE])
        is_known = table.are_known(x)
        limit = line.stop_reason(line.own_seconds - start)  # a rerun repeats all that work
        if (~is_known).sum() > line.room:
            limit = line.spent
        elif 2 * cone.n_init > most_n_init:
            limit = f"the default limit of {cone.n_init:,} initial cells is reached"
        if limit or (middles := table.rows(x, is_known)) is None:
            return replace(mesh, limit=limit or line.cut_short)
        grid = np.insert(grid, np.arange(1, len(grid)), middles, axis=0)
        if (cone := _cone_on(table, grid, c0)) is None:
            return replace(mesh, limit="the doubles are too coarse for a larger cone")
        goal.see(middles)


def _cone_on(table: Table, grid: Array, c0: Exact) -> Cone | None:
    """The cone for a first grid, unless rounding has made the grid too uneven for it."""
    line, cells = table.line, len(grid) - 1
    cone = Cone(cells, c0, 3 * (line.last - line.first) / (cells - 1))
    if not (grid[:-1, NODE] < grid[1:, NODE]).all():
        return None
    return cone if _window_length(table, _chords(table, grid).width[:, 1]) < cone.horizon else None


def _chords(table: Table, rows: Array) -> Outputs:
    samples = thin(rows)
    scale = table.constants(table.scale)
    return run_named(table.backend, cone_bounds.chord, samples[:-1], samples[1:], scale)


def _window_length(table: Table, widths: Array) -> Exact:
    """A bound on the length of a cell and the two cells of its witness."""
    return 3 * exact_number(widths.max()) / table.scale + max(table.line.slivers)


class _Refinement:
    """One run. A cell's bound on |f''| is the larger of those from its two sides."""

    def __init__(self, goal: Goal, cone: Cone) -> None:
        self.goal, self.cone, self.table = goal, cone, goal.table
        self.line, self.backend = goal.table.line, goal.table.backend
        self.refutation: Refutation | None = None
        self.start, self.examined = self.line.own_seconds, 0
        # The left sample, the bound, the score and the cause of each cell that is left as it is.
        self.leaves: list[tuple[Array, Array, Array, Array]] = []

    def run(self, grid: Array) -> Mesh:
        bounds: Array = np.full((2, len(grid) - 1), np.inf, dtype=self.backend.dtype)
        # Next to an end, the window on that side leaves the interval, and the cone drops it.
        bounds[LEFT, :2] = bounds[RIGHT, -2:] = 0
        is_cell = np.ones(len(grid) - 1, dtype=bool)
        level: Level | None = Level(grid, is_cell, bounds, np.stack([is_cell, is_cell]))
        is_noisy = exact_number(grid[:, RADIUS].max()) > self.line.tol * _NOISY_SHARE
        halved, depth = np.arange(0), 0
        while level is not None:
            x, chords = level.rows[:, NODE], _chords(self.table, level.rows)
            triples = self._triples(chords, self._inflation(chords.width[level.is_cell, 1]))
            refutation = curvature_test(x, triples.curvature, np.maximum(*level.bounds), halved)
            self.refutation = refutation or self.refutation
            if is_noisy:
                self._sign_test(x, triples.curvature)
            chosen = self.goal.choose(level, self._witness(level, triples))
            level, halved = self._advance(level, chords, chosen, depth)
            depth += 1
        return self._finish(grid[-1:])

    def _inflation(self, widths: Array) -> Exact:
        """The cone's factor C for the longest window of a level."""
        c0, horizon = self.cone.c0, self.cone.horizon
        return c0 * horizon / (horizon - _window_length(self.table, widths))

    def _triples(self, chords: Outputs, inflation: Exact) -> Outputs:
        constants = self.table.constants(inflation, self.table.slack)
        width, slope = chords.width[:, None], chords.slope[:, None]
        columns = width[:-1], slope[:-1], width[1:], slope[1:], constants
        return run_named(self.backend, cone_bounds.triple, *columns)

    def _sign_test(self, x: Array, curvatures: Array) -> None:
        if self.refutation is None:
            self.refutation = sign_test(x, curvatures, self.cone, self.line.outer, self.backend)

    def _witness(self, level: Level, triples: Outputs) -> Witnesses:
        """Lower the bounds of the cells to what their witnesses say."""
        is_whole = level.is_cell[:-1] & level.is_cell[1:]
        said = np.where(is_whole, triples.bound[:, 1], np.inf)
        from_left, from_right = level.bounds[LEFT, 2:], level.bounds[RIGHT, :-2]
        np.minimum(from_left, said[:-1], out=from_left)
        np.minimum(from_right, said[1:], out=from_right)
        errors: Array = np.zeros(len(level.rows), dtype=self.backend.dtype)
        is_telling = np.zeros(len(level.rows), dtype=bool)
        errors[1:-1] = triples.error[:, 1]
        is_telling[1:-1] = is_whole & ~holds_zero(triples.curvature)
        return Witnesses(errors, is_telling)

    def _scores(self, rows: Array, chords: Outputs, bounds: Array) -> Outputs:
        """Each cell's score and sag, if |f''| <= bounds."""
        samples, limits = thin(rows), up_to(bounds)
        drifts: Array = np.zeros((len(bounds), 1, 2), dtype=self.backend.dtype)
        for end, node, sliver in zip((0, -1), (self.line.first, self.line.last), self.line.slivers):
            if sliver and exact_number(rows[end, NODE]) == node:
                cell = np.stack([chords.width[end], chords.slope[end], limits[end, 0]])[None]
                length = self.table.constants(sliver * self.table.scale)
                drifts[end] = run(self.backend, cone_bounds.drift, cell, length)[0]
        columns = samples[:-1], samples[1:], chords.width[:, None], limits, drifts
        return run_named(self.backend, self.goal.score, *columns)

    def _advance(
        self, level: Level, chords: Outputs, chosen: Mask, depth: int
    ) -> tuple[Level | None, Array]:
        """Halve the cells that need it or whose middle is known, and make leaves of the others."""
        table, x = self.table, level.rows[:, NODE]
        bounds = np.maximum(*level.bounds)
        scored = self._scores(level.rows, chords, bounds)
        scores, sags = scored.score[:, 1], scored.sag[:, 1]
        # Without noise, the paper's choice already holds every cell that misses the target.
        target = table.below(self.goal.target(self.line.tol))
        wanted = (chosen | (scores > target)) & level.is_cell
        middles = table.midpoints(x[:-1], x[1:])
        is_inside = (x[:-1] < middles) & (middles < x[1:]) & level.is_cell
        causes = np.zeros(len(wanted), dtype=np.int8)
        causes[wanted & self._are_at_the_floor(level.rows, sags)] = FLOOR
        causes[wanted & ~(is_inside & self._are_resolved(x, depth))] = RESOLUTION
        is_known = table.are_known(middles) & is_inside
        fresh = wanted & (causes == FINISHED) & ~is_known
        dropped = self._beyond_the_budget(fresh, scores)
        fresh[dropped], causes[dropped] = False, BUDGET
        cells = (fresh | is_known).nonzero()[0]
        rows = table.rows(middles[cells], is_known[cells]) if len(cells) else None
        if rows is None and fresh.any():
            causes[fresh], cells = BUDGET, is_known.nonzero()[0]
            rows = table.rows(middles[cells], is_known[cells]) if len(cells) else None
        is_leaf = level.is_cell.copy()
        is_leaf[cells] = False
        leaves = is_leaf.nonzero()[0]
        self.leaves.append(
            (level.rows.take(leaves, 0), bounds[leaves], scores[leaves], causes[leaves])
        )
        if rows is None:
            return None, cells
        self.goal.see(rows)
        self.line.budget.report(
            2 * len(cells), lambda: f"n_init {self.cone.n_init:,}, level {depth}"
        )
        return _halves(level, cells, rows)

    def _are_at_the_floor(self, rows: Array, sags: Array) -> Mask | bool:
        """Whether the values of cells are too coarse for any halving to help."""
        floors = self.goal.floors(rows)
        if floors.max() < self.goal.tol:
            return False
        floors = np.maximum(floors[:-1], floors[1:])
        return np.asarray((floors >= self.goal.tol) & (sags <= floors))

    def _beyond_the_budget(self, fresh: Mask, scores: Array) -> Array:
        """Those of the cells that need a new sample for which none is left: the best ones."""
        line, count = self.line, int(np.count_nonzero(fresh))
        line.cut_short = line.cut_short or line.budget.exhausted()
        room = 0 if line.cut_short else line.room
        # Each new sample makes two cells to examine, and `_finish` examines every cell again.
        self.examined += len(fresh)
        pace = max(line.own_seconds - self.start, 1e-9) / self.examined
        cells = len(fresh) + sum(len(leaf[0]) for leaf in self.leaves)
        affordable = (line.spare_seconds / pace - cells) / 3
        if affordable < min(count, room):
            room, line.cut_short = int(max(affordable, 0)), line.too_short
        excess = count - room
        if excess <= 0:
            return np.arange(0)
        order = scores[fresh].argsort(kind="stable")
        return np.asarray(fresh.nonzero()[0][order[:excess]])

    def _are_resolved(self, x: Array, depth: int) -> Mask | bool:
        """Whether cells are still wide enough to be halved."""
        line = self.line
        if depth >= bits_for(line.tol):
            return False
        if line.exact or self.cone.n_init << depth < FINEST_DOUBLES:
            return True
        return np.asarray((x[1:] - x[:-1]) * FINEST_DOUBLES > np.maximum(-x[:-1], x[1:]))

    def _finish(self, last_row: Array) -> Mesh:
        """Join the leaves, and widen their scores to what each cell's own ends suggest.

        A wider bound is still true in the cone, and far more often true outside it.
        """
        rows, bounds, scores, causes = map(np.concatenate, zip(*self.leaves))
        self.leaves.clear()
        order = rows[:, NODE].argsort(kind="stable")
        rows = np.concatenate([rows.take(order, 0), last_row])
        bounds, scores, causes = bounds[order], scores[order], causes[order]
        chords = _chords(self.table, rows)
        triples = self._triples(chords, self.cone.c0)
        self._sign_test(rows[:, NODE], triples.curvature)
        own = triples.bound[:, 0]
        np.maximum(bounds[1:], own, out=bounds[1:])
        np.maximum(bounds[:-1], own, out=bounds[:-1])
        wide = self._scores(rows, chords, bounds).score[:, 1]
        cap = self.table.below(self.goal.target(self.line.tol * _WIDENING_SHARE))
        wide = np.where(causes == FINISHED, np.minimum(wide, np.array(cap)), wide)
        return Mesh(self.cone, rows, np.maximum(scores, wide), causes, self.refutation)


def _halves(level: Level, cells: Array, middles: Array) -> tuple[Level, Array]:
    """The next level, and where in it each of the halved `cells` starts."""
    ends_run = np.append(cells[1:] != cells[:-1] + 1, True)
    counts = 2 + ends_run
    starts = counts.cumsum() - counts
    parents = cells.repeat(counts)
    gaps = starts[ends_run] + 2
    sources = parents.copy()
    sources[gaps] += 1
    sources[starts + 1] = len(level.rows) + np.arange(len(cells))
    is_cell = np.ones(len(parents), dtype=bool)
    is_cell[gaps] = False
    rows = np.concatenate([level.rows, middles]).take(sources, 0)
    bounds, marks = level.bounds.take(parents[:-1], 1), level.marks.take(parents[:-1], 1)
    return Level(rows, is_cell[:-1], bounds, marks), starts
