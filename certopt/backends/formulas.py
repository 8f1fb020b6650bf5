"""One formula on one box with exact ends: exactly, as far as its operations are rational."""

import math
from collections.abc import Mapping
from functools import cache

from certopt.backends import DEFAULT_PRECISION
from certopt.backends.exact import Rational
from certopt.core.errors import InputError, brief
from certopt.core.numbers import Exact
from certopt.expr import guards
from certopt.expr.coercion import as_term
from certopt.expr.graph import Graph
from certopt.expr.lowering import lower
from certopt.expr.tape import Tape, compile_tape

_CONSTANT_PRECISION = 256


def _tape(formula: object, names: tuple[str, ...]) -> Tape:
    graph = Graph()
    inputs = graph.new_inputs(len(names))
    (f,) = lower(graph, [as_term(formula)], dict(zip(names, inputs)), enclose_constant)
    return compile_tape(inputs, [f] if names else [f, guards.defined(f)])


_operator_tape = cache(_tape)


def enclose_formula(text: str, box: Mapping[str, tuple[Exact, Exact]]) -> tuple[Exact, Exact]:
    """Bounds on the values at the points where it is defined; NaNs if there are none."""
    tape = (_operator_tape if len(box) == 2 else _tape)(text, tuple(box))
    backend = Rational(DEFAULT_PRECISION)
    lo, hi = backend.load(tape)(backend.enclose(box.values())[None])[0, 0]
    return lo, hi


def enclose_constant(formula: object) -> tuple[Exact, Exact] | None:
    """Bounds on a formula without variables, or None if it has no value."""
    tape, backend = _tape(formula, ()), Rational(_CONSTANT_PRECISION)
    (lo, hi), (is_defined, _) = backend.load(tape)(backend.enclose([])[None])[0]
    if lo is math.nan:
        return None
    if not is_defined:
        raise InputError(f"cannot tell whether {brief(formula)} is a real number")
    return lo, hi
