"""`approximate` and `minimize` for a function of one variable that is known only by its values."""

import math
from typing import Any, Unpack

from certopt.blackbox.cone.answers import ConeOptions, cone_minimum, cone_spline
from certopt.blackbox.line import Line
from certopt.blackbox.results import ConeSpline, SampledMinimum
from certopt.blackbox.sampling import calls_user_function, read_confidence
from certopt.blackbox.wiener.search import WienerOptions, wiener_minimum
from certopt.core.budget import Budget, SearchKeywords, whole_number
from certopt.core.errors import InputError, brief
from certopt.problems.options import positive_number, read_options

_DEFAULT_EVALUATIONS = {"cone": 4_000_000, "wiener": 100_000}
# For 5 or 6 cells, both windows of an interval can leave the domain, and the cone says nothing.
_LEAST_N_INIT, _FIRST_N_INIT = 7, 20
# A kink refutes every cone, so by default the doubling stops long before the samples run out.
_MOST_DEFAULT_N_INIT = _FIRST_N_INIT << 13


@calls_user_function
def approximate(
    func: Any,
    interval: Any,
    *,
    tol: Any = 1e-6,
    n_init: int | None = None,
    c0: Any = 10,
    noise: Any = 0,
    max_evaluations: int | None = None,
    vectorized: bool | None = None,
    exact: bool = False,
    **options: Unpack[SearchKeywords],
) -> ConeSpline:
    """A linear spline within `tol` of `func`, if that lies in the cone of `n_init` and `c0`.

    This is Algorithm A of Choi, Ding, Hickernell and Tong. Without `n_init`, the cone is enlarged
    for as long as the samples refute it. `noise` bounds the error of each value. `func` receives
    doubles or, with `exact`, `Fraction`s, and may return numbers, `Interval`s or Arb balls.
    """
    with Budget(read_options(options)) as budget:
        most = _DEFAULT_EVALUATIONS["cone"] if max_evaluations is None else max_evaluations
        line = Line(func, interval, budget, tol, noise, most, vectorized, exact)
        return cone_spline(line, _cone_options(line, n_init, c0, max_evaluations))


@calls_user_function
def minimize(
    func: Any,
    interval: Any,
    *,
    tol: Any = 1e-6,
    method: str = "cone",
    n_init: int | None = None,
    c0: Any = None,
    volatility: Any = None,
    confidence: Any = None,
    lam: Any = None,
    noise: Any = 0,
    max_evaluations: int | None = None,
    vectorized: bool | None = None,
    exact: bool = False,
    **options: Unpack[SearchKeywords],
) -> SampledMinimum:
    """Enclose the least value of `func` on an interval to within `tol`.

    The method "cone" is Algorithm M of Choi, Ding, Hickernell and Tong, for smooth functions, with
    `n_init` and `c0` (10) as for `approximate`. The method "wiener" is Calvin's search, for rough
    ones. Its lower bound holds with `confidence` (0.95) for a Brownian path of this `volatility`,
    which is estimated if left out; a smaller `lam` (16) makes it greedier.
    """
    with Budget(read_options(options)) as budget:
        if not isinstance(method, str) or method not in _DEFAULT_EVALUATIONS:
            raise InputError(f"unknown method {brief(method)}: use cone or wiener")
        foreign = {"n_init": n_init, "c0": c0}
        if method == "cone":
            foreign = {"volatility": volatility, "confidence": confidence, "lam": lam}
        for name, value in foreign.items():
            if value is not None:
                raise InputError(f"the method {method} has no option {name}")
        most = _DEFAULT_EVALUATIONS[method] if max_evaluations is None else max_evaluations
        line = Line(func, interval, budget, tol, noise, most, vectorized, exact)
        if method == "wiener":
            return wiener_minimum(line, _wiener_options(volatility, confidence, lam))
        return cone_minimum(line, _cone_options(line, n_init, c0, max_evaluations))


def _cone_options(line: Line, n_init: Any, c0: Any, max_evaluations: Any) -> ConeOptions:
    factor = positive_number(10 if c0 is None else c0, "c0")
    if factor < 1:
        raise InputError(f"c0 must be at least 1, not {brief(c0)}")
    cells = _FIRST_N_INIT if n_init is None else whole_number(n_init, "n_init", _LEAST_N_INIT)
    if cells >= line.max_evaluations:
        raise InputError(
            f"a first grid of n_init={brief(cells)} cells needs more than "
            f"max_evaluations={line.max_evaluations:,} samples"
        )
    most = _MOST_DEFAULT_N_INIT if max_evaluations is None else math.inf
    return ConeOptions(cells, factor, most if n_init is None else cells)


def _wiener_options(volatility: Any, confidence: Any, lam: Any) -> WienerOptions:
    chance = read_confidence("0.95" if confidence is None else confidence)
    return WienerOptions(
        None if volatility is None else positive_number(volatility, "volatility"),
        chance,
        positive_number(16 if lam is None else lam, "lam"),
    )
