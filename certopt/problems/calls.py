"""What the public searches share: the types of their arguments, and their options."""

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import ParamSpec, Protocol, SupportsFloat, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from certopt.backends.environment import shielded
from certopt.core.budget import Progress
from certopt.core.errors import suggestion
from certopt.expr.expression import Condition, Expr
from certopt.results.interval import Interval


class SymPyObject(Protocol):
    @property
    def free_symbols(self) -> object: ...


class Sides(Protocol):
    """A mapping from names, variables or SymPy symbols to their sides; or a `Box`."""

    def items(self) -> Iterable[tuple[object, object]]: ...


# Text may be a constant formula, such as "pi/2".
Number: TypeAlias = int | float | complex | Fraction | str | SupportsFloat
Function: TypeAlias = Number | Expr | SymPyObject | Callable[..., object]
Functions: TypeAlias = Function | Condition | Sequence["Functions"] | NDArray[np.object_]
Side: TypeAlias = Number | Interval | Sequence[Number] | NDArray[np.generic]
BoxLike: TypeAlias = Sides | Side | Sequence[Side]
Names: TypeAlias = str | Expr | SymPyObject | Iterable[str | Expr | SymPyObject]
Listener: TypeAlias = bool | Callable[[Progress], object] | None

_OPTIONS = """Other Parameters
    ----------------
    backend : {"auto", "float64", "ball", "rational"}
        The arithmetic. "auto" uses doubles, and more bits for the boxes that need them.
    precision : int, optional
        Bits of the ball backend, or of irrational values on the rational one.
    timeout : float, default 60
        Seconds, or `math.inf`. Then the result says what is proved so far.
    max_boxes : int, optional
        Stop after about this many boxes.
    workers : int, default 1
        Threads that share a long search.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Shares a long search in place of threads.
    progress : bool or callable, default False
        True shows a line on the terminal; a function is given a `Progress` now and then."""

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def public_search(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """`shielded`, with a hint for a misspelt keyword, and the docstring's `{options}` filled in."""
    code, guarded = function.__code__, shielded(function)
    known = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]

    @functools.wraps(function)
    def call(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name in keywords.keys() - known:
            raise TypeError(f"unexpected keyword argument {name!r}{suggestion(name, known)}")
        return guarded(*args, **keywords)

    options = inspect.cleandoc(_OPTIONS)
    call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", options)
    return call
