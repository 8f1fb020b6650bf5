"""From lowered graph nodes to FLINT's polynomials."""

import math
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from flint import fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly
from gmpy2 import lcm, mpz

from certopt.algebra.values import from_fmpq, to_fmpq
from certopt.expr.graph import Node, reachable

MAX_DEGREE = 2_000
MAX_TERMS = 200_000
MAX_BITS = 1 << 25  # of one polynomial, all its coefficients together
_MAX_WORK = 1 << 30  # the bits of all the intermediate results

_RATIONAL = {"constant", "input", "neg", "add", "sub", "mul", "div", "sqr", "pown", "restrict"}


class NotPolynomialError(Exception):
    """`node` is no polynomial over the rationals, or else `excess` names the limit it passes."""

    def __init__(self, node: Node, excess: str = "") -> None:
        super().__init__(node, excess)
        self.node, self.excess = node, excess


class _Allowance:
    """Refuses a result before it is computed, from an estimate of its size."""

    def __init__(self) -> None:
        self._work = 0.0

    def claim(self, node: Node, degree: int, terms: int, bits: float) -> None:
        _check(node, degree, MAX_DEGREE, "degree {}")
        _check(node, terms, MAX_TERMS, "{} terms")
        _check(node, terms * bits, MAX_BITS, "{} bits")
        self._work += terms * (bits + 64)
        _check(node, self._work, _MAX_WORK, "{} bits of intermediate results")


def _check(node: Node, size: float, limit: int, what: str) -> None:
    if size > limit:
        amount = what.format(f"{int(size):,}" if size < 10**15 else "over 10**15")
        raise NotPolynomialError(node, f"{amount}, past the limit of {limit:,}")


def _walk(root: Node, inputs: Sequence[Node], values: dict[Node, Any]) -> Iterator[Node]:
    """The nodes under `root`, arguments first. Entries of `values` go after their last use."""
    nodes = reachable([root])
    for node in reversed(nodes):  # so that the outermost term at fault is the one named
        if node.op not in _RATIONAL or (node.op == "input" and node not in inputs):
            raise NotPolynomialError(node)
    uses = Counter(arg for node in nodes for arg in node.args)
    for node in nodes:
        yield node
        for arg in node.args:
            uses[arg] -= 1
            if not uses[arg]:
                del values[arg]


def _exponent(node: Node) -> int:
    return 2 if node.op == "sqr" else int(node.args[1].value)


def rational_function(node: Node, x: Node) -> tuple[fmpq_poly, fmpq_poly, fmpq_poly] | None:
    """(numerator, denominator, excluded), or None if `node` is no rational function within limits.

    The fraction is in lowest terms, with a monic denominator. The node is undefined exactly at
    the real roots of `excluded`, which is square-free, or zero if it is defined nowhere.
    """
    try:
        return _rational_function(node, x)
    except NotPolynomialError:
        return None


def _growth(poly: fmpq_poly) -> float:
    """The bits that a factor adds, at most, to the coefficients of a product."""
    top = poly.numer()
    size = abs(top[0]) + abs(top[1]) if len(top) <= 2 else len(top) << top.height_bits()
    return math.log2(int(size * poly.denom()) or 1)


def _rational_function(root: Node, x: Node) -> tuple[fmpq_poly, fmpq_poly, fmpq_poly]:
    one = excluded = fmpq_poly([1])
    allowance = _Allowance()
    values: dict[Node, tuple[fmpq_poly, fmpq_poly]] = {}

    def product(*factors: fmpq_poly, power: int = 1) -> fmpq_poly:
        degree = power * sum(max(f.degree(), 0) for f in factors)
        allowance.claim(node, degree, degree + 1, power * sum(map(_growth, factors)))
        return math.prod(factors[1:], start=factors[0]) ** power

    for node in _walk(root, [x], values):
        if not node.args:
            values[node] = fmpq_poly([0, 1] if node is x else [to_fmpq(node.value)]), one
            continue
        (a, b), (c, d) = values[node.args[0]], values[node.args[-1]]
        if node.op in ("neg", "restrict"):
            values[node] = -a if node.op == "neg" else a, b
            continue
        if node.op in ("sqr", "pown"):
            values[node] = product(a, power=_exponent(node)), product(b, power=_exponent(node))
            continue
        if node.op == "mul":
            top, bottom = product(a, c), product(b, d)
        elif node.op == "div":
            if c.is_zero():
                return c, one, c
            top, bottom = product(a, d), product(b, c)
            zeros = c // c.gcd(c.derivative())
            excluded = product(excluded, zeros // zeros.gcd(excluded))
        else:
            combine = operator.add if node.op == "add" else operator.sub
            top, bottom = combine(product(a, d), product(c, b)), product(b, d)
        common = top.gcd(bottom) * bottom.leading_coefficient()
        values[node] = top // common, bottom // common
    return (*values[root], excluded / excluded.leading_coefficient())


def polynomial_ring(count: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("x", count), "degrevlex")


def polynomial(node: Node, inputs: Sequence[Node]) -> fmpq_mpoly | None:
    """`node` in `polynomial_ring(len(inputs))`; None unless it is a polynomial within limits.

    A division by anything but a nonzero constant gives None, so the node is defined everywhere.
    """
    try:
        return expand(node, inputs)
    except NotPolynomialError:
        return None


class _Expanded(NamedTuple):
    poly: fmpq_mpoly
    denominator: Any  # a multiple of those of the coefficients
    magnitude: float  # about log2 of the largest coefficient, or 0 if that is less


def expand(root: Node, inputs: Sequence[Node]) -> fmpq_mpoly:
    """As `polynomial`, but raises NotPolynomialError with the node at fault."""
    ring = polynomial_ring(len(inputs))
    allowance = _Allowance()
    values: dict[Node, _Expanded] = {}
    for node in _walk(root, inputs, values):
        if node.op == "input":
            values[node] = _Expanded(ring.gen(inputs.index(node)), 1, 0)
        elif node.op == "constant":
            values[node] = _constant(ring.constant(to_fmpq(node.value)))
        else:
            values[node] = _combined(node, values[node.args[0]], values[node.args[-1]], allowance)
    return values[root].poly


def _constant(poly: fmpq_mpoly) -> _Expanded:
    value = from_fmpq(poly.leading_coefficient())
    return _Expanded(poly, value.denominator, math.log2(int(abs(value)) + 1))


def _combined(node: Node, a: _Expanded, b: _Expanded, allowance: _Allowance) -> _Expanded:
    if node.op in ("neg", "restrict"):
        return a._replace(poly=-a.poly) if node.op == "neg" else a
    if node.op in ("add", "sub"):
        denominator, magnitude = lcm(a.denominator, b.denominator), max(a.magnitude, b.magnitude)
        allowance.claim(node, 0, len(a.poly) + len(b.poly), magnitude + denominator.bit_length())
        total = a.poly + b.poly if node.op == "add" else a.poly - b.poly
        return _Expanded(total, denominator, magnitude)
    if node.op == "div":
        if b.poly.is_zero() or not b.poly.is_constant():
            raise NotPolynomialError(node)
        b = _constant(b.poly**0 / b.poly)
    # What remains is a product a**power * b.
    power, count = 1, max(len(a.poly), 1)
    if node.op in ("sqr", "pown"):
        power, b = _exponent(node), _Expanded(a.poly**0, 1, 0)
    degree = max(int(power * a.poly.total_degree() + b.poly.total_degree()), 0)
    magnitude = power * (a.magnitude + math.log2(count)) + b.magnitude
    bits = magnitude + power * math.log2(int(a.denominator)) + math.log2(int(b.denominator))
    allowance.claim(node, degree, 1, bits)
    used = node.inputs.bit_count()
    terms = min(math.comb(count + power - 1, power) * len(b.poly), math.comb(degree + used, used))
    allowance.claim(node, degree, terms, bits)
    return _Expanded(a.poly**power * b.poly, mpz(a.denominator) ** power * b.denominator, magnitude)
