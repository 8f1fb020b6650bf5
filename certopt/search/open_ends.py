"""Jobs without constraints, on a box that has an end which its SymPy symbol does not admit.

Such an end arrives as a constraint, `p > 0` or `p < 0`. Where the face p = 0 cannot change the
answer the constraint is dropped. Elsewhere the function is left without a value on that face.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from certopt.backends.base import Array, is_empty, is_true
from certopt.backends.float64 import best_float64
from certopt.expr import guards
from certopt.expr.derivatives import derivative
from certopt.expr.graph import Node
from certopt.search.problem import Model, Problem


def for_values(problem: Problem) -> Problem:
    """If f is continuous, its values on the face are limits of others."""

    def is_harmless(model: Model, face: int) -> bool:
        (f,) = model.functions
        is_continuous = is_true(_enclosed(model, [guards.continuous(f)])).all()
        return bool(is_continuous or is_empty(_enclosed(model, [f], face)).all())

    return _unconstrained(problem, is_harmless)


def for_roots(problem: Problem) -> Problem:
    return _unconstrained(problem, lambda model, face: _misses_zero(model, model.functions, face))


def for_critical_points(problem: Problem) -> Problem:
    def is_harmless(model: Model, face: int) -> bool:
        (f,) = model.functions
        slopes = [
            derivative(f, x) for x, (lo, hi) in zip(model.box, model.domain.sides) if lo is not hi
        ]
        return _misses_zero(model, slopes, face)

    return _unconstrained(problem, is_harmless)


def _unconstrained(problem: Problem, is_harmless: Callable[[Model, int], bool]) -> Problem:
    if not problem.constraints:
        return problem
    model, (first, *others) = Model(problem), problem.functions
    for end in problem.constraints:
        if not is_harmless(model, model.domain.names.index(str(end.left))):
            first = first + 0 / end.left
    return replace(problem, functions=[first, *others], constraints=[])


def _enclosed(model: Model, nodes: Sequence[Node], face: int | None = None) -> Array:
    """On the box, or on its face where the variable number `face` is 0."""
    backend = best_float64()
    box = model.domain.on(backend).outer.copy()
    if face is not None:
        box[face] = 0
    values: Array = backend.compile(model.box, nodes)(box[None])[0]
    return values


def _misses_zero(model: Model, nodes: Sequence[Node], face: int) -> bool:
    values = _enclosed(model, nodes, face)
    return not ((values[:, 0] <= 0) & (values[:, 1] >= 0)).all()
