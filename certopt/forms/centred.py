"""The mean-value form."""

from collections.abc import Sequence

from certopt.expr import guards
from certopt.expr.derivatives import gradient
from certopt.expr.graph import Node


def mean_value(f: Node, box: Sequence[Node]) -> Node:
    """f(m) + grad f(box) . (box - m) about the midpoint m, where f is Lipschitz.

    The excess width is O(r^2) in the radius r of the box.
    """
    graph = f.graph
    centre = [side.apply("mid") for side in box]
    (at_centre,) = graph.substitute([f], dict(zip(box, centre)))
    change = graph.sum(slope * (x - m) for slope, x, m in zip(gradient(f, box), box, centre))
    return graph.select(guards.lipschitz(f), at_centre + change, f)
