"""Forward-backward contraction: the graph run in reverse, from allowed values to arguments."""

from collections.abc import Iterator, Sequence

from gmpy2 import mpq

from certopt.expr.graph import Node, reachable
from certopt.expr.operations import OPERATIONS, either_sign


def contract(box: Sequence[Node], allowed: Sequence[tuple[Node, Node]]) -> list[Node]:
    """A smaller box with every point at which each function has a value in its allowed set.

    `allowed` pairs a function with that set. If no point is left, some side is empty.
    """
    narrowed: dict[Node, Node] = {}
    for function, values in allowed:
        narrowed[function] = narrowed.get(function, function).apply("intersect", values)
    witnesses = list(narrowed.values())
    # A constant may also be an exponent or a factor, and there it must stay what it is.
    narrowed = {function: values for function, values in narrowed.items() if function.inputs}
    for node in reversed(reachable(list(narrowed), sum(side.inputs for side in box))):
        if node in narrowed and node.args:
            narrowed.update(_projections(node, narrowed))
    sides = [narrowed.get(side, side).apply("shorten").apply("intersect", side) for side in box]
    for witness in witnesses:
        sides[0] = sides[0].apply("restrict", witness)
    return sides


def _projections(node: Node, narrowed: dict[Node, Node]) -> Iterator[tuple[Node, Node]]:
    """What is left of each argument. The caller stores each before the next is computed."""
    y = narrowed[node]
    if node.op == "select":
        # The condition can go only the way of a branch that can give y. Either branch may be idle.
        truth, *branches = node.args
        yes, no = (
            y.graph.apply("restrict", t, y.apply("intersect", b)) for t, b in zip((1, 0), branches)
        )
        yield truth, narrowed.get(truth, truth).apply("intersect", yes.apply("hull", no))
        return
    for position, arg in enumerate(node.args):
        if arg.inputs:
            x, other = (narrowed.get(a, a) for a in (arg, node.args[-1 - position]))
            left = _preimage(node.op, position, y, x, other)
            if left is not None:
                yield arg, left


def _preimage(op: str, position: int, y: Node, x: Node, other: Node) -> Node | None:
    """The values in x, as argument `position`, for which `op` can give a value in y."""
    graph = y.graph
    if (rule := OPERATIONS[op].preimage) is not None:
        return rule(y, x)
    if op == "mul" and other.value is None:
        return y.apply("solve", other, x)
    if op == "div" and position == 1:
        return other.apply("solve", y, x)
    if op == "pown":
        degree = int(other.value)
        if degree % 2 == 0:
            return either_sign(_root(y, degree), x)
        return x.apply("intersect", _root(y, degree).apply("hull", -_root(-y, degree)))
    if op == "add":
        values = y - other
    elif op == "sub":
        values = other - y if position else y + other
    elif op in ("mul", "div"):
        values = y * (1 / other if op == "mul" else other)
    elif op in ("min", "max"):
        values = graph.at_least(y) if op == "min" else graph.at_most(y)
    elif op in ("lt", "le"):
        is_under = y if position == 0 else ~y
        values = graph.select(is_under, graph.at_most(other), graph.at_least(other))
    elif op == "pow" and other.value:
        values = y.apply("pow", 1 / other) if position == 0 else x
    else:
        return None
    return x.apply("intersect", values)


def _root(y: Node, degree: int) -> Node:
    """Holds the roots of the values in y that are not negative."""
    while degree % 2 == 0:
        y, degree = y.apply("sqrt"), degree // 2
    return y if degree == 1 else y.apply("pow", mpq(1, degree))
