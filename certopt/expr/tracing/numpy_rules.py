"""What NumPy's ufuncs mean on single entries. `UFUNCS` has a rule for each name."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from certopt.core.errors import brief
from certopt.expr import guards
from certopt.expr.coercion import as_term
from certopt.expr.complex_terms.splitting import real_formulas
from certopt.expr.graph import Graph
from certopt.expr.lowering import lower
from certopt.expr.operations import OPERATIONS
from certopt.expr.terms import COMPARISONS, PI, Relation, Term, branch, negated
from certopt.expr.tracing.refusals import AMBIGUOUS, refusal, untraceable

Rule: TypeAlias = Callable[..., object]

_BOOLEANS = (Relation, bool, np.bool_)
ZERO, ONE = as_term(0), as_term(1)
NO_VALUE = ONE / ZERO


def is_boolean(entry: object) -> bool:
    return isinstance(entry, _BOOLEANS)


def number(entry: object) -> Term:
    """An entry as a term; a condition is 1 where it holds and 0 elsewhere."""
    if isinstance(entry, Term):
        return entry
    if isinstance(entry, Relation):
        return branch(entry, ONE, ZERO)
    if isinstance(entry, bool | np.bool_):
        return ONE if entry else ZERO
    return as_term(entry)


def truth(entry: object) -> Relation:
    """An entry as a condition; a number is true unless it is 0."""
    return entry if isinstance(entry, Relation) else Relation("!=", (number(entry), ZERO))


def _join(word: str, a: object, b: object) -> Relation:
    return Relation(word, (truth(a), truth(b)))


def call(op: str, *args: object) -> Term:
    return Term(op, tuple(map(as_term, args)))


def on_numbers(rule: Rule) -> Rule:
    """A rule on terms, for entries. On booleans alone NumPy's arithmetic is not that of 0 and 1."""

    def apply(*entries: object) -> object:
        if all(map(is_boolean, entries)):
            raise refusal(f"arithmetic on the condition {brief(entries[0])} {AMBIGUOUS}")
        return rule(*map(number, entries))

    return apply


def where(condition: object, if_true: object, if_false: object) -> object:
    if isinstance(condition, bool | np.bool_ | int | float):
        chosen = if_true if condition else if_false
        if is_boolean(if_true) and is_boolean(if_false):
            return truth(chosen)
        return chosen if _is_infinite(chosen) else _outcome(chosen)
    term = branch(truth(condition), _outcome(if_true), _outcome(if_false))
    return truth(term) if is_boolean(if_true) and is_boolean(if_false) else term


def _outcome(entry: object) -> Term:
    return NO_VALUE if isinstance(entry, float) and math.isnan(entry) else number(entry)


def _is_infinite(entry: object) -> bool:
    return isinstance(entry, float) and math.isinf(entry)


def _extreme(op: str, neutral: float, word: str) -> Rule:
    def apply(a: object, b: object) -> object:
        for entry, other in ((a, b), (b, a)):
            if _is_infinite(entry) and entry == neutral:
                return other if _is_infinite(other) else number(other)
        if is_boolean(a) and is_boolean(b):
            return _join(word, a, b)
        return call(op, number(a), number(b))

    return apply


_minimum = _extreme("min", math.inf, "and")
_maximum = _extreme("max", -math.inf, "or")


def _skipping_nan(name: str, plain: str, rule: Rule) -> Rule:
    """fmin or fmax, which differs from minimum or maximum where an argument has no value."""

    def apply(a: object, b: object) -> object:
        result = rule(a, b)
        if isinstance(result, Term):
            graph, names = Graph(), result.variables
            formulas = real_formulas([result], f"an argument of {name}")
            nodes = lower(graph, formulas, dict(zip(names, graph.new_inputs(len(names)))))
            if guards.defined(*nodes) is not graph.one:
                raise untraceable(
                    f"numpy.{name}",
                    "it skips NaN, and an argument may have no value. If both always have one, "
                    f"write np.{plain}; otherwise test the domain with np.where",
                )
        return result

    return apply


def _compare(symbol: str, left: object, right: object) -> Relation:
    for entry, other in ((left, right), (right, left)):
        if _is_infinite(entry) and not _is_infinite(other):
            # Every real number compares with an infinity as 0 does with its sign.
            sides = (as_term(1 if entry == math.inf else -1), 0 * number(other))
            return Relation(symbol, sides if entry is left else sides[::-1])
    return Relation(symbol, (number(left), number(right)))


def _multiply(a: object, b: object) -> object:
    return _join("and", a, b) if is_boolean(a) and is_boolean(b) else number(a) * number(b)


def _bitwise(rule: Rule) -> Rule:
    def apply(*entries: object) -> object:
        if not all(map(is_boolean, entries)):
            raise refusal(
                "&, |, ^ and ~ take conditions: bracket each, as in (x > 0) & (y < 1), "
                "and write a power as **"
            )
        return rule(*entries)

    return apply


def _copysign(size: object, sign: object) -> Term:
    magnitude = abs(number(size))
    if isinstance(sign, float):  # -0.0 has a sign
        return magnitude if math.copysign(1, sign) > 0 else -magnitude
    return branch(number(sign) < 0, -magnitude, magnitude)


def trunc(a: Term) -> Term:
    return call("floor", call("max", a, 0)) + call("ceil", call("min", a, 0))


def rint(a: Term) -> Term:
    """The nearest integer, ties to even: the steps up to an even one, plus those to an odd one."""
    return call("floor", (2 * a + 1) / 4) + call("ceil", (2 * a - 1) / 4)


def sinc(a: Term) -> Term:
    # 1 - t²/6 <= sin(t)/t <= 1 for every t, which keeps enclosures around 0 bounded.
    t = PI * a
    return branch(a == 0, ONE, call("min", 1, call("max", call("sin", t) / t, 1 - t**2 / 6)))


def squared_size(a: Term) -> Term:
    return call("re", a * call("conj", a))


_LOGIC: dict[str, Rule] = {
    "and": partial(_join, "and"),
    "or": partial(_join, "or"),
    "xor": lambda a, b: number(truth(a)) != number(truth(b)),
    "not": lambda a: negated(truth(a)),
}
_ARITHMETIC: dict[str, Rule] = {
    **{
        entry.numpy: partial(call, name)
        for name, entry in OPERATIONS.items()
        if isinstance(getattr(np, entry.numpy, None), np.ufunc)
    },
    "power": operator.pow,
    "float_power": operator.pow,
    "positive": operator.pos,
    "conjugate": partial(call, "conj"),
    "remainder": Term.__mod__,
    "floor_divide": Term.__floordiv__,
    "divmod": lambda a, b: (a // b, a % b),
    "fmod": lambda a, b: a - trunc(a / b) * b,
    "modf": lambda a: (a - trunc(a), trunc(a)),
    "trunc": trunc,
    "rint": rint,
    "fabs": abs,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "ldexp": lambda a, exponent: a * 2**exponent,
    "signbit": lambda a: a < 0,
    "heaviside": lambda a, at_zero: branch(a < 0, ZERO, branch(a > 0, ONE, at_zero)),
    "logaddexp": lambda a, b: call("log", call("exp", a) + call("exp", b)),
    "logaddexp2": lambda a, b: call("log2", call("exp2", a) + call("exp2", b)),
    "deg2rad": lambda a: a * PI / 180,
    "radians": lambda a: a * PI / 180,
    "rad2deg": lambda a: a * 180 / PI,
    "degrees": lambda a: a * 180 / PI,
}
COMPARISON_UFUNCS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
UFUNCS: dict[str, Rule] = {
    **{name: on_numbers(rule) for name, rule in _ARITHMETIC.items()},
    **{name: partial(_compare, symbol) for name, symbol in zip(COMPARISON_UFUNCS, COMPARISONS)},
    **{f"logical_{name}": rule for name, rule in _LOGIC.items()},
    **{f"bitwise_{name}": _bitwise(_LOGIC[name]) for name in ("and", "or", "xor")},
    "invert": _bitwise(_LOGIC["not"]),
    "multiply": _multiply,
    "minimum": _minimum,
    "maximum": _maximum,
    "fmin": _skipping_nan("fmin", "minimum", _minimum),
    "fmax": _skipping_nan("fmax", "maximum", _maximum),
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
    "copysign": _copysign,
}
