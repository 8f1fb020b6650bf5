"""The search for hints with which one call of the tactic succeeds.

Each candidate bisects as the tactic would, a level at a time. The one that has cost least goes
next, so the first to finish is about the cheapest.
"""

import heapq
import math
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import Array
from certopt.certify.coq.model.arithmetic import DOUBLES, NoResult, scalars
from certopt.certify.coq.model.cells import Evaluator, Hints, Target
from certopt.checker.arithmetic import WHOLE_LINE, Number, is_bounded
from certopt.checker.terms import Term, Terms

# The constant terms below and above a variable that the tactic finds among the hypotheses.
Side: TypeAlias = tuple[tuple[Term, ...], tuple[Term, ...]]

# Of Coq's time. In several variables a tree of calls is the better way past the first limit.
_MOST_SECONDS, _MOST_SECONDS_IN_ONE_VARIABLE = 10, 60
_PRECISIONS = [DOUBLES, 60, 80, 100, 120, 150, 180, 220, 260, 320, 400, 500, 700, 1000, 1400, 2000]
_PRECISIONS += [3000, 4500, 8500]
_DEGREES = (3, 6, 10, 14, 18, 23, 29, 36, 45)
_MOST_AUTODIFF_VARIABLES = 6
# Rounding errors must fit this many times between the two sides: at the first points that are
# tried, and later in the middle of a cell that fails.
_FIRST_MARGIN, _LATER_MARGIN = 2**10, 4
_SAMPLES = 6
# The effort that is left once a candidate fails on tiny cells, for each bit that may be needed.
_PATIENCE = 0.008
_TINY = 2.0**-200


class Call(NamedTuple):
    """It proves the target at that index, in about that many seconds."""

    target: int
    hints: Hints
    seconds: float


class _False(Exception):
    """The target fails at a point."""


# Yields the effort that it will have taken after its next step, and the model's part in that step.
_Run: TypeAlias = Generator[tuple[float, float], None, tuple[Hints, float] | None]


class HintSearch:
    """For any one of the targets, on one box."""

    def __init__(
        self, terms: Terms, targets: Sequence[Target], sides: Sequence[Side], most_bits: int
    ) -> None:
        self.terms, self.targets, self.sides = terms, targets, sides
        self.precisions = [bits for bits in _PRECISIONS if bits < 1.5 * most_bits]
        self._patience, self._is_stuck = _PATIENCE * most_bits, False
        self.false: set[int] = set()
        # The middle of a cell on which the first target failed for good, however small it was made.
        self.obstacle: dict[int, float] = {}
        self._roots: dict[int, Array] = {}

    def best(self, most_effort: float, is_plain: bool = False) -> Call | None:
        """`most_effort` is the model's own time, counted and not measured, in about seconds.

        `is_plain` rules out `i_autodiff` and `i_taylor`.
        """
        queue: list[tuple[float, int, int, _Run]] = []
        with np.errstate(all="ignore"):
            for k in range(len(self.targets)):
                for hints in self._candidates(k, is_plain):
                    queue.append((0, len(queue), k, self._run(k, hints)))
            while queue and most_effort > 0:
                _, rank, k, run = heapq.heappop(queue)
                try:
                    if k not in self.false:
                        effort, spent = next(run)
                        most_effort = min(
                            most_effort - spent, self._patience if self._is_stuck else math.inf
                        )
                        heapq.heappush(queue, (effort, rank, k, run))
                except StopIteration as end:
                    if end.value:
                        return Call(k, *end.value)
                except _False:
                    self.false.add(k)
                except NoResult:
                    continue
        return None

    def _root(self, bits: int) -> Array:
        """The box, shaped (n, 2, 2): for each end of each side, bounds on where Coq has it."""
        if bits not in self._roots:
            ops, root = scalars(bits), np.empty((len(self.sides), 2, 2), dtype=object)
            for i, side in enumerate(self.sides):
                for upper, ends in enumerate(side):
                    known = ops.constants(self.terms.order(ends))
                    found = [known[end] for end in ends] or [(WHOLE_LINE[upper],) * 2]
                    root[i, upper] = [_plain((max, min)[upper](part)) for part in zip(*found)]
            if bits == DOUBLES:
                root = root.astype(float)
                root += np.nan_to_num(abs(root) * 2.0**-50 + _TINY, posinf=0) * [-1, 1]
            self._roots[bits] = root
        return self._roots[bits]

    def _least_precision(self, k: int, used: Sequence[int]) -> int | None:
        """That tells the two sides apart at a few points; None if none does, or it is false."""
        shares = np.random.default_rng(0).integers(1, 256, (_SAMPLES, len(self.sides))).tolist()
        for bits in self.precisions:
            try:
                sides = _outer(self._root(bits)[None])[0].tolist()
                evaluator = Evaluator(self.terms, self.targets[k], Hints(bits=bits))
            except NoResult:
                continue
            if bits == DOUBLES and not all(is_bounded(sides[i]) for i in used):
                continue
            while shares:
                point = [_point(side, mpq(n, 256)) for side, n in zip(sides, shares[-1])]
                margin = evaluator.margin(point)
                if margin < 0:
                    self.false.add(k)
                    return None
                if margin < _FIRST_MARGIN:
                    break
                shares = shares[:-1] if used else []
            else:
                return bits
        return None

    def _candidates(self, k: int, is_plain: bool) -> Iterator[Hints]:
        counts = occurrences(self.terms, self.targets[k].term)
        used = sorted(t.detail for t in counts if t.op == "variable")
        if (bits := self._least_precision(k, used)) is None:
            return
        root = self._root(max(bits, _PRECISIONS[1]))
        free = tuple(i for i in used if root[i, 0, 1] < root[i, 1, 0])
        times = {t.detail: count for t, count in counts.items() if t.op == "variable"}
        # Bounds are exact in a variable that occurs once, so halving it gains them nothing.
        repeated = tuple(i for i in free if times[i] > 1)
        has_waves = any(t.op in ("sin", "cos") for t in counts)
        found = [Hints(repeated), *[Hints(free)] * has_waves]
        for i in sorted(repeated, key=lambda i: -times[i])[
            : _MOST_AUTODIFF_VARIABLES * (not is_plain)
        ]:
            others = tuple(j for j in repeated if j != i)
            choices = (repeated, *[others] * bool(others), free)
            found += [Hints(bisect, "autodiff", i) for bisect in choices]
        for hints in dict.fromkeys(found):
            yield hints._replace(bits=bits)
            if bits == DOUBLES:  # which prove no bound that is attained
                yield hints._replace(bits=_PRECISIONS[1])
        for i in repeated if len(repeated) < 3 and not is_plain else ():
            for degree in _DEGREES if len(repeated) == 1 else _DEGREES[:3]:
                yield Hints(repeated, "taylor", i, degree, bits)

    def _run(self, k: int, hints: Hints) -> _Run:
        """It starts again with more bits whenever rounding is what makes a cell fail."""
        effort = 0.0 if hints.bits == DOUBLES else 0.01
        # A bound that was given to many digits is likely to be as close as that.
        bound = self.targets[k].bound.value
        likely = min(bound.numerator.bit_length() + 20 if bound else 0, self.precisions[-1])
        for bits in (b for b in self.precisions if b == hints.bits or b >= max(hints.bits, likely)):
            evaluator = Evaluator(self.terms, self.targets[k], hints._replace(bits=bits))
            cost, cells, seconds = evaluator.cost(), self._root(bits)[None], 0.0
            spent, count = 0.0, len(hints.bisect)
            for depth in range(count * (45 if bits == DOUBLES else bits + 40) + 1):
                seconds += cost.coq * len(cells)
                if seconds > (
                    _MOST_SECONDS_IN_ONE_VARIABLE
                    if count == 1 and hints.method == "taylor"
                    else _MOST_SECONDS
                ):
                    return None
                step = cost.batch + cost.model * len(cells)
                effort += step * (20 if count > 1 else 1) + cost.coq * len(cells)
                yield effort, spent
                spent, cells = step, cells[~evaluator.holds(_outer(cells))]
                if not len(cells):
                    # Coq's cells differ a little from these, so it may need to go deeper.
                    deepest = -(-(depth + 2 * count + 2) // 5) * 5
                    if depth or hints.method == "taylor":
                        return evaluator.hints._replace(depth=deepest), seconds
                    return evaluator.hints._replace(bisect=()), seconds
                point = [
                    _point(side, mpq(1, 2)) for side in _outer(cells)[len(cells) // 2].tolist()
                ]
                if (margin := evaluator.margin(point)) < 0:
                    raise _False
                if not k and count and depth >= 30 * count:
                    self._is_stuck = True
                    # On a half-line the cells may have grown instead.
                    if (abs(_outer(cells)[:, hints.bisect]) < math.inf).all():
                        self.obstacle = {i: float(point[i][0]) for i in hints.bisect}
                if margin < _LATER_MARGIN:
                    break
                if count:
                    cells = _halves(cells, hints.bisect[depth % count])
            else:
                if bits != DOUBLES or hints.method != "taylor":
                    return None
        return None


def occurrences(terms: Terms, root: Term) -> dict[Term, int]:
    """How often each term occurs when the root is written out."""
    counts = dict.fromkeys(terms.order((root,)), 0) | {root: 1}
    for term in reversed(counts):
        for arg in term.args:
            counts[arg] += counts[term]
    return counts


def _plain(end: Number) -> Number:
    return float(end) if end in WHOLE_LINE else mpq(end)


def _outer(cells: Array) -> Array:
    return np.stack([cells[..., 0, 0], cells[..., 1, 1]], axis=-1)


def _cut(lo: Number, hi: Number) -> Number:
    """On a half-line the tactic cuts at 0, then at 1, and then doubles."""
    if hi == math.inf:
        return mpq(0) if lo < 0 else 2 * lo or mpq(1)
    return -_cut(-hi, -lo) if lo == -math.inf else (lo + hi) / 2


def _point(side: Sequence[Number], share: Number) -> tuple[Number, Number]:
    lo, hi = map(_plain, side)
    if is_bounded(side):
        return (lo + share * (hi - lo),) * 2
    return (_cut(lo, hi) + (share if hi == math.inf else -share),) * 2


def _halves(cells: Array, i: int) -> Array:
    lo, hi = cells[:, i, 0], cells[:, i, 1]
    cuts = np.frompyfunc(_cut, 2, 1)(lo, hi) if cells.dtype == object else lo / 2 + hi / 2
    both = cells.repeat(2, axis=0)
    both[::2, i, 1] = both[1::2, i, 0] = cuts
    return both
