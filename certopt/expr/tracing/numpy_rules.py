"""What NumPy's functions mean on terms. `UFUNCS` has a rule on single terms for each name."""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from certopt.expr.coercion import as_term
from certopt.expr.operations import OPERATIONS
from certopt.expr.terms import COMPARISONS, PI, Relation, Term, branch


def _call(op: str, *args: object) -> Term:
    return Term(op, tuple(map(as_term, args)))


def _compare(symbol: str, left: Term, right: Term) -> Relation:
    return Relation(symbol, (left, right))


COMPARISON_UFUNCS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
UFUNCS: dict[str, Callable[..., Term | Relation]] = {
    **{entry.numpy: partial(_call, name) for name, entry in OPERATIONS.items() if entry.numpy},
    **{name: partial(_compare, symbol) for name, symbol in zip(COMPARISON_UFUNCS, COMPARISONS)},
    "power": operator.pow,
    "float_power": operator.pow,
    "positive": operator.pos,
    "conjugate": partial(_call, "conj"),
    "remainder": operator.mod,
    "floor_divide": operator.floordiv,
    "fabs": abs,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda a, b: _call("sqrt", a**2 + b**2),
    "exp2": lambda a: _call("pow", 2, a),
    "expm1": lambda a: _call("exp", a) - 1,
    "log1p": lambda a: _call("log", 1 + a),
    "log2": lambda a: _call("log", a) / _call("log", 2),
    "log10": lambda a: _call("log", a) / _call("log", 10),
    "deg2rad": lambda a: a * PI / 180,
    "radians": lambda a: a * PI / 180,
    "rad2deg": lambda a: a * 180 / PI,
    "degrees": lambda a: a * 180 / PI,
}


def where(condition: object, if_true: object, if_false: object) -> Term:
    if isinstance(condition, Relation):
        return branch(condition, as_term(if_true), as_term(if_false))
    return as_term(if_true if condition else if_false)


def clip(
    a: ArrayLike,
    a_min: ArrayLike | None = None,
    a_max: ArrayLike | None = None,
    *,
    min: ArrayLike | None = None,
    max: ArrayLike | None = None,
) -> ArrayLike:
    for keep, limits in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        for limit in limits:
            a = a if limit is None else keep(a, limit)
    return a
