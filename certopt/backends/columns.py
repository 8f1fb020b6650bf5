"""Small formulas run down the columns of a table, on any backend."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from certopt.backends.base import Array, Backend, NamedProgram, Outputs, Program
from certopt.core.numbers import exact_number
from certopt.expr.graph import Graph, Node

Formula: TypeAlias = Callable[..., Sequence[Node]]
NamedFormula: TypeAlias = Callable[..., dict[str, Node]]


@lru_cache(maxsize=64)
def _program(formula: Formula, backend: Backend) -> Program:
    inputs = Graph().new_inputs(formula.__code__.co_argcount)
    return backend.compile(inputs, list(formula(*inputs)))


def run(backend: Backend, formula: Formula, *columns: Array) -> Array:
    """The outputs (N, k, 2) of a function of graph nodes; `columns` are as for a `Program`."""
    return _program(formula, backend)(*columns)


@lru_cache(maxsize=64)
def _named_program(formula: NamedFormula, backend: Backend) -> NamedProgram:
    inputs = Graph().new_inputs(formula.__code__.co_argcount)
    return backend.compile_named(inputs, **formula(*inputs))


def run_named(backend: Backend, formula: NamedFormula, *columns: Array) -> Outputs:
    """As `run`, for a function that names its outputs."""
    return _named_program(formula, backend)(*columns)


def thin(numbers: Array) -> Array:
    """Finite numbers (N,) or (N, k) as intervals (N, k, 2), without a copy if possible."""
    numbers = np.ascontiguousarray(numbers[:, None] if numbers.ndim == 1 else numbers)
    if numbers.dtype == object or numbers.size == 0:
        return np.repeat(numbers[..., None], 2, axis=-1)
    return np.ndarray((*numbers.shape, 2), numbers.dtype, numbers, 0, (*numbers.strides, 0))


def up_to(bounds: Array) -> Array:
    """The intervals (N, 1, 2) from 0 to bounds (N,) that may be infinite."""
    intervals = np.zeros((len(bounds), 1, 2), dtype=bounds.dtype)
    intervals[:, 0, 1] = bounds
    return intervals


def as_exact(numbers: Array) -> Array:
    """A backend's numbers as those of the rational one."""
    if numbers.dtype == object:
        return numbers
    return np.asarray(np.frompyfunc(exact_number, 1, 1)(numbers))


def fold(backend: Backend, formula: Formula, intervals: Array) -> Array:
    """Intervals (N, 2), N > 0, combined into one by an associative and commutative formula."""
    while len(intervals) > 1:
        half = len(intervals) // 2
        pairs = run(backend, formula, intervals[:half, None], intervals[half : 2 * half, None])
        intervals = np.concatenate([pairs[:, 0], intervals[2 * half :]])
    return intervals[0]  # type: ignore[no-any-return]
