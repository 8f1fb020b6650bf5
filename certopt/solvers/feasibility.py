"""Proving that a point near a proposed one satisfies every constraint."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certopt.backends.base import Array, Floats, Mask, NamedProgram, Nodes, is_true
from certopt.contractors.newton import HansenSengupta
from certopt.core.numbers import simplest_between, to_end, try_exact
from certopt.expr import guards
from certopt.expr.derivatives import gradient
from certopt.expr.graph import Node
from certopt.problems.active_set import ActiveSet
from certopt.problems.domain import Frame
from certopt.problems.model import Constraint, Model, feasible_value
from certopt.problems.probes import Probe
from certopt.results.box import Box, Point
from certopt.results.verdict import Witness

# An active inequality is aimed at this many times its rounding noise inside its boundary.
_MARGINS = (0, 1, 4, 64)
_INFLATION = 16


class Feasible(NamedTuple):
    boxes: Array  # (K, n, 2) thin; each holds a point of the domain that meets every constraint
    values: Array  # (K, 2) f on them
    is_implicit: bool  # whether that point is known only to exist


class FeasiblePoints:
    """Finds feasible points near given ones, at which f has a finite upper bound."""

    def __init__(
        self, model: Model, f: Node, constraints: Sequence[Constraint], active_set: ActiveSet
    ) -> None:
        self._model, self.active_set = model, active_set
        self._frame, self._backend = active_set.frame, active_set.frame.backend
        self._equations = [c.function for c in constraints if c.symbol == "=="]
        others = [c for c in constraints if c.symbol != "=="]
        self._values = self._backend.compile(model.box, [feasible_value(f, others)])

    def near(self, points: Array, active: Mask, free: Mask, descend: Mask) -> Feasible:
        """The arguments are those of `ActiveSet.settle`."""
        steer = self.active_set
        points, active, free = steer.settle(points, active, free, descend)
        here = steer.linearize(points)
        solver = steer.pseudoinverse(here.jacobian, active, free)
        noise = here.noise + (np.abs(here.jacobian) @ np.abs(points)[..., None])[..., 0] * steer.ulp
        margins = _MARGINS if (active & ~steer.is_equality).any() else _MARGINS[:1]
        targets = np.array(margins)[:, None, None] * (noise * ~steer.is_equality) + here.residuals
        moved = steer.clipped(points - (targets[:, :, None] @ solver)[:, :, 0])
        boxes = self._frame.inside(moved.reshape(-1, points.shape[1]))
        if self._equations:
            boxes = self._solutions(boxes)
        values = self._values(boxes)[:, 0]
        is_found = values[:, 1] < np.inf
        return Feasible(boxes[is_found], values[is_found], bool(self._equations))

    @cached_property
    def _system(self) -> NamedProgram:
        return self._backend.compile_named(
            self._model.box, **_linearization(self._model, self._equations, guards.lipschitz)
        )

    @cached_property
    def _newton(self) -> HansenSengupta:
        return HansenSengupta([[True] * len(self._equations)] * len(self._equations), self._backend)

    def _solutions(self, centres: Array) -> Array:
        """Thin boxes near `centres` that are proved to hold a solution of the equations.

        As many variables as there are equations may move, and interval Newton proves that they
        can. The others keep their values.
        """
        backend, inner, k = self._backend, self._frame.inner, len(self._equations)
        count, size = centres.shape[:2]
        if k > size:
            return centres[:0]
        out = self._system(centres)
        residuals, jacobian = out.residuals, backend.centres(out.jacobian)
        is_off_faces = (inner[:, 0] < centres[..., 0]) & (centres[..., 1] < inner[:, 1])
        basis = pivot_columns(backend.approximate(jacobian) * is_off_faces[:, None])
        rows = np.arange(count)[:, None]
        middle = centres[rows, basis]
        inverse = backend.inverse(np.take_along_axis(jacobian, basis[:, None], axis=2))
        errors = np.abs(inverse) @ backend.nearest(np.abs(residuals).max(axis=2))[..., None]
        ulp = self.active_set.ulp
        radii = _INFLATION * (errors[..., 0] + (np.abs(middle[..., 0]) + ulp) * ulp)
        moving = backend.nearest(middle + radii[..., None] * np.array([-1, 1]))
        boxes = centres.copy()
        boxes[rows, basis] = moving
        out = self._system(boxes)
        entries = np.take_along_axis(out.jacobian, basis[:, None, :, None], axis=2)
        step = self._newton(moving, middle, residuals, entries.reshape(count, k * k, 2))
        boxes[rows, basis] = step.boxes
        is_inside = (inner[basis, 0] <= moving[..., 0]) & (moving[..., 1] <= inner[basis, 1])
        is_inside &= (moving[..., 0] <= middle[..., 0]) & (middle[..., 1] <= moving[..., 1])
        return boxes[step.is_unique & is_true(out.is_valid) & is_inside.all(axis=1)]  # type: ignore[no-any-return]


def _linearization(
    model: Model, equations: Sequence[Node], guard: Callable[..., Node]
) -> dict[str, Nodes]:
    jacobian = [gradient(h, model.box) for h in equations]
    return {"is_valid": guard(*equations), "residuals": equations, "jacobian": jacobian}


def pivot_columns(matrices: Floats) -> Array:
    """For each wide matrix, one distinct column a row, by elimination with pivoting."""
    count, k, _ = matrices.shape
    rows, chosen = np.arange(count), np.zeros((count, k), dtype=int)
    for i in range(k):
        sizes = np.nan_to_num(np.abs(matrices[:, i]))
        sizes[rows[:, None], chosen[:, :i]] = -1
        chosen[:, i] = column = sizes.argmax(axis=1)
        factors = matrices[rows, :, column] / matrices[rows, i, column][:, None]
        matrices = matrices - np.nan_to_num(factors)[..., None] * matrices[:, None, i]
    return chosen


def point_witness(point: Point) -> Witness:
    return Witness("point", point, Box(point))


def witness_in(
    model: Model, constraints: Sequence[Constraint], thin: Array, frame: Frame, is_implicit: bool
) -> Witness:
    """The feasible point of a thin box (n, 2), exactly if possible; see `Feasible`."""
    if not is_implicit:
        return point_witness(frame.exact_point(thin))
    point = _exact_solution(model, [c.function for c in constraints if c.symbol == "=="], thin)
    if point is not None:
        return point_witness(point)
    (box,) = model.domain.boxes(thin[None])
    return Witness("box", box.mid, box)


def _exact_solution(model: Model, equations: Sequence[Node], box: Array) -> Point | None:
    """A rational point of a thin box (n, 2) at which the equations hold exactly, if one is found.

    It is the simplest point of the box, or one exact Newton step from it, which succeeds when the
    equations are linear in the variables that may move.
    """
    from flint import fmpq_mat

    from certopt.algebra.values import to_fmpq

    probe = Probe(model, [])
    program = probe.backend.compile_named(
        model.box, **_linearization(model, equations, guards.defined)
    )
    clipped = probe.frame.clipped(box[None])
    if len(clipped) == 0:
        return None
    k, sides, inner = len(equations), clipped[0], probe.frame.inner
    point = np.array([simplest_between(lo, hi) for lo, hi in sides], dtype=object)
    moving = (sides[:, 0] < sides[:, 1]).nonzero()[0]
    for _ in range(2):
        out = program(probe.backend.points(point[None]))
        residuals, jacobian = out.residuals[0], out.jacobian[0]
        is_inside = all(
            max(a[0], b[0]) <= x <= min(a[1], b[1]) for x, a, b in zip(point, sides, inner)
        )
        if is_inside and is_true(out.is_valid[0]) and (residuals == 0).all():
            return dict(zip(model.domain.names, map(to_end, point)))
        rows = np.column_stack([jacobian[:, moving, 0], residuals[:, 0]])
        if len(moving) != k or any(isinstance(end, float) for end in rows.flat):
            break
        rows = np.frompyfunc(to_fmpq, 1, 1)(rows)
        matrix = fmpq_mat(rows[:, :k].tolist())
        if matrix.det() == 0:
            break
        step = matrix.solve(fmpq_mat(rows[:, k:].tolist())).entries()
        point[moving] -= np.array([try_exact(q) for q in step], dtype=object)
    return None
