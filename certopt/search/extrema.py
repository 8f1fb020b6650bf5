"""`minimize` and `maximize`."""

import math
from dataclasses import replace
from typing import Any, Literal, Unpack

from gmpy2 import mpq

from certopt.backends.environment import shielded
from certopt.core.budget import Budget, Options, SearchKeywords, positive_number
from certopt.core.errors import InputError, brief
from certopt.core.extremum import Extremum
from certopt.core.interval import Interval, interval_of
from certopt.core.numbers import to_end
from certopt.search.optimum import find_minimum
from certopt.search.problem import read_problem

_METHODS = ("auto",)
# The searches aim a little inside the tolerance, so that the printed bounds meet it too.
TOLERANCE_SHARE = mpq(31, 32)


def minimize(
    f: Any,
    box: Any,
    *,
    tol: Any = 1e-9,
    constraints: Any = (),
    method: str = "auto",
    **options: Unpack[SearchKeywords],
) -> Extremum:
    """Enclose the least value of `f` on `box` to within `tol`, and find where it is taken.

    The result is about the points that satisfy the `constraints` and at which `f` and the
    constraints are defined.
    """
    return _extremum("minimum", f, box, tol, constraints, method, options)


def maximize(
    f: Any,
    box: Any,
    *,
    tol: Any = 1e-9,
    constraints: Any = (),
    method: str = "auto",
    **options: Unpack[SearchKeywords],
) -> Extremum:
    """Enclose the greatest value of `f` on `box`; otherwise as `minimize`."""
    return _extremum("maximum", f, box, tol, constraints, method, options)


@shielded
def _extremum(
    kind: Literal["minimum", "maximum"],
    f: Any,
    box: Any,
    tol: Any,
    constraints: Any,
    method: str,
    keywords: SearchKeywords,
) -> Extremum:
    with Budget(Options.read(keywords)) as budget:
        tol = positive_number(tol, "tol")
        if method not in _METHODS:
            raise InputError(f"unknown method {brief(method)}: use {', '.join(_METHODS)}")
        problem = read_problem(f, box, constraints)
        negated = replace(problem, functions=[-problem.functions[0]])
        found = find_minimum(
            problem if kind == "minimum" else negated, tol * TOLERANCE_SHARE, budget
        )
        value = (
            Interval.empty() if found.lower == math.inf else interval_of(found.lower, found.upper)
        )
        return Extremum(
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
            _problem=problem,
        )
