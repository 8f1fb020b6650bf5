"""Turning a Python function into a formula by calling it on variables."""

import inspect
from collections.abc import Callable, Sequence

import numpy as np

from certopt.core.errors import InputError
from certopt.expr.expression import TracedArray, variable
from certopt.expr.parser import is_variable_name


def parameter_names(function: Callable[..., object], count: int) -> list[str]:
    """Names for a function's `count` variables: its own if it has that many, else x1, x2, ..."""
    names = [parameter.name for parameter in _positional(function)][:count]
    if len(names) == count and all(map(is_variable_name, names)):
        return names
    return ["x"] if count == 1 else [f"x{i + 1}" for i in range(count)]


def _signature(function: Callable[..., object]) -> inspect.Signature | None:
    try:
        return None if isinstance(function, np.ufunc) else inspect.signature(function)
    except (TypeError, ValueError):
        return None


def _positional(function: Callable[..., object]) -> list[inspect.Parameter]:
    signature = _signature(function)
    parameters = signature.parameters.values() if signature else ()
    return [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def trace(function: Callable[..., object], names: Sequence[str]) -> object:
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
