"""The Taylor models of `i_taylor`: a polynomial about the middle of the cell, and a remainder."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

from gmpy2 import mpq

from certopt.certify.coq.model.arithmetic import NoResult, Scalars
from certopt.checker.arithmetic import Interval, Number, hull, is_bounded
from certopt.checker.terms import Term


class _Model(NamedTuple):
    coefficients: list[Interval]
    remainder: Interval


@cache
def _atan_numerator(k: int) -> list[Number]:
    """Coefficient k > 0 of the series of atan at x is this polynomial over (1 + x**2)**k."""
    if k == 1:
        return [mpq(1)]
    q = [0, *_atan_numerator(k - 1), 0, 0]
    return [((j + 1) * q[j + 2] + (j + 1 - 2 * k) * q[j]) / mpq(k) for j in range(k)]


class TaylorModels:
    """Of one degree, in the variable at `position`, on one cell."""

    def __init__(self, ops: Scalars, degree: int, position: int, side: Interval) -> None:
        if not is_bounded(side):
            raise NoResult
        self.ops, self.degree, self.position, self.side = ops, degree, position, side
        self.centre, self.zero = ops.middle(side), ops.number(0)
        self.offset = ops.sub(side, self.centre)
        self.cube, self.beyond = (ops.pown(self.offset, n) for n in (3, degree + 1))

    def enclosure(self, order: Sequence[Term], values: dict[Term, Interval]) -> Interval:
        """Of the last term. `values` has the terms in which the variable does not occur."""
        models: dict[Term, _Model] = {}
        for term in order:
            if not term.variables >> self.position & 1:
                models[term] = _Model([values[term]], self.zero)
            elif term.op == "variable":
                models[term] = _Model([self.centre, self.ops.number(1)], self.zero)
            else:
                models[term] = self._step(term, *(models[arg] for arg in term.args))
        return self._range(models[order[-1]])

    def _step(self, term: Term, f: _Model, *others: _Model) -> _Model:
        ops, op, last = self.ops, term.op, term.args[-1]
        if op in ("add", "sub"):
            return self._sum(f, others[0] if op == "add" else self._negated(others[0]))
        if op == "mul":
            return self._product(f, *others)
        if op == "div" and not last.variables >> self.position & 1:
            inverse = ops.div(ops.number(1), others[0].coefficients[0])
            return self._product(f, _Model([inverse], self.zero))
        if op == "div":
            return self._product(f, self._composed("pown", -1, others[0], last))
        if op == "neg":
            return self._negated(f)
        if op == "abs":
            y = self._range(f)
            if y[0] < 0 < y[1]:
                return _Model([self.zero], ops.function(op, y))
            return f if y[0] >= 0 else self._negated(f)
        if op in ("floor", "ceil"):
            steps = ops.function(op, self._range(f))
            if steps[0] == steps[1]:
                return _Model([steps], self.zero)
            return self._sum(f, _Model([self.zero], (-1, 0) if op == "floor" else (0, 1)))
        return f if term.detail == 1 else self._composed(op, term.detail, f, last)

    def _negated(self, f: _Model) -> _Model:
        return _Model([*map(self.ops.neg, f.coefficients)], self.ops.neg(f.remainder))

    def _sum(self, f: _Model, g: _Model) -> _Model:
        add, pairs = self.ops.add, zip_longest(f.coefficients, g.coefficients, fillvalue=self.zero)
        return _Model([add(a, b) for a, b in pairs], add(f.remainder, g.remainder))

    def _horner(self, coefficients: Sequence[Interval], x: Interval) -> Interval:
        add, mul, y = self.ops.add, self.ops.mul, self.zero
        for c in reversed(coefficients):
            y = add(mul(y, x), c)
        return y

    def _bound(self, coefficients: Sequence[Interval]) -> Interval:
        """The square is completed in the first three terms, if it can be."""
        ops, x = self.ops, self.offset
        if len(coefficients) < 3 or coefficients[2][0] <= 0 <= coefficients[2][1]:
            return self._horner(coefficients, x)
        a, b, c, *tail = coefficients
        twice = ops.add(c, c)
        vertex = ops.sub(a, ops.div(ops.pown(b, 2), ops.add(twice, twice)))
        square = ops.mul(c, ops.pown(ops.add(x, ops.div(b, twice)), 2))
        return ops.add(ops.add(vertex, square), ops.mul(self.cube, self._horner(tail, x)))

    def _range(self, f: _Model) -> Interval:
        return self.ops.add(self._bound(f.coefficients), f.remainder)

    def _product(self, f: _Model, g: _Model) -> _Model:
        add, mul, kept = self.ops.add, self.ops.mul, self.degree + 1
        whole = [self.zero] * (len(f.coefficients) + len(g.coefficients) - 1)
        for i, a in enumerate(f.coefficients):
            for k, b in enumerate(g.coefficients, i):
                whole[k] = add(whole[k], mul(a, b))
        remainder = add(mul(self._bound(whole[kept:]), self.beyond), mul(f.remainder, g.remainder))
        for first, second in ((f, g), (g, f)):
            if any(first.remainder):
                remainder = add(remainder, mul(first.remainder, self._bound(second.coefficients)))
        return _Model(whole[:kept], remainder)

    def _composed(self, op: str, power: int, f: _Model, argument: Term) -> _Model:
        if argument.op == "variable":
            return self._basic(op, power, self.centre, self.side)
        ops, (first, *rest) = self.ops, f.coefficients
        centre = ops.middle(first)
        outer = self._basic(op, power, centre, hull(self._range(f), centre))
        change = _Model([ops.sub(first, centre), *rest], f.remainder)
        total = _Model(outer.coefficients[-1:], self.zero)
        for c in reversed(outer.coefficients[:-1]):
            total = self._sum(self._product(total, change), _Model([c], self.zero))
        return _Model(total.coefficients, ops.add(total.remainder, outer.remainder))

    def _basic(self, op: str, power: int, centre: Interval, side: Interval) -> _Model:
        """Where the next derivative keeps its sign, the remainder is greatest at an end."""
        ops, n = self.ops, self.degree
        if not is_bounded(side):
            raise NoResult
        coefficients = self._series(op, power, centre, n)
        last = [*self._series(op, power, side, n + 1), *[self.zero] * (n + 1)][n + 1]
        if last[0] < 0 < last[1]:
            return _Model(coefficients, ops.mul(last, ops.pown(ops.sub(side, centre), n + 1)))
        remainder = self.zero
        for end in (*side, centre[0]):
            near = self._horner(coefficients, ops.sub((end, end), centre))
            (value,) = self._series(op, power, (end, end), 0)
            remainder = hull(remainder, ops.sub(value, near))
        return _Model(coefficients, remainder)

    def _series(self, op: str, power: int, x: Interval, n: int) -> list[Interval]:
        """The function's Taylor coefficients on x up to degree n, but for trailing zeros."""
        ops, number = self.ops, self.ops.number
        if op == "pown" and power >= 0:
            degrees = range(min(n, power) + 1)
            return [ops.mul(number(math.comb(power, k)), ops.pown(x, power - k)) for k in degrees]
        found = [ops.div(number(1), x) if op == "pown" else ops.function(op, x)]
        for k in range(1, n + 1):
            if op == "pown":
                c = ops.div(found[-1], ops.neg(x))
            elif op == "exp":
                c = ops.div(found[-1], number(k))
            elif op == "sqrt":
                c = ops.div(ops.mul(number(3 - 2 * k), found[-1]), ops.mul(number(2 * k), x))
            elif op == "log":
                c = ops.div(number(mpq((-1) ** (k - 1), k)), ops.pown(x, k))
            elif op == "atan":
                top = self._horner([*map(number, _atan_numerator(k))], x)
                c = ops.div(top, ops.pown(ops.add(number(1), ops.pown(x, 2)), k))
            elif k == 1:
                c = ops.function("cos", x) if op == "sin" else ops.neg(ops.function("sin", x))
            else:
                c = ops.div(found[-2], number(k - k * k))
            found.append(c)
        return found
