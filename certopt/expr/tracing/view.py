"""Running a function with its own view of NumPy and SciPy.

No protocol tells us of np.maximum(np.array([x, y]), 0), or lets np.eye(4) take a variable. So the
function is copied, with globals and closure cells in which modules, functions and the user's
objects are stand-ins that forward everything and watch the calls. No module is changed, and no
other thread sees a stand-in.
"""

import dis
import numbers
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from types import (
    BuiltinFunctionType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from certopt.expr.expression import TracedArray, dispatcher
from certopt.expr.tracing.dispatch import is_new_doubles, is_normal
from certopt.expr.tracing.refusals import is_library, run
from certopt.expr.tracing.ufuncs import entries, holds_terms, leaves

_ROUTINES = (FunctionType, BuiltinFunctionType, type(np.sum))
# With these a function could tell a stand-in from the original, or its globals from the module's.
_REVEALING = {"globals", "vars", "exec", "eval", "id", "type"}
# Special methods that a stand-in forwards, or that Python does not call on a finished object.
_FORWARDED = {"__call__", "__eq__", "__hash__", "__repr__", "__str__", "__setattr__", "__delattr__"}
_FORWARDED |= {"__init__", "__post_init__", "__new__", "__getstate__", "__setstate__"}
_FORWARDED |= {"__replace__", "__annotate_func__", "__annotate__"}
_LARGEST_LIFTED = 10_000  # entries; a larger array is data, and is not written into


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    """That of a function and of the functions inside it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested_code(inner)


def _can_copy(code: CodeType) -> bool:
    previous = ""
    for step in chain.from_iterable(map(dis.get_instructions, _nested_code(code))):
        if (
            step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL")
            or (step.opname == "IS_OP" and previous != "LOAD_CONST")
            or (step.opname == "LOAD_GLOBAL" and step.argval in _REVEALING)
        ):
            return False
        previous = step.opname
    return True


def makes_plain_arrays(code: CodeType) -> bool:
    """Whether it names a way to make an array of objects that a view would not see."""
    words = set(code.co_names)
    imports = any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(code))
    is_unseen = imports or not _can_copy(code)
    return bool(words & {"r_", "c_", "vectorize"} or (is_unseen and words & {"array", "asarray"}))


def _home(value: object) -> object:
    """The name of the module that defines it. `functools.wraps` copies another's `__module__`."""
    function = value.__func__ if isinstance(value, MethodType) else value
    if isinstance(function, FunctionType):
        return function.__globals__.get("__name__")
    return getattr(function, "__module__", None)


def _is_users(value: object) -> bool:
    return not is_library(_home(value))


def _is_numerical(module: object) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in ("numpy", "scipy")


def numerical_name(value: object) -> str | None:
    """The own name of a module or function of NumPy or SciPy, whatever it was imported as."""
    if isinstance(value, ModuleType):
        return value.__name__ if _is_numerical(value.__name__) else None
    is_theirs = type(value) is np.ufunc or (
        type(value) in _ROUTINES and _is_numerical(_home(value))
    )
    return getattr(value, "__name__", None) if is_theirs else None


def _is_plain_object(value: object) -> bool:
    """Whether it is of a user's class, and has no operators that a stand-in would lack."""
    classes = type(value).__mro__[:-1]
    return bool(classes) and all(
        _is_users(kind)
        and all(
            name in _FORWARDED or not (name.startswith("__") and name.endswith("__"))
            for name, member in vars(kind).items()
            if callable(member)
        )
        for kind in classes
    )


def _contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def reachable(function: object) -> Iterator[object]:
    """The code of a user's function, what it plainly names, and the same for its helpers."""
    waiting, seen = [function], {}
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        yield item
        if isinstance(item, partial):
            waiting.append(item.func)
        elif isinstance(item, MethodType):
            waiting += [item.__func__, item.__self__]
        elif isinstance(item, FunctionType) and _is_users(item):
            codes = list(_nested_code(item.__code__))
            yield from codes
            names = {name for code in codes for name in code.co_names}
            named = [*map(item.__globals__.get, names), *map(_contents, item.__closure__ or ())]
            modules = [m for m in named if type(m) is ModuleType and not is_library(m.__name__)]
            waiting += named + [vars(module).get(name) for module in modules for name in names]
        elif _is_plain_object(item):
            waiting += [
                member for kind in type(item).__mro__[:-1] for member in vars(kind).values()
            ]


class _StandIn:
    """Its attributes are the original's, as the view sees them."""

    __slots__ = ("_original", "_view")

    def __init__(self, original: object, view: "View") -> None:
        object.__setattr__(self, "_original", original)
        object.__setattr__(self, "_view", view)

    def __getattribute__(self, name: str) -> object:
        view: View = object.__getattribute__(self, "_view")
        return view.see(getattr(_original(self), name))

    def __setattr__(self, name: str, value: object) -> None:
        setattr(_original(self), name, _original(value))

    def __delattr__(self, name: str) -> None:
        delattr(_original(self), name)

    def __eq__(self, other: object) -> bool:
        return bool(_original(self) == _original(other))

    def __hash__(self) -> int:
        return hash(_original(self))

    def __repr__(self) -> str:
        return repr(_original(self))

    def __str__(self) -> str:
        return str(_original(self))


class _CallableStandIn(_StandIn):
    __slots__ = ()

    def __call__(self, /, *args: object, **keywords: object) -> object:
        view: View = object.__getattribute__(self, "_view")
        return view.call(_original(self), args, keywords)


def _original(value: object) -> Any:
    is_stand_in = issubclass(type(value), _StandIn)
    return object.__getattribute__(value, "_original") if is_stand_in else value


def _as_ours(value: object) -> object:
    return value if isinstance(value, TracedArray) else dispatcher.for_users(entries(value))


class _Globals(dict[str, object]):
    """A module's globals as they are now, seen through a view."""

    def __init__(self, module: dict[str, object], view: "View") -> None:
        super().__init__(module)
        self._module, self._view = module, view

    def __getitem__(self, name: str) -> object:
        return self._view.see(self._module[name])


class View:
    """One run's stand-ins. If it `lifts`, arrays of doubles can take formulas.

    Unless it `watches_objects`, the user's objects stay themselves and their methods run as they
    are. Code such as `dataclasses.replace` can tell an object from its stand-in.
    """

    def __init__(self, lifts: bool, watches_objects: bool = True) -> None:
        self._lifts, self._watches_objects = lifts, watches_objects
        # Both are by the id of an original, which they keep alive.
        self._seen: dict[int, tuple[object, object]] = {}
        self._copies: dict[int, tuple[FunctionType, FunctionType | None]] = {}
        self._unchanged: list[Callable[[], bool]] = []

    @property
    def is_faithful(self) -> bool:
        """Whether all that was copied is still as it was, so that the copies made no difference."""
        return all(check() for check in self._unchanged)

    def see(self, value: object) -> Any:
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._stand_in(value)
        return self._seen[id(value)][1]

    def _stand_in(self, value: object) -> object:
        kind = type(value)
        if issubclass(kind, _StandIn | type):
            return value
        if isinstance(value, ModuleType):
            is_watched = _is_numerical(value.__name__) or not is_library(value.__name__)
            return _StandIn(value, self) if is_watched else value
        if self._lifts and is_new_doubles(value, []) and np.size(value) <= _LARGEST_LIFTED:  # type: ignore[arg-type]
            return self._read_only(value)  # type: ignore[arg-type]
        if (
            kind in (np.ufunc, partial)
            or is_normal(value.__self__ if isinstance(value, MethodType) else value)
            or (kind is BuiltinFunctionType and isinstance(value.__self__, np.ufunc))  # type: ignore[attr-defined]
            or (kind in _ROUTINES and _is_numerical(_home(value)))
            or (kind in (FunctionType, MethodType) and _is_users(value))
        ):
            return _CallableStandIn(value, self)
        if self._watches_objects and _is_plain_object(value):
            return (_CallableStandIn if callable(value) else _StandIn)(value, self)
        return value

    def _read_only(self, array: np.ndarray[Any, Any]) -> object:
        """An array from outside. Its `.copy()` takes formulas, but the user's own is left alone."""
        lifted, before = dispatcher.lifted(array), array.tobytes()
        lifted.flags.writeable = False
        self._unchanged.append(lambda: array.tobytes() == before)
        return lifted

    def _cell(self, cell: CellType) -> CellType:
        contents = _contents(cell)
        seen = self.see(contents)
        if seen is contents:
            return cell
        copy = CellType(seen)
        self._unchanged.append(lambda: _contents(cell) is contents and _contents(copy) is seen)
        return copy

    def _copy(self, function: FunctionType) -> FunctionType | None:
        if id(function) not in self._copies:
            copy = None
            if _can_copy(function.__code__):
                copy = FunctionType(
                    function.__code__,
                    _Globals(function.__globals__, self),
                    function.__name__,
                    tuple(map(self.see, function.__defaults__ or ())),
                    tuple(map(self._cell, function.__closure__ or ())),
                )
                defaults = function.__kwdefaults__ or {}
                copy.__kwdefaults__ = {name: self.see(value) for name, value in defaults.items()}
            self._copies[id(function)] = function, copy
        return self._copies[id(function)][1]

    def call(self, function: Any, args: tuple[object, ...], keywords: dict[str, object]) -> object:
        """A call of something that has a stand-in."""
        if isinstance(function, partial):
            fixed = {name: self.see(value) for name, value in function.keywords.items()}
            return self.see(function.func)(*map(self.see, function.args), *args, **fixed | keywords)
        if isinstance(function, MethodType) and _is_users(function):
            return self.see(function.__func__)(self.see(function.__self__), *args, **keywords)
        if _is_plain_object(function):
            return self.see(function.__call__)(*args, **keywords)
        if isinstance(function, FunctionType) and _is_users(function):
            if copy := self._copy(function):
                return copy(*args, **keywords)
            originals = {name: _original(value) for name, value in keywords.items()}
            return function(*map(_original, args), **originals)
        given = list(leaves([args, *keywords.values()]))
        if not holds_terms(given):
            return self._on_numbers(function, args, keywords, given)
        try:
            return self._on_formulas(function, args, keywords)
        except Exception as error:
            run.refusal = error  # on floats it may well have worked
            raise

    def _on_numbers(
        self,
        function: Callable[..., object],
        args: tuple[object, ...],
        keywords: dict[str, object],
        given: list[object],
    ) -> object:
        result = dispatcher.on_doubles(function, args, keywords)
        if result is NotImplemented:
            result = function(*args, **keywords)
        if self._lifts and is_new_doubles(result, given):
            return dispatcher.lifted(result)
        # An array that was made with dtype=object is about to take formulas.
        is_objects = type(result) is np.ndarray and result.dtype == object
        if is_objects and all(isinstance(item, numbers.Number | None) for item in result.flat):
            return result.view(TracedArray)
        return result

    def _on_formulas(
        self, function: Any, args: tuple[object, ...], keywords: dict[str, object]
    ) -> object:
        ufunc = function if isinstance(function, np.ufunc) else getattr(function, "__self__", None)
        if isinstance(ufunc, np.ufunc):
            # With one argument of ours, NumPy sorts out the others and calls back.
            args = tuple(_as_ours(arg) if holds_terms(arg) else arg for arg in args)
            return function(*args, **keywords)
        args = tuple(_as_ours(a) if type(a) is np.ndarray and holds_terms(a) else a for a in args)
        return dispatcher.function(function, args, keywords)
