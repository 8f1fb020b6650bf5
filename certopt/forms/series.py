"""Taylor coefficients of a node, by series arithmetic on its graph.

The formula keeps its shape, so a factored polynomial is never expanded and loses no digits. The
coefficients are nodes that depend on the box: on a box they hold the derivatives there, and a
point can be substituted. They mean something only where `guards.smooth` holds.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from gmpy2 import mpq

from certopt.expr.graph import Node, reachable
from certopt.expr.operations import OPERATIONS
from certopt.forms.polynomial import Terms, add_term
from certopt.forms.regrouping import regrouped

# The terms of each degree. A degree that has none is absent.
_Graded: TypeAlias = dict[int, Terms]

_LINEAR = ("neg", "add", "sub", "select", "restrict")
_OWN_RULE = ("input", *_LINEAR, "mul", "div", "sqr", "pown")


def _extend_degrees(nodes: Iterable[Node], degrees: dict[Node, float]) -> None:
    for node in nodes:
        op, args = node.op, [degrees.get(arg, 0) for arg in node.args]
        if op == "input":
            degree: float = 1
        elif op in ("neg", "add", "sub"):
            degree = max(args)
        elif op == "mul":
            degree = sum(args)
        elif op in ("sqr", "pown"):
            degree = args[0] * float(node.exponent)
        elif op == "restrict" or (op == "div" and not args[1]):
            degree = args[0]
        else:
            degree = math.inf if any(args) else 0
        degrees[node] = degree


def polynomial_degree(f: Node, box: Sequence[Node]) -> float:
    """The total degree of f as it is written; infinite if it is no polynomial."""
    return polynomial_degrees(f, box).get(f, 0)


def polynomial_degrees(f: Node, box: Sequence[Node]) -> Mapping[Node, float]:
    """The graph's table of them, extended to the nodes under f that depend on the box."""
    degrees: dict[Node, float] = f.graph.memo(("degree", *box))
    _extend_degrees(reachable([f], sum(x.inputs for x in box), degrees), degrees)
    return degrees


class Series:
    """The coefficients of f up to the total degree `order`.

    Making one only plans the work, so that `operations`, an estimate of it, can be checked first.
    """

    def __init__(self, f: Node, box: Sequence[Node], order: int) -> None:
        self._mask = sum(x.inputs for x in box)
        self.f, self.order, self._graph = regrouped(f, self._mask), order, f.graph
        self._positions = {x: position for position, x in enumerate(box)}
        self._degrees: dict[Node, float] = {}
        self._orders: dict[Node, int] = {}
        self._partials: dict[Node, list[Node]] = {}
        self._series: dict[Node, _Graded] = {}
        self._powers: dict[Node, dict[int, _Graded]] = {}
        self._sizes: dict[Node, int] = {}
        self.operations = 0
        self._plan()

    def _plan(self) -> None:
        """The chain rule needs the series of a function's derivative too, to one degree less."""
        roots, order = [self.f], self.order
        while roots and order:
            layer = reachable(roots, self._mask, self._orders)
            _extend_degrees(layer, self._degrees)
            roots = []
            for node in layer:
                self._orders[node] = int(min(order, self._degrees[node]))
                if self._orders[node] and node.op not in _OWN_RULE:
                    rule = OPERATIONS[node.op].partials
                    assert rule is not None
                    partials = [self._graph.zero + partial for partial in rule(node, *node.args)]
                    self._partials[node] = partials
                    roots += [p for p, arg in zip(partials, node.args) if arg.inputs & self._mask]
                self._count(node)
            order -= 1

    def _count(self, node: Node) -> None:
        op, order = node.op, self._orders[node]
        count = (node.inputs & self._mask).bit_count()
        size, pairs = math.comb(order + count, count), math.comb(order + 2 * count, order)
        sizes = [self._sizes.get(arg, 1) for arg in node.args]
        if op == "input":
            work = 0
        elif op in _LINEAR:
            size = min(size, sum(sizes) - len(sizes) + 1)
            work = (min(sizes) if op == "add" else sizes[-1]) + size // 16
        elif op == "mul" or (op == "div" and sizes[1] == 1):
            size, work = min(size, math.prod(sizes)), 2 * min(pairs, math.prod(sizes))
        elif op in ("sqr", "pown"):
            exponent = 2 if op == "sqr" else min(order, node.exponent)
            if sizes[0] < 1000:
                size = min(size, math.comb(sizes[0] - 1 + exponent, exponent))
            steps = 1 if self._degrees.get(node.args[0]) == 1 else exponent // 2 + 1
            work = steps * min(pairs, sizes[0] * (sizes[0] if op == "sqr" else size))
        else:
            work = sum(2 * min(pairs, (other - 1) * size) for other in sizes)
        self._sizes[node] = size
        self.operations += work

    @property
    def term_count(self) -> int:
        """An upper bound."""
        return self._sizes.get(self.f, 1)

    def coefficients(self) -> Terms:
        """For each monomial the derivative over its factorial; those that vanish are absent."""
        zero = self._graph.zero
        nodes = sorted(self._orders, key=lambda node: node.index)
        self._series = {node: {0: {(): node}} for node in nodes}
        for degree in range(1, self.order + 1):
            nodes = [node for node in nodes if self._orders[node] >= degree]
            for node in nodes:
                terms = self._terms(node, degree)
                if zero in terms.values():
                    terms = {monomial: c for monomial, c in terms.items() if c is not zero}
                if terms:
                    self._series[node][degree] = terms
        return {m: c for terms in self._of(self.f).values() for m, c in terms.items()}

    def _of(self, node: Node) -> _Graded:
        return self._series.get(node) or {0: {(): node}}

    def _terms(self, node: Node, degree: int) -> Terms:
        """The terms of one degree, from the arguments' up to it and from any below it."""
        op, graph = node.op, self._graph
        if op == "input":
            return {(self._positions[node],): graph.one}
        a, b = self._of(node.args[0]), self._of(node.args[-1])
        first, last = a.get(degree, {}), b.get(degree, {})
        if op == "add":
            return _sum(first, last)
        if op in ("sub", "neg"):
            return _sum(first if op == "sub" else {}, {m: -c for m, c in last.items()})
        if op == "restrict":
            return first
        if op == "select":
            taken, zero = self._of(node.args[1]).get(degree, {}), graph.zero
            return {
                m: graph.select(node.args[0], taken.get(m, zero), last.get(m, zero))
                for m in taken | last
            }
        if op == "mul":
            return _product(a, b, degree)
        if op == "div":
            # a = y b. The term of y that is sought is still absent from the product.
            known = _product(self._series[node], b, degree)
            top = _sum(first, {m: -c for m, c in known.items()})
            return {m: c / node.args[1] for m, c in top.items()}
        if op == "sqr":
            return _square(a, degree)
        if op == "pown":
            return self._binomial(node.args[0], node.exponent, degree)
        # Euler's operator multiplies a term by its degree, and obeys the chain rule.
        terms: Terms = {}
        for arg, partial in zip(node.args, self._partials[node]):
            outer = self._of(partial)
            for k, inner in self._of(arg).items():
                if k and degree - k in outer:
                    share = {m: mpq(k, degree) * c for m, c in inner.items()}
                    _add_product(terms, share, outer[degree - k])
        return terms

    def _binomial(self, base: Node, exponent: int, degree: int) -> Terms:
        """(a + h)^n is the sum of C(n, j) a^(n-j) h^j, where h has no constant term."""
        change = {k: terms for k, terms in self._of(base).items() if k}
        powers = self._powers.setdefault(base, {})
        powers[1] = change
        terms: Terms = {}
        least = -(-degree // max(change)) if change else degree + 1
        for j in range(least, min(degree, exponent) + 1):
            power = powers.setdefault(j, {})
            if j > 1 and degree not in power:
                below = powers.get(j - 1, {})
                power[degree] = (
                    _square(change, degree) if j == 2 else _product(change, below, degree)
                )
            factor = math.comb(exponent, j) * base ** (exponent - j)
            for monomial, c in power.get(degree, {}).items():
                add_term(terms, monomial, factor * c)
        return terms


def _sum(a: Terms, b: Terms) -> Terms:
    """Neither argument is changed, but one may be returned."""
    if not (a and b):
        return a or b
    terms, fewer = (dict(a), b) if len(a) >= len(b) else (dict(b), a)
    for monomial, c in fewer.items():
        add_term(terms, monomial, c)
    return terms


def _add_product(terms: Terms, a: Terms, b: Terms) -> None:
    for m, c in a.items():
        for n, d in b.items():
            add_term(terms, tuple(sorted(m + n)) if m and n else m or n, c * d)


def _product(a: _Graded, b: _Graded, degree: int) -> Terms:
    if len(a) > len(b):
        a, b = b, a
    terms: Terms = {}
    for k, part in a.items():
        if degree - k in b:
            _add_product(terms, part, b[degree - k])
    return terms


def _square(a: _Graded, degree: int) -> Terms:
    """Squares are kept as such, which on a box is tighter than a product."""
    mixed = _product({k: part for k, part in a.items() if 2 * k < degree}, a, degree)
    middle = [] if degree % 2 else list(a.get(degree // 2, {}).items())
    for i, (monomial, c) in enumerate(middle):
        _add_product(mixed, {monomial: c}, dict(middle[:i]))
    terms = {monomial: 2 * c for monomial, c in mixed.items()}
    for monomial, c in middle:
        add_term(terms, tuple(sorted(2 * monomial)), c**2)
    return terms
