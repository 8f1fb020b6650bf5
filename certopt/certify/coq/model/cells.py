"""What one call of the tactic finds on each cell of its bisection, and what that costs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from certopt.backends.base import Array, Mask
from certopt.certify.coq.model.arithmetic import (
    DOUBLES,
    NO_RESULT,
    Batches,
    NoResult,
    Operations,
    scalars,
)
from certopt.certify.coq.model.taylor import TaylorModels
from certopt.checker.arithmetic import Interval, is_bounded
from certopt.checker.terms import Term, Terms

_DEFAULT_DEGREE, _DEFAULT_DEPTH = 10, 15
_FUNCTIONS = ("exp", "log", "sin", "cos", "atan")


class Hints(NamedTuple):
    """The tactic's options. Variables are positions."""

    bisect: tuple[int, ...] = ()
    method: str = ""  # or "autodiff" or "taylor", in `variable`
    variable: int = 0
    degree: int = _DEFAULT_DEGREE
    bits: int = DOUBLES
    depth: int = _DEFAULT_DEPTH

    def tactic(self, names: Sequence[str]) -> str:
        options = [f"i_bisect {names[i]}" for i in self.bisect]
        options += [f"i_{self.method} {names[self.variable]}"] if self.method else []
        options += [f"i_degree {self.degree}"] * (self.degree != _DEFAULT_DEGREE)
        options += [f"i_prec {self.bits}"] * (self.bits != DOUBLES)
        options += [f"i_depth {self.depth}"] * (self.depth > _DEFAULT_DEPTH)
        return f"interval with ({', '.join(options)})" if options else "interval"


class Target(NamedTuple):
    """`term relation bound` with a constant bound. The relation "within" is |term| <= bound."""

    term: Term
    relation: str
    bound: Term


class Cost(NamedTuple):
    """Seconds, roughly: for Coq on one cell; for this model on one cell, and on each batch."""

    coq: float
    model: float
    batch: float


class Evaluator:
    """Raises NoResult if a constant has no value."""

    def __init__(self, terms: Terms, target: Target, hints: Hints) -> None:
        self.target, self.hints, self.ops = target, hints, scalars(hints.bits)
        self.order = terms.order((target.term,))
        self.moving = [term for term in self.order if term.variables]
        self.constants = self.ops.constants(terms.order((target.term, target.bound)))
        self.is_batched = hints.bits == DOUBLES and hints.method != "taylor"

    def holds(self, cells: Array) -> Mask:
        """Whether the tactic accepts each of the cells, which are shaped (N, n, 2)."""
        if self.is_batched:
            constants = {term: (float(a), float(b)) for term, (a, b) in self.constants.items()}
            found = self._holds(Batches(len(cells)), constants, list(cells.transpose(1, 2, 0)))
            return np.broadcast_to(found, len(cells))
        boxes = ([*map(self.ops.tight.adopt, cell)] for cell in cells.tolist())
        return np.array([bool(self._holds(self.ops, self.constants, box)) for box in boxes])

    def margin(self, point: Sequence[Interval]) -> float:
        """How many times the rounding error fits between the two sides; -1 if it is false there."""
        box = [*map(self.ops.tight.adopt, point)]
        y = _attempt(lambda: self._values(self.ops, self.constants, box)[self.target.term])
        relation, bound = self.target.relation, self.constants[self.target.bound]
        if not is_bounded(y):
            return 0
        lo, hi = self.ops.sub(self.ops.function("abs", y) if relation == "within" else y, bound)
        if lo == hi:
            is_true = self._accepts(self.constants, [y[0]], [y[1]])
            return math.inf if is_true else -1 if lo or self.hints.bits != DOUBLES else 0
        room = max(lo, -hi) if relation == "!=" else lo if relation[0] == ">" else -hi
        return 0 if lo <= 0 <= hi else float(room / (hi - lo)) if room > 0 else -1

    def _values(
        self,
        ops: Operations,
        constants: dict[Term, Interval],
        box: Sequence[Interval],
        but: int = 0,
    ) -> dict[Term, Interval]:
        """Of all terms, but those with a variable in the bit mask."""
        known = dict(constants)
        for term in self.moving:
            if not term.variables & but:
                args = [known[arg] for arg in term.args]
                known[term] = ops.step(term, *args) if args else box[term.detail]
        return known

    def _holds(self, ops: Operations, constants: dict[Term, Interval], box: list[Interval]) -> Mask:
        root, method, i = self.target.term, self.hints.method, self.hints.variable
        try:
            values = self._values(ops, constants, box, but=(method == "taylor") << i)
            if method == "taylor":
                models = TaylorModels(self.ops, self.hints.degree, i, box[i])
                values[root] = models.enclosure(self.order, values)
        except NoResult:
            return np.False_  # type: ignore[return-value]
        y = values[root]
        if method != "autodiff":
            return self._accepts(constants, [y[0]], [y[1]])

        def at(side: Interval) -> Interval:
            moved = [*box[:i], side, *box[i + 1 :]]
            return _attempt(lambda: self._values(ops, constants, moved)[root])

        slope, middle = _attempt(lambda: self._slope(ops, values)), ops.middle(box[i])
        rises, falls = slope[0] >= 0, slope[1] <= 0
        is_monotone = rises | falls
        # A monotone term is bounded by its two faces alone; any other also by its mean value form.
        bounds = [ops.select(is_monotone, NO_RESULT, y)]
        if np.any(is_monotone):
            first, last = (NO_RESULT if np.any(abs(e) == math.inf) else at((e, e)) for e in box[i])
            backward = ops.select(falls, (last[0], first[1]), NO_RESULT)
            bounds.append(ops.select(rises, (first[0], last[1]), backward))
        if np.any((slope[0] < 0) & (slope[1] > 0) & (slope[1] - slope[0] < math.inf)):
            bounds.append(ops.add(at(middle), ops.mul(ops.sub(box[i], middle), slope)))
        return self._accepts(constants, *zip(*bounds))

    def _slope(self, ops: Operations, values: dict[Term, Interval]) -> Interval:
        """A kink or a step in any variable leaves no slope, even in the others."""
        zero, one = ops.number(0), ops.number(1)
        slopes: dict[Term, Interval] = {}
        for term in self.moving:
            op, y = term.op, values[term]
            if op == "variable":
                slopes[term] = one if term.detail == self.hints.variable else zero
                continue
            first, last = term.args[0], term.args[-1]
            a, b, da, db = values[first], values[last], slopes.get(first), slopes.get(last)
            if op == "mul" and (da is None or db is None):
                slopes[term] = ops.mul(a, db) if da is None else ops.mul(da, b)
                continue
            da, db = (zero if d is None else d for d in (da, db))
            if op in ("add", "sub", "neg"):
                slope = ops.neg(da) if op == "neg" else ops.apply(op, da, db)
            elif op == "mul":
                slope = ops.add(ops.mul(da, b), ops.mul(db, a))
            elif op == "div":
                slope = ops.div(ops.sub(da, ops.mul(db, y)), b)
            elif op == "pown":
                lowered = ops.pown(a, term.detail - 1) if term.detail else ops.div(one, a)
                slope = ops.mul(da, ops.mul(ops.number(term.detail), lowered))
            elif op in ("exp", "sin", "cos"):
                factor = y if op == "exp" else ops.function("cos" if op == "sin" else "sin", a)
                slope = ops.mul(da, ops.neg(factor) if op == "cos" else factor)
            elif op == "abs":
                slope = ops.provided((a[0] > 0) | (a[1] < 0), ops.select(a[0] > 0, da, ops.neg(da)))
            elif op == "atan":
                slope = ops.div(da, ops.add(one, ops.pown(a, 2)))
            else:
                slope = ops.div(da, a if op == "log" else ops.add(y, y) if op == "sqrt" else zero)
            slopes[term] = slope
        return slopes[self.target.term]

    def _accepts(
        self, constants: dict[Term, Interval], lows: Sequence[Array], highs: Sequence[Array]
    ) -> Mask:
        """Given several bounds on either side. In doubles an attained bound is never proved."""
        relation, (least, most) = self.target.relation, constants[self.target.bound]
        if relation == "within":
            most = -least if isinstance(least, float) else self.ops.neg((least, least))[0]
        is_strict = relation in ("<", ">", "!=") or self.hints.bits == DOUBLES
        above = below = np.False_
        for lo, hi in zip(lows, highs):
            above = above | (lo > most if is_strict else lo >= most)
            below = below | (hi < least if is_strict else hi <= least)
        both = above & below if relation == "within" else above | below
        return np.asarray({"<": below, ">": above}.get(relation[0], both))

    def cost(self) -> Cost:
        """Measured with Coq 8.16 on one core."""
        hints = self.hints
        functions = sum(term.op in _FUNCTIONS for term in self.moving)
        steps = sum(
            2 + term.detail.bit_length() if term.op == "pown" else 1 for term in self.moving
        )
        if hints.method == "taylor":
            dense, sparse = self._products()
            coq_steps, functions = steps + 2 * dense + sparse / 3, 4 * functions
            steps += 2 * dense
        else:
            times = 6 if hints.method else 1
            coq_steps = steps = steps * times
            functions *= (times + 2) // 2
        if hints.bits == DOUBLES:
            coq = 0.5e-6 * coq_steps + 40e-6 * functions
        else:
            limbs = max(1.0, hints.bits / 64)
            coq = (
                15e-6 if hints.method == "taylor" else 7e-6
            ) * limbs * coq_steps + 0.7e-3 * limbs**1.6 * functions
        if self.is_batched:
            return Cost(
                coq, 5e-8 * (steps + 15 * functions + 10), 8e-6 * (steps + 15 * functions) + 1e-4
            )
        return Cost(coq, 2e-6 * (steps + 30 * functions + 20), 1e-4)

    def _products(self) -> tuple[float, float]:
        """How many products of coefficients the Taylor models take: with no zero, and in all."""
        n, dense, sparse = self.hints.degree + 1, 0.0, 0.0
        sizes: dict[Term, int] = {}
        for term in (term for term in self.moving if term.variables >> self.hints.variable & 1):
            op, given = term.op, [sizes.get(arg, 1) for arg in term.args]
            size, dense = max(given, default=2), dense + sum(given) / 2
            is_inverse = op == "div" and given[1] > 1
            if is_inverse or op in (*_FUNCTIONS, "sqrt", "pown"):
                count = min(term.detail + 1, n) if op == "pown" else n
                size = min(n, (count - 1) * (given[-1] - 1) + 1)
                dense += 6 * count + (op == "atan") * n * n
                if term.args[-1].op != "variable":
                    dense, sparse = dense + count * size * (given[-1] + 2), sparse + n**3
                given[-1] = size
            if is_inverse or (op == "mul" and min(given) > 1):
                size = min(n, sum(given) - 1)
                dense, sparse = dense + given[0] * given[1] + 2 * sum(given), sparse + n * n
            sizes[term] = size
        return dense, sparse


def _attempt(compute: Callable[[], Interval]) -> Interval:
    try:
        return compute()
    except NoResult:
        return NO_RESULT
