"""Bisection on function values (Idiz), with the question "is f <= c somewhere?".

Yes needs one feasible point and no needs a cover, so neither needs continuity or a connected
domain. A level too near the optimum may never be decided. But of the two levels a third of the
way from each end of the bracket, one is at least a sixth of its width from the optimum; so the two
are tried in turn with growing allowances. The cover is kept from one level to the next.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from gmpy2 import mpq

from certopt.core.budget import Budget
from certopt.core.numbers import Exact, exact_number, simplest_between, to_end
from certopt.core.tolerance import Tolerance
from certopt.engine.cells import Cells
from certopt.engine.loop import PAUSED, resume, subdivide
from certopt.problems.problem import BoxProblem
from certopt.results.extremum import LevelStep
from certopt.results.interval import interval_of
from certopt.solvers.minimum.optimum import Optimum, branch_and_bound
from certopt.solvers.minimum.search import Caption, MinimumSearch

_FIRST_BATCHES = 4
_SETTLED = "the integer is settled"


@dataclass
class _Bisection:
    """`sign` is -1 if the user's function is the negative of the one minimised."""

    sign: int
    integer: bool
    steps: list[LevelStep]

    def __call__(
        self, search: MinimumSearch, start: Cells, budget: Budget
    ) -> tuple[Cells, str | None]:
        self.search, self.budget, best = search, budget, search.best
        self.cells = search.remaining(subdivide(search, start, budget, 0)[0])
        allowance = search.allowance(_FIRST_BATCHES)
        while len(self.cells) and not self._is_narrow():
            if self._is_integer_settled():
                return self.cells, _SETTLED
            if search.is_stuck_at_zero(self.cells):
                return self.cells, None
            if isinstance(self.lower, float) or isinstance(best.upper, float):
                reasons = [self._advance(None, allowance)]  # no bracket yet
            else:
                reasons = self._test_levels(allowance)
            if "decided" in reasons:
                continue
            if PAUSED not in reasons or budget.exhausted():
                return self.cells, budget.exhausted() or next(filter(None, reasons), None)
            allowance *= 2
        # The value is settled; what remains is to separate the optimisers.
        return resume(search, search.review(self.cells), budget)

    @property
    def lower(self) -> Exact:
        return min(exact_number(self.cells.ranks.min(initial=math.inf)), self.search.best.upper)

    def _is_narrow(self) -> bool:
        return bool(self.cells.ranks.min() >= self.search.thresholds.floor)

    def _is_integer_settled(self) -> bool:
        ends = (self.lower, self.search.best.upper)
        if not self.integer or any(isinstance(end, float) for end in ends):
            return False
        return math.floor(self.sign * ends[0]) == math.floor(self.sign * ends[1])

    def _test_levels(self, allowance: float) -> list[str | None]:
        lower, upper, reasons = self.lower, self.search.best.upper, []
        for share in (mpq(1, 3), mpq(2, 3)):
            near = (
                lower + (upper - lower) * (share + shift) for shift in (mpq(-1, 64), mpq(1, 64))
            )
            level = simplest_between(*near)
            reasons.append(self._advance(level, allowance))
            answer = (
                True if self.search.best.upper <= level else False if self.lower > level else None
            )
            bracket = interval_of(self.lower, self.search.best.upper)
            self.steps.append(
                LevelStep(
                    Fraction(to_end(self.sign * level)),
                    answer,
                    bracket if self.sign > 0 else -bracket,
                )
            )
            if answer is not None:
                return ["decided"]
        return reasons

    def _advance(self, level: Exact | None, allowance: float) -> str | None:
        """Split the cells that may reach the level, until a point does or none of them is left."""
        search = self.search
        search.best.level, search.is_done = level, False
        waiting, reason = resume(search, search.review(self.cells), self.budget, allowance)
        self.cells = search.remaining(waiting)
        if self.integer and len(self.cells):
            leader = self.cells.leading(1)[0].boxes  # an integer optimum needs an exact point
            self.budget.attempt(lambda: search.probe(leader), lambda _: None)
        search.best.level, search.is_done = None, False
        return reason


def bisect_levels(
    problem: BoxProblem,
    tol: Tolerance,
    budget: Budget,
    sign: int,
    integer: bool,
    steps: list[LevelStep],
) -> Optimum:
    """Each test of a level is added to `steps`."""
    bisection = _Bisection(sign, integer, steps)
    found = branch_and_bound(problem, tol, budget, True, Caption(sign), bisection)
    return replace(found, reason=None) if found.reason == _SETTLED else found
