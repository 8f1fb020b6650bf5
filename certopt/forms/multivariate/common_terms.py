"""Finding the subterms that are one polynomial written in several ways, so that each is computed
once. Whatever is no sum, product or integer power counts as a variable of these polynomials."""

from collections.abc import Sequence
from typing import TypeAlias

from gmpy2 import mpq

from certopt.core.numbers import bit_size
from certopt.expr.graph import Node, reachable

# Each monomial is the indices of its factors, in order.
_Terms: TypeAlias = dict[tuple[int, ...], mpq]

_RING = ("add", "sub", "neg", "mul", "sqr", "pown")
_MOST_TERMS, _MOST_PRODUCTS, _MOST_DEGREE, _MOST_BITS = 64, 256, 16, 1024


def common_terms(roots: Sequence[Node]) -> dict[Node, Node]:
    """For each node under `roots`, one with the same values, and perhaps a larger domain."""
    graph = roots[0].graph
    same: dict[Node, Node] = {}
    terms: dict[Node, _Terms] = {}
    first: dict[frozenset[tuple[tuple[int, ...], mpq]], tuple[Node, mpq]] = {}
    parts: dict[Node, frozenset[Node]] = {}
    for node in reachable(roots):
        new = graph.rebuild(node.op, tuple(same[arg] for arg in node.args)) if node.args else node
        if new.op == "restrict":
            new = new.args[0]
        elif new.op == "sqr" and new.args[0].op == "sqrt":
            new = new.args[0].args[0]
        if found := _expanded(new, terms):
            scale = found[min(found)]
            key = frozenset((monomial, c / scale) for monomial, c in found.items())
            earlier, its_scale = first.setdefault(key, (new, scale))
            if found.keys() == {()}:
                new = graph.constant(scale)
            elif earlier is not new and _parts(earlier, parts) <= _parts(new, parts):
                new = scale / its_scale * earlier
        else:
            new = graph.zero
        same[node], terms[new] = new, found
    return same


def _parts(root: Node, known: dict[Node, frozenset[Node]]) -> frozenset[Node]:
    """The root has a value wherever these have. One that cancels still limits its domain."""
    for node in reachable([root], known=known):
        if node.args and not (node.op in _RING or (node.op == "div" and node.args[1].value)):
            known[node] = frozenset([node])
        else:
            known[node] = frozenset().union(*(known[arg] for arg in node.args))
    return known[root]


def _expanded(node: Node, known: dict[Node, _Terms]) -> _Terms:
    """The node's polynomial, which is the node itself if it would be long."""
    if node not in known:
        found = _combined(node, known)
        is_short = (
            found is not None
            and len(found) <= _MOST_TERMS
            and all(len(m) <= _MOST_DEGREE and bit_size(c) <= _MOST_BITS for m, c in found.items())
        )
        known[node] = found if found is not None and is_short else {(node.index,): mpq(1)}
    return known[node]


def _combined(node: Node, known: dict[Node, _Terms]) -> _Terms | None:
    if node.value is not None:
        return {(): node.value} if node.value else {}
    if node.op not in (*_RING, "div"):
        return None
    a, b = _expanded(node.args[0], known), _expanded(node.args[-1], known)
    if node.op in ("add", "sub", "neg"):
        total, sign = {} if node.op == "neg" else dict(a), 1 if node.op == "add" else -1
        for monomial, c in b.items():
            total[monomial] = total.get(monomial, 0) + sign * c
        return {monomial: c for monomial, c in total.items() if c}
    if node.op == "div":
        return _product(a, {(): 1 / b[()]}) if b.keys() == {()} else None
    if node.op == "mul":
        return _product(a, b)
    power = a if node.exponent <= _MOST_DEGREE else None
    for _ in range(min(node.exponent, _MOST_DEGREE) - 1):
        power = None if power is None else _product(power, a)
    return power


def _product(a: _Terms, b: _Terms) -> _Terms | None:
    if len(a) * len(b) > _MOST_PRODUCTS:
        return None
    total: _Terms = {}
    for left, c in a.items():
        for right, d in b.items():
            monomial = tuple(sorted(left + right))
            total[monomial] = total.get(monomial, 0) + c * d
    return {monomial: c for monomial, c in total.items() if c}
