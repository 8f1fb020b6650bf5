"""The working graph: hash-consed interval operations, on which every algorithm is written.

A node stands for a set of reals: what its operation gives on the sets of its arguments. The
rewriting here is therefore limited to rules that hold for sets (`a * a` is not `sqr(a)`). It may
turn an empty set into a nonempty one (`0 * a`), which is sound for an enclosure; `lowering`
takes care that a user's formula keeps its domain.

Truth values are nodes too: 1, 0, or [0, 1] when undecided.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import reduce
from operator import attrgetter
from typing import Any, TypeAlias

from gmpy2 import mpq

from certopt.core.clock import check_deadline
from certopt.core.errors import InputError
from certopt.core.limits import MAX_EXACT_BITS, MAX_NODES
from certopt.core.numbers import bit_size, finite
from certopt.expr.operations import OPERATIONS

Operand: TypeAlias = "Node | mpq | int"

# Arithmetic on rationals longer than this takes far longer than making a node.
_LONG_BITS = 4096
_INDEX = attrgetter("index")


class Node:
    """One operation of a `Graph`. Python's arithmetic and order operators build more nodes."""

    __slots__ = ("args", "graph", "index", "inputs", "op", "value")

    graph: "Graph"
    op: str
    args: tuple["Node", ...]
    inputs: int  # bit i is set if the node depends on input i
    value: mpq | None  # of a rational constant; None for any other node
    index: int

    @property
    def exponent(self) -> int:
        """That of a "sqr" or a "pown"."""
        return 2 if self.op == "sqr" else int(finite(self.args[1].value))

    def _lift(self, other: Operand) -> "Node":
        return other if isinstance(other, Node) else self.graph.constant(other)

    # Building graphs is a large share of a small problem's time, so these avoid further calls.
    def __add__(self, other: Operand) -> "Node":
        graph = self.graph
        return graph.add(self, other if isinstance(other, Node) else graph.constant(other))

    def __sub__(self, other: Operand) -> "Node":
        graph = self.graph
        return graph.sub(self, other if isinstance(other, Node) else graph.constant(other))

    def __mul__(self, other: Operand) -> "Node":
        graph = self.graph
        return graph.mul(self, other if isinstance(other, Node) else graph.constant(other))

    def __rsub__(self, other: Operand) -> "Node":
        return self.graph.sub(self._lift(other), self)

    def __truediv__(self, other: Operand) -> "Node":
        return self.graph.div(self, self._lift(other))

    def __rtruediv__(self, other: Operand) -> "Node":
        return self.graph.div(self._lift(other), self)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Node":
        return self.graph.neg(self)

    def __abs__(self) -> "Node":
        return self.apply("abs")

    def __pow__(self, exponent: int) -> "Node":
        return self.graph.power(self, exponent)

    def __lt__(self, other: Operand) -> "Node":
        return self.apply("lt", other)

    def __le__(self, other: Operand) -> "Node":
        return self.apply("le", other)

    def __gt__(self, other: Operand) -> "Node":
        return self.graph.rebuild("lt", (self._lift(other), self))

    def __ge__(self, other: Operand) -> "Node":
        return self.graph.rebuild("le", (self._lift(other), self))

    def __and__(self, other: "Node") -> "Node":
        return self.graph.connect("min", self.graph.one, self, other)

    def __or__(self, other: "Node") -> "Node":
        return self.graph.connect("max", self.graph.zero, self, other)

    def __invert__(self) -> "Node":
        return 1 - self

    def __bool__(self) -> bool:
        raise TypeError("a graph node has no truth value yet: use Graph.select")

    def apply(self, op: str, *others: Operand) -> "Node":
        """`op` with this node as its first argument."""
        if self.value is None and op not in _REWRITTEN:
            if not others:
                return self.graph.node(op, (self,))
            if len(others) == 1 and type(others[0]) is Node:
                return self.graph.node(op, (self, others[0]))
        return self.graph.apply(op, self, *others)

    def __repr__(self) -> str:
        return f"<{self.op if self.value is None else self.value} #{self.index}>"


class Graph:
    """The nodes of one problem, each after its arguments. Not for use by two threads at once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._input_count = 0
        self._constants: dict[mpq | int, Node] = {}
        self._shared: dict[str, dict[tuple[Node, ...], Node]] = defaultdict(dict)
        self._memos: dict[object, dict[Any, Any]] = {}
        self.zero, self.one = self.constant(0), self.constant(1)
        self._whole_line = self.one / self.apply("hull", -1, 1)

    def memo(self, purpose: object) -> dict[Any, Any]:
        """A table that lives as long as the graph, for a transformation to keep its results."""
        return self._memos.setdefault(purpose, {})

    def varying_operations(self, besides: Collection[str]) -> set[str]:
        """The other operations that occur so far in a node that depends on an input."""
        others = self._shared.keys() - besides
        return {op for op in others if any(node.inputs for node in self._shared[op].values())}

    def new_inputs(self, count: int) -> list[Node]:
        first, self._input_count = self._input_count, self._input_count + count
        return [self._leaf("input", 1 << i, None) for i in range(first, first + count)]

    def _leaf(self, op: str, inputs: int, value: mpq | None) -> Node:
        node = self.node(op, ())
        del self._shared[op][()]  # its arguments do not tell it from others
        node.inputs, node.value = inputs, value
        return node

    def constant(self, value: mpq | int) -> Node:
        node = self._constants.get(value)
        if node is None:
            if isinstance(value, float):
                raise TypeError("a graph holds exact rationals, not floats")
            value = mpq(value)
            node = self._constants[value] = self._leaf("constant", 0, value)
        return node

    def node(self, op: str, args: tuple[Node, ...]) -> Node:
        """The node for `op` on `args`, with no rewriting."""
        shared = self._shared[op]
        node = shared.get(args)
        if node is None:
            # An __init__ would add a twentieth to a small problem's time.
            nodes, inputs = self.nodes, 0
            index = len(nodes)
            if not index & 255:
                check_deadline()
                if index >= MAX_NODES:
                    raise InputError(f"this needs more than the limit of {MAX_NODES:,} operations")
            for arg in args:
                inputs |= arg.inputs
            node = shared[args] = Node()
            node.graph, node.op, node.args = self, op, args
            node.inputs, node.value, node.index = inputs, None, index
            nodes.append(node)
        return node

    def apply(self, op: str, *operands: Operand) -> Node:
        """The node for any operation, folded if its arguments are rational."""
        return self.rebuild(
            op, tuple([a if isinstance(a, Node) else self.constant(a) for a in operands])
        )

    def rebuild(self, op: str, args: tuple[Node, ...]) -> Node:
        rewrite = _REWRITTEN.get(op)
        if rewrite is not None:
            return rewrite(self, *args)
        for arg in args:
            if arg.value is None:
                return self.node(op, args)
        return self._folded(OPERATIONS[op].fold(*[arg.value for arg in args]), op, args)

    def _folded(self, value: mpq | None, op: str, args: tuple[Node, ...]) -> Node:
        if value is None:
            return self.node(op, args)
        if (bits := bit_size(value)) > _LONG_BITS:
            check_deadline()
        return self.constant(value) if bits <= MAX_EXACT_BITS else self.node(op, args)

    def neg(self, a: Node) -> Node:
        if a.value is not None:
            return self.constant(-a.value)
        return a.args[0] if a.op == "neg" else self.node("neg", (a,))

    def add(self, a: Node, b: Node) -> Node:
        if a is self.zero:
            return b
        if b is self.zero:
            return a
        if a.value is not None and b.value is not None:
            return self._folded(a.value + b.value, "add", (a, b))
        if b.op == "neg":
            return self.sub(a, b.args[0])
        if a.op == "neg":
            return self.sub(b, a.args[0])
        return self.node("add", (a, b) if a.index < b.index else (b, a))

    def sub(self, a: Node, b: Node) -> Node:
        if b is self.zero:
            return a
        if a is self.zero:
            return self.neg(b)
        if a.value is not None and b.value is not None:
            return self._folded(a.value - b.value, "sub", (a, b))
        if a.op == "neg":
            return self.neg(self.add(a.args[0], b))
        return self.add(a, b.args[0]) if b.op == "neg" else self.node("sub", (a, b))

    def mul(self, a: Node, b: Node) -> Node:
        """A product; a rational factor comes first and absorbs others."""
        if b.value is not None:
            a, b = b, a
        if a.value is None:
            if a.op == "neg":
                return self.neg(self.mul(a.args[0], b))
            if b.op == "neg":
                return self.neg(self.mul(a, b.args[0]))
            return self.node("mul", (a, b) if a.index < b.index else (b, a))
        if b.value is not None:
            return self._folded(a.value * b.value, "mul", (a, b))
        if b.op == "neg":
            a, b = self.neg(a), b.args[0]
        if b.op == "mul" and b.args[0].value is not None:
            merged = self.mul(a, b.args[0])
            if merged.value is not None:
                a, b = merged, b.args[1]
        if a is self.zero:
            return a
        if a is self.one:
            return b
        return self.neg(b) if a.value == -1 else self.node("mul", (a, b))

    def div(self, a: Node, b: Node) -> Node:
        if b.value is None or b is self.zero:
            return self.node("div", (a, b))
        # Multiplying by the reciprocal is faster, but must not cost a second rounding.
        is_scaled = a.op == "mul" and a.args[0].value is not None
        if a.value is not None or is_scaled or b.value.numerator.bit_count() == 1:
            return self.mul(self.constant(1 / b.value), a)
        return self.node("div", (a, b))

    def power(self, base: Node, exponent: int) -> Node:
        if exponent < 0:
            return self.div(self.one, self.power(base, -exponent))
        if exponent < 2:
            return base if exponent else self.one
        if base.op == "neg" and exponent % 2 == 0:
            base = base.args[0]
        return self.apply("sqr", base) if exponent == 2 else self.apply("pown", base, exponent)

    def select(self, truth: Node, if_true: Operand, if_false: Operand) -> Node:
        """One or the other; their hull if `truth` is undecided, and empty if it is empty."""
        if not isinstance(if_true, Node):
            if_true = self.constant(if_true)
        if not isinstance(if_false, Node):
            if_false = self.constant(if_false)
        if truth.value is None:
            return self.node("select", (truth, if_true, if_false))
        return if_false if truth is self.zero else if_true

    def if_certain(self, truth: Node, value: Operand, fallback: Operand) -> Node:
        """`value` where `truth` is proved, `fallback` everywhere else."""
        return self.select(self.certain(truth), value, fallback)

    def certain(self, truth: Node) -> Node:
        """1 where `truth` is proved, 0 where it is false, undecided or empty."""
        return truth if truth.op == "certain" else truth.apply("certain")

    def sum(self, terms: Iterable[Node]) -> Node:
        return reduce(self.add, terms, self.zero)

    def all(self, truths: Iterable[Node]) -> Node:
        result = one = self.one
        for truth in truths:
            if truth is not one:
                result = self.connect("min", one, result, truth)
        return result

    def any(self, truths: Iterable[Node]) -> Node:
        return reduce(Node.__or__, truths, self.zero)

    def connect(self, op: str, neutral: Node, a: Node, b: Node) -> Node:
        """The least or greatest of two truth values."""
        return a if b is neutral or b is a else b if a is neutral else a.apply(op, b)

    def whole_line(self) -> Node:
        return self._whole_line

    def empty(self) -> Node:
        return self.node("div", (self.one, self.zero))

    def at_most(self, bound: Operand) -> Node:
        """(-inf, bound.hi]"""
        return self._whole_line.apply("join", bound)

    def at_least(self, bound: Operand) -> Node:
        """[bound.lo, inf)"""
        return self.apply("join", bound, self.whole_line())

    def substitute(
        self,
        roots: Sequence[Node],
        replacements: Mapping[Node, Node],
        rebuild: "Callable[[Graph, str, tuple[Node, ...]], Node]" = rebuild,
    ) -> list[Node]:
        """`roots` with some nodes, usually inputs, replaced. Repeated calls share their work."""
        done: dict[Node, Node] = self.memo((rebuild, *replacements.items()))
        done.update(replacements)
        replaced = 0
        for node in replacements:
            replaced |= node.inputs
        for node in reachable(roots, replaced, done):
            if node.args:
                done[node] = rebuild(self, node.op, tuple([done.get(a, a) for a in node.args]))
        return [done.get(root, root) for root in roots]


_REWRITTEN: dict[str, Callable[..., Node]] = {
    "neg": Graph.neg,
    "add": Graph.add,
    "sub": Graph.sub,
    "mul": Graph.mul,
    "div": Graph.div,
    "select": Graph.select,
}


def reachable(
    roots: Iterable[Node], inputs: int | None = None, known: Mapping[Node, object] | None = None
) -> list[Node]:
    """The nodes under `roots`, arguments first.

    The walk stops at nodes in `known` and, if the bit mask `inputs` is given, at nodes that
    depend on none of those inputs.
    """
    known = known or {}
    found: dict[Node, None] = {}
    stack = list(roots)
    for node in stack:
        if (inputs is None or node.inputs & inputs) and node not in found and node not in known:
            found[node] = None
            stack += node.args
    if len(found) > 64:
        check_deadline()
    return sorted(found, key=_INDEX)


_RATIONAL_OPERATIONS = {
    "input",
    "constant",
    "restrict",
    "neg",
    "add",
    "sub",
    "mul",
    "div",
    "sqr",
    "pown",
}


def is_rational(roots: Iterable[Node], besides: Collection[str] = ()) -> bool:
    """Whether the nodes are rational functions, perhaps with the operations `besides`."""
    return all(node.op in _RATIONAL_OPERATIONS or node.op in besides for node in reachable(roots))
