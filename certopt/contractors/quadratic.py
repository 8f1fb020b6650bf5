"""Taylor's theorem for the objective: f(c + d) = f(c) + g.d + d.H d / 2, for an H on the box.

The steps keep every point whose value can be under the ceiling or, if the objective allows it,
only those among them that can be local minimisers in the whole domain.
"""

import math
from collections.abc import Sequence

from certopt.contractors.mean_value import mean_value_test
from certopt.contractors.minimization import Minimization
from certopt.contractors.monotonicity import FirstOrder, is_bounded_box, is_slack, monotonicity
from certopt.contractors.narrowing import Narrowing, Objective
from certopt.expr import guards
from certopt.expr.derivatives import gradient, hessian
from certopt.expr.graph import Node
from certopt.forms.cell import HALF

# The elimination is cubic in the variables.
_MOST_VARIABLES = 40


def hessian_size(system: Minimization) -> float:
    """About how many nodes `quadratic` makes. An operation that bends couples all its variables."""
    count = len(system.model.box)
    bent = [node for node in system.nodes if node.op not in ("add", "sub", "neg")]
    size = sum(2 + node.inputs.bit_count() ** 2 for node in bent) + count * (60 + count)
    return 1.25 * size if count <= _MOST_VARIABLES else math.inf


def quadratic(narrowing: Narrowing) -> None:
    """Bounds the objective and its slopes, and takes Newton steps towards its minimisers."""
    if narrowing.objective is not None:
        _Quadratic(narrowing, narrowing.objective).apply()


def quadratic_with_faces(narrowing: Narrowing) -> None:
    """As `quadratic`, and a Newton step that needs neither convexity nor an interior box."""
    if narrowing.objective is not None and narrowing.objective.only_minimizers:
        expansion = _Quadratic(narrowing, narrowing.objective)
        expansion.solve_each_variable(expansion.apply())


class _Quadratic:
    def __init__(self, narrowing: Narrowing, objective: Objective) -> None:
        self.narrowing, self.objective, self.graph = narrowing, objective, narrowing.graph
        self.model, self.f = model, f = objective.model, objective.function
        self.form, self.is_smooth = narrowing.form(f), guards.smooth(f)
        slopes = gradient(f, model.box)
        self.used = [i for i, slope in enumerate(slopes) if slope is not self.graph.zero]
        self.g, self.h = model.at(self.form.centre, slopes), hessian(slopes, model.box)
        # Where only a face of the domain can keep a minimiser from being stationary.
        self.is_free = self.graph.zero
        if objective.only_minimizers:
            self.is_free = self.graph.all(map(is_slack, model.constraints)) & is_bounded_box(model)

    def apply(self) -> list[Node]:
        """Returns the slope along each variable when that variable is at the centre."""
        graph, form, g, h, d = self.graph, self.form, self.g, self.h, self.form.offsets
        indices = range(len(g))
        below = [graph.sum(h[i][j] * d[j] for j in range(i)) for i in indices]
        above = [graph.sum(h[i][j] * d[j] for j in indices[i + 1 :]) for i in indices]
        change = graph.sum((g[i] + below[i]) * d[i] + HALF * h[i][i] * d[i] ** 2 for i in indices)
        self.narrowing.narrow_range(self.f, form.at_centre + change, where=self.is_smooth)
        across = [g[i] + (below[i] + above[i]) for i in indices]
        slopes = list(form.slopes)
        for i in self.used:
            centred = graph.select(self.is_smooth, across[i] + h[i][i] * d[i], slopes[i])
            slopes[i] = slopes[i].apply("intersect", centred)
        self.narrowing.forms[self.f] = form._replace(slopes=slopes)
        self._complete_squares()
        return across

    def solve_each_variable(self, across: Sequence[Node]) -> None:
        """Interval Newton on each partial derivative alone, faces of the domain included.

        The slope is across + H_ii d_i. At a minimiser it is 0 and f does not bend down, or else
        the minimiser lies on a face of the domain and f rises inward.
        """
        model, positive = self.model, self.graph.at_least(0)
        for i in self.used:
            side, c, bend = self.narrowing.sides[i], self.form.centre[i], self.h[i][i]
            stationary = c + (-across[i]).apply("solve", bend, side - c)
            kept = stationary.apply("shorten").apply("restrict", bend.apply("intersect", positive))
            for face, sign in ((model.lower_faces[i], 1), (model.upper_faces[i], -1)):
                on_face = side.apply("intersect", face)
                inward = (sign * (across[i] + bend * (on_face - c))).apply("intersect", positive)
                kept = kept.apply("hull", on_face.apply("restrict", inward))
            self.narrowing.narrow(i, kept, where=self.is_smooth & self.is_free)

    def _complete_squares(self) -> None:
        """Where the Hessian of the unpinned variables is positive definite.

        With H = L D L^T, y = L^-1 g and z = L^T d, the quadratic is the sum of
        D_k (z_k + y_k/D_k)^2 / 2 - y_k^2 / (2 D_k). That gives a lower bound, an ellipsoid under
        the ceiling, and, with every square zero, the interval Newton step.
        """
        graph, model, narrowing, used = self.graph, self.model, self.narrowing, self.used
        rows, y = [list(row) for row in self.h], list(self.g)
        inverses: dict[int, Node] = {}
        factors: dict[int, dict[int, Node]] = {}
        is_convex, is_interior = self.is_smooth, self.is_free
        for position, k in enumerate(used):
            is_pinned, side = narrowing.is_pinned[k], narrowing.sides[k]
            is_convex &= is_pinned | graph.certain(rows[k][k] > 0)
            is_off_faces = (model.lower_faces[k] < side) & (side < model.upper_faces[k])
            is_interior &= is_pinned | graph.certain(is_off_faces)
            inverses[k] = inverse = graph.select(is_pinned, 0, 1 / rows[k][k])
            later = [i for i in used[position + 1 :] if rows[i][k] is not graph.zero]
            factors[k] = {i: rows[i][k] * inverse for i in later}
            for i, factor in factors[k].items():
                y[i] -= factor * y[k]
                rows[i][i] -= rows[i][k] ** 2 * inverse
                for j in later[: later.index(i)]:
                    rows[i][j] -= factor * rows[j][k]
        least = self.form.at_centre - HALF * graph.sum(y[k] ** 2 * inverses[k] for k in used)
        narrowing.narrow_range(self.f, graph.at_least(least), where=is_convex)
        slack = graph.select(is_interior, 0, 2 * (self.objective.ceiling - least))
        steps = list(self.form.offsets)
        for k in reversed(used):
            radius = (slack * inverses[k]).apply("sqrt")
            shift = y[k] * inverses[k] + graph.sum(f * steps[i] for i, f in factors[k].items())
            steps[k] = steps[k].apply("intersect", radius.apply("hull", -radius) - shift)
            narrowing.narrow(k, (self.form.centre[k] + steps[k]).apply("shorten"), where=is_convex)


class Convexity(FirstOrder):
    """Keeps the global minimisers, by the gradient and by the Hessian where that is positive."""

    steps = (monotonicity, quadratic, mean_value_test)

    def size(self) -> float:
        return hessian_size(self.system)


class SecondOrder(Convexity):
    """Keeps the global minimisers, by the gradient and the Hessian."""

    steps = (monotonicity, quadratic_with_faces, mean_value_test)
