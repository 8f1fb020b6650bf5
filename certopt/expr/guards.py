"""Guards: nodes that are 1 on a box where a property of a function is proved, and 0 elsewhere.

Each property implies those before it. The last two hold on an open set around the box, so they
say how the function goes on into the neighbouring boxes too. Take a guard from the formula as it
was lowered: substituting constants into it first may drop terms.
"""

from functools import cache

from certopt.expr.graph import Node, reachable
from certopt.expr.operations import GRAPH_OPERATIONS, Rule

_LEVELS = ("defined", "continuous", "lipschitz", "smooth")


def defined(*roots: Node) -> Node:
    """The functions have a value at every point of the box."""
    return _guard(roots, 0)


def continuous(*roots: Node) -> Node:
    """The functions, restricted to the box, are continuous."""
    return _guard(roots, 1)


def lipschitz(*roots: Node) -> Node:
    """The functions are locally Lipschitz around the box, so the mean value theorem applies."""
    return _guard(roots, 2)


def smooth(*roots: Node) -> Node:
    """The functions are analytic around the box."""
    return _guard(roots, 3)


def smooth_operation(node: Node) -> Node:
    """The node's own operation is analytic around the sets of its arguments."""
    return smooth_on(node.op, *node.args)


def smooth_on(op: str, *ranges: Node) -> Node:
    """One operation is analytic around these sets of arguments."""
    graph, rule = ranges[0].graph, _rule(op, 3)
    return graph.one if rule is None else graph.certain(rule(*ranges))


@cache
def _rule(op: str, level: int) -> Rule | None:
    if op not in GRAPH_OPERATIONS:
        return None
    rules = (getattr(GRAPH_OPERATIONS[op], name) for name in _LEVELS[level::-1])
    return next((rule for rule in rules if rule is not None), None)


def _is_protected(node: Node, truth: Node) -> bool:
    """Whether an operation plainly has a value at each point where a condition is true."""
    if truth.op != "lt" or truth.args[0] is not node.graph.zero:
        return False
    positive = truth.args[1]
    if node.op == "atan2":
        return positive.op == "hypot" and {*positive.args} == {*node.args}
    return node.op == "log" and node.args[0] is positive


def _guard(roots: tuple[Node, ...], level: int) -> Node:
    graph = roots[0].graph
    true = graph.one
    known: dict[Node, Node] = graph.memo(("guard", level))
    for node in reachable(roots, known=known):
        if level and not node.inputs:
            known[node] = true if node.value is not None else defined(node)
            continue
        parts = [known[arg] for arg in node.args]
        if node.op == "select":
            if not level and _is_protected(node.args[1], node.args[0]):
                parts[1] = graph.all(known[arg] for arg in node.args[1].args)
            # Only a branch that may be taken counts.
            parts[1:] = [graph.certain(graph.select(node.args[0], *parts[1:]))]
        elif (rule := _rule(node.op, level)) is not None:
            parts.append(graph.certain(rule(*node.args)))
        known[node] = graph.all(parts)
    return graph.all([known[root] for root in roots])
