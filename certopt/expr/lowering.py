"""From a formula as written to the working graph, keeping its domain exactly."""

import math
from collections.abc import Mapping, Sequence

from certopt.core.errors import InputError, brief, suggestion
from certopt.core.evaluator import evaluate
from certopt.core.limits import MAX_INTEGER_POWER
from certopt.expr import guards
from certopt.expr.derivatives import derivative
from certopt.expr.expression import DeclaredVariable, Expr, constant, postorder, variable
from certopt.expr.graph import Graph, Node, reachable


def lower(graph: Graph, formulas: Sequence[Expr], inputs: Mapping[str, Node]) -> list[Node]:
    """The nodes of `formulas`, with `inputs` for their variables."""
    nodes: dict[int, Node] = {}
    for term in postorder(formulas):
        op = term._op
        args = tuple([nodes[id(arg)] for arg in term._args])
        if op == "constant":
            node = graph.constant(term._detail)
        elif op == "variable":
            if term._detail not in inputs:
                raise _unbounded(term._detail, list(inputs))
            node = inputs[term._detail]
        elif op == "power":
            node = _power(args[0], args[1], term._args[1])
        elif op == "where":
            node = graph.select(truth_of(term._detail, args[0], args[1]), args[2], args[3])
        else:
            node = real_operation(graph, op, args)
        nodes[id(term)] = node
    return [nodes[id(formula)] for formula in formulas]


def real_operation(graph: Graph, op: str, args: tuple[Node, ...]) -> Node:
    """`Graph.rebuild` for nodes that are real functions: more cancels, and the domain is kept."""
    if op == "mul":
        return _product(*args)
    if op == "sub" and args[0] is args[1]:
        return _on_domain_of(graph.zero, args[0])
    if op == "div" and args[0] is args[1]:
        return _on_domain_of(graph.one, args[0] / args[1])
    return graph.rebuild(op, args)


def _unbounded(name: str, known: list[str]) -> InputError:
    if name.lower() in ("nan", "inf"):
        return InputError(f"a formula cannot hold {name}")
    if not known:
        return InputError(f"the variable {name} has no bounds")
    listed = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
    hint = suggestion(name, ["pi"])
    return InputError(f"the variable {name} has no bounds{hint}; the box has {listed}")


def truth_of(symbol: str, left: Node, right: Node) -> Node:
    """The truth value of a comparison; empty where a side has no value."""
    if symbol in ("==", "!="):
        differ = abs(left - right) > 0
        return differ if symbol == "!=" else ~differ
    if symbol[0] == ">":
        left, right = right, left
    return left <= right if symbol[-1] == "=" else left < right


def _on_domain_of(value: Node, dropped: Node) -> Node:
    graph = value.graph
    return value if guards.defined(dropped) is graph.one else value.apply("restrict", dropped)


def _product(a: Node, b: Node) -> Node:
    graph = a.graph
    if a is b:
        return a**2
    if a is graph.zero or b is graph.zero:
        return _on_domain_of(graph.zero, b if a is graph.zero else a)
    if a.op == "mul" and a.args[1] is b and a.args[0].value is not None:  # c*x*x
        return a.args[0] * b**2
    return a * b


def _power(base: Node, exponent: Node, written: Expr) -> Node:
    graph = base.graph
    whole = _integer_value(exponent, written)
    if whole is None:
        if base.op == "exp" and base.args[0] is graph.one:
            return exponent.apply("exp")
        is_half = exponent.value is not None and 2 * exponent.value == 1
        return base.apply("sqrt") if is_half else base.apply("pow", exponent)
    if abs(whole) > MAX_INTEGER_POWER:
        raise InputError(f"the exponent {brief(written)} is past the limit {MAX_INTEGER_POWER:,}")
    result = base**whole if whole else _on_domain_of(graph.one, base)
    return result if exponent.value is not None else _on_domain_of(result, exponent)


def _integer_value(exponent: Node, written: Expr) -> int | None:
    """The value of an exponent that has no variable and is an integer."""
    if exponent.inputs or (written._args and written.variables):
        return None
    if exponent.value is not None:
        return int(exponent.value) if exponent.value.denominator == 1 else None
    enclosure = evaluate(written, {})
    if enclosure.is_empty:
        return None
    if enclosure.is_bounded and math.ceil(enclosure.lo) > enclosure.hi:
        return None
    if enclosure.width == 0:
        return int(enclosure.lo)
    raise InputError(
        f"cannot tell whether the exponent {brief(written)} is an integer: "
        "write the integer, or pow(x, y) for a real power"
    )


def raise_to_formula(root: Node, names: Mapping[Node, str | Expr]) -> Expr:
    """A formula equal to a lowered node, or to a derivative of one where that is smooth."""
    terms: dict[Node, Expr] = {}
    one, zero = (constant(node.value) for node in (root.graph.one, root.graph.zero))
    for node in reachable([root]):
        args = tuple(terms[arg] for arg in node.args)
        if node.value is not None:
            term = constant(node.value)
        elif node.op == "input":
            name = names[node]
            term = variable(name) if isinstance(name, str) else name
        elif node.op in ("sqr", "pown"):
            term = args[0] ** (2 if node.op == "sqr" else args[1])
        elif node.op in ("lt", "le", "below"):
            term = Expr("where", (*args, one, zero), "<=" if node.op == "le" else "<")
        elif node.op == "select":
            is_comparison = node.args[0].op in ("lt", "le", "below")
            compared = args[0]._args[:2] if is_comparison else (zero, args[0])
            term = Expr("where", (*compared, *args[1:]), args[0]._detail if is_comparison else "<")
        elif node.op == "restrict":
            term = args[0] + 0 * args[1]
        else:
            term = Expr(node.op, args)
        terms[node] = term
    return terms[root]


def differentiate(formula: Expr, name: str) -> Expr:
    graph = Graph()
    names = sorted({*formula.variables, name})
    inputs = dict(zip(names, graph.new_inputs(len(names))))
    slope = derivative(lower(graph, [formula], inputs)[0], inputs[name])
    declared = {t._detail: t for t in postorder([formula]) if isinstance(t, DeclaredVariable)}
    return raise_to_formula(slope, {node: declared.get(x, x) for x, node in inputs.items()})
