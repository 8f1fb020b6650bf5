"""`minimize` and `maximize`."""

import math
from dataclasses import replace
from typing import Any, Literal, Unpack

from gmpy2 import mpq

from certopt.backends.environment import shielded
from certopt.core.budget import Budget, Options, SearchKeywords, positive_number
from certopt.core.errors import InputError, brief
from certopt.core.extremum import Extremum, LevelStep
from certopt.core.interval import Interval, interval_of
from certopt.core.numbers import to_end
from certopt.search.certifying import certified
from certopt.search.levels import bisect_levels
from certopt.search.optimum import find_minimum
from certopt.search.problem import read_problem

_METHODS = ("auto", "level_bisection")
# The searches aim a little inside the tolerance, so that the printed bounds meet it too.
TOLERANCE_SHARE = mpq(31, 32)
# A certificate is checked with cruder bounds, so it needs more room.
CERTIFIED_SHARE = mpq(1, 4)


def minimize(
    f: Any,
    box: Any,
    *,
    tol: Any = 1e-9,
    constraints: Any = (),
    method: str = "auto",
    integer: bool = False,
    certificate: bool = False,
    **options: Unpack[SearchKeywords],
) -> Extremum:
    """Enclose the least value of `f` on `box` to within `tol`, and find where it is taken.

    The result is about the points that satisfy the `constraints` and at which `f` and the
    constraints are defined. The method "level_bisection" bisects on values and records its
    `steps`; with `integer` it stops as soon as the result's `floor` is one integer.
    """
    return _extremum("minimum", f, box, tol, constraints, method, integer, certificate, options)


def maximize(
    f: Any,
    box: Any,
    *,
    tol: Any = 1e-9,
    constraints: Any = (),
    method: str = "auto",
    integer: bool = False,
    certificate: bool = False,
    **options: Unpack[SearchKeywords],
) -> Extremum:
    """Enclose the greatest value of `f` on `box`; otherwise as `minimize`."""
    return _extremum("maximum", f, box, tol, constraints, method, integer, certificate, options)


@shielded
def _extremum(
    kind: Literal["minimum", "maximum"],
    f: Any,
    box: Any,
    tol: Any,
    constraints: Any,
    method: str,
    integer: bool,
    certificate: bool,
    keywords: SearchKeywords,
) -> Extremum:
    with Budget(Options.read(keywords)) as budget:
        tol = positive_number(tol, "tol")
        if method not in _METHODS:
            raise InputError(f"unknown method {brief(method)}: use {', '.join(_METHODS)}")
        problem = read_problem(f, box, constraints)
        negated = replace(problem, functions=[-problem.functions[0]])
        goal = problem if kind == "minimum" else negated
        aim = tol * (CERTIFIED_SHARE if certificate else TOLERANCE_SHARE)
        steps: list[LevelStep] = []
        if method == "level_bisection":
            found, steps = bisect_levels(goal, aim, budget, 1 if kind == "minimum" else -1, integer)
        elif integer:
            raise InputError('integer=True needs method="level_bisection"')
        else:
            found = find_minimum(goal, aim, budget)
        value = (
            Interval.empty() if found.lower == math.inf else interval_of(found.lower, found.upper)
        )
        result = Extremum(
            kind=kind,
            value=value if kind == "minimum" else -value,
            x=found.x,
            regions=tuple(found.regions),
            feasible_box=found.feasible_box,
            tol=to_end(tol),
            defined=found.defined,
            converged=found.reason is None,
            reason=found.reason,
            work=budget.work(),
            steps=tuple(steps),
            _problem=problem,
        )
        if certificate:
            result = certified("for_extremum", budget, problem, integer, result)
        return result
