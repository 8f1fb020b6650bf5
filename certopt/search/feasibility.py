"""Proving that a point near a proposed one satisfies every constraint."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from certopt.backends.base import Array, Backend, Floats, Mask, Program, is_true
from certopt.backends.domain import Frame
from certopt.core.box import Box
from certopt.core.numbers import simplest_between, to_end, try_exact
from certopt.core.verdict import Witness
from certopt.expr import guards
from certopt.expr.derivatives import gradient
from certopt.expr.graph import Node
from certopt.search.active_set import ActiveSet
from certopt.search.newton import Newton
from certopt.search.probes import Probe
from certopt.search.problem import Constraint, Model

# An active inequality is aimed at this many times its rounding noise inside its boundary.
_MARGINS = (0, 1, 4, 64)
_INFLATION = 16


class Feasible(NamedTuple):
    boxes: Array  # (K, n, 2) thin; each holds a point of the domain that meets every constraint
    values: Array  # (K, 2) f on them
    is_implicit: bool  # whether that point is known only to exist


def feasible_value(f: Node, constraints: Sequence[Constraint]) -> Node:
    """f where it is proved to be defined and feasible, and the whole line elsewhere."""
    graph = f.graph
    is_proved = guards.defined(f, *(c.function for c in constraints))
    is_proved &= graph.all(graph.certain(c.truth) for c in constraints)
    return graph.select(is_proved, f, graph.whole_line())


class FeasiblePoints:
    """Finds feasible points near given ones, at which f has a finite upper bound."""

    def __init__(
        self,
        model: Model,
        f: Node,
        constraints: Sequence[Constraint],
        frame: Frame,
        backend: Backend,
    ) -> None:
        self._model, self._frame, self._backend = model, frame, backend
        self.steered = [c for c in constraints if c.symbol != "!="]
        self.active_set = ActiveSet(model, f, self.steered, frame, backend)
        self._equations = [c.function for c in constraints if c.symbol == "=="]
        others = [c for c in constraints if c.symbol != "=="]
        self._values = backend.compile(model.box, [feasible_value(f, others)])

    def near(self, points: Array, active: Mask, free: Mask, descend: Mask) -> Feasible:
        """The arguments are those of `ActiveSet.settle`."""
        steer = self.active_set
        points, active, free = steer.settle(points, active, free, descend)
        here = steer.linearise(points)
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
    def _system(self) -> Program:
        box, equations = self._model.box, self._equations
        slopes = [slope for h in equations for slope in gradient(h, box)]
        return self._backend.compile(box, [guards.lipschitz(*equations), *equations, *slopes])

    @cached_property
    def _newton(self) -> Newton:
        return Newton([[True] * len(self._equations)] * len(self._equations), self._backend)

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
        residuals, jacobian = (
            out[:, 1 : k + 1],
            backend.centres(out[:, k + 1 :]).reshape(count, k, size),
        )
        is_off_faces = (inner[:, 0] < centres[..., 0]) & (centres[..., 1] < inner[:, 1])
        basis = _pivots(backend.approximate(jacobian) * is_off_faces[:, None])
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
        entries = np.take_along_axis(
            out[:, k + 1 :].reshape(count, k, size, 2), basis[:, None, :, None], axis=2
        )
        step = self._newton(moving, middle, residuals, entries.reshape(count, k * k, 2))
        boxes[rows, basis] = step.boxes
        is_inside = (inner[basis, 0] <= moving[..., 0]) & (moving[..., 1] <= inner[basis, 1])
        is_inside &= (moving[..., 0] <= middle[..., 0]) & (middle[..., 1] <= moving[..., 1])
        return boxes[step.is_unique & is_true(out[:, 0]) & is_inside.all(axis=1)]  # type: ignore[no-any-return]


def _pivots(matrices: Floats) -> Array:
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


def point_witness(point: dict[str, Any]) -> Witness:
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


def _exact_solution(model: Model, equations: Sequence[Node], box: Array) -> dict[str, Any] | None:
    """A rational point of a thin box (n, 2) at which the equations hold exactly, if one is found.

    It is the simplest point of the box, or one exact Newton step from it, which succeeds when the
    equations are linear in the variables that may move.
    """
    from flint import fmpq_mat

    from certopt.algebra.values import to_fmpq

    slopes = [slope for h in equations for slope in gradient(h, model.box)]
    probe = Probe(model, [guards.defined(*equations), *equations, *slopes])
    clipped = probe.frame.clipped(box[None])
    if len(clipped) == 0:
        return None
    k, sides, inner = len(equations), clipped[0], probe.frame.inner
    point = np.array([simplest_between(lo, hi) for lo, hi in sides], dtype=object)
    moving = (sides[:, 0] < sides[:, 1]).nonzero()[0]
    for _ in range(2):
        out = probe(probe.backend.points(point[None]))[0]
        is_inside = all(
            max(a[0], b[0]) <= x <= min(a[1], b[1]) for x, a, b in zip(point, sides, inner)
        )
        if is_inside and is_true(out[0]) and (out[1 : k + 1] == 0).all():
            return dict(zip(model.domain.names, map(to_end, point)))
        if len(moving) != k or any(isinstance(end, float) for end in out[:, 0]):
            break
        numbers = np.array(list(map(to_fmpq, out[1:, 0])), dtype=object)
        matrix = fmpq_mat(numbers[k:].reshape(k, -1)[:, moving].tolist())
        if matrix.det() == 0:
            break
        step = matrix.solve(fmpq_mat(k, 1, numbers[:k].tolist())).entries()
        point[moving] -= np.array([try_exact(q) for q in step], dtype=object)
    return None
