"""Taylor polynomials of high order in one variable, for terms that nearly cancel."""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from gmpy2 import mpq

from .arithmetic import Arithmetic, Interval, Number, is_bounded, never
from .errors import MAX_SERIES_ORDER, MAX_SERIES_PARTS, TICK, Invalid, require
from .terms import Atom, Term
from .view import SMOOTH, View


class Series:
    """Coefficient k of a term u holds step**k u^(k) / k!, in variable i, all over the view.

    `exact` is the series at a point c of the view. If both sides of a quotient vanish to order m
    there, both are divided by (x - c)**m, which drops m coefficients: coefficient k of
    u / (x - c)**m at x is a weighted mean of coefficient k + m of u between c and x.
    """

    def __init__(self, view: View, i: int, step: Number, exact: "Series | None" = None) -> None:
        self.view, self.ops, self.i, self.step = view, view.arithmetic, i, step
        self.exact, self.zero = exact or self, view.arithmetic.constant(0)
        self.known: dict[Term, dict[int, Interval]] = {}  # without the coefficients that are 0
        self.counts: dict[Term, int] = {}
        self.shifts: dict[Term, int] = {}

    def of(self, term: Term, k: int) -> Interval:
        known = self.known.setdefault(term, {})
        while (n := self.counts.get(term, 0)) <= k:
            value = self.following(term, n) if n else self.first(term)
            require(is_bounded(value), "a coefficient is unbounded")
            known |= {} if value == self.zero else {n: value}
            self.counts[term] = n + 1
        return known.get(k, self.zero)

    def first(self, term: Term) -> Interval:
        TICK.get()()
        if term.variables >> self.i & 1:
            for arg in term.args:
                self.of(arg, 0)
            if term.op == "div":
                m = 0
                while all(self.exact.of(arg, m) == (0, 0) for arg in term.args):
                    m += 1
                    require(m < MAX_SERIES_ORDER, "a quotient is 0/0 to every order")
                top, bottom = (self.of(arg, m) for arg in term.args)
                require(never(bottom, "=="), "a divisor may be 0")
                self.shifts[term] = m
                self.view.continue_smoothly(term, self.ops.div(top, bottom))
            require(self.view.level(term) == SMOOTH, "a term is not proved to be smooth")
        return self.view.value(term)

    def following(self, term: Term, k: int) -> Interval:
        ops, total = self.ops, self.zero
        if not term.variables >> self.i & 1 or term.op == "variable":
            return ops.constant(self.step) if k == 1 and term.variables >> self.i & 1 else total
        if term.op == "div":  # a = y b
            (a, b), m = term.args, self.shifts[term]
            total = self.of(a, k + m)
            self.of(b, k + m)
            for _, y, factor in self.pairs(term, b, k + m, k - 1):
                total = ops.sub(total, ops.mul(y, factor))
            return ops.div(total, self.of(b, m))
        # y' is the sum of p a' over the arguments a, so k y_k is the sum of j a_j p_(k-j).
        for arg, partial in self.view.terms.partials(term):
            if arg.variables >> self.i & 1:
                self.of(arg, k)
                self.of(partial, k - 1)
                for j, a, p in self.pairs(arg, partial, k, k):
                    total = ops.add(total, ops.mul(ops.mul(ops.constant(j), a), p))
        return ops.div(total, ops.constant(k))

    def pairs(
        self, u: Term, v: Term, k: int, most: int
    ) -> Iterator[tuple[int, Interval, Interval]]:
        """j, u_j and v_(k-j), for j up to `most`, where neither is 0."""
        if k % 8 == 0:
            TICK.get()()
        a, b = self.known[u], self.known[v]
        for j in a if len(a) <= len(b) else [k - j for j in b]:
            if j <= most and j in a and k - j in b:
                yield j, a[j], b[k - j]


class Polynomial(NamedTuple):
    """Values within `error` of `unit` times the sum of coefficients[k] t**k, for |t| <= 1."""

    coefficients: list[int]
    unit: Number
    error: Number

    def values(self, count: int | None = None) -> Interval:
        """With a `count` of 1, those at t = 0."""
        first, *others = self.coefficients[:count]
        middle, spread = first * self.unit, sum(map(abs, others)) * self.unit + self.error
        return middle - spread, middle + spread

    def half(self, sign: int) -> "Polynomial":
        """With (t + sign) / 2 in the place of t."""
        degree = len(self.coefficients) - 1
        # In s = sign * t, from the highest power down. Each pass of sums divides by s - 1.
        row = [a * sign**k << degree - k for k, a in enumerate(self.coefficients)][::-1]
        shifted = []
        for k in range(degree + 1):
            *row, remainder = accumulate(row)
            shifted.append(remainder * sign**k)
        return Polynomial(shifted, self.unit / 2**degree, self.error)


def taylor_polynomial(thin: Series, wide: Series, term: Term, order: int) -> Polynomial:
    """Taylor's theorem, whose last coefficient is taken somewhere in the cell."""
    series = [*(thin.of(term, k) for k in range(order)), wide.of(term, order)]
    exact: list[Interval] = [(mpq(lo), mpq(hi)) for lo, hi in series]
    size, blur = max(abs(lo) for lo, _ in exact), sum(hi - lo for lo, hi in exact)
    unit = max(size / 2**thin.ops.below.precision, blur / 1024) or mpq(1)
    whole = [int((lo + hi + unit) // (2 * unit)) for lo, hi in exact]
    error = sum(max(hi - a * unit, a * unit - lo) for a, (lo, hi) in zip(whole, exact))
    while len(whole) > 1 and not whole[-1]:
        whole.pop()
    return Polynomial(whole, unit, error)


def layers(view: View, root: Term, i: int) -> tuple[list[Term], list[Term]]:
    """The outer terms, each after its arguments, and the cores under them that vary with i."""
    reached = {root}
    outer: list[Term] = []
    cores: list[Term] = []
    for term in reversed(view.terms.order((root,))):
        if term in reached:
            moving = {k: arg for k, arg in enumerate(term.args) if arg.variables >> i & 1}
            is_outer = len(moving) == 1 or term.op in ("min", "max")
            (outer if is_outer else cores).append(term)
            reached.update(moving.values() if is_outer else ())
    return outer[::-1], cores


def refute_by_series(
    cell: View, ops: Arithmetic, atom: Atom, i: int, c: Number, order: int
) -> None:
    """Raises Invalid unless the atom holds nowhere in the cell, whose arithmetic is exact."""
    lo, hi = cell.sides[i]
    require(is_bounded((lo, hi)) and lo < hi, "the side is a point, or unbounded")
    radius, sides = max(hi - c, c - lo), [*cell.sides]
    sides[i] = min(lo, c), max(hi, c)
    view = View(cell.terms, ops, tuple(map(ops.adopt, sides)), cell.free)
    exact = Series(cell.at({i: (c, c)}), i, 1)
    thin = Series(view.at({i: ops.constant(c)}), i, radius, exact)
    wide, (outer, cores) = Series(view, i, radius, exact), layers(view, atom.term, i)

    def is_refuted(ranges: list[Interval]) -> bool:
        known = dict(zip(cores, map(ops.adopt, ranges)))
        for term in outer:
            args = [known[arg] if arg in known else view.value(arg) for arg in term.args]
            known[term] = view.apply(term, *args)
        return never(known[atom.term], atom.relation)

    parts = [(c, radius, [taylor_polynomial(thin, wide, core, order) for core in cores])]
    for _ in range(MAX_SERIES_PARTS):
        TICK.get()()
        middle, reach, polynomials = parts.pop()
        is_outside = middle + reach <= lo or hi <= middle - reach
        if not is_outside and not is_refuted([p.values() for p in polynomials]):
            is_hopeful = not lo <= middle <= hi or is_refuted([p.values(1) for p in polynomials])
            require(is_hopeful, "it does not follow")
            for sign in (1, -1):
                halves = [p.half(sign) for p in polynomials]
                parts.append((middle + sign * reach / 2, reach / 2, halves))
        if not parts:
            return
    raise Invalid(f"it does not follow from {MAX_SERIES_PARTS:,} parts of the side")
