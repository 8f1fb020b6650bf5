"""Interval's operations, on one cell at any precision or on many in doubles.

An interval is a pair (lo, hi). Unlike ours, an operation whose argument is partly outside its
domain has no result at all, but for the square root, which is 0 below 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache

import numpy as np
from gmpy2 import mpfr, mpq

from certopt.backends.base import Mask, Program
from certopt.backends.float64 import best_float64
from certopt.checker.arithmetic import WHOLE_LINE, Arithmetic, Interval, Number, size
from certopt.checker.terms import Term
from certopt.expr.graph import Graph

# The precision of the machine's doubles, which the tactic uses unless it is given `i_prec`.
DOUBLES = 53
NO_RESULT = (math.nan, math.nan)
_SPARE_BITS, _SPARE_IN_DOUBLES = 10, 3
_BLUR = 2.0 ** (_SPARE_IN_DOUBLES - DOUBLES)
# Past these sizes, cos and sin are bounded by their value in the middle and a slope of 1.
_FAR = {"cos": 6.28, "sin": 7.85}
# Above this, the library finds a sine or cosine from the cosine of a smaller angle.
_SMALL_ANGLE = 0.45


class NoResult(Exception):
    """The operation may be undefined on its argument."""


class Operations(ABC):
    """Those of the tactic with `bits` of precision."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.unit: Number = 2.0**-bits if bits < 1000 else mpfr(mpq(1, 2**bits))

    @abstractmethod
    def apply(self, op: str, *args: Interval) -> Interval:
        """A tight enclosure, on the part of the arguments that is in the domain."""

    @abstractmethod
    def pown(self, a: Interval, n: int) -> Interval: ...

    @abstractmethod
    def number(self, value: Number) -> Interval: ...

    @abstractmethod
    def select(self, test: Mask, a: Interval, b: Interval) -> Interval: ...

    @abstractmethod
    def provided(self, test: Mask, a: Interval) -> Interval:
        """`a`, which leads to no result where the test fails."""

    def add(self, a: Interval, b: Interval) -> Interval:
        return self.apply("add", a, b)

    def sub(self, a: Interval, b: Interval) -> Interval:
        return self.apply("sub", a, b)

    def mul(self, a: Interval, b: Interval) -> Interval:
        return self.apply("mul", a, b)

    def neg(self, a: Interval) -> Interval:
        return self.apply("neg", a)

    def div(self, a: Interval, b: Interval) -> Interval:
        return self.apply("div", a, self.provided((b[0] > 0) | (b[1] < 0), b))

    def _blurred(self, a: Interval, share: Number) -> Interval:
        return self.add(a, self.mul(a, (-share, share))) if np.any(share) else a

    def function(self, op: str, a: Interval) -> Interval:
        if op in _FAR:
            return self._wave(op, a)
        if op == "sqrt":
            a = self.apply("max", a, self.number(0))
        y = self.apply(op, self.provided(a[0] > 0, a) if op == "log" else a)
        if self.bits > DOUBLES or op not in ("exp", "log", "atan"):
            return y
        # The argument is brought under 2**-8 by halving or by roots, which doubles cannot make up
        # for with more bits.
        if op == "exp":
            return self._blurred(y, self.unit * 2**12 * np.minimum(np.maximum(-a[0], a[1]), 2000))
        return self.add(self._blurred(y, self.unit * 2**12), (-16 * self.unit, 16 * self.unit))

    def _wave(self, op: str, a: Interval) -> Interval:
        one, reach = self.number(1), np.maximum(-a[0], a[1])
        is_wide = (a[1] - a[0] > 3) & (reach > _FAR[op])
        a = self.select(is_wide, (self.number(-4)[0], self.number(4)[1]), a)
        reach, radius, middle = np.maximum(-a[0], a[1]), (a[1] - a[0]) / 2, self.middle(a)
        crude = self.add(self.apply(op, middle), (-radius, radius))
        y = self.select(reach > _FAR[op], crude, self.apply(op, a))
        # Each doubling of the angle makes the error four times as large.
        error = self.unit * 2**10 * np.maximum(reach - _SMALL_ANGLE, 0) ** 2
        if op == "sin":
            # At a point it is the root of 1 - cos**2, which loses half the bits near a zero.
            loss = self.apply("abs", y)[0] + error**0.5 + self.unit
            error = self.select(radius < reach * 2**-30, (error / loss,) * 2, (error, error))[0]
            y = self.select(reach < 1.57, self._blurred(y, 4 * error), self.add(y, (-error, error)))
        else:
            y = self.add(y, (-error, error))
        return self.apply("max", self.apply("min", y, one), self.neg(one))

    @abstractmethod
    def middle(self, a: Interval) -> Interval: ...

    def step(self, term: Term, *args: Interval) -> Interval:
        """The term's own operation."""
        if term.op == "pown":
            return self.pown(args[0], term.detail)
        if term.op == "div":
            return self.div(*args)
        return self.function(term.op, *args) if len(args) == 1 else self.apply(term.op, *args)


class Scalars(Operations):
    """Ends are MPFR numbers. Where there is no result, it raises NoResult."""

    def __init__(self, bits: int) -> None:
        super().__init__(bits)
        self.tight = Arithmetic(bits - (_SPARE_IN_DOUBLES if bits == DOUBLES else _SPARE_BITS))
        if bits == DOUBLES:
            self.tight.below.emax = self.tight.above.emax = 1000
            self.tight.below.emin = self.tight.above.emin = -1000
        for op in ("add", "sub", "mul", "neg", "middle"):
            setattr(self, op, getattr(self.tight, op))

    def apply(self, op: str, *args: Interval) -> Interval:
        return getattr(self.tight, op)(*map(self.tight.adopt, args))

    def pown(self, a: Interval, n: int) -> Interval:
        return self.tight.pown(a, n)

    def number(self, value: Number) -> Interval:
        return self.tight.constant(value)

    def middle(self, a: Interval) -> Interval:
        return self.tight.middle(a)

    def select(self, test: Mask, a: Interval, b: Interval) -> Interval:
        return a if test else b

    def provided(self, test: Mask, a: Interval) -> Interval:
        if not test:
            raise NoResult
        return a

    def constants(self, order: Sequence[Term]) -> dict[Term, Interval]:
        """The values of the terms that have no variable."""
        known: dict[Term, Interval] = {}
        for term in (term for term in order if not term.variables):
            if term.value is not None:
                y = self.number(term.value)
                if self.bits == DOUBLES and term.value.denominator > 1:
                    # Each operation on doubles steps outward, even if it is exact.
                    y = self._blurred(y, _BLUR * size(term.value.denominator))
                if self.bits == DOUBLES and size(term.value) > 1000:
                    y = WHOLE_LINE
            elif term.op == "pi":
                y = self._blurred(self.tight.pi(), 64 * self.unit)
            else:
                y = self.step(term, *(known[arg] for arg in term.args))
            known[term] = y
        return known


scalars = cache(Scalars)


@cache
def _program(op: str, count: int, power: int) -> Program:
    graph = Graph()
    *args, blur = inputs = graph.new_inputs(count + 1)
    y = args[0] ** power if power else graph.node(op, tuple(args))
    is_exact = op in ("neg", "abs", "min", "max", "floor", "ceil")
    return best_float64().compile(inputs, [y if is_exact else y * blur])


class Batches(Operations):
    """Doubles for `count` cells. An end is an array or a float; NaN stands for no result."""

    def __init__(self, count: int) -> None:
        super().__init__(DOUBLES)
        self.count = count

    def _run(self, op: str, args: Sequence[Interval], power: int = 0) -> Interval:
        rows = np.empty((self.count, len(args), 2))
        for k, (lo, hi) in enumerate(args):
            rows[:, k, 0], rows[:, k, 1] = lo, hi
        blur = _BLUR * max(power, 1)
        return _program(op, len(args), power).run(rows, np.array([[1 - blur, 1 + blur]]))[:, 0].T

    def apply(self, op: str, *args: Interval) -> Interval:
        return self._run(op, args)

    def pown(self, a: Interval, n: int) -> Interval:
        return self._run("pown", [a], n) if n else self.provided(a[0] == a[0], (1.0, 1.0))

    def number(self, value: Number) -> Interval:
        return float(value), float(value)

    def middle(self, a: Interval) -> Interval:
        return (a[0] / 2 + a[1] / 2,) * 2

    def select(self, test: Mask, a: Interval, b: Interval) -> Interval:
        return np.where(test, a[0], b[0]), np.where(test, a[1], b[1])

    def provided(self, test: Mask, a: Interval) -> Interval:
        return self.select(test, a, NO_RESULT)
