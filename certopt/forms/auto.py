from collections.abc import Sequence

from certopt.expr.graph import Node
from certopt.forms.centred import mean_value


def automatic(f: Node, box: Sequence[Node]) -> Node:
    return f.apply("intersect", mean_value(f, box))
