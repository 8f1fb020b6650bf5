"""Comparing a function with its formula at sample points, in doubles. This can only refuse."""

import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from certopt.expr.operations import OPERATIONS
from certopt.expr.terms import COMPARISONS, Term, subterms

_POINTS = 48
_TESTS = dict(zip(COMPARISONS, ("lt", "le", "gt", "ge", "eq", "ne")))


def _values(formula: Term, point: Mapping[str, NDArray[np.float64]]) -> NDArray[np.float64]:
    from scipy import special

    done: dict[int, NDArray[np.float64]] = {}
    for term in subterms([formula]):
        op, args = term._op, [done[id(arg)] for arg in term._args]
        if op in ("constant", "pi"):
            value = np.full(_POINTS, np.pi if op == "pi" else float(term._detail))
        elif op == "variable":
            value = point[term._detail]
        elif op == "where":
            value = np.where(getattr(operator, _TESTS[term._detail])(*args[:2]), *args[2:])
        else:
            name = "power" if op in ("pow", "power") else OPERATIONS[op].numpy
            value = np.real((getattr(np, name, None) or getattr(special, name))(*args))
        done[id(term)] = value
    return done[id(formula)]


def agree(
    formulas: Sequence[Term], on_floats: Callable[[dict[str, float]], object], names: Sequence[str]
) -> bool:
    """Whether they have the function's values wherever it gives any, at points of many sizes."""
    rng = np.random.default_rng(0)
    shape = len(names), _POINTS
    signs = np.where(np.arange(_POINTS) % 2, 1, rng.choice([-1, 1], shape))
    point = dict(zip(names, signs * 10 ** rng.uniform(-2, 2, shape)))
    try:
        expected = np.array([_values(formula, point) for formula in formulas]).T
    except (AttributeError, KeyError, OverflowError):  # a term that NumPy does not have
        return False
    matches = []
    for k, row in enumerate(expected):
        try:
            given = np.array(on_floats({name: x[k] for name, x in point.items()}), object).flat
            values = np.array([_values(v, point)[k] if isinstance(v, Term) else v for v in given])
        except (ArithmeticError, ValueError):
            continue
        if values.shape != row.shape or np.isfinite(values).all():
            matches.append(values.shape == row.shape and np.allclose(row, values, rtol=1e-6))
    return bool(matches) and all(matches)
