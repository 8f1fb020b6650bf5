"""The monotonicity test. It keeps the global minimisers of the objective.

It looks past the edge of the box, which the `lipschitz` guard allows. An infimum may be approached
only at infinity, so it never discards part of an unbounded box for the sake of a neighbour.
"""

from typing import ClassVar

from certopt.contractors.contractor import TapeContractor
from certopt.contractors.mean_value import mean_value, mean_value_test
from certopt.contractors.minimization import Minimization
from certopt.contractors.narrowing import Narrowing, Step
from certopt.expr import guards
from certopt.expr.derivatives import gradient
from certopt.expr.graph import Node
from certopt.forms.cell import is_finite
from certopt.problems.model import Constraint, Model


def is_bounded_box(model: Model) -> Node:
    return model.graph.all(map(is_finite, model.box if model.domain.is_unbounded else []))


def is_slack(constraint: Constraint) -> Node:
    """Whether it is proved to hold on the box and a little beyond."""
    g = constraint.function
    holds = {"==": g.graph.zero, "!=": abs(g) > 0}.get(constraint.symbol, g < 0)
    return g.graph.certain(holds) & guards.lipschitz(g)


def _free_steps(model: Model) -> tuple[list[Node], list[Node]]:
    """For each variable, whether no constraint can stop a small step down; and a small step up."""
    graph = model.graph
    down, up = [graph.one] * len(model.box), [graph.one] * len(model.box)
    for c in model.constraints:
        slack, slopes = is_slack(c), gradient(c.function, model.box)
        # Strict signs persist just outside the box.
        usable = guards.lipschitz(c.function) if "<" in c.symbol else graph.zero
        for i, (x, slope) in enumerate(zip(model.box, slopes)):
            if c.function.inputs & x.inputs:
                down[i] &= slack | (usable & graph.certain(slope > 0))
                up[i] &= slack | (usable & graph.certain(slope < 0))
    return down, up


def _least(side: Node, face: Node) -> Node:
    """The lower end of a side or, if that is infinite, the face."""
    end = side.apply("lo")
    return side.graph.select(is_finite(end), end, face)


def monotonicity(narrowing: Narrowing) -> None:
    """Where the objective rises along a variable, a minimiser lies on the domain's lower face."""
    if narrowing.objective is None or not narrowing.objective.only_minimizers:
        return
    graph, model, f = narrowing.graph, narrowing.objective.model, narrowing.objective.function
    is_valid, is_bounded = guards.lipschitz(f), is_bounded_box(model)
    for i, (slope, may_descend, may_ascend) in enumerate(
        zip(gradient(f, model.box), *_free_steps(model))
    ):
        if slope is graph.zero:
            continue
        side, lower, upper = narrowing.sides[i], model.lower_faces[i], model.upper_faces[i]
        if model.domain.is_unbounded:
            # An unbounded box keeps its own face, which has the same infimum.
            own_lower = graph.at_most(lower.apply("max", _least(side, lower)))
            own_upper = graph.at_least(upper.apply("min", -_least(-side, -upper)))
            lower = graph.select(is_bounded, lower, own_lower)
            upper = graph.select(is_bounded, upper, own_upper)
        rises = is_valid & may_descend & (slope > 0)
        falls = is_valid & may_ascend & (slope < 0)
        narrowing.narrow(i, graph.if_certain(rises, lower, graph.if_certain(falls, upper, side)))


class FirstOrder(TapeContractor[Minimization]):
    """Keeps the global minimisers, by the gradient alone."""

    steps: ClassVar[tuple[Step, ...]] = (monotonicity, mean_value_test)
    growth, judges, scores_sides = 8, True, True


class ConstrainedFirstOrder(FirstOrder):
    """As `FirstOrder`, and cuts off what a constraint's mean-value form rules out."""

    steps, scores_sides = (monotonicity, mean_value), False
