"""The least value under constraints with `or`: the least of those of its cases."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

from certopt.core.budget import Budget
from certopt.core.errors import InputError
from certopt.core.limits import MAX_CASES
from certopt.engine import tuning
from certopt.problems.problem import BoxProblem
from certopt.solvers.minimum.optimum import Optimum


def over_cases(
    problem: BoxProblem, solve: Callable[[BoxProblem], Optimum], budget: Budget
) -> Optimum:
    """The cases take turns, so that a hard one ends as soon as another is proved to be lower."""
    cases = list(itertools.islice(problem.cases(), MAX_CASES + 1))
    if len(cases) > MAX_CASES:
        raise InputError(f"the constraints have more than the limit of {MAX_CASES:,} cases")
    optima = [Optimum.unknown(problem.domain, "it was not reached")] * len(cases)
    waiting = list(range(len(cases)))
    for turn in range(tuning.MOST_PORTIONS + 1):
        is_last = turn == tuning.MOST_PORTIONS or len(waiting) == 1
        portion = math.inf if is_last else tuning.FIRST_PORTION * tuning.PORTION_GROWTH**turn
        for i in sorted(waiting, key=lambda i: optima[i].upper):
            if budget.exhausted():
                break
            is_finished = optima[i].lower > min(optimum.upper for optimum in optima)
            if not is_finished:
                with budget.portion(portion):
                    found = solve(cases[i])
                    is_finished = found.reason is None or not budget.exhausted()
                optima[i] = found if is_finished or found.gap <= optima[i].gap else optima[i]
            if is_finished:
                waiting.remove(i)
    best = min(optima, key=lambda optimum: optimum.upper)
    rivals = [optimum for optimum in optima if optimum.lower <= best.upper]
    reason = next((optimum.reason for optimum in rivals if optimum.reason), None)
    return replace(
        best,
        lower=min(optimum.lower for optimum in optima),
        regions=list(dict.fromkeys(box for optimum in rivals for box in optimum.regions)),
        reason=reason and (budget.exhausted() or reason),
        defined=any(optimum.defined for optimum in optima),
    )
