"""Ratios of polynomials in unknown real functions, and what is known of their signs."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from gmpy2 import mpq

from .arithmetic import INF, WHOLE_LINE, Interval, Number, intersect, size
from .errors import MAX_NORMAL_WORK, TICK, require
from .terms import Term
from .view import View

# Past so many monomials, each one whose values are bounded counts as a step of work.
_SHORT = 16

Monomial = tuple[tuple[int, Number], ...]  # unknowns by their numbers, with rational exponents
Polynomial = dict[Monomial, Number]
Ratio = tuple[Polynomial, Polynomial]
Signs = frozenset[int]

ONE: Polynomial = {(): mpq(1)}
IMAGINARY, PI = (0, mpq(1, 2)), (1, 1)  # unknown 0 is -1, whose square root is i
ANY, NONZERO = frozenset((-1, 0, 1)), frozenset((-1, 1))
NEGATIVE, ZERO, POSITIVE = (frozenset((s,)) for s in (-1, 0, 1))
ALLOWED = {"<": NEGATIVE, "<=": NEGATIVE | ZERO, "==": ZERO, "!=": NONZERO}


class Unknown(NamedTuple):
    """With u its first argument, its q-th power is, by `kind`: u**q for a "root", where u >= 0 and
    0 < q < 1; exp(q u) for "exp"; exp(i q u) for a "phase". Otherwise q is a whole number, and it
    is log(u) for "log", or the function of `term`, at the arguments if it has any."""

    kind: str
    args: tuple[Ratio, ...]
    values: Interval
    term: Term | None = None


def constant(value: Number) -> Polynomial:
    return {(): mpq(value)} if value else {}


def single(j: int) -> Polynomial:
    return {((j, 1),): mpq(1)}


def scaled(a: Polynomial, factor: Number) -> Polynomial:
    return {m: c * factor for m, c in a.items() if factor}


def total(parts: Iterable[Polynomial]) -> Polynomial:
    found: Polynomial = {}
    for part in parts:
        for m, c in part.items():
            found[m] = found.get(m, 0) + c
    return {m: c for m, c in found.items() if c}


def _merged(m: Monomial, n: Monomial, sign: int = 1) -> Monomial:
    powers = dict(m)
    for j, e in n:
        powers[j] = powers.get(j, 0) + sign * e
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def divided(a: Polynomial, by: Monomial) -> Polynomial:
    return {_merged(m, by, -1): c for m, c in a.items()} if by else a


def monic_form(a: Polynomial) -> tuple[Number, Polynomial]:
    return a[max(a)], scaled(a, 1 / a[max(a)])


def signs_in(a: Interval) -> Signs:
    tests = ((-1, a[0] < 0), (0, a[0] <= 0 <= a[1]), (1, a[1] > 0)) if a else ()
    return frozenset(s for s, holds in tests if holds)


def sign_product(a: Signs, b: Signs) -> Signs:
    return frozenset(s * t for s in a for t in b)


def sign_sum(a: Signs, b: Signs) -> Signs:
    return ANY if -1 in sign_product(a, b) else frozenset(s or t for s in a for t in b)


def sign_power(a: Signs, power: Number) -> Signs:
    return frozenset(s if power % 2 else s * s for s in a)


class Ratios:
    """Both sides of a ratio are real, and the second is not 0, at some set of points in the view's
    box. `is_void` says that the set is proved to be empty."""

    def __init__(self, view: View) -> None:
        self.view, self.terms, self.ops = view, view.terms, view.arithmetic
        self.is_void, self.work = False, 0
        self.unknowns = [Unknown("phase", (), None)]
        self._numbers: dict[object, int] = {}
        self._facts: dict[frozenset[tuple[Monomial, Number]], Signs] = {}

    def _learn(self, a: Polynomial, signs: Signs) -> None:
        signs &= self.signs_of(a)
        self.is_void |= not signs
        if a:
            lead, monic = monic_form(a)
            self._facts[frozenset(monic.items())] = sign_product(signs, signs_in((lead, lead)))
        for j, _ in self.common(a) if a and 0 not in signs else ():
            if self.unknowns[j].kind == "term" and a != single(j):
                self._learn(single(j), NONZERO)

    def signs_of(self, a: Polynomial) -> Signs:
        if not any(a):
            return signs_in((a.get((), 0),) * 2)
        TICK.get()()
        signs = self._fact(a) & signs_in(self.values_of(a))
        if len(signs) > 1:
            parts = (sign_product(signs_in((c, c)), self._monomial_signs(m)) for m, c in a.items())
            signs &= reduce(sign_sum, parts)
        if len(signs) > 1 and len(a) > 1 and (shared := self.common(a)):
            signs &= sign_product(self._monomial_signs(shared), self.signs_of(divided(a, shared)))
        return signs

    def _fact(self, a: Polynomial) -> Signs:
        lead, monic = monic_form(a)
        return sign_product(self._facts.get(frozenset(monic.items()), ANY), signs_in((lead, lead)))

    def _monomial_signs(self, m: Monomial) -> Signs:
        """Those of its real part."""
        signs = POSITIVE
        for j, e in m:
            kind, args, values, _ = self.unknowns[j]
            if kind == "phase":
                signs = sign_product(signs, ANY)
            elif kind == "root":
                signs = sign_product(signs, self.signs_of(args[0][0]) - NEGATIVE)
            elif kind != "exp":
                signs = sign_product(signs, sign_power(signs_in(values) & self._fact(single(j)), e))
        return signs

    def values_of(self, a: Polynomial) -> Interval:
        ops, found = self.ops, self.ops.constant(0)
        for k, (m, c) in enumerate(a.items()):
            if k >= _SHORT:
                TICK.get()()
            part = ops.constant(c)
            for j, e in m:
                kind, _, values, _ = self.unknowns[j]
                if kind == "phase":
                    values = ops.adopt((-1, 1))
                elif kind == "exp":
                    values = ops.increasing("exp", ops.mul(ops.constant(e), values))
                elif e != 1:
                    values = ops.pown(values, int(e)) if e > 1 else ops.pow(values, ops.constant(e))
                part = ops.mul(part, values or WHOLE_LINE)
            found = ops.add(found, part)
        return found

    def common(self, a: Polynomial) -> Monomial:
        """The least power of each real unknown among the monomials."""
        powers = [dict(m) for m in a]
        real = sorted({j for m in a for j, _ in m if self.unknowns[j].kind != "phase"})
        return tuple((j, e) for j in real if (e := min(p.get(j, 0) for p in powers)))

    def product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if ONE in (a, b):
            return b if a == ONE else a
        words = 1 + max(map(size, [*a.values(), *b.values()]), default=0) // 512
        self.work += len(a) * len(b) * words**2
        require(self.work <= MAX_NORMAL_WORK, "a normal form is too large")
        parts: list[Polynomial] = []
        for m, c in a.items():
            for n, d in b.items():
                if len(parts) % 8 == 7:
                    TICK.get()()
                both = _merged(m, n)
                whole = [
                    j for j, e in both if e >= 1 and (not j or self.unknowns[j].kind == "root")
                ]
                part = {_merged(both, tuple((j, 1) for j in whole), -1) if whole else both: c * d}
                for j in whole:
                    part = self.product(part, self.unknowns[j].args[0][0] if j else constant(-1))
                parts.append(part)
        return total(parts)

    def _over(self, top: Polynomial, bottom: Polynomial) -> Ratio:
        """The ratio, less common monomials. The bottom is not 0 at any of the points."""
        self.is_void |= not bottom
        if not top or not bottom or bottom == ONE:
            return top, ONE
        above = dict(self.common(top))
        shared = tuple(
            (j, e if self.unknowns[j].kind == "exp" else min(e, above.get(j, 0)))
            for j, e in self.common(bottom)
        )
        top, (lead, bottom) = divided(top, shared), monic_form(divided(bottom, shared))
        if len(top) == len(bottom) and monic_form(top)[1] == bottom:
            return constant(monic_form(top)[0] / lead), ONE
        return scaled(top, 1 / lead), bottom

    def _add(self, u: Ratio, v: Ratio, factor: Number = 1) -> Ratio:
        (a, b), (c, d), times = u, (scaled(v[0], factor), v[1]), self.product
        if b == d:
            return self._over(total([a, c]), b)
        return self._over(total([times(a, d), times(c, b)]), times(b, d))

    def _mul(self, u: Ratio, v: Ratio) -> Ratio:
        return self._over(self.product(u[0], v[0]), self.product(u[1], v[1]))

    def _pown(self, u: Ratio, n: int) -> Ratio:
        result, base = (ONE, ONE), u[::-1] if n < 0 else u
        for bit in bin(abs(n))[2:]:
            result = self._mul(result, result)
            result = self._mul(result, base) if bit == "1" else result
        return result

    def _unknown(self, kind: str, args: tuple[Ratio, ...], term: Term | None = None) -> int:
        name = (term.op, term.detail) if term and args else term
        key = kind, name, tuple(frozenset(a.items()) for ratio in args for a in ratio)
        if key not in self._numbers:
            if term:
                values = self.view.value(term)
            else:
                values = self.ops.div(*map(self.values_of, args[0])) or WHOLE_LINE
                values = self.ops.increasing("log", values) if kind == "log" else values
                values = intersect(values, (mpq(0), INF)) if kind == "root" else values
            self._numbers[key] = len(self.unknowns)
            self.unknowns.append(Unknown(kind, args, values or WHOLE_LINE, term))
        return self._numbers[key]

    def conjugate(self, m: Monomial) -> Monomial:
        """But for its sign, which changes if it has the factor i."""
        return tuple((j, -e if j and self.unknowns[j].kind == "phase" else e) for j, e in m)
