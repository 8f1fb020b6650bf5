"""The range of a function on one box."""

import math
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from gmpy2 import mpq

from certopt.backends import bits_for
from certopt.backends.base import Backend, is_true
from certopt.backends.exact import Rational
from certopt.core.budget import Budget, Options
from certopt.core.numbers import Exact, exact_number, to_end
from certopt.core.tolerance import Tolerance
from certopt.engine.precision import Rung, escalate, ladder
from certopt.expr import guards
from certopt.expr.graph import Node, is_rational
from certopt.forms.catalogue import build_form
from certopt.problems.model import Model
from certopt.problems.problem import BoxProblem
from certopt.results.interval import Interval, interval_of
from certopt.solvers.definedness import is_defined
from certopt.solvers.minimum.optimum import branch_and_bound, find_minimum
from certopt.solvers.minimum.search import Caption

# Precision is added while rounding at the centre is more than this share of the range, and also
# more than the second share of the value.
_SHARE_OF_RANGE, _SHARE_OF_VALUE = mpq(1, 2**24), mpq(1, 2**46)
_MOST_RUNGS = 7
_MOST_EXACT_NODES = 50_000
_PIECEWISE = ("abs", "min", "max", "sign", "floor", "ceil", "lt", "le", "select")


class Range(NamedTuple):
    values: Interval = interval_of(-math.inf, math.inf)
    defined: bool = False
    reason: str | None = None


def _backends(model: Model, options: Options) -> list[Backend]:
    """As `ladder`, but one box is cheap: a given precision is used at once, and so is exactness."""
    rungs = list(islice(ladder(options, graph=model.graph), _MOST_RUNGS))
    if options.backend != "auto":
        return rungs
    if options.precision:
        return rungs[1:]
    is_exact = is_rational(model.functions, _PIECEWISE) and model.domain.is_rational
    if is_exact and model.functions[0].index <= _MOST_EXACT_NODES:
        return [rungs[0], Rational(bits_for(None))]
    return [rungs[0], *(Rational(rung.precision) for rung in rungs[1:])]


def range_by_form(problem: BoxProblem, form: str, level: int | None, budget: Budget) -> Range:
    """One evaluation, at a precision that makes its rounding negligible."""
    model, domain = Model(problem), problem.domain
    (f,) = model.functions
    is_exact = budget.options.backend in ("auto", "rational") and domain.is_rational
    rational = [[end for end in side if isinstance(end, mpq)] for side in domain.sides]
    ends = rational if is_exact and not domain.is_unbounded else None
    enclosure = build_form(form, f, model.box, level, ends=ends)
    (at_centre,) = model.at(model.inside([side.apply("mid") for side in model.box]), [f])
    found, is_sharp = Range(), False

    def evaluate(backend: Backend) -> Rung:
        nonlocal found, is_sharp
        frame = domain.on(backend)
        program = backend.compile_named(
            [*model.box, *model.faces],
            values=enclosure,
            at_centre=at_centre,
            is_defined=guards.defined(f),
        )
        out = program(frame.outer[None], frame.faces)
        budget.spend(1, backend.label)
        values = found.values.intersection(interval_of(*out.values[0]))
        found = Range(values, found.defined or bool(is_true(out.is_defined[0])))
        is_sharp = _is_sharp(values, *map(exact_number, out.at_centre[0]))
        return Rung.LAST if is_sharp else Rung.GAINED

    backends = _backends(model, budget.options)
    escalate(evaluate, backends, budget)
    defined = found.defined or is_defined(model, f, backends[0], budget)
    return Range(found.values, defined, None if is_sharp or budget.has_time else budget.exhausted())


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


def range_within(
    problem: BoxProblem, form: str, level: int | None, tol: Tolerance, budget: Budget
) -> Range:
    """Each end to within `tol`, by two searches that also use the form, if one is named."""
    (f,), ends = problem.functions, []
    for g, caption in ((f, Caption(1, "least value ")), (-f, Caption(-1, "greatest value "))):
        side = replace(problem, functions=[g])
        if form == "auto" and level is None:
            ends.append(find_minimum(side, tol, budget, False, caption))
        else:
            named = partial(_named_form, form, level)
            ends.append(branch_and_bound(side, tol, budget, False, caption, form=named))
    least, most = ends
    if math.inf in (least.lower, most.lower):
        return Range(Interval.empty())
    return Range(interval_of(least.lower, -most.lower), least.defined, least.reason or most.reason)
