"""Critical points: the roots of the gradient, classified."""

from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from certopt.backends import bits_for
from certopt.backends.base import Array, Backend, Floats, is_true
from certopt.backends.exact import Rational
from certopt.backends.float64 import best_float64
from certopt.contractors.equations import Equations
from certopt.core.budget import Budget
from certopt.core.numbers import Exact
from certopt.forms.centred import mean_value
from certopt.forms.leading import Expansion
from certopt.problems.model import Model
from certopt.problems.probes import Probe
from certopt.problems.problem import BoxProblem
from certopt.results.box import Box
from certopt.results.interval import interval_of
from certopt.results.roots import CriticalPoint
from certopt.solvers.roots.solutions import Solutions, find_solutions

# In place of an index. An indefinite Hessian makes a saddle, even if it is singular.
_UNKNOWN, _INDEFINITE = -1, -2
_FEW = 256
_NEIGHBOURHOODS = (mpq(1, 2**20), mpq(1, 2**200))


class Classified(NamedTuple):
    """Each kind is in the order of its values, the lowest first."""

    unresolved: tuple[Box, ...]
    reason: str | None
    minima: tuple[CriticalPoint, ...] = ()
    maxima: tuple[CriticalPoint, ...] = ()
    saddles: tuple[CriticalPoint, ...] = ()


def _indices(system: Equations, boxes: Array, backend: Backend) -> Array:
    """How many eigenvalues of the Hessian are negative on each box, if that is known.

    With Q the rough eigenvectors, Q^T H Q is nearly diagonal. If elimination finds no pivot that
    can be 0, then Q is regular, and the pivots have the signs of H's eigenvalues (Sylvester).
    """
    model, graph, size = system.model, system.model.graph, boxes.shape[1]
    entries = [h for row in system.jacobian for h in row]
    rough = backend.approximate(backend.centres(backend.compile(model.box, entries)(boxes)))
    axes = np.linalg.eigh(np.clip(rough, -1e150, 1e150).reshape(-1, size, size))[1]
    q, span = graph.new_inputs(size * size), range(size)
    turned = [
        [graph.sum(row[k] * q[k * size + j] for k in span) for j in span] for row in system.jacobian
    ]
    rows = [
        [graph.sum(q[k * size + i] * turned[k][j] for k in span) for j in range(i + 1)]
        for i in span
    ]
    curvatures = [rows[k][k] for k in span]
    for k in span:
        for i in range(k + 1, size):
            for j in range(k + 1, i + 1):
                rows[i][j] -= rows[i][k] * rows[j][k] / rows[k][k]
    program = backend.compile_named(
        [*model.box, *q],
        is_regular=system.is_regular,
        curvatures=curvatures,
        pivots=[rows[k][k] for k in span],
    )
    out = program(boxes, backend.points(axes.reshape(len(boxes), size * size)))
    negative, positive = (out.pivots[..., 1] < 0).sum(axis=1), (out.pivots[..., 0] > 0).sum(axis=1)
    bends = out.curvatures
    is_indefinite = (bends[..., 1] < 0).any(axis=1) & (bends[..., 0] > 0).any(axis=1)
    otherwise = np.where(is_indefinite, _INDEFINITE, _UNKNOWN)
    indices = np.where(negative + positive == size, negative, otherwise)
    return np.where(is_true(out.is_regular), indices, _UNKNOWN)


def _slopes_beside(system: Equations, box: Array) -> tuple[int, int]:
    """The signs of f' left and right of its one root in an exact interval; 0 if unknown."""
    model, (slope,), (lo, hi) = system.model, system.equations, box[0]
    if lo < hi:
        probe = Probe(model, [system.is_regular, slope], (hi - lo) ** 4)
        whole, *ends = probe(np.array([[[lo, hi]], [[lo, lo]], [[hi, hi]]], dtype=object))
        tries = [np.array([whole[0], ends[0][1], ends[1][1]])]
    else:
        terms = [Expansion(model.box[0], lo, side).term(slope).coefficient for side in (-1, 1)]
        around = np.array([[[lo - reach, hi + reach]] for reach in _NEIGHBOURHOODS], dtype=object)
        tries = list(Probe(model, [system.is_regular, *terms])(around))
    for is_smooth, *values in tries:
        left, right = (int(value[0] > 0) - int(value[1] < 0) for value in values)
        if is_true(is_smooth) and left and right:
            return left, right
    return 0, 0


def find_critical_points(
    problem: BoxProblem,
    tol: Exact,
    budget: Budget,
    *,
    only_minima: bool = False,
    proposals: Floats | None = None,
) -> Classified:
    """With `only_minima`, other critical points may be left out. `proposals` are tried first."""
    system = Equations(Model(problem), of_gradient=True, only_minima=only_minima)
    return classify(system, find_solutions(system, tol, budget, proposals=proposals), tol, budget)


def classify(system: Equations, found: Solutions, tol: Exact, budget: Budget) -> Classified:
    """The roots of a gradient by their kind, computed on `found.backend` as far as that tells."""
    domain = system.model.domain

    def unclassified(reason: str) -> Classified:
        boxes = np.concatenate([found.isolated, found.unresolved])
        return Classified(tuple(domain.boxes(boxes)), reason)

    if len(found.isolated) == 0:
        return Classified(tuple(domain.boxes(found.unresolved)), found.reason)
    return budget.attempt(lambda: _classified(system, found, tol, budget), unclassified)


def _classified(system: Equations, found: Solutions, tol: Exact, budget: Budget) -> Classified:
    (boxes, unresolved, backend, reason), model = found, system.model
    size = len(model.box)
    if backend.dtype is object and len(boxes) > _FEW and budget.exhausted():
        backend = best_float64()  # no time is left for exact arithmetic on them all
    own, exact = backend.adopt(boxes), Rational(bits_for(tol))
    indices = _indices(system, own, backend)
    if (unknown := indices < 0).any() and backend.name != exact.name:
        indices[unknown] = _indices(system, exact.adopt(boxes[unknown]), exact)
    (f,) = model.functions
    values = backend.compile(model.box, [f.apply("intersect", mean_value(f, model.box))])(own)[:, 0]
    kinds: dict[str, list[CriticalPoint]] = {"minimum": [], "maximum": [], "saddle": []}
    open_boxes = model.domain.boxes(unresolved)
    order = values[:, 1].argsort(kind="stable")
    for row, box in zip(order, model.domain.boxes(boxes[order], keep_order=True), strict=True):
        index = int(indices[row])
        kind = "minimum" if index == 0 else "maximum" if index == size else "saddle"
        if index == _UNKNOWN:
            left, right = _slopes_beside(system, exact.adopt(boxes[row])) if size == 1 else (0, 0)
            kind = "saddle" if left == right else "minimum" if left < 0 else "maximum"
            if not left:
                open_boxes.append(box)
                reason = reason or "a critical point with a singular Hessian is not classified"
                continue
        value = interval_of(*values[row])
        kinds[kind].append(CriticalPoint(box, box.mid, value, None if index < 0 else index))
    return Classified(tuple(open_boxes), reason, *map(tuple, kinds.values()))
