"""The inequalities behind the cone algorithms, as formulas for `backends.columns`.

A sample is three inputs: the node, the value and the radius of the value. Lengths are multiplied
by a `scale` near 1/(b - a), so that curvatures neither overflow nor underflow.
"""

from typing import TypeAlias

from certopt.expr.graph import Node
from certopt.forms.cell import plus_minus

Named: TypeAlias = dict[str, Node]


def radius(value: Node, returned: Node, absolute: Node, relative: Node) -> list[Node]:
    return [abs(returned - value) + absolute + relative * abs(value)]


def chord(p: Node, u: Node, r: Node, q: Node, v: Node, s: Node, scale: Node) -> Named:
    """The width of a cell, and the mean slope of f on it."""
    width = (q - p) * scale
    return {"width": width, "slope": (v - u + plus_minus(r + s)) / width}


def triple(
    left: Node, falling: Node, right: Node, rising: Node, inflation: Node, slack: Node
) -> Named:
    """From two neighbouring chords: 2 f[x, x', x''] if the values may be off by a further `slack`;
    the bound on |f''| that this witness gives; and the error of a spline with that curvature.

    On the span of the three nodes, inf |f''| <= 2 |f[x, x', x'']| <= sup |f''|.
    """
    curvature, area = 2 * (rising - falling) / (left + right), left * right
    bound = inflation * abs(curvature)
    blur = plus_minus(4 * slack / area)
    return {"curvature": curvature + blur, "bound": bound, "error": bound * area / 8}


def drift(width: Node, slope: Node, bound: Node, sliver: Node) -> list[Node]:
    """How far f can move on a sliver next to a cell, if |f''| <= bound on both."""
    return [sliver * (abs(slope) + bound * (width + sliver))]


def half_width(
    p: Node, u: Node, r: Node, q: Node, v: Node, s: Node, width: Node, bound: Node, drift: Node
) -> Named:
    """A bound on |f - spline| where |f''| <= bound, and the share of it that halving removes.

    One drift is for f on the sliver, the other for the spline, whose end moves across it.
    """
    sag = bound * width**2 / 8
    return {"score": r.apply("max", s) + sag + 2 * drift, "sag": sag}


def depth(
    p: Node, u: Node, r: Node, q: Node, v: Node, s: Node, width: Node, bound: Node, drift: Node
) -> Named:
    """A bound on -f where |f''| <= bound, and the sag as for `half_width`.

    f lies above chord - 4 sag t (1 - t), whose least value is sag (1 - rise / (4 sag))^2 below the
    lower end if rise < 4 sag, and otherwise at that end.
    """
    sag = bound * width**2 / 8
    left, right, most = (u - r).apply("lo"), (v - s).apply("lo"), sag.apply("hi")
    dip = most * (1 - abs(left - right) / (4 * most)).apply("max", 0) ** 2
    score = sag.graph.if_certain(most > 0, dip, sag) + drift - left.apply("min", right)
    return {"score": score, "sag": sag}


def ceiling(x: Node, value: Node, radius: Node) -> list[Node]:
    return [value + radius]


def window(near: Node, far: Node, least: Node, horizon: Node, c0: Node) -> list[Node]:
    """The cone's bound on |f''| from a window that ends at `far`, on which inf |f''| <= least, for
    an interval whose other side is at `near`. It is infinite if the window is too long."""
    length = abs(far - near)
    bound = c0 * abs(least) * horizon / (horizon - length)
    return [near.graph.if_certain(length < horizon, bound, near.graph.whole_line())]
