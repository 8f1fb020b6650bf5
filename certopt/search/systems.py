"""Equations as graphs: what excludes a box, and what Newton's method may use on it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from certopt.expr import guards
from certopt.expr.derivatives import gradient, hessian
from certopt.expr.graph import Node, is_rational
from certopt.forms.contraction import contract
from certopt.search.bounding import width, within_rounding
from certopt.search.problem import Model

_MOST_FACTORS = 64


def without_positive_factors(f: Node) -> Node:
    """A function with the same signs and domain, less exponentials, which may underflow to 0."""
    graph = f.graph
    result, divisors, stack = graph.one, graph.one, [(f, False)]
    dropped: list[Node] = []
    for _ in range(_MOST_FACTORS):
        node, divides = stack.pop()
        if node.op in ("mul", "div") and (node.op == "mul" or not divides):
            stack += [(node.args[0], divides), (node.args[1], divides or node.op == "div")]
        elif node.op == "neg":
            result = -result
            stack.append((node.args[0], divides))
        elif node is graph.zero:
            return f  # a product with 0 would lose the domains of the other factors
        elif node.op == "exp":
            dropped.append(node)
        elif divides:
            divisors *= node
        else:
            result *= node
        if not stack:
            return (result / divisors).apply("restrict", graph.sum(dropped)) if dropped else f
    return f


def without_multiplicity(f: Node) -> Node:
    """A function with the same zeros, at which it is defined alike, but more often simple ones."""
    while True:
        if f.op in ("neg", "abs", "sqr", "pown", "sqrt", "cbrt"):
            f = f.args[0]
        elif f.op == "mul" and f.args[0].value:
            f = f.args[1]
        else:
            return without_positive_factors(f)


class System:
    """The model's functions set to zero or, if `of_gradient`, the gradient of its one function.

    On a box where `is_trusted` holds, a solution makes every equation 0. Where `is_regular` holds,
    the equations are Lipschitz, `jacobian` holds their derivatives, and any zero is a solution.
    """

    def __init__(self, model: Model, of_gradient: bool = False, only_minima: bool = False) -> None:
        self.model, self.of_gradient, self.only_minima = model, of_gradient, only_minima
        graph = model.graph
        if of_gradient:
            (f,) = model.functions
            self.equations = gradient(f, model.box)
            self.jacobian = hessian(self.equations, model.box)
            self.is_regular = self.has_value = guards.smooth(f)
            # If f is smooth wherever it is defined, its gradient can be taken at its word.
            is_tame = self.is_regular is guards.defined(f)
            self.is_trusted = graph.one if is_tame else guards.lipschitz(f)
            self.is_plain = graph.one if is_tame else self.is_regular
        else:
            self.equations = [without_multiplicity(f) for f in model.functions]
            self.jacobian = [gradient(f, model.box) for f in self.equations]
            self.is_regular = guards.lipschitz(*self.equations)
            self.has_value = guards.defined(*self.equations)
            self.is_trusted = self.is_plain = graph.one

    @property
    def domain_term(self) -> Node:
        """A node that has a value wherever the first equation's zeros count."""
        return self.model.functions[0] if self.of_gradient else self.equations[0]

    @cached_property
    def is_rational(self) -> bool:
        return is_rational([self.domain_term, *self.equations])

    @cached_property
    def is_used(self) -> list[list[bool]]:
        return [[entry is not self.model.graph.zero for entry in row] for row in self.jacobian]

    def contraction(self) -> list[Node]:
        """The box without points that are no solutions or violate a constraint."""
        model, graph = self.model, self.model.graph
        allowed = [(h, graph.zero) for h in self.equations]
        sides = contract(model.box, allowed + [(c.function, c.closure) for c in model.constraints])
        sides = [graph.select(self.is_plain, side, x) for side, x in zip(sides, model.box)]
        for constraint in model.constraints:
            sides[0] = graph.select(constraint.truth, sides[0], graph.empty())
        for f in model.functions if self.of_gradient else ():
            sides[0] = sides[0].apply("restrict", f)
        return sides

    def linearisation(self) -> list[Node]:
        """Three flags (may hold a solution, is regular, is blurred by rounding), then the centre,
        the scores, the equations at the centre, and the used entries of the Jacobian."""
        model, graph = self.model, self.model.graph
        centre = [x.apply("mid") for x in model.box]
        residuals = model.at(centre, self.equations)
        offsets = [x - c for x, c in zip(model.box, centre)]
        is_excluded, is_blurred = graph.zero, graph.one
        scores = [graph.zero] * len(centre)
        for h, row, residual in zip(self.equations, self.jacobian, residuals):
            terms = [slope * offset for slope, offset in zip(row, offsets)]
            change = graph.sum(terms)
            value = h.apply("intersect", graph.select(self.is_regular, residual + change, h))
            is_excluded |= graph.certain(abs(value) > 0)
            is_blurred &= within_rounding(value, residual)
            scores = [total + share for total, share in zip(scores, _shares(terms))]
        for i, row in enumerate(self.jacobian if self.only_minima else ()):
            is_excluded |= self.is_regular & graph.certain(row[i] < 0)
        scores = [graph.select(self.is_regular, s, width(x)) for s, x in zip(scores, model.box)]
        entries = [entry for row in self.jacobian for entry in row if entry is not graph.zero]
        flags = [~(is_excluded & self.is_trusted), self.is_regular, is_blurred & self.is_plain]
        return [*flags, *centre, *scores, *residuals, *entries]

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.model, self.of_gradient, self.only_minima)


def _shares(terms: Sequence[Node]) -> list[Node]:
    """Each term's size as a share of all, so that the scale of an equation does not matter."""
    graph = terms[0].graph
    sizes = [term if term is graph.zero else abs(term).apply("hi") for term in terms]
    total = graph.sum(sizes)
    weight = graph.if_certain(total > 0, 1 / total, 0)
    return [weight * size for size in sizes]
