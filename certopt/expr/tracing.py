"""Turning a Python function into a formula by calling it on variables, NumPy calls included."""

import inspect
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from certopt.core.errors import InputError
from certopt.expr.expression import COMPARISONS, PI, Condition, Expr, branch, variable
from certopt.expr.operations import OPERATIONS
from certopt.expr.parser import is_variable_name


def _term(value: object) -> Expr:
    from certopt.expr.reading import as_expr

    return as_expr(value)


def _call(op: str, *args: object) -> Expr:
    return Expr(op, tuple(map(_term, args)))


def _compare(symbol: str, left: Expr, right: Expr) -> Condition:
    return Condition(symbol, (left, right))


_UFUNC_COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{entry.numpy: partial(_call, name) for name, entry in OPERATIONS.items() if entry.numpy},
    **{name: partial(_compare, symbol) for name, symbol in zip(_UFUNC_COMPARISONS, COMPARISONS)},
    "power": operator.pow,
    "float_power": operator.pow,
    "positive": operator.pos,
    "conjugate": operator.pos,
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


class TracedArray(np.ndarray[Any, Any]):
    """An array of formulas on which NumPy's elementwise functions build formulas."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return apply_array_function(function, args, keywords)


def _objects(value: Any) -> Any:
    """`value` as a plain array, on which NumPy does not call back."""
    if isinstance(value, Expr | Condition):
        holder = np.empty((), dtype=object)
        holder[()] = value
        return holder
    return value.view(np.ndarray) if isinstance(value, TracedArray) else value


def _traced(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(TracedArray) if value.ndim else value[()]
    return value


def apply_ufunc(ufunc: Any, method: str, inputs: Sequence[Any], keywords: dict[str, Any]) -> Any:
    if "out" in keywords:
        keywords["out"] = tuple(map(_objects, keywords["out"]))
    if ufunc.__name__ in _UFUNCS and not (method == "reduce" and ufunc in (np.add, np.multiply)):
        rule = _UFUNCS[ufunc.__name__]
        ufunc = np.frompyfunc(lambda *args: rule(*map(_term, args)), ufunc.nin, 1)
    elif ufunc not in (np.add, np.multiply, np.matmul, np.bitwise_and, np.bitwise_or):
        raise InputError(f"numpy.{ufunc.__name__} cannot be traced: certopt has no such function")
    return _traced(getattr(ufunc, method)(*map(_objects, inputs), **keywords))


def apply_elementwise(rule: Callable[..., Any], args: Sequence[Any]) -> Any:
    return _traced(np.frompyfunc(rule, len(args), 1)(*map(_objects, args)))


def _where(condition: Any, if_true: object, if_false: object) -> Expr:
    if isinstance(condition, Condition):
        return branch(condition, _term(if_true), _term(if_false))
    return _term(if_true if condition else if_false)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, keep in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if limit is None else keep(a, limit)
    return a


def apply_array_function(function: Any, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
    if function is np.where:
        return apply_elementwise(_where, args)
    if function is np.clip:
        return _clip(*args, **keywords)
    try:
        return _traced(function._implementation(*args, **keywords))
    except (TypeError, AttributeError) as error:
        raise InputError(f"numpy.{function.__name__} cannot be traced") from error


def _add_numpy_methods() -> None:
    # On a plain array of objects, np.sin calls each element's method `sin`.
    for name, rule in _UFUNCS.items():
        if name not in _UFUNC_COMPARISONS:
            setattr(Expr, name, lambda *args, rule=rule: rule(*map(_term, args)))


_add_numpy_methods()


def parameter_names(function: Callable[..., Any], count: int) -> list[str]:
    """Names for a function's `count` variables: its own if it has that many, else x1, x2, ..."""
    names = [parameter.name for parameter in _positional(function)][:count]
    if len(names) == count and all(map(is_variable_name, names)):
        return names
    return ["x"] if count == 1 else [f"x{i + 1}" for i in range(count)]


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return None if isinstance(function, np.ufunc) else inspect.signature(function)
    except (TypeError, ValueError):
        return None


def _positional(function: Callable[..., Any]) -> list[inspect.Parameter]:
    signature = _signature(function)
    parameters = signature.parameters.values() if signature else ()
    return [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def trace(function: Callable[..., Any], names: Sequence[str]) -> Any:
    """What `function` returns on variables.

    They are passed by name if its parameters have their names; as one array if it takes just one
    argument for several variables; and otherwise in order.
    """
    symbols = [variable(name) for name in names]
    signature, parameters = _signature(function), _positional(function)
    own = [p.name for p in parameters if p.default is p.empty or p.name in names]
    if own and own == [p.name for p in parameters[: len(own)]] and set(own) <= set(names):
        return function(*(variable(name) for name in own))
    try:
        if signature:
            signature.bind(*symbols)
    except TypeError:
        if len(own) != 1:
            raise InputError(
                f"the function takes {len(own)} arguments but the box has {len(names)} variables"
            ) from None
        vector = np.empty(len(symbols), dtype=object)
        vector[:] = symbols
        return function(vector.view(TracedArray))
    return function(*symbols)
