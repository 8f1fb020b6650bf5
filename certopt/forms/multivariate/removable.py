"""Quotients such as sin(s)/s, whose two sides vanish with a subterm s."""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

from certopt.expr import guards
from certopt.expr.derivatives import derivative
from certopt.expr.graph import Node, reachable

_MOST_NODES, _MOST_ZEROS, _TERMS = 12, 3, 4


class Removable(NamedTuple):
    """Where `is_valid`, the quotient is that of two polynomials in `argument`, wherever it has a
    value. Their last coefficients are remainders, which vary with the point."""

    argument: Node
    top: Sequence[Node]
    bottom: Sequence[Node]
    is_valid: Node

    def on(self, spare: Node, values: Node) -> "Removable":
        """For an argument in `values`."""
        graph = spare.graph
        between = {spare: values.apply("hull", 0)}
        top, bottom = (graph.substitute(side, between) for side in (self.top, self.bottom))
        return Removable(self.argument, top, bottom, graph.substitute([self.is_valid], between)[0])


def removable(quotient: Node, spare: Node) -> Removable | None:
    """In terms of the input `spare`, which stands for the numbers between 0 and the argument."""
    graph, argument = quotient.graph, quotient.args[1]
    for _ in range(_MOST_NODES):
        inner = reachable(quotient.args, quotient.inputs, {argument: None})
        if len(inner) <= _MOST_NODES and all(node.args for node in inner):
            top, bottom = graph.substitute(quotient.args, {argument: spare})
            if found := _expanded(top, bottom, spare):
                return Removable(argument, *found, guards.smooth(top, bottom))
        moving = [arg for arg in argument.args if arg.inputs]
        if len(moving) != 1:
            break
        (argument,) = moving
    return None


def _expanded(top: Node, bottom: Node, s: Node) -> tuple[list[Node], list[Node]] | None:
    """Taylor's theorem at 0 for both, less the power of s that they are proved to share."""
    graph, sides, zeros = s.graph, [top, bottom], 0
    while all(value is graph.zero for value in graph.substitute(sides, {s: graph.zero})):
        if (zeros := zeros + 1) > _MOST_ZEROS:
            return None
        sides = [derivative(side, s) for side in sides]
    if zeros == 0:
        return None
    rows = []
    for order in range(zeros, zeros + _TERMS):
        rows.append([c / factorial(order) for c in graph.substitute(sides, {s: graph.zero})])
        sides = [derivative(side, s) for side in sides]
    rows.append([side / factorial(zeros + _TERMS) for side in sides])
    return [row[0] for row in rows], [row[1] for row in rows]
