"""Derivatives of formulas as written, with their complex terms still whole."""

from collections.abc import Sequence

from gmpy2 import mpq

from certopt.expr.complex_terms.kinds import complex_ids, needs_splitting
from certopt.expr.derivatives import derivative
from certopt.expr.graph import Graph, Node
from certopt.expr.lowering import differentiate, lower_term, raise_nodes
from certopt.expr.terms import I, Term, constant, postorder

_ZERO, _ONE = constant(mpq(0)), constant(mpq(1))


def formula_derivative(formula: Term, name: str) -> Term:
    """Along the real axis of the variable: the complex derivative, if there is one."""
    order = postorder([formula])
    if not needs_splitting(order):
        return differentiate(formula, name)
    found, graph = complex_ids(order), Graph()
    slopes: dict[int, Term] = {}
    # Arguments stand in the graph as inputs, but for real constants, which an exponent may be.
    nodes: dict[int, Node] = {}
    terms: dict[Node, Term] = {}
    for term in order:
        op, args = term._op, term._args
        moved = [slopes.get(id(arg)) for arg in args]
        is_plain = op != "variable" and not needs_splitting([term])
        if is_plain and not any(nodes[id(arg)].inputs for arg in args):
            nodes[id(term)] = lower_term(graph, term, tuple(nodes[id(arg)] for arg in args))
            continue
        (nodes[id(term)],) = graph.new_inputs(1)
        terms[nodes[id(term)]] = term
        if op == "variable" and term._detail == name:
            slopes[id(term)] = _ONE
        if all(slope is None for slope in moved):
            continue
        if op in ("re", "im", "conj", "arg", "abs", "where"):
            slopes[id(term)] = _not_holomorphic(term, [_ZERO if s is None else s for s in moved])
            continue
        inputs = tuple(nodes[id(arg)] for arg in args)
        if op in ("power", "pow") and id(args[1]) in found and id(args[0]) not in found:
            inputs = (*graph.new_inputs(1), inputs[1])
            terms[inputs[0]] = args[0] + 0 * I  # its logarithm must be the complex one
        node, total = lower_term(graph, term, inputs), graph.zero
        for x, slope in {x: s for x, s in zip(inputs, moved) if s is not None}.items():
            inner = graph.one if slope is _ONE else graph.new_inputs(1)[0]
            terms[inner] = slope
            total += derivative(node, x) * inner
        slopes[id(term)] = raise_nodes(total, terms)
    return slopes.get(id(formula), _ZERO)


def _not_holomorphic(term: Term, slopes: Sequence[Term]) -> Term:
    z, slope = term._args[0], slopes[0]
    if term._op == "where":
        return Term("where", (*term._args[:2], *slopes[2:]), term._detail)
    if term._op == "arg":
        return Term("im", (slope / z,))
    if term._op == "abs":
        return Term("re", (Term("conj", (z,)) * slope,)) / term
    return Term(term._op, (slope,))
