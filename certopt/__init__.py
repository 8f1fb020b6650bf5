"""Proved ranges, minima, roots and inequalities of real functions on a box.

The public interface is the names in `__all__`. Every other module and name is private.
"""

from certopt.core.box import Box
from certopt.core.budget import Progress
from certopt.core.errors import InputError
from certopt.core.extremum import Enclosure, Extremum, LevelStep
from certopt.core.interval import Interval
from certopt.core.lazy import lazy_names
from certopt.core.roots import CriticalPoint, CriticalPoints, LocalMinima, Roots
from certopt.core.verdict import UndecidedError, Verdict, Witness
from certopt.expr.expression import PI as pi
from certopt.expr.expression import Condition, Expr
from certopt.expr.expression import E as e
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
    exp,
    floor,
    ln,
    log,
    max,
    min,
    parse,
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
from certopt.search.enclosure import enclose
from certopt.search.extrema import maximize, minimize
from certopt.search.range_function import RangeFunction, range_function

__version__ = "0.1.0"

_HOMES = {
    "Certificate": "certopt.certify",
    "Parametrization": "certopt.search.polynomial_systems",
    "Spline": "certopt.search.spline",
    "approximate": "certopt.search.approximation",
    "blackbox": "certopt.blackbox",
    "critical_points": "certopt.search.critical",
    "local_minima": "certopt.search.critical",
    "prove": "certopt.search.claims",
    "roots": "certopt.search.roots",
    "solvable": "certopt.search.level_sets",
    "check": "certopt.certify",
    "geometry": "certopt.geometry",
    "plot": "certopt.plotting",
    "solve_polynomials": "certopt.search.polynomial_systems",
}
__getattr__, __dir__ = lazy_names(globals(), _HOMES)

__all__ = [
    "Box",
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
    "Progress",
    "RangeFunction",
    "Roots",
    "UndecidedError",
    "Verdict",
    "Witness",
    "abs",
    "acos",
    "asin",
    "atan",
    "atan2",
    "cbrt",
    "ceil",
    "cos",
    "cosh",
    "critical_points",
    "e",
    "enclose",
    "exp",
    "floor",
    "ln",
    "local_minima",
    "log",
    "max",
    "maximize",
    "min",
    "minimize",
    "parse",
    "pi",
    "pow",
    "prove",
    "range_function",
    "roots",
    "sign",
    "sin",
    "sinh",
    "solvable",
    "sqrt",
    "tan",
    "tanh",
    "variables",
    "where",
]
