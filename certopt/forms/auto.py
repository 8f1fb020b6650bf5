"""Choosing forms by what they cost and what they gain. benchmarks/forms.py measures both.

On polynomials a Taylor form is often half as wide as the mean-value form, for two to eight times
the work. On other functions it gains a few per cent, and in three variables or more the range of
its quadratic part costs more than all the rest.
"""

import math
from collections.abc import Sequence

from certopt.expr import guards
from certopt.expr.graph import Node, reachable
from certopt.forms.cell import side_of, where_valid
from certopt.forms.centred import mean_value
from certopt.forms.series import Series, polynomial_degree
from certopt.forms.taylor import taylor, taylor_operations

_MOST_GRADIENT_WORK = 100_000
_MOST_TAYLOR_NODES, _MOST_DEGREE = 3_000, 100
_POLYNOMIAL_OPERATIONS, _SMOOTH_OPERATIONS = 20_000, 500
# The order of the Taylor form of a polynomial in one variable, in two, and in more.
_ORDERS = (4, 3, 2)
# For each number of variables, the order in a search, and the level if f is no polynomial.
_SEARCH_FORMS = {1: (4, 8), 2: (4, 6), 3: (3, 4), 4: (3, 3)}
_SEARCH_OPERATIONS_PER_VARIABLE = 3_000


def automatic(f: Node, box: Sequence[Node]) -> Node:
    """The natural form, cut down by those that are worth their cost. `box` has f's variables."""
    nodes = reachable([f], f.inputs)
    if _uses_each_once(nodes) or _gradient_work(nodes) > _MOST_GRADIENT_WORK:
        return f
    form = f.apply("intersect", mean_value(f, box))
    if len(nodes) > _MOST_TAYLOR_NODES:
        return form
    if polynomial_degree(f, box) < math.inf:
        higher = _maximal_form(f, box, _ORDERS[min(len(box), 3) - 1])
    else:
        higher = _affordable(f, box, 3, 3, _SMOOTH_OPERATIONS) if len(box) <= 2 else None
    return form if higher is None else form.apply("intersect", higher)


def search_form(f: Node, box: Sequence[Node]) -> Node | None:
    """A further enclosure for a search that its second-order bounds have not ended soon.

    Such a search has met cancellation, or a flat or curved set of minimisers. None if no form of
    higher order is cheap enough to help.
    """
    used, nodes = [x for x in box if x.inputs & f.inputs], reachable([f], f.inputs)
    if len(used) not in _SEARCH_FORMS or len(nodes) > _MOST_TAYLOR_NODES or _uses_each_once(nodes):
        return None
    order, level = _SEARCH_FORMS[len(used)]
    if polynomial_degree(f, used) < math.inf:
        return _maximal_form(f, used, order)
    for lower in range(level, order - 1, -1):
        form = _affordable(f, used, order, lower, _SEARCH_OPERATIONS_PER_VARIABLE * len(used))
        if form is not None:
            return form
    return None


def _uses_each_once(nodes: Sequence[Node]) -> bool:
    """Then no dependence is lost, and the natural form is the range itself."""
    return sum(1 for node in nodes for arg in node.args if arg.inputs) < len(nodes)


def _gradient_work(nodes: Sequence[Node]) -> int:
    """A reverse sweep costs a few operations a node, but a branch forces one sweep a variable."""
    most = math.inf if any(node.op == "select" for node in nodes) else 2
    return int(sum(min(most, node.inputs.bit_count()) for node in nodes))


def _maximal_form(f: Node, box: Sequence[Node], order: int) -> Node | None:
    degree = polynomial_degree(f, box)
    if degree > _MOST_DEGREE:
        return None
    return _affordable(f, box, order, int(degree) + 1, _POLYNOMIAL_OPERATIONS)


def _affordable(f: Node, box: Sequence[Node], order: int, level: int, most: int) -> Node | None:
    series = Series(f, box, int(min(level, polynomial_degree(f, box))))
    if taylor_operations(series) > most:
        return None
    return where_valid(guards.smooth(f), taylor(series, list(map(side_of, box)), order, level), f)
