"""The domain of a complex value, kept apart from its parts, which may have lost some of it.

A domain is a set of witnesses, held as a bit mask: it is where they all have a value.
"""

from certopt.expr import guards
from certopt.expr.graph import Node, reachable
from certopt.expr.operations import GRAPH_OPERATIONS

_ZERO_WITH_FIRST_ARGUMENT = ("neg", "abs", "sqr", "pown", "sqrt", "div")


class Domains:
    def __init__(self) -> None:
        self._witnesses: list[Node] = []
        self._masks: dict[Node, int] = {}
        self._divisors: dict[Node, int] = {}

    def of(self, root: Node) -> int:
        """Where a real node has a value."""
        masks = self._masks
        for node in reachable([root], known=masks):
            mask = 0
            if guards.defined(node) is not node.graph.one:
                for arg in node.args[:1] if node.op == "select" else node.args:
                    mask |= masks[arg]
                if node.op == "div":
                    mask |= self._nonzero(node.args[1])
                elif GRAPH_OPERATIONS[node.op].defined or (
                    node.op == "select" and any(masks[branch] for branch in node.args[1:])
                ):
                    mask |= self._witnessed_by(node)
            masks[node] = mask
        return masks[root]

    def nonzero(self, divisor: Node) -> int:
        """Where a real node has a value other than 0."""
        return self.of(divisor) | self._nonzero(divisor)

    def restricted(self, node: Node, domain: int) -> Node:
        """`node` on that domain alone. It names only the witnesses that the node lacks."""
        while missing := domain & ~self.of(node):
            bit = missing.bit_length() - 1
            node, domain = node.graph.node("restrict", (node, self._witnesses[bit])), missing
            domain ^= 1 << bit
        return node

    def _witnessed_by(self, node: Node) -> int:
        self._witnesses.append(node)
        return 1 << (len(self._witnesses) - 1)

    def _nonzero(self, divisor: Node) -> int:
        """By its factors, so that a modulus and its norm have the same witnesses."""
        masks, stack = self._divisors, [divisor]
        while stack:
            node = stack.pop()
            if node in masks:
                continue
            factors = _factors(node)
            if factors is None:
                masks[node] = self._witnessed_by(1 / node)
            elif waiting := [factor for factor in factors if factor not in masks]:
                stack += [node, *waiting]
            else:
                masks[node] = 0
                for factor in factors:
                    masks[node] |= masks[factor]
        return masks[divisor]


def _factors(node: Node) -> tuple[Node, ...] | None:
    """Nodes of which one is 0 just where `node` is, if it has a value; None if none are plain."""
    if node.op in _ZERO_WITH_FIRST_ARGUMENT:
        return node.args[:1]
    if node.op == "mul":
        return node.args
    if node.op == "hypot":
        return (node.args[0] ** 2 + node.args[1] ** 2,)
    if node.op == "add" and any((arg.value or 0) > 0 for arg in node.args):
        return () if any(arg.op == "sqr" for arg in node.args) else None
    return () if node.value or node.op in ("exp", "cosh", "pi") else None
