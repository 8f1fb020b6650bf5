"""Proved ranges, minima, roots and inequalities of real functions on a box.

The public interface is the names in `__all__`. Every other module and name is private.
"""

from typing import TYPE_CHECKING

from certopt.lazy import lazy_names

if TYPE_CHECKING:
    from certopt import blackbox, geometry
    from certopt.certify import Certificate, check
    from certopt.checker import UntrustedError
    from certopt.core.box import Box
    from certopt.core.budget import Progress
    from certopt.core.errors import InputError
    from certopt.core.extremum import Enclosure, Extremum, LevelStep
    from certopt.core.interval import Interval
    from certopt.core.roots import CriticalPoint, CriticalPoints, LocalMinima, Roots
    from certopt.core.verdict import UndecidedError, Verdict, Witness
    from certopt.expr.expression import Condition, Expr
    from certopt.functions import (
        abs,
        acos,
        asin,
        atan,
        atan2,
        cbrt,
        ceil,
        cos,
        cosh,
        e,
        exp,
        floor,
        ln,
        log,
        max,
        min,
        parse,
        pi,
        pow,
        sign,
        sin,
        sinh,
        sqrt,
        tan,
        tanh,
        variables,
        where,
    )
    from certopt.plotting import plot
    from certopt.search.approximation import approximate
    from certopt.search.claims import prove
    from certopt.search.critical import critical_points, local_minima
    from certopt.search.enclosure import enclose
    from certopt.search.extrema import maximize, minimize
    from certopt.search.level_sets import solvable
    from certopt.search.polynomial_systems import Parametrization, solve_polynomials
    from certopt.search.range_function import RangeFunction, range_function
    from certopt.search.roots import roots
    from certopt.search.spline import Spline

__version__ = "0.1.0"

_HOMES = {
    "blackbox": "blackbox",
    "certify": "Certificate check",
    "checker": "UntrustedError",
    "core.box": "Box",
    "core.budget": "Progress",
    "core.errors": "InputError",
    "core.extremum": "Enclosure Extremum LevelStep",
    "core.interval": "Interval",
    "core.roots": "CriticalPoint CriticalPoints LocalMinima Roots",
    "core.verdict": "UndecidedError Verdict Witness",
    "expr.expression": "Condition Expr",
    "functions": (
        "abs acos asin atan atan2 cbrt ceil cos cosh e exp floor ln "
        "log max min parse pi pow sign sin sinh sqrt tan tanh variables where"
    ),
    "geometry": "geometry",
    "plotting": "plot",
    "search.approximation": "approximate",
    "search.claims": "prove",
    "search.critical": "critical_points local_minima",
    "search.enclosure": "enclose",
    "search.extrema": "maximize minimize",
    "search.level_sets": "solvable",
    "search.polynomial_systems": "Parametrization solve_polynomials",
    "search.range_function": "RangeFunction range_function",
    "search.roots": "roots",
    "search.spline": "Spline",
}
__getattr__, __dir__ = lazy_names(globals(), _HOMES)

__all__ = [
    "Box",
    "Certificate",
    "Condition",
    "CriticalPoint",
    "CriticalPoints",
    "Enclosure",
    "Expr",
    "Extremum",
    "InputError",
    "Interval",
    "LevelStep",
    "LocalMinima",
    "Parametrization",
    "Progress",
    "RangeFunction",
    "Roots",
    "Spline",
    "UndecidedError",
    "UntrustedError",
    "Verdict",
    "Witness",
    "abs",
    "acos",
    "approximate",
    "asin",
    "atan",
    "atan2",
    "blackbox",
    "cbrt",
    "ceil",
    "check",
    "cos",
    "cosh",
    "critical_points",
    "e",
    "enclose",
    "exp",
    "floor",
    "geometry",
    "ln",
    "local_minima",
    "log",
    "max",
    "maximize",
    "min",
    "minimize",
    "parse",
    "pi",
    "plot",
    "pow",
    "prove",
    "range_function",
    "roots",
    "sign",
    "sin",
    "sinh",
    "solvable",
    "solve_polynomials",
    "sqrt",
    "tan",
    "tanh",
    "variables",
    "where",
]
