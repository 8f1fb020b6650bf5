"""The graph that bounds a function on a box and shrinks the box towards its global minimisers.

Two kinds of step shrink a box. One keeps every point whose value can be under a ceiling. The
other keeps every point that can be a local minimiser in the whole domain; it looks past the edge
of the box, which the `lipschitz` and `smooth` guards allow. An infimum may be approached only at
infinity, so the second kind never discards part of an unbounded box for the sake of a neighbour.
"""

import copy
from collections.abc import Sequence

from gmpy2 import mpq

from certopt.expr import guards
from certopt.expr.derivatives import gradient, hessian
from certopt.expr.graph import Node
from certopt.forms.cell import is_finite
from certopt.search.problem import Model

_HALF = mpq(1, 2)


def width(side: Node) -> Node:
    """Its upper end is the width of `side`."""
    return side - side


def within_rounding(value: Node, at_point: Node) -> Node:
    """Whether a range is hardly wider than the rounding at one point, so splitting cannot help."""
    graph = value.graph
    blur = at_point + graph.select(is_finite(at_point), 2 * width(at_point), 0)
    ends = ((value, blur.apply("hi")), (-value, (-blur).apply("hi")))
    is_within = graph.all(graph.certain(a <= end) | ~is_finite(end) for a, end in ends)
    return is_within & graph.certain(graph.one.apply("restrict", at_point))


def _least(side: Node, face: Node) -> Node:
    """The lower end of a side or, if that is infinite, the face."""
    end = side.apply("lo")
    return side.graph.select(is_finite(end), end, face)


class Bounds:
    """`sides` holds the part of the box that matters, and `value` the function on that part.

    `centre` holds a point of the domain, and `at_centre` the function there. `slopes` hold the
    gradient where `is_lipschitz` is true.
    """

    def __init__(
        self,
        model: Model,
        f: Node,
        ceiling: Node,
        is_objective: bool = True,
        centre: Sequence[Node] = (),
    ) -> None:
        """`ceiling` is (-inf, U]. Unless f `is_objective`, only its values are reasoned about,
        and a `centre` in the box may be given in place of its midpoint."""
        self.model, self.f, self.ceiling, self.graph = model, f, ceiling, model.graph
        self.sides = list(model.box)
        self.value = f
        self._gradient = self.slopes = gradient(f, model.box)
        self.is_lipschitz = guards.lipschitz(f)
        graph = self.graph
        may_be_unbounded = model.box if model.domain.is_unbounded else []
        self._is_bounded = graph.all(map(is_finite, may_be_unbounded))
        # Where no constraint can stop a small step in any direction, or down or up one variable.
        self._is_free = self._slack() if is_objective else graph.zero
        self._may_step = self._steps() if is_objective else []
        self._follow_slopes(self.is_lipschitz)
        self._choose_centre(centre or [side.apply("mid") for side in self.sides])

    def copy(self) -> "Bounds":
        twin = copy.copy(self)
        twin.sides = list(self.sides)
        return twin

    def _slack(self) -> Node:
        return self.graph.all(self._is_slack(c.function, c.symbol) for c in self.model.constraints)

    def _is_slack(self, g: Node, symbol: str) -> Node:
        holds = {"==": self.graph.zero, "!=": abs(g) > 0}.get(symbol, g < 0)
        return self.graph.certain(holds) & guards.lipschitz(g)

    def _steps(self) -> list[tuple[Node, Node]]:
        graph, steps = self.graph, []
        limits = [
            (c, self._is_slack(c.function, c.symbol), gradient(c.function, self.model.box))
            for c in self.model.constraints
        ]
        for i, x in enumerate(self.model.box):
            down, up = [], []
            for c, is_slack, slopes in limits:
                if c.function.inputs & x.inputs:
                    slope = slopes[i]
                    # Strict signs persist just outside the box.
                    usable = guards.lipschitz(c.function) if "<" in c.symbol else graph.zero
                    down.append(is_slack | (usable & graph.certain(slope > 0)))
                    up.append(is_slack | (usable & graph.certain(slope < 0)))
            steps.append((graph.all(down), graph.all(up)))
        return steps

    def _follow_slopes(self, is_valid: Node) -> None:
        """Where f rises along a variable, a minimiser lies on the domain's lower face."""
        graph, model = self.graph, self.model
        for i, (may_descend, may_ascend) in enumerate(self._may_step):
            side, slope = self.sides[i], self.slopes[i]
            if slope is graph.zero:
                continue
            lower, upper = model.lower_faces[i], model.upper_faces[i]
            if model.domain.is_unbounded:
                # An unbounded box keeps its own face, which has the same infimum.
                own_lower = graph.at_most(lower.apply("max", _least(side, lower)))
                own_upper = graph.at_least(upper.apply("min", -_least(-side, -upper)))
                lower = graph.select(self._is_bounded, lower, own_lower)
                upper = graph.select(self._is_bounded, upper, own_upper)
            rises = is_valid & may_descend & (slope > 0)
            falls = is_valid & may_ascend & (slope < 0)
            kept = graph.if_certain(rises, lower, graph.if_certain(falls, upper, side))
            self.sides[i] = side.apply("intersect", kept)

    def _choose_centre(self, point: Sequence[Node]) -> None:
        """A variable pinned to a face stays a parameter: its centre is its whole thin side."""
        graph, model = self.graph, self.model
        middle = model.inside(point)
        self._is_pinned = [
            graph.certain(side <= lower.apply("hi")) | graph.certain(side >= upper.apply("lo"))
            for side, lower, upper in zip(self.sides, model.lower_faces, model.upper_faces)
        ]
        self.centre = [
            graph.select(is_pinned, m.apply("hull", side), m)
            for is_pinned, m, side in zip(self._is_pinned, middle, self.sides)
        ]
        (self.at_centre,) = model.at(self.centre, [self.f])

    def _offsets(self) -> list[Node]:
        parts = zip(self._is_pinned, self.sides, self.centre)
        return [self.graph.select(is_pinned, 0, side - c) for is_pinned, side, c in parts]

    def _narrow_value(self, is_valid: Node, value: Node) -> None:
        self.value = self.value.apply("intersect", self.graph.select(is_valid, value, self.value))

    def _narrow_sides(self, is_valid: Node, offsets: Sequence[Node]) -> None:
        for i, (side, c, offset) in enumerate(zip(self.sides, self.centre, offsets)):
            moved = self.graph.select(is_valid, (c + offset).apply("shorten"), side)
            self.sides[i] = side.apply("intersect", moved)

    def use_first_order(self, contract: bool = False) -> None:
        """The mean-value form; with `contract`, also solved for each variable under the ceiling."""
        graph, offsets = self.graph, self._offsets()
        terms = [slope * offset for slope, offset in zip(self.slopes, offsets)]
        change = graph.sum(terms)
        self._narrow_value(self.is_lipschitz, self.at_centre + change)
        if contract:
            # Each term is at most what the ceiling leaves when the others are at their least.
            room = self.ceiling - self.at_centre - change
            limits = [graph.at_most(room + term.apply("lo")) for term in terms]
            kept = [a.apply("solve", b, x) for a, b, x in zip(limits, self.slopes, offsets)]
            self._narrow_sides(self.is_lipschitz, kept)

    def use_second_order(self, on_faces: bool = False) -> None:
        """Taylor's theorem: f(c + d) = f(c) + g.d + d.H d / 2 for some H in the Hessian's box.

        `on_faces` adds a Newton step that needs neither convexity nor an interior box.
        """
        graph, model = self.graph, self.model
        is_smooth = guards.smooth(self.f)
        g, offsets = model.at(self.centre, self._gradient), self._offsets()
        curvature = hessian(self._gradient, model.box)
        indices = range(len(g))
        below = [graph.sum(curvature[i][j] * offsets[j] for j in range(i)) for i in indices]
        above = [graph.sum(curvature[i][j] * offsets[j] for j in indices[i + 1 :]) for i in indices]
        # The slope along each variable when that variable is at the centre.
        across = [g[i] + (below[i] + above[i]) for i in indices]
        change = graph.sum(
            (g[i] + below[i]) * offsets[i] + _HALF * curvature[i][i] * offsets[i] ** 2
            for i in indices
        )
        self._narrow_value(is_smooth, self.at_centre + change)
        self.slopes = [
            slope.apply(
                "intersect",
                graph.select(is_smooth, across[i] + curvature[i][i] * offsets[i], slope),
            )
            for i, slope in enumerate(self.slopes)
        ]
        self._eliminate(is_smooth, g, curvature, offsets)
        if on_faces and self._may_step:
            self._solve_each_variable(is_smooth, across, curvature)

    def _solve_each_variable(
        self, is_smooth: Node, across: Sequence[Node], curvature: Sequence[Sequence[Node]]
    ) -> None:
        """Interval Newton on each partial derivative alone, faces of the domain included.

        The slope is across + H_ii d_i. At a minimiser it is 0 and f does not bend down, or else
        the minimiser lies on a face of the domain and f rises inward.
        """
        graph, model = self.graph, self.model
        is_valid = is_smooth & self._is_free & self._is_bounded
        for i, (side, c) in enumerate(zip(self.sides, self.centre)):
            if self._gradient[i] is graph.zero:
                continue
            bend = curvature[i][i]
            upward = bend.apply("intersect", graph.at_least(0))
            stationary = c + (-across[i]).apply("solve", bend, side - c)
            kept = stationary.apply("shorten").apply("restrict", upward)
            for face, sign in ((model.lower_faces[i], 1), (model.upper_faces[i], -1)):
                on_face = side.apply("intersect", face)
                inward = (sign * (across[i] + bend * (on_face - c))).apply(
                    "intersect", graph.at_least(0)
                )
                kept = kept.apply("hull", on_face.apply("restrict", inward))
            self.sides[i] = side.apply("intersect", graph.select(is_valid, kept, side))

    def _eliminate(
        self,
        is_smooth: Node,
        g: Sequence[Node],
        curvature: Sequence[Sequence[Node]],
        offsets: Sequence[Node],
    ) -> None:
        """Complete the squares, where the Hessian of the unpinned variables is positive definite.

        With H = L D L^T, y = L^-1 g and z = L^T d, the quadratic is the sum of
        D_k (z_k + y_k/D_k)^2 / 2 - y_k^2 / (2 D_k). That gives a lower bound, an ellipsoid under
        the ceiling, and, with every square zero, the interval Newton step.
        """
        graph, model = self.graph, self.model
        used = [i for i, slope in enumerate(self._gradient) if slope is not graph.zero]
        rows, y = [list(row) for row in curvature], list(g)
        inverses: dict[int, Node] = {}
        factors: dict[int, dict[int, Node]] = {}
        is_convex, is_interior = is_smooth, self._is_free & self._is_bounded
        for position, k in enumerate(used):
            is_pinned, side, later = self._is_pinned[k], self.sides[k], used[position + 1 :]
            is_convex &= is_pinned | graph.certain(rows[k][k] > 0)
            is_off_faces = (model.lower_faces[k] < side) & (side < model.upper_faces[k])
            is_interior &= is_pinned | graph.certain(is_off_faces)
            inverses[k] = graph.select(is_pinned, 0, 1 / rows[k][k])
            factors[k] = {
                i: rows[i][k] * inverses[k] for i in later if rows[i][k] is not graph.zero
            }
            for i, factor in factors[k].items():
                y[i] -= factor * y[k]
                for j in factors[k]:
                    if j <= i:
                        rows[i][j] -= (
                            rows[i][k] ** 2 * inverses[k] if i == j else factor * rows[j][k]
                        )
        least = self.at_centre - _HALF * graph.sum(y[k] ** 2 * inverses[k] for k in used)
        self._narrow_value(is_convex, graph.at_least(least))
        slack = graph.select(is_interior, 0, 2 * (self.ceiling - least))
        steps = list(offsets)
        for k in reversed(used):
            radius = (slack * inverses[k]).apply("sqrt")
            shift = y[k] * inverses[k] + graph.sum(f * steps[i] for i, f in factors[k].items())
            steps[k] = steps[k].apply("intersect", radius.apply("hull", -radius) - shift)
        self._narrow_sides(is_convex, steps)

    def scores(self) -> list[Node]:
        return blame(self.model.box, self.f, self.sides, self.slopes)


def blame(
    box: Sequence[Node], f: Node, sides: Sequence[Node], slopes: Sequence[Node]
) -> list[Node]:
    """Their upper ends say how much of the function's variation is due to each side."""
    graph, is_lipschitz = f.graph, guards.lipschitz(f)
    return [
        width(side) * graph.select(is_lipschitz, slope, 1) if f.inputs & x.inputs else graph.zero
        for x, side, slope in zip(box, sides, slopes)
    ]
