"""`critical_points` and `local_minima`: the roots of the gradient, classified."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple, Unpack

import numpy as np
from gmpy2 import mpq

from certopt.backends import bits_for
from certopt.backends.base import Array, Backend, Floats, is_true
from certopt.backends.environment import shielded
from certopt.backends.exact import Rational
from certopt.backends.float64 import best_float64
from certopt.core.box import Box
from certopt.core.budget import Budget, Options, SearchKeywords, positive_number
from certopt.core.errors import InputError, brief
from certopt.core.interval import interval_of
from certopt.core.numbers import Exact, to_end
from certopt.core.roots import CriticalPoint, CriticalPoints, LocalMinima
from certopt.forms.centred import mean_value
from certopt.forms.leading import Expansion
from certopt.search import open_ends
from certopt.search.extrema import TOLERANCE_SHARE
from certopt.search.probes import Probe
from certopt.search.problem import Model, Problem, read_problem, without_parameters
from certopt.search.solving import find_solutions
from certopt.search.systems import System

_METHODS = ("auto", "dlsp")
_UNKNOWN = -1
_FEW = 256
_NEIGHBOURHOODS = (mpq(1, 2**20), mpq(1, 2**200))


class Classified(NamedTuple):
    minima: tuple[CriticalPoint, ...]
    maxima: tuple[CriticalPoint, ...]
    saddles: tuple[CriticalPoint, ...]
    unresolved: tuple[Box, ...]
    reason: str | None


def _indices(system: System, boxes: Array, backend: Backend) -> Array:
    """How many eigenvalues of the Hessian are negative on each box, or _UNKNOWN.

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
    for k in span:
        for i in range(k + 1, size):
            for j in range(k + 1, i + 1):
                rows[i][j] -= rows[i][k] * rows[j][k] / rows[k][k]
    program = backend.compile([*model.box, *q], [system.is_regular, *(rows[k][k] for k in span)])
    out = program(boxes, backend.points(axes.reshape(len(boxes), size * size)))
    negative, positive = (out[:, 1:, 1] < 0).sum(axis=1), (out[:, 1:, 0] > 0).sum(axis=1)
    return np.where(is_true(out[:, 0]) & (negative + positive == size), negative, _UNKNOWN)


def _slopes_beside(system: System, box: Array) -> tuple[int, int]:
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
    problem: Problem,
    tol: Exact,
    budget: Budget,
    *,
    only_minima: bool = False,
    proposals: Floats | None = None,
    complete_box: Callable[[Box], Box] = lambda box: box,
) -> Classified:
    system = System(Model(problem), of_gradient=True, only_minima=only_minima)
    model, size = system.model, len(problem.domain.sides)
    boxes, unresolved, backend, reason = find_solutions(system, tol, budget, proposals=proposals)
    if backend.dtype is object and len(boxes) > _FEW and budget.exhausted():
        backend = best_float64()  # no time is left for exact arithmetic on them all
    own, exact = backend.adopt(boxes), Rational(bits_for(tol))
    indices = _indices(system, own, backend)
    if (unknown := indices == _UNKNOWN).any() and backend.name != exact.name:
        indices[unknown] = _indices(system, exact.adopt(boxes[unknown]), exact)
    (f,) = model.functions
    values = backend.compile(model.box, [f.apply("intersect", mean_value(f, model.box))])(own)[:, 0]
    kinds: dict[str, list[CriticalPoint]] = {"minimum": [], "maximum": [], "saddle": []}
    open_boxes = list(map(complete_box, problem.domain.boxes(unresolved)))
    order = values[:, 1].argsort(kind="stable")
    for row, box in zip(
        order, map(complete_box, problem.domain.boxes(boxes[order], keep_order=True)), strict=True
    ):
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
        kinds[kind].append(CriticalPoint(box, box.mid, value, None if index == _UNKNOWN else index))
    minima, maxima, saddles = map(tuple, kinds.values())
    return Classified(minima, maxima, saddles, tuple(open_boxes), reason)


@shielded
def _search(
    kind: type[LocalMinima], f: Any, box: Any, tol: Any, method: str, options: SearchKeywords
) -> Any:
    with Budget(Options.read(options)) as budget:
        tol = positive_number(tol, "tol")
        if method not in _METHODS:
            raise InputError(f"unknown method {brief(method)}: use {', '.join(_METHODS)}")
        posed, proposals = read_problem(f, box), None
        ends, posed = posed.constraints, replace(posed, constraints=[])
        problem, complete_box = without_parameters(posed)
        if method == "dlsp":
            # The fit is a layer above; it only proposes, so nothing here rests on it.
            proposals = import_module("certopt.blackbox.dlsp.proposals").propose(problem, budget)
        found = find_critical_points(
            problem,
            tol * TOLERANCE_SHARE,
            budget,
            only_minima=kind is LocalMinima,
            proposals=proposals,
            complete_box=complete_box,
        )
        others = (
            {} if kind is LocalMinima else {"maxima": found.maxima[::-1], "saddles": found.saddles}
        )
        result = kind(
            minima=found.minima,
            unresolved=found.unresolved,
            complete=not found.unresolved,
            tol=to_end(tol),
            converged=found.reason is None,
            reason=found.reason,
            work=budget.work(),
            _problem=posed,
            **others,  # type: ignore[arg-type]
        )
        return open_ends.without_faces(result, ends)


def critical_points(
    f: Any, box: Any, *, tol: Any = 1e-12, method: str = "auto", **options: Unpack[SearchKeywords]
) -> CriticalPoints:
    """Every point of `box` where the gradient of `f` is zero, each in a box no wider than `tol`.

    Kinks that may be critical, and points that cannot be classified, are left in `unresolved`.
    """
    return _search(CriticalPoints, f, box, tol, method, options)  # type: ignore[no-any-return]


def local_minima(
    f: Any, box: Any, *, tol: Any = 1e-12, method: str = "auto", **options: Unpack[SearchKeywords]
) -> LocalMinima:
    """The minima among the `critical_points`. One that only the edge of the box causes is none.

    With method="dlsp" a least-squares polynomial proposes them first; the proof is the same.
    """
    return _search(LocalMinima, f, box, tol, method, options)  # type: ignore[no-any-return]
