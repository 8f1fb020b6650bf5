"""Normal forms and signs of terms, at the points of a cell that satisfy some atoms.

A term is a ratio of two real polynomials in unknowns. Exponentials, roots, logarithms and the
trigonometric functions are split into unknowns that are as independent as is easy to make them.
Every equality used here is true, so a numerator of 0 proves an identity. The converse may fail.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce

import gmpy2
from gmpy2 import mpq

from .arithmetic import Number, is_bounded
from .errors import TICK, Invalid, require
from .ratios import (
    ALLOWED,
    ANY,
    IMAGINARY,
    NEGATIVE,
    NONZERO,
    ONE,
    PI,
    POSITIVE,
    ZERO,
    Monomial,
    Polynomial,
    Ratio,
    Ratios,
    Signs,
    Unknown,
    constant,
    divided,
    monic_form,
    scaled,
    sign_power,
    sign_product,
    sign_sum,
    signs_in,
    single,
    total,
)
from .terms import Atom, Term
from .view import View

_SHAPES, _DEEPEST_SHAPE = ("neg", "add", "sub", "mul", "div", "pown"), 64
_PARTNERS = {"sin": "cos", "cos": "sin", "tan": "cos"}
_PARTNERS |= {f"{op}h": f"{other}h" for op, other in _PARTNERS.items()}
_ANGLES = ("asin", "atan", "atan2")


class NormalForms(Ratios):
    """At the points of the view's box that satisfy the atoms.

    A term that is passed to `ratio`, `signs` or `is_zero` must have a value at all those points.
    `admit` proves that it has.
    """

    def __init__(self, view: View, atoms: Sequence[Atom]) -> None:
        super().__init__(view)
        self._ratios: dict[Term, Ratio] = {}
        self._shapes: dict[Term, Signs] = {}
        self._mirrored: set[Term] = set()
        self.ratio(self.terms.make("pi"))
        # The short ones first, since their signs simplify the others.
        for atom in 2 * sorted(atoms, key=lambda atom: len(self.terms.order((atom.term,)))):
            with suppress(Invalid):
                self.assume(atom.term, ALLOWED[atom.relation])
            self.work = 0

    def assume(self, term: Term, signs: Signs) -> None:
        (top, bottom), signs = self.ratio(term), signs & self.signs(term)
        self._learn(bottom, NONZERO)
        self._learn(top, sign_product(signs, self.signs_of(bottom)))
        if other := self.same_sign(top):
            self._learn(other[0], sign_product(self.signs_of(top), self.signs_of(other[1]) - ZERO))
        if 0 not in signs and term.op in ("mul", "div", "neg", "abs", "sqrt", "pown"):
            for arg in term.args if term.detail != 0 else ():
                self._learn(self.ratio(arg)[0], NONZERO)

    def same_sign(self, a: Polynomial) -> Ratio | None:
        """exp(a) - 1 for a sum of logarithms; and log u - log v for a difference u - v of positive
        monomials with an exponential."""
        kinds = [[self.unknowns[j].kind for j, _ in m] for m in a]
        if kinds.count(["log"]) == len(a) > 1 and all(m[0][1] == 1 for m in a):
            least = min(map(abs, a.values()))
            return self._add(self._exp((scaled(a, 1 / least), ONE), "exp"), (ONE, ONE), -1)
        if len(a) != 2 or "exp" not in kinds[0] + kinds[1]:
            return None
        v, u = ({m: abs(a[m])} for m in sorted(a, key=a.__getitem__))
        is_difference = min(a.values()) < 0 < max(a.values())
        if not is_difference or not self.signs_of(u) == self.signs_of(v) == POSITIVE:
            return None
        return self._add(self._log((u, ONE)), self._log((v, ONE)), -1)

    def admit(self, root: Term) -> Term:
        """The term, once it is proved to have a value."""
        for term in self._fresh(root, opens_branches=True):
            for fault in self.terms.faults(term):
                is_excluded = any(not self.signs(u) & ALLOWED[r] for u, r in fault)
                require(is_excluded or self.is_void, "a formula may be undefined")
            self.ratio(term)
        return root

    def is_zero(self, term: Term) -> bool:
        make, one = self.terms.make, self.terms.one
        used = [self.unknowns[j] for m in self.ratio(term)[0] for j, _ in m]
        same_zeros = [term]
        if any(u.kind == "log" for u in used):
            same_zeros.append(make("sub", make("exp", term), one))
        if any(u.term and u.term.op in _ANGLES for u in used):
            value = self.view.value(term)
            same_zeros += [make("sin", term)] * bool(value and value[0] > -3 and value[1] < 3)
        return self.is_void or any(not self.ratio(other)[0] for other in same_zeros)

    def signs(self, term: Term, depth: int = 0) -> Signs:
        """The signs that a term may have: by its values, its normal form, and its shape."""
        (top, bottom), op = self.ratio(term), term.op
        signs = signs_in(self.view.value(term))
        if len(signs) > 1:
            signs &= sign_product(self.signs_of(top), self.signs_of(bottom) - ZERO)
        if len(signs) <= 1 or op not in _SHAPES or term.detail == 0 or depth > _DEEPEST_SHAPE:
            return signs
        if not depth:
            self._shapes.clear()
        for arg in term.args:
            if arg not in self._shapes:
                self._shapes[arg] = self.signs(arg, depth + 1)
        a, b = self._shapes[term.args[0]], self._shapes[term.args[-1]]
        b = sign_product(b, NEGATIVE) if op in ("neg", "sub") else b
        if op in ("neg", "pown"):
            return signs & (b if op == "neg" else sign_power(a, term.detail))
        return signs & (sign_product(a, b) if op in ("mul", "div") else sign_sum(a, b))

    def _power(self, j: int, q: Number) -> Ratio:
        """Of a root or an exponential."""
        kind, (base, *_), _, _ = self.unknowns[j]
        if kind != "root":
            return {((j, q),) if q else (): mpq(1)}, ONE
        if q < 0 and any(base[0]):
            return self._over(*self._power(j, -q)[::-1])
        return self._mul(
            self._pown(base, int(q // 1)), ({((j, q % 1),) if q % 1 else (): mpq(1)}, ONE)
        )

    def _factors(self, u: Ratio, is_positive: bool) -> list[tuple[int, Number]]:
        """u >= 0 as a product of powers of roots and exponentials."""
        top, bottom = u
        signs = self.signs_of(bottom) - ZERO
        turn = constant(min(signs)) if len(signs) == 1 else bottom
        below = self._parts(self.product(bottom, turn), True)
        return self._parts(self.product(top, turn), is_positive) + [(j, -e) for j, e in below]

    def _parts(self, a: Polynomial, is_positive: bool) -> list[tuple[int, Number]]:
        signs = POSITIVE if is_positive else POSITIVE | ZERO
        self._learn(a, signs)
        if not a:
            return []
        shared = tuple(p for p in self.common(a) if -1 not in self._monomial_signs(((p[0], 1),)))
        if not is_positive and -1 in self.signs_of(divided(a, shared)):
            shared = tuple(p for p in shared if self._monomial_signs((p,)) == POSITIVE)
        lead = abs((rest := divided(a, shared))[min(rest)])
        found = [(j, e) for j, e in shared if self.unknowns[j].kind in ("root", "exp")]
        bases: list[tuple[Polynomial, Number]]
        bases = [(single(j), e) for j, e in shared if (j, e) not in found]
        bases.append((scaled(rest, 1 / lead), 1))
        for n, sign in ((lead.numerator, 1), (lead.denominator, -1)):
            for prime in range(2, int(min(n + 1, 200))):
                n, count = gmpy2.remove(n, prime)
                bases += [(constant(prime), sign * count)] * (count > 0)
            while n > 1 and gmpy2.is_square(n):
                n, sign = gmpy2.isqrt(n), 2 * sign
            bases.append((constant(n), sign))
        for base, e in bases:
            if base != ONE:
                self._learn(base, signs)
                found.append((self._unknown("root", ((base, ONE),)), e))
        return found

    def _log(self, u: Ratio) -> Ratio:
        found: Ratio = {}, ONE
        for j, e in self._factors(u, True):
            kind, args, _, _ = self.unknowns[j]
            log = args[0] if kind == "exp" else (single(self._unknown("log", args)), ONE)
            found = self._add(found, log, e)
        return found

    def _exp(self, u: Ratio, kind: str) -> Ratio:
        """exp(u), or exp(i u) for a phase, as a product over the real summands of u."""
        groups: dict[Monomial, Polynomial] = {}
        for m, c in u[0].items():
            groups.setdefault(max(m, self.conjugate(m)), {})[m] = c
        found = ONE, ONE
        for group in groups.values():
            top, bottom = self._over(group, u[1])
            c, top = monic_form(top)
            (m,) = top if len(top) == 1 and bottom == ONE else ((),)
            lone = self.unknowns[m[0][0]] if len(m) == 1 and m[0][1] == 1 else None
            if lone and kind == "exp" and lone.kind == "log":
                found, c = self._mul(found, self._power(self._unknown("root", lone.args), c)), 0
            elif lone and kind == "phase" and (turn := self._turn(lone, c < 0)):
                count = int(abs(c) * (unit := 12 if m == (PI,) else 1))
                found = self._mul(found, self._pown(turn, count % 24 if unit > 1 else count))
                c -= mpq(count if c > 0 else -count, unit)
            found = self._mul(found, self._power(self._unknown(kind, ((top, bottom),)), c))
        return found

    def _turn(self, angle: Unknown, is_backward: bool) -> Ratio | None:
        """exp(i angle), or its inverse; for pi, that of pi/12."""
        make, one, term = self.terms.make, self.terms.one, angle.term
        if term is None or term.op not in ("pi", *_ANGLES):
            return None
        if term.op == "pi":
            six, two = (make("sqrt", self.terms.constant(mpq(n, 16))) for n in (6, 2))
            x, y = make("add", six, two), make("sub", six, two)
        elif term.op == "asin":
            x, y = make("sqrt", make("sub", one, make("mul", *term.args * 2))), term.args[0]
        else:
            y, x = (*term.args, one)[:2]
            radius = make("sqrt", make("add", make("mul", x, x), make("mul", y, y)))
            x, y = make("div", x, radius), make("div", y, radius)
        i: Ratio = {(IMAGINARY,): mpq(-1 if is_backward else 1)}, ONE
        return self._add(self.ratio(x), self._mul(i, self.ratio(y)))

    def _fresh(self, root: Term, opens_branches: bool = False) -> list[Term]:
        found, stack = set(), [root]
        while stack:
            if (term := stack.pop()) not in found and term not in self._ratios:
                found.add(term)
                is_choice = term.op in ("where", "kink") and not opens_branches
                stack += term.args[:1] if is_choice else term.args
        return sorted(found, key=lambda term: term.index)

    def ratio(self, root: Term) -> Ratio:
        self.view.value(root)
        for term in self._fresh(root):
            TICK.get()()
            self._ratios[term] = self._step(term)
            if term.op in _ANGLES and not term.variables and not self.is_void:
                self._recognise(term)
        return self._ratios[root]

    def _recognise(self, angle: Term) -> None:
        """Finds atan(1) to be pi/4."""
        make = self.terms.make
        unit = make("div", make("pi"), self.terms.constant(12))
        count = self.view.value(make("div", angle, unit))
        if is_bounded(count) and count[1] // 1 >= count[0]:
            multiple = make("mul", self.terms.constant(count[1] // 1), unit)
            if self.is_zero(make("sub", angle, multiple)):
                self._ratios[angle] = self.ratio(multiple)

    def _step(self, term: Term) -> Ratio:
        op, value = term.op, self.view.value(term)
        self.is_void |= value is None
        if self.is_void or value[0] == value[1]:
            return constant(1 if self.is_void else value[0]), ONE
        if same := self._rewritten(term):
            return self.ratio(same)
        args = () if op in ("where", "kink") else tuple(self._ratios[a] for a in term.args)
        if op in ("add", "sub", "neg"):
            return self._add(
                ({}, ONE) if op == "neg" else args[0], args[-1], 1 if op == "add" else -1
            )
        if op == "div":
            self.assume(term.args[1], NONZERO)
        if op in ("mul", "div"):
            return self._mul(args[0], args[1] if op == "mul" else args[1][::-1])
        if op in ("pown", "exp", "log"):
            if op == "pown":
                return self._pown(args[0], term.detail)
            return self._exp(args[0], "exp") if op == "exp" else self._log(args[0])
        if op in ("sin", "cos"):
            top, bottom = self._exp(args[0], "phase")
            top = self.product(top, {(IMAGINARY,): mpq(-1)}) if op == "sin" else top
            mirror = {self.conjugate(m): -c if IMAGINARY in m else c for m, c in top.items()}
            return self._over(total([top, mirror]), scaled(bottom, 2))
        exponent = (constant(0.5), ONE) if op == "sqrt" else args[1] if op == "pow" else None
        if exponent and exponent[1] == ONE and not any(exponent[0]):
            q = exponent[0].get((), 0)
            powers = [self._power(j, e * q) for j, e in self._factors(args[0], q <= 0)]
            return reduce(self._mul, powers, (ONE, ONE)) if args[0][0] else args[0]
        if args and all(bottom == ONE and not any(top) for top, bottom in args):
            exact = self.view.apply(term, *(self.values_of(top) for top, _ in args))
            if exact and exact[0] == exact[1]:
                return constant(exact[0]), ONE
        unknown = single(self._unknown("term", args, term))
        self._learn(unknown, NONZERO if op in ("erfc", "gamma") else ANY)
        return unknown, ONE

    def _rewritten(self, term: Term) -> Term | None:
        """An equal term in the functions that `_step` knows."""
        make, number, op = self.terms.make, self.terms.constant, term.op
        if not term.args:
            return None
        u, v, right_angle = term.args[0], term.args[-1], make("div", make("pi"), number(2))
        if op in ("tan", "tanh"):
            return make("div", make(f"sin{op[3:]}", u), make(f"cos{op[3:]}", u))
        if op in ("sinh", "cosh"):
            both = make("exp", u), make("exp", make("neg", u))
            return make("div", make("sub" if op == "sinh" else "add", *both), number(2))
        if op in ("min", "max"):
            pair = make("add", u, v), make("abs", make("sub", u, v))
            return make("div", make("sub" if op == "min" else "add", *pair), number(2))
        if op == "erf":
            return make("sub", number(1), make("erfc", u))
        if op == "acos":
            return make("sub", right_angle, make("asin", u))
        if op == "sqrt" and u.op == "pown" and u.detail == 2:
            return make("abs", u.args[0])
        for wave in self.terms.order((u,)) if op == "sqrt" else ():
            if wave.op in _PARTNERS and wave in self._ratios:  # as in sqrt(1 - sin(x)**2)
                root = make(_PARTNERS[wave.op], *wave.args)
                root = make("div", number(1), root) if wave.op[0] == "t" else root
                if not self.ratio(make("sub", u, make("mul", root, root)))[0]:
                    return make("abs", root)
        if op not in ("abs", "cbrt", "pow", "where", "kink", "asin", "atan", "erfc"):
            return self.terms.definition(term)
        signs, (top, bottom) = self.signs(u), self._ratios[u]
        if op in ("where", "kink"):
            first = POSITIVE if op == "kink" else ALLOWED[term.detail]
            second = NEGATIVE if op == "kink" else ANY - first
            return term.args[1] if signs <= first else v if signs <= second else None
        if op == "pow":
            is_exponential = signs == POSITIVE and any(map(any, self._ratios[v]))
            return make("exp", make("mul", v, make("log", u))) if is_exponential else None
        if op == "abs" and signs >= NONZERO:
            return make("pow", make("mul", u, u), number(0.5))
        if op in ("abs", "cbrt") and -1 not in signs:
            return u if op == "abs" else make("pow", u, number(mpq(1, 3)))
        if op == "abs":
            return make("neg", u)
        has_pole = 0 in signs_in(self.values_of(bottom)) - signs_in(self.values_of(top))
        if op == "atan" and has_pole and signs in (POSITIVE, NEGATIVE):
            limit = make("mul", number(min(signs)), right_angle)
            return make("sub", limit, make("atan", make("div", number(1), u)))
        # The rest are odd about a point. One of u and -u is chosen, the positive one if known.
        is_negative = top and (top[max(top)] < 0 if signs >= NONZERO else -1 in signs)
        if is_negative and term not in self._mirrored:
            self._mirrored.add(mirror := make(op, make("neg", u)))
            return make("sub", number(2 * (op == "erfc")), mirror)
        return None
