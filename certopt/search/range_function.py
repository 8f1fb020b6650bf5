"""A function compiled once and enclosed on many boxes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certopt.backends.base import Floats
from certopt.backends.environment import shielded
from certopt.backends.float64 import best_float64
from certopt.core.errors import InputError
from certopt.core.numbers import try_exact
from certopt.expr.expression import Expr
from certopt.expr.graph import Graph
from certopt.expr.lowering import lower
from certopt.expr.reading import read_formula, read_names
from certopt.forms import build_form


class RangeFunction:
    """Encloses one function on batches of boxes, in doubles. Made by `range_function`."""

    def __init__(self, formula: Expr, names: Sequence[str], form: str, level: int | None) -> None:
        self.variables = tuple(names)
        self.form = form
        self.level = level
        self._formula = formula
        graph = Graph()
        box = graph.new_inputs(len(names))
        (f,) = lower(graph, [formula], dict(zip(names, box)))
        self._backend = best_float64()
        self._program = self._backend.compile(box, [build_form(form, f, box, level)])

    def __call__(self, boxes: ArrayLike) -> Floats:
        """Enclosures (N, 2) on boxes (N, n, 2), or one (2,) on one box (n, 2).

        An empty range is (nan, nan).
        """
        batch = _as_doubles(boxes)
        if batch.ndim == 2:
            return self._program(self._checked(batch[None]))[0, 0]  # type: ignore[no-any-return]
        return self._program(self._checked(batch))[:, 0]

    @shielded
    def grid(self, box: Any, shape: Sequence[int]) -> Floats:
        """Enclosures, shaped (*shape, 2), on the cells of a uniform grid over `box`."""
        return self._grid(box, shape)

    @cached_property
    def _grid(self) -> Callable[[Any, Sequence[int]], Floats]:
        from certopt.forms.grid import Grid

        return Grid(self._formula, self.variables, self.form, self.level, self._program)

    def _checked(self, batch: Floats) -> Floats:
        count = len(self.variables)
        if batch.shape[1:] != (count, 2):
            raise InputError(f"boxes must have the shape (N, {count}, 2), not {batch.shape}")
        row = self._backend.first_bad_row(batch)
        if row >= 0:
            raise InputError(
                f"row {row} is no box: each side needs lo <= hi and no NaN, "
                f"but it has {batch[row].tolist()}"
            )
        return batch

    def __repr__(self) -> str:
        return f"RangeFunction({self._formula!r}, {list(self.variables)}, form={self.form!r})"


def _as_doubles(boxes: ArrayLike) -> Floats:
    if type(boxes) is np.ndarray and boxes.dtype == np.float64:
        return boxes
    return _converted(boxes)


@shielded
def _converted(boxes: ArrayLike) -> Floats:
    """Any numbers as doubles: exactly where they fit, and otherwise outward."""
    array = np.asarray(boxes, dtype=None if isinstance(boxes, np.ndarray) else object)
    is_exact = array.dtype.kind == "f" and array.dtype.itemsize <= 8
    if array.dtype.kind in "iu":
        is_exact = array.min(initial=0) >= -(2**53) and array.max(initial=0) <= 2**53
    if is_exact or all(type(end) is float for end in array.flat):
        return array.astype(np.float64)
    if array.shape[-1:] != (2,):
        raise InputError(f"boxes must have the shape (N, n, 2), not {array.shape}")
    pairs = []
    for index, pair in enumerate(array.reshape(-1, 2)):
        row = index // array.shape[-2] if array.ndim > 2 else 0
        lo, hi = (try_exact(end, f"an end in row {row}") for end in pair)
        if lo is None or hi is None or lo > hi:
            raise InputError(f"row {row} is no box: it has the side {pair.tolist()}")
        pairs.append((lo, hi))
    return best_float64().enclose(pairs).reshape(array.shape)


@shielded
def range_function(
    f: Any, variables: Any, *, form: str = "auto", level: int | None = None
) -> RangeFunction:
    """Compile `f` of the named `variables` for enclosing its range on many boxes."""
    names = read_names(variables)
    return RangeFunction(read_formula(f, names), names, form, level)
