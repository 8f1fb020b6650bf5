"""Splitting a problem at a kink or a branch into cases in which that term is smooth."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from certopt.expr.graph import Node, reachable
from certopt.expr.reading import Comparison, as_expr
from certopt.expr.terms import Relation, Term, negated, postorder, subterms
from certopt.problems.model import Model
from certopt.problems.problem import BoxProblem

_KINKS = ("abs", "min", "max", "sign", "where")


class _Piece(NamedTuple):
    """Where the `condition` holds, the kink has this `value`."""

    condition: Relation
    value: Term


def _pieces(kink: Term) -> list[_Piece]:
    """Their conditions cover the points at which the kink has a value."""
    op, a, b = kink._op, kink._args[0], kink._args[-1]
    if op == "where":
        test = Relation(kink._detail, (a, kink._args[1]))
        return [_Piece(test, kink._args[2]), _Piece(negated(test), b)]
    if op == "sign":
        return [_Piece(test, as_expr(n)) for test, n in ((a > 0, 1), (a == 0, 0), (a < 0, -1))]
    if op == "abs":
        return [_Piece(a >= 0, a), _Piece(a <= 0, -a)]
    return [_Piece(a >= b, a if op == "max" else b), _Piece(a <= b, b if op == "max" else a)]


class Kinks:
    """Those of a problem without disjunctions that have a value at each of its solutions."""

    def __init__(self, problem: BoxProblem) -> None:
        self._problem = problem
        sides = [side for c in problem.constraints for side in (c.left, c.right)]
        self._roots: list[Term] = [*problem.functions, *sides]
        # A branch that is not taken need have no value, so its kinks wait for their turn.
        needed = postorder(self._roots, lambda t: t._args[:2] if t._op == "where" else t._args)
        self._nodes: dict[int, Node] = {}
        self._kinks: dict[Node, Term] = {}
        if any(term._op in _KINKS for term in needed):
            # Terms that are written alike become one node.
            terms = subterms(self._roots)
            self._nodes = dict(zip(map(id, terms), Model(problem).lower(terms)))
            kinks = {self._nodes[id(term)]: term for term in needed if term._op in _KINKS}
            self._kinks = {node: term for node, term in kinks.items() if node.inputs}

    def __len__(self) -> int:
        return len(self._kinks)

    def split(self) -> list[BoxProblem]:
        """Problems whose solutions together are just this one's. Constraints keep their places."""
        problem = self._problem
        node = min(self._kinks, key=lambda n: (not self._is_either(n), len(reachable([n]))))
        cases = []
        for condition, value in _pieces(self._kinks[node]):
            equal = {key: value for key, other in self._nodes.items() if other is node}
            made = iter(map(as_expr, _replaced(self._roots, equal)))
            functions = [next(made) for _ in problem.functions]
            constraints = [
                Comparison(next(made), c.symbol, next(made)) for c in problem.constraints
            ]
            if not self._is_either(node):
                constraints.append(Comparison.of(condition))
            cases.append(BoxProblem(problem.domain, functions, constraints))
        return cases

    def _is_either(self, node: Node) -> bool:
        """Whether it occurs only as a whole side, as in |g| > b: that is g > b or -g > b."""
        places = [
            (c, side)
            for c in self._problem.constraints
            for side in (c.left, c.right)
            if any(self._nodes[id(term)] is node for term in subterms([side]))
        ]
        if self._problem.functions or len(places) != 1 or self._kinks[node]._op != "abs":
            return False
        ((c, side),) = places
        return self._nodes[id(side)] is node and c.symbol[0] == (">" if side is c.left else "<")


def _replaced(roots: Sequence[Term], values: Mapping[int, Term]) -> list[Term]:
    """With the terms of these ids replaced."""
    made = dict(values)
    for term in subterms(roots):
        if id(term) not in made and any(id(arg) in made for arg in term._args):
            # A variable exponent makes a real power, even where it is an integer.
            op = "pow" if term._op == "power" and id(term._args[1]) in made else term._op
            made[id(term)] = Term(op, tuple(made.get(id(a), a) for a in term._args), term._detail)
    return [made.get(id(root), root) for root in roots]
