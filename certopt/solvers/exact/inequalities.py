"""Conditions on rational functions and square roots, as conditions on polynomials."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gmpy2 import mpq

from certopt.algebra.conversion import Expander, Sized, sized
from certopt.algebra.inequalities.conditions import SIGNS, ZERO, SignCondition
from certopt.algebra.inequalities.lifting import solution
from certopt.algebra.terms import polynomial_ring
from certopt.algebra.values import to_fmpq
from certopt.core.budget import Budget
from certopt.core.numbers import simplest_between
from certopt.expr.graph import Node, is_rational, reachable
from certopt.problems.model import Constraint, Model
from certopt.solvers.exact.decisions import WITNESS_WIDTH, Cover, Decision, attempt, witness_of


class _Fraction(NamedTuple):
    top: Sized
    bottom: Sized


class _Polynomials:
    """Each input and each square root gets a variable. `conditions` say that all have values."""

    def __init__(self, roots: Sequence[Node]) -> None:
        nodes = reachable(roots)
        self.unknowns = {n: i for i, n in enumerate(n for n in nodes if n.op in ("input", "sqrt"))}
        self.ring = polynomial_ring(len(self.unknowns) + 1)
        self.conditions: list[SignCondition] = []
        self._expander, self._one = Expander(), sized(self.ring.constant(1))
        self._values: dict[Node, _Fraction] = {}
        for node in nodes:
            self._values[node] = self._fraction(node)

    def _times(self, node: Node, a: Sized, b: Sized) -> Sized:
        return a if b is self._one else b if a is self._one else self._expander.product(node, a, b)

    def _fraction(self, node: Node) -> _Fraction:
        one, combined = self._one, self._expander.combined
        if node.value is not None:
            return _Fraction(sized(self.ring.constant(to_fmpq(node.value))), one)
        if node.op == "input":
            return _Fraction(sized(self.ring.gen(self.unknowns[node])), one)
        (a, b), (c, d) = self._values[node.args[0]], self._values[node.args[-1]]
        if node.op == "sqrt":
            root = self.ring.gen(self.unknowns[node])
            self.conditions.append(SignCondition(-root, SIGNS["<="]))
            self.conditions.append(SignCondition(root**2 * b.poly - a.poly, ZERO))
            return _Fraction(sized(root), one)
        if node.op in ("neg", "restrict"):
            return _Fraction(combined(node, a, c), b)
        if node.op in ("sqr", "pown"):
            return _Fraction(combined(node, a, c), b if b is one else combined(node, b, d))
        if node.op == "div":
            if node.args[1].value:
                return _Fraction(combined(node, a, c), b)
            self.conditions.append(SignCondition(c.poly, SIGNS["!="]))
            c, d = d, c
        if node.op in ("mul", "div"):
            return _Fraction(self._times(node, a, c), self._times(node, b, d))
        if b.poly == d.poly:
            return _Fraction(combined(node, a, c), b)
        top = combined(node, self._times(node, a, d), self._times(node, c, b))
        return _Fraction(top, self._times(node, b, d))

    def add(self, c: Constraint) -> None:
        top, bottom = self._values[c.function]
        signed = top if c.symbol in ("==", "!=") else self._times(c.function, top, bottom)
        self.conditions.append(SignCondition(signed.poly, SIGNS[c.symbol]))


def is_linear(roots: Iterable[Node]) -> bool:
    return all(
        node.args[node.op == "div"].value is not None
        if node.op in ("mul", "div")
        else node.op in ("input", "constant", "neg", "add", "sub")
        for node in reachable(roots)
    )


def decide_inequalities(
    model: Model, conditions: Sequence[Constraint], budget: Budget, work: float
) -> Decision | None:
    """Whether a point of the domain meets the conditions; None if algebra does not tell in time."""
    assert is_rational((c.function for c in conditions), ["sqrt"])
    cover = Cover(model)
    budget.spend(0, "algebra")
    # Nothing decides linear conditions sooner than the simplex method, so it is not cut short.
    is_simplex = is_linear(c.function for c in conditions)
    with attempt(budget) if is_simplex else attempt(budget, budget.seconds_left / 2, work):
        system = _Polynomials([c.function for c in conditions])
        for c in conditions:
            system.add(c)
        for x, side in zip(model.box, cover.outer):
            for end, sign in zip(side, (-1, 1)):
                if x in system.unknowns and not isinstance(end, float):
                    excess = sign * (system.ring.gen(system.unknowns[x]) - to_fmpq(mpq(end)))
                    system.conditions.append(SignCondition(excess, SIGNS["<="]))
        if (sides := solution(system.conditions, WITNESS_WIDTH)) is None:
            return Decision(None)
        box = []
        for x, (least, most), inner in zip(model.box, cover.outer, cover.inner):
            free = simplest_between(*sorted(inner))
            lo, hi = sides.get(system.unknowns.get(x, -1), (free, free))
            box.append((max(lo, least), min(hi, most)))
        return Decision(witness_of(model, box)) if cover.surely_holds(box) else None
    return None
