"""The three arithmetics that run tapes. All rounding in certopt happens in this package."""

import math
from collections.abc import Mapping
from functools import cache

from certopt.backends.exact import Rational
from certopt.core import evaluator
from certopt.core.errors import InputError, brief
from certopt.core.limits import MAX_PRECISION
from certopt.core.numbers import Exact, binary_exponent, from_end
from certopt.expr import guards
from certopt.expr.graph import Graph
from certopt.expr.lowering import lower
from certopt.expr.reading import as_expr
from certopt.expr.tape import Tape, compile_tape
from certopt.results.interval import Interval, interval_of

DEFAULT_PRECISION = 128
_GUARD_BITS = 64
_CONSTANT_PRECISION = 256


def bits_for(tol: Exact | None) -> int:
    """A precision that resolves `tol` on numbers of ordinary size."""
    if tol is None:
        return DEFAULT_PRECISION
    return min(MAX_PRECISION, max(DEFAULT_PRECISION, _GUARD_BITS - binary_exponent(tol)))


def _formula_tape(formula: object, names: tuple[str, ...]) -> Tape:
    graph = Graph()
    inputs = graph.new_inputs(len(names))
    (f,) = lower(graph, [as_expr(formula)], dict(zip(names, inputs)))
    return compile_tape(inputs, [f] if names else [f, guards.defined(f)])


_operator_tape = cache(_formula_tape)


def _evaluate(formula: object, values: Mapping[str, Interval]) -> Interval:
    if any(value.is_empty for value in values.values()):
        return Interval.empty()
    is_operator = isinstance(formula, str) and len(values) == 2
    tape = (_operator_tape if is_operator else _formula_tape)(formula, tuple(values))
    backend = Rational(DEFAULT_PRECISION if values else _CONSTANT_PRECISION)
    box = backend.enclose([(from_end(v.lo), from_end(v.hi)) for v in values.values()])
    out = backend.load(tape)(box[None])[0]
    if out[0, 0] is math.nan:
        return Interval.empty()
    if not values and not out[1, 0]:
        raise InputError(f"cannot tell whether {brief(formula)} is a real number")
    return interval_of(*out[0])


evaluator.register(_evaluate)
