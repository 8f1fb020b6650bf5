"""A formula without variables: exactly, as far as its operations are rational."""

import math

from certopt.backends.exact import Rational
from certopt.core.errors import InputError, brief
from certopt.core.numbers import Exact
from certopt.expr import guards
from certopt.expr.coercion import as_term
from certopt.expr.complex_terms.splitting import real_formulas
from certopt.expr.graph import Graph
from certopt.expr.lowering import lower

_LEAST_PRECISION = 256


def enclose_constant(formula: object, precision: int = 0) -> tuple[Exact, Exact] | None:
    """Bounds on a formula without variables, or None if it has no value."""
    (f,) = lower(Graph(), real_formulas([as_term(formula)], "the value"), {}, enclose_constant)
    backend = Rational(max(precision, _LEAST_PRECISION))
    program = backend.compile([], [f, guards.defined(f)])
    (lo, hi), (is_defined, _) = program(backend.enclose([])[None])[0]
    if lo is math.nan:
        return None
    if not is_defined:
        raise InputError(f"cannot tell whether {brief(formula)} is a real number")
    return lo, hi
