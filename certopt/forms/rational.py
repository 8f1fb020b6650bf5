"""Stationary values of a polynomial whose coefficients are known exactly, by algebra.

Iteration on a tape only approaches an extremum. Here one that is rational comes out exact.
"""

from collections.abc import Iterator
from itertools import product

from flint import fmpq_mpoly_ctx, fmpq_poly
from gmpy2 import mpq

from certopt.algebra.real_roots import real_roots
from certopt.algebra.values import from_fmpq, to_fmpq
from certopt.expr.graph import Graph, Node
from certopt.forms.polynomial import Polynomial, hull
from certopt.forms.univariate import centred_value

_ROOT_WIDTH = mpq(1, 2**512)


def stationary_values(p: Polynomial) -> Node:
    """On the cube, for one variable, or for the isolated stationary points of a cubic in two."""
    values = list(_of_one(p) if len(p.variables) == 1 else _of_two(p))
    return hull(values) if values else p.graph.empty()


def _roots(graph: Graph, poly: fmpq_poly) -> list[Node]:
    """Sets around the roots in [-1, 1]; constants for the rational ones."""
    roots = (root.refined(_ROOT_WIDTH) for root in real_roots(poly, -1, 1))
    return [graph.apply("hull", root.lo, root.hi) for root in roots]


def _of_one(p: Polynomial) -> Iterator[Node]:
    graph, dense = p.graph, p.dense()
    poly = fmpq_poly([to_fmpq(c.value) for c in dense])
    for factor, _ in poly.derivative().factor()[1]:
        # At a root of an irreducible factor, p is rational just if this remainder is constant.
        rest = poly % factor
        for root in _roots(graph, factor):
            if rest.degree() <= 0:
                yield graph.constant(from_fmpq(rest[0]))
            else:
                yield centred_value(dense, root, 2).apply("shorten")


def _of_two(p: Polynomial) -> Iterator[Node]:
    """Every pair of roots of the two resultants is tried: a point too many does no harm.

    If the partial derivatives have a common factor, every stationary point lies on a line of them.
    """
    variables, ring = p.variables, fmpq_mpoly_ctx.get(("u", "v"))
    cubic = ring.from_dict(
        {tuple(map(m.count, variables)): to_fmpq(c.value) for m, c in p.terms.items()}
    )
    choices = []
    for kept, dropped in enumerate("vu"):
        resultant = cubic.derivative("u").resultant(cubic.derivative("v"), dropped)
        if resultant.is_zero():
            return
        by_degree = {powers[kept]: c for powers, c in resultant.terms()}
        poly = fmpq_poly([by_degree.get(k, 0) for k in range(max(by_degree) + 1)])
        choices.append(_roots(p.graph, poly))
    for point in product(*choices):
        value = p(dict(zip(variables, point)))
        yield value.apply("shorten") if value.value is None else value
