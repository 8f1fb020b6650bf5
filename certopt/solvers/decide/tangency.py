"""Proving f >= 0 on a box in which f touches 0, where no amount of subdivision can."""

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array, has_points, is_true
from certopt.contractors.equations import without_positive_factors
from certopt.contractors.mean_value import mean_value_test
from certopt.contractors.narrowing import Narrowing, Objective
from certopt.contractors.quadratic import quadratic
from certopt.core.numbers import simplest_between
from certopt.expr import guards
from certopt.expr.derivatives import gradient
from certopt.expr.expression import Expr
from certopt.expr.graph import Node
from certopt.problems.active_set import ActiveSet
from certopt.problems.anchors import fails_everywhere
from certopt.problems.model import Model
from certopt.problems.probes import Probe

_MOST_VARIABLES = 20
_PENALTIES = (0, 16, 4096)
_MULTIPLIER_ERROR = mpq(1, 2**64)


def factored(model: Model) -> Node:
    """The model's function rewritten to show its sign; a form for `Minimization`."""
    return _factored(model.functions[0])


def _factored(f: Node) -> Node:
    from certopt.forms.algebraic import NormalForms

    return NormalForms([f]).factored(f)


def holds_on(model: Model, is_strict: bool, box: Array) -> bool:
    """Whether f > 0, or f >= 0, is proved at the feasible points of an exact box with a value."""
    (f,), graph = model.functions, model.graph
    sign = without_positive_factors(f)
    conditions = [sign <= 0 if is_strict else sign < 0, *(c.truth for c in model.constraints)]
    if fails_everywhere(model, graph.all(conditions), box) or _holds_on_faces(
        model, is_strict, box
    ):
        return True
    if len(box) > _MOST_VARIABLES:
        return False
    points = Probe(model, []).new_points(box[None])
    return any(_holds_around(model, is_strict, box, point) for point in points)


def _holds_on_faces(model: Model, is_strict: bool, box: Array) -> bool:
    """Where f falls towards an irrational end of the domain, its value there is taken exactly."""
    (f,), fixed = model.functions, {}
    if model.domain.is_rational:
        return False
    probe = Probe(model, [guards.lipschitz(f), *gradient(f, model.box)])
    is_lipschitz, *slopes = probe(box[None])[0]
    for x, side, outer, own, slope in zip(
        model.box, model.domain.sides, probe.frame.outer, box, slopes
    ):
        k = 0 if slope[0] >= 0 else 1
        if (k == 0 or slope[1] <= 0) and own[k] == outer[k] and isinstance(side[k], Expr):
            fixed[x] = model.constant(side[k])
    (on_faces,) = model.graph.substitute([f], fixed)
    least = Probe(model, [_factored(on_faces)])(box[None])[0, 0, 0]
    return bool(is_true(is_lipschitz) and (least > 0 or (least == 0 and not is_strict)))


def _multipliers(model: Model, point: Array) -> list[mpq]:
    """Simple rationals near the multipliers at a point; 0 for a constraint that cannot have one."""
    steered = [c for c in model.constraints if c.symbol != "!="]
    if not steered:
        return [mpq(0)] * len(model.constraints)
    probe = Probe(model, [c.function for c in steered])
    steer = ActiveSet(model, model.functions[0], steered, probe.frame)
    may_be_active = probe(point[None])[..., 1] >= 0
    choices = (may_be_active, np.ones_like(may_be_active))
    rough = next(
        (m for mask in choices if (m := steer.estimate(point[None], mask).multipliers[0]).any()),
        [0] * len(steered),
    )
    found = iter(
        simplest_between(m - abs(m) * _MULTIPLIER_ERROR, m + abs(m) * _MULTIPLIER_ERROR)
        for m in rough
    )
    return [mpq(0) if c.symbol == "!=" else next(found) for c in model.constraints]


def _holds_around(model: Model, is_strict: bool, box: Array, point: Array) -> bool:
    """Taylor's theorem about a simple point, exactly, for the Lagrangian."""
    if not ((box[:, 0] <= point[:, 0]) & (point[:, 1] <= box[:, 1])).all():
        return False
    graph, multipliers = model.graph, _multipliers(model, point)
    pairs = list(zip(multipliers, model.constraints))
    has_room = not is_strict or any(m > 0 and c.symbol == "<" for m, c in pairs)
    lagrangian = model.functions[0] + graph.sum(m * c.function for m, c in pairs)
    held = [(m, c) for m, c in pairs if m or c.symbol == "=="]
    probe, centre = Probe(model, []), graph.new_inputs(len(box))
    for weight in _PENALTIES if held else _PENALTIES[:1]:
        # A penalty makes the function convex across the constraints. On an inequality,
        # m g + weight g^2 is still at most 0 (below 0 if g is) while g > -m / weight.
        bent = lagrangian + weight * graph.sum(c.function**2 for _, c in held)
        is_valid = graph.all(weight * c.function > -m for m, c in held if c.symbol != "==")
        narrowing = Narrowing(model.box, [], Objective(model, bent, graph.at_most(0)))
        narrowing.centre = narrowing.centre_at(centre)
        quadratic(narrowing)
        mean_value_test(narrowing)
        narrowing.narrow_range(bent, _factored(bent))
        program = probe.backend.compile_named(
            [*model.box, *model.faces, *centre],
            is_valid=is_valid,
            values=narrowing.range_of(bent),
            sides=narrowing.result(),
        )
        out = program(box[None], probe.frame.faces, point)
        is_refuted = not has_points(out.sides[0]) or (has_room and out.values[0, 0] == 0)
        if is_true(out.is_valid[0]) and is_refuted:
            return True
    return False
