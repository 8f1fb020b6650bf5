"""Conditions whose operands have no order, as conditions that are tested from left to right.

A comparison has no truth value where a side has no value. An unordered `and` is still false
if any operand is, and an unordered `or` true if any is. To find that operand without meeting
an undefined one first, each comparison is put behind a test of its domain.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from certopt.core.errors import InputError, brief
from certopt.expr import guards
from certopt.expr.complex_terms.kinds import is_total, needs_splitting
from certopt.expr.graph import Graph, Node, reachable
from certopt.expr.lowering import lower, raise_to_formula
from certopt.expr.operations import GRAPH_OPERATIONS
from certopt.expr.terms import Relation, Term, negated, postorder, with_comparisons

# Beyond their domains, SymPy gives these a value that is infinite or not real.
_NEVER_REAL = {"div", "log", "sqrt", "asin", "acos", "tan"}
_NEVER_REAL |= {"log1p", "log2", "log10", "acosh", "atanh"}


def _all(parts: Sequence[Relation]) -> Relation:
    return reduce(operator.and_, parts)


def _any(parts: Sequence[Relation]) -> Relation:
    return reduce(operator.or_, parts)


@dataclass(frozen=True)
class Truth:
    """A `condition`, and two that have a truth value everywhere: that it holds, that it fails."""

    condition: Relation
    holds: Relation
    fails: Relation

    @property
    def is_total(self) -> bool:
        return self.condition is self.holds

    def __invert__(self) -> "Truth":
        opposite = self.fails if self.is_total else negated(self.condition)
        return Truth(opposite, self.fails, self.holds)


def conjunction(parts: Sequence[Truth]) -> Truth:
    """False where any part is, true where all are, and otherwise without a truth value."""
    whole, partial = ([p for p in parts if p.is_total is wanted] for wanted in (True, False))
    holds, fails = _all([p.holds for p in parts]), _any([p.fails for p in parts])
    if not partial:
        return Truth(holds, holds, fails)
    # Once no later part is false, the first that has no truth value decides.
    tests = [p.condition for p in whole] + [negated(p.fails) for p in partial[1:]]
    return Truth(_all(tests + [p.condition for p in partial]), holds, fails)


def disjunction(parts: Sequence[Truth]) -> Truth:
    return ~conjunction([~part for part in parts])


def comparison(condition: Relation, is_operand: bool = False) -> Truth:
    """As in SymPy, a side that is certainly not real differs from a real one."""
    if needs_splitting(terms := postorder(condition._args)):
        # Its domain depends on which variables are complex, and only the box will tell.
        if (is_operand or condition._op in ("==", "!=")) and not all(map(is_total, terms)):
            raise InputError(
                f"{brief(condition)} has complex terms and may lack a value, so it cannot be read "
                "in SymPy's And, Or, Eq or Ne here: use certopt.where"
            )
        return Truth(condition, condition, negated(condition))
    sides = _Sides(*condition._args)
    if not (tests := sides.domain()):
        return Truth(condition, condition, negated(condition))
    truth = Truth(condition, _all([*tests, condition]), _all([*tests, negated(condition)]))
    if condition._op not in ("==", "!=") or not sides.differ_off_domain():
        return truth
    equal = truth.holds if condition._op == "==" else truth.fails
    truth = Truth(equal, equal, negated(equal))
    return truth if condition._op == "==" else ~truth


def has_value(condition: Relation) -> Relation | None:
    """Total: that both sides of a comparison have a value. None if they always do."""
    tests = _Sides(*condition._args).domain()
    return _all(tests) if tests else None


def total(condition: Relation) -> Relation:
    """True where `condition` is, and false everywhere else, also if tested from left to right."""

    def guarded(part: Relation) -> Relation:
        test = has_value(part)
        return part if test is None else test & part

    return with_comparisons(condition, guarded)


class _Sides:
    """The two sides of a comparison, as nodes."""

    def __init__(self, left: Term, right: Term) -> None:
        graph = Graph()
        variables = {t._detail: t for t in postorder([left, right]) if t._op == "variable"}
        inputs = graph.new_inputs(len(variables))
        self._variables = dict(zip(inputs, variables.values()))
        self._roots = lower(graph, [left, right], dict(zip(variables, inputs)))

    def domain(self) -> list[Relation]:
        """Tests that all hold just where both sides have a value. Each has a truth value
        wherever those before it hold."""
        tests: dict[Node, dict[Node, Relation]] = {}
        for node in reachable(self._roots):
            own: dict[Node, Relation] = {}
            args = node.args[:1] if node.op == "select" else node.args
            for arg in args:
                own |= tests[arg]
            if node.op == "select":  # only the branch that is taken counts
                taken = self._condition(node.args[0])
                ways = zip((negated(taken), taken), (tests[arg] for arg in node.args[1:]))
                if needs := [other | _all([*way.values()]) for other, way in ways if way]:
                    own[node] = _all(needs)
            rule = getattr(GRAPH_OPERATIONS.get(node.op), "defined", None)
            if rule is not None and (test := rule(*node.args)) is not node.graph.one:
                own[test] = self._condition(test)
            tests[node] = own
        return list((tests[self._roots[0]] | tests[self._roots[1]]).values())

    def _condition(self, truth: Node) -> Relation:
        if truth.op in ("min", "max"):
            return (_all if truth.op == "min" else _any)([*map(self._condition, truth.args)])
        if truth.op not in ("lt", "le"):
            return raise_to_formula(truth, self._variables) > 0
        left, right = (raise_to_formula(arg, self._variables) for arg in truth.args)
        return left < right if truth.op == "lt" else left <= right

    def differ_off_domain(self) -> bool:
        """Whether just one term can lack a value, and no other can make up for it."""
        nodes, needs_pole = self._roots, False
        while len(partial := [n for n in nodes if not _is_total(n)]) == 1:
            node, nodes = partial[0], list(partial[0].args)
            if all(map(_is_total, nodes)):
                return node.op == "div" if needs_pole else node.op in _NEVER_REAL
            if node.op not in ("add", "sub", "neg", "mul"):
                break
            # No factor makes an infinity finite, but 0 makes an imaginary number real.
            needs_pole |= node.op == "mul" and not any(arg.value for arg in nodes)
        return False


def _is_total(node: Node) -> bool:
    return guards.defined(node) is node.graph.one
