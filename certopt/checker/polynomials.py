"""Exact identities. Any term that is no sum, product, quotient or power counts as an unknown."""

from collections import Counter
from typing import Any

from .arithmetic import size
from .errors import MAX_EXPANSION_WORK, require
from .terms import Atom, Term, Terms

# A monomial is a set of (index of an unknown, its power).
Polynomial = dict[frozenset[tuple[int, int]], Any]
_ONE: Polynomial = {frozenset(): 1}
_RATIONAL = ("neg", "add", "sub", "mul", "div", "pown")


class Expander:
    """`fixed` gives the values of some variables."""

    def __init__(self, fixed: dict[int, Any]) -> None:
        self.fixed, self.work = fixed, 0
        self.unknowns: set[Term] = set()

    def product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        words = 1 + max(map(size, [*a.values(), *b.values(), 1])) // 1024
        self.work += len(a) * len(b) * words**2
        require(self.work <= MAX_EXPANSION_WORK, "a polynomial is too large to expand")
        result: Polynomial = {}
        for m, c in a.items():
            for n, d in b.items():
                key = (
                    frozenset((Counter(dict(m)) + Counter(dict(n))).items()) if m and n else m or n
                )
                result[key] = result.get(key, 0) + c * d
        return {key: c for key, c in result.items() if c}

    def fraction(self, root: Term) -> tuple[Polynomial, Polynomial]:
        """N and D such that, wherever the root is defined, D is not 0 and the root is N/D."""
        known: dict[Term, tuple[Polynomial, Polynomial]] = {}
        stack = [root]
        while stack:
            term = stack[-1]
            missing = [arg for arg in term.args if arg not in known and term.op in _RATIONAL]
            stack += missing
            if not missing and stack.pop() not in known:
                known[term] = self._step(term, [known.get(arg) for arg in term.args])
        return known[root]

    def _step(self, term: Term, args: list[Any]) -> tuple[Polynomial, Polynomial]:
        op, times = term.op, self.product
        value = self.fixed.get(term.detail) if op == "variable" else term.value
        if value is not None:
            return {frozenset(): value} if value else {}, _ONE
        if op not in _RATIONAL:
            self.unknowns.add(term)
            return {frozenset([(term.index, 1)]): 1}, _ONE
        (a, b), (c, d) = ({}, _ONE) if op == "neg" else args[0], args[-1]
        if op == "pown":
            a = b = _ONE
            for bit in bin(term.detail)[2:]:
                a, b = times(a, a), times(b, b)
                a, b = (times(a, c), times(b, d)) if bit == "1" else (a, b)
            return a, b
        if op == "div" and term.args[1].value:
            return times(a, {frozenset(): 1 / term.args[1].value}), b
        if op in ("mul", "div"):
            return (times(a, c), times(b, d)) if op == "mul" else (times(a, d), times(b, c))
        total, sign = times(a, d), 1 if op == "add" else -1
        for key, coefficient in times(c, b).items():
            total[key] = total.get(key, 0) + sign * coefficient
        return times(total, _ONE), times(b, d)

    def cleared(self, atom: Atom) -> Polynomial:
        """A polynomial for which the atom's relation holds exactly where it does for its term."""
        top, bottom = self.fraction(atom.term)
        return top if atom.relation in ("==", "!=") else self.product(top, bottom)


def factored(terms: Terms, atom: Atom, product: Term, fixed: dict[int, Any]) -> Atom:
    """An atom on `product` that is equivalent to `atom` wherever the latter's term is defined."""
    given, claimed = Expander(fixed), Expander(fixed)
    require((given.cleared(atom), _ONE) == claimed.fraction(product), "the polynomials differ")
    # Then the product has a value wherever the atom's term has one.
    inherited = set(terms.order(tuple(given.unknowns)))
    is_total = all(t in inherited or not terms.faults(t) for t in terms.order((product,)))
    require(is_total and claimed.unknowns <= given.unknowns, "the product may be undefined")
    if atom.relation != "==":
        return Atom(product, atom.relation)
    # A product is zero exactly where it is so without its powers.
    radical, stack = terms.one, [product]
    while stack:
        term = stack.pop()
        if term.op == "mul" or (term.op == "pown" and term.detail):
            stack += term.args
        else:
            radical = terms.times(radical, term)
    return Atom(radical, "==")
