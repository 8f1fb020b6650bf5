"""`enclose`: the range of a function on one box."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from gmpy2 import mpq

from certopt.backends import bits_for, ladder
from certopt.backends.base import Backend, is_true
from certopt.backends.environment import shielded
from certopt.backends.exact import Rational
from certopt.core.budget import Budget, Options, SearchKeywords, positive_number
from certopt.core.extremum import Enclosure
from certopt.core.interval import Interval, interval_of
from certopt.core.numbers import Exact, exact_number, to_end
from certopt.expr import guards
from certopt.expr.graph import Node, is_rational
from certopt.forms.catalogue import build_form
from certopt.search import open_ends
from certopt.search.certifying import certified
from certopt.search.definedness import is_defined
from certopt.search.extrema import CERTIFIED_SHARE, TOLERANCE_SHARE
from certopt.search.objective import Objective
from certopt.search.optimum import find_minimum, minimise
from certopt.search.problem import Model, Problem, read_problem

# Precision is added while rounding at the centre is more than this share of the range, and also
# more than the second share of the value.
_SHARE_OF_RANGE, _SHARE_OF_VALUE = mpq(1, 2**24), mpq(1, 2**46)
_MOST_RUNGS = 7
_MOST_EXACT_NODES = 50_000
_PIECEWISE = ("abs", "min", "max", "sign", "floor", "ceil", "lt", "le", "select")


@shielded
def enclose(
    f: Any,
    box: Any,
    *,
    form: str = "auto",
    level: int | None = None,
    tol: Any = None,
    certificate: bool = False,
    **options: Unpack[SearchKeywords],
) -> Enclosure:
    """An interval that holds every value of `f` on `box`.

    Without `tol` this is one evaluation of the range `form`. With it, the box is subdivided until
    each end is within `tol` of the true range's.
    """
    with Budget(Options.read(options)) as budget:
        tol = None if tol is None else positive_number(tol, "tol")
        problem = open_ends.for_values(read_problem(f, box))
        reason = None
        if tol is None:
            values, defined = _one_evaluation(Model(problem), form, level, budget)
        else:
            aim = tol * (CERTIFIED_SHARE if certificate else TOLERANCE_SHARE)
            values, defined, reason = _subdivided(problem, form, level, aim, budget)
        result = Enclosure(
            _lo=values.lo,
            _hi=values.hi,
            defined=defined,
            tol=None if tol is None else to_end(tol),
            converged=reason is None,
            reason=reason,
            work=budget.work(),
            _problem=problem,
        )
        return certified("for_enclosure", budget, problem, result) if certificate else result


def _backends(model: Model, options: Options) -> list[Backend]:
    """As `ladder`, but one box is cheap: a given precision is used at once, and so is exactness."""
    rungs = [backend for backend, _ in zip(ladder(options), range(_MOST_RUNGS))]
    if options.backend != "auto":
        return rungs
    if options.precision:
        return rungs[1:]
    is_exact = is_rational(model.functions, _PIECEWISE) and model.domain.is_rational
    if is_exact and model.functions[0].index <= _MOST_EXACT_NODES:
        return [rungs[0], Rational(bits_for(None))]
    return [rungs[0], *(Rational(rung.precision) for rung in rungs[1:])]


def _one_evaluation(
    model: Model, form: str, level: int | None, budget: Budget
) -> tuple[Interval, bool]:
    (f,) = model.functions
    centre = model.inside([side.apply("mid") for side in model.box])
    domain = model.domain
    is_exact = budget.options.backend in ("auto", "rational") and domain.is_rational
    ends = domain.sides if is_exact and not domain.is_unbounded else None
    outputs: list[Node] = [
        build_form(form, f, model.box, level, ends=ends),
        *model.at(centre, [f]),
        guards.defined(f),
    ]
    values, defined = interval_of(-math.inf, math.inf), False
    backends = _backends(model, budget.options)
    for backend in backends:
        frame = model.domain.on(backend)
        out = backend.compile([*model.box, *model.faces], outputs)(frame.outer[None], frame.faces)[
            0
        ]
        budget.spend(1, backend.label)
        values, defined = (
            values.intersection(interval_of(*out[0])),
            defined or bool(is_true(out[2])),
        )
        if _is_sharp(values, *map(exact_number, out[1])) or budget.exhausted():
            break
    return values, defined or is_defined(model, f, backends[0])


def _is_sharp(values: Interval, lo: Exact, hi: Exact) -> bool:
    """Whether the rounding in [lo, hi], the value at the centre, is too small to matter."""
    if values.is_empty or lo != lo or values.width == 0:
        return True
    if isinstance(lo, float) or isinstance(hi, float):
        return False
    is_accurate = hi - lo <= _SHARE_OF_VALUE * min(abs(lo), abs(hi))
    return is_accurate or to_end((hi - lo) / _SHARE_OF_RANGE) <= values.width


def _named_form(form: str, level: int | None, model: Model) -> Node:
    return build_form(form, model.functions[0], model.box, level)


def _subdivided(
    problem: Problem, form: str, level: int | None, tol: Exact, budget: Budget
) -> tuple[Interval, bool, str | None]:
    ends = []
    for formula in (problem.functions[0], -problem.functions[0]):
        side = replace(problem, functions=[formula])
        if form == "auto" and level is None:
            ends.append(find_minimum(side, tol, budget, polish=False))
        else:
            objective = Objective(Model(side), partial(_named_form, form, level))
            ends.append(minimise(objective, tol, budget, polish=False))
    least, most = ends
    if math.inf in (least.lower, most.lower):
        return Interval.empty(), False, None
    return interval_of(least.lower, -most.lower), least.defined, least.reason or most.reason
