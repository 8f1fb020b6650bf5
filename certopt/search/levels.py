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

from certopt.backends.base import Array
from certopt.core.budget import Budget
from certopt.core.extremum import LevelStep
from certopt.core.interval import interval_of
from certopt.core.numbers import Exact, exact_number, simplest_between, to_end
from certopt.search.cells import Cells
from certopt.search.engine import PAUSED, subdivide
from certopt.search.minimum import MinimumSearch
from certopt.search.objective import Objective
from certopt.search.optimum import Optimum, minimise
from certopt.search.problem import Model, Problem

_FIRST_BATCHES = 4
_SETTLED = "the integer is settled"


@dataclass
class _Bisection:
    """`sign` is -1 if the user's function is the negative of the one minimised."""

    sign: int
    integer: bool
    steps: list[LevelStep]

    def __call__(
        self, search: MinimumSearch, start: Array, budget: Budget
    ) -> tuple[Cells, str | None]:
        self.search, self.budget, best = search, budget, search.best
        self.cells = search.remaining(subdivide(search, start, budget, 0)[0])
        allowance = _FIRST_BATCHES * max(search.backend.least_batch, 8)
        while len(self.cells) and not self._is_narrow():
            if self._is_integer_settled():
                return self.cells, _SETTLED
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
        return subdivide(search, search.review(self.cells), budget)

    @property
    def lower(self) -> Exact:
        return min(
            exact_number(self.cells.values[:, 0].min(initial=math.inf)), self.search.best.upper
        )

    def _is_narrow(self) -> bool:
        return bool(self.cells.values[:, 0].min() >= self.search.floor)

    def _is_integer_settled(self) -> bool:
        ends = (self.lower, self.search.best.upper)
        if not self.integer or any(isinstance(end, float) for end in ends):
            return False
        return math.floor(self.sign * ends[0]) == math.floor(self.sign * ends[1])  # type: ignore[no-any-return]

    def _test_levels(self, allowance: int) -> list[str | None]:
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

    def _advance(self, level: Exact | None, allowance: int) -> str | None:
        """Split the cells that may reach the level, until a point does or none of them is left."""
        search = self.search
        search.aim_at(level)
        waiting, reason = subdivide(search, search.review(self.cells), self.budget, allowance)
        self.cells = search.remaining(waiting)
        if self.integer and len(self.cells):
            search.probe(self.cells.leading(1)[0].boxes)  # an integer optimum needs an exact point
        search.aim_at(None)
        return reason


def bisect_levels(
    problem: Problem, tol: Exact, budget: Budget, sign: int, integer: bool
) -> tuple[Optimum, list[LevelStep]]:
    steps: list[LevelStep] = []
    found = minimise(Objective(Model(problem)), tol, budget, True, _Bisection(sign, integer, steps))
    return replace(found, reason=None) if found.reason == _SETTLED else found, steps
