"""Reading what users pass as functions, conditions and boxes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from certopt.core import foreign
from certopt.core.errors import InputError, brief
from certopt.core.limits import MAX_VARIABLES
from certopt.core.numbers import Exact, from_end, try_exact
from certopt.expr import tracing
from certopt.expr.declarations import check_box, declaration_of, declarations
from certopt.expr.expression import (
    COMPARISONS,
    PI,
    Condition,
    E,
    Expr,
    constant,
    variable_names,
)
from certopt.expr.graph import Graph
from certopt.expr.lowering import lower
from certopt.expr.parser import is_variable_name, names_in, parse_text
from certopt.results.box import Box, natural_order
from certopt.results.interval import Interval

# An end of a box: an exact number, an infinity, or a constant formula that is not rational.
Bound: TypeAlias = Exact | Expr


def _is_sympy(value: object) -> bool:
    return any(kind.__module__ == "sympy.core.basic" for kind in type(value).__mro__)


def _read_term(value: Any, names: Collection[str]) -> Expr | Condition:
    if isinstance(value, Expr | Condition):
        return value
    if isinstance(value, str):
        return parse_text(value, names)
    if _is_sympy(value):
        from certopt.expr.sympy_bridge import from_sympy

        return from_sympy(value)
    if type(value).__module__.startswith("mpmath") and type(value).__name__ == "constant":
        if value.name == "pi" or value.name.startswith("e = "):
            return PI if value.name == "pi" else E
    elif (number := try_exact(value, "a constant of the formula")) is not None:
        return constant(number)
    raise InputError(f"expected a formula or a real number, not {brief(value)}")


def as_expr(value: object, names: Collection[str] = ()) -> Expr:
    """Text, a SymPy expression or a number as a formula."""
    term = _read_term(value, names)
    if isinstance(term, Condition):
        raise InputError(f"expected a formula, not the comparison {brief(term)}")
    return term


def _is_function(value: object) -> TypeGuard[Callable[..., object]]:
    is_constant = type(value).__module__.startswith("mpmath")
    return callable(value) and not _is_sympy(value) and not is_constant


def is_sequence(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def read_terms(value: Any, names: Sequence[str]) -> list[Expr | Condition]:
    """The formulas and conditions in one item or a list; callables are traced on `names`."""
    if _is_function(value):
        value = tracing.trace(value, names)
        if value is None or _is_function(value):
            raise InputError(f"the function returned {brief(value)}, not a number")
    if getattr(value, "is_Matrix", False):
        value = list(value)
    if is_sequence(value):
        return [term for item in value for term in read_terms(item, names)]
    return [_read_term(value, names)]


def read_formulas(value: object, names: Sequence[str]) -> list[Expr]:
    return [as_expr(term) for term in read_terms(value, names)]


def read_formula(value: object, names: Sequence[str]) -> Expr:
    formulas = read_formulas(value, names)
    if len(formulas) != 1:
        raise InputError(f"expected one function, not {len(formulas)}")
    return formulas[0]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`left symbol right`, with a symbol of `COMPARISONS`."""

    left: Expr
    symbol: str
    right: Expr

    def __str__(self) -> str:
        return f"{self.left} {self.symbol} {self.right}"


def read_comparisons(value: object, names: Sequence[str], what: str) -> list[Comparison]:
    """One condition or a list of them, as comparisons that must all hold."""
    found = []
    stack = [] if value is None else read_terms(value, names)[::-1]
    while stack:
        term = stack.pop()
        if isinstance(term, Expr):
            raise InputError(f"{what} needs a comparison such as <=, but {brief(term)} has none")
        if term._op == "or":
            raise InputError(f"{what} cannot use |: compare a min or a max instead")
        if term._op in COMPARISONS:
            found.append(Comparison(term._args[0], term._op, term._args[1]))
        else:
            stack += reversed(term._args)
    return found


def read_bound(value: object, what: str) -> Bound:
    """A number, or a formula without variables; folded if it is rational."""
    number = try_exact(value, what)
    if number is not None:
        return number
    try:
        formula = as_expr(value)
        (node,) = lower(Graph(), [formula], {})
    except InputError as error:
        raise InputError(f"{what} is not a number: {error}") from None
    return formula if node.value is None else node.value


def _read_side(side: Any, name: str) -> tuple[Bound, Bound]:
    if _is_sympy(side) and getattr(side, "is_Interval", False):
        if (side.left_open and side.inf.is_finite) or (side.right_open and side.sup.is_finite):
            raise InputError(f"a box is closed: leave out an end of {name} by a strict constraint")
        side = side.inf, side.sup
    elif _is_sympy(side) and getattr(side, "is_FiniteSet", False) and len(side) == 1:
        (side,) = side
    elif isinstance(side, Interval) or foreign.ends_of(side) is not None:
        if Interval(side).is_empty:
            raise InputError(f"the interval of {name} is empty")
        lo, hi = map(from_end, Interval(side))
        return lo, lo if lo == hi else hi
    if not is_sequence(side):
        value = read_bound(side, f"the value of {name}")
        return value, value
    if len(side) != 2:
        raise InputError(f"{name} needs a pair (lo, hi), not {len(side)} values")
    lo = read_bound(side[0], f"the lower bound of {name}")
    hi = read_bound(side[1], f"the upper bound of {name}")
    is_same = type(lo) is type(hi) and (str(lo) == str(hi) if isinstance(lo, Expr) else lo == hi)
    return lo, lo if is_same else hi


def read_names(names: Any) -> list[str]:
    """Variable names from "x y", or from a list of names, variables or SymPy symbols."""
    if isinstance(names, str):
        names = names.replace(",", " ").split()
    keys = names if hasattr(names, "__iter__") else [names]
    # SymPy prints a Dummy with an underscore before its name.
    found = [declared.name if (declared := declaration_of(key)) else str(key) for key in keys]
    if len(found) > MAX_VARIABLES:
        raise InputError(f"{len(found):,} variables are past the limit of {MAX_VARIABLES:,}")
    for i, name in enumerate(found):
        if not is_variable_name(name):
            raise InputError(f"{brief(name)} cannot be the name of a variable")
        if name in found[:i]:
            raise InputError(f"the variable {name} is given twice")
    return found


def _implied_names(sources: Sequence[Any], count: int) -> list[str]:
    """The variables that a box of `count` unnamed pairs belongs to."""
    items = [item for source in sources for item in (source if is_sequence(source) else [source])]
    items = [item for item in items if item is not None]
    for item in items:
        if _is_function(item):
            return tracing.parameter_names(item, count)

    written = {name for item in items if isinstance(item, str) for name in names_in(item)}
    # A Condition keeps its operands in _args, as a formula does.
    others: Any = read_terms([item for item in items if not isinstance(item, str)], [])
    names = natural_order((written - {"e"}).union(variable_names(others)))
    if len(names) == count - 1 and "e" in written and "e" not in names:
        return natural_order([*names, "e"])
    if len(names) != count:
        read_terms(items, [])  # a syntax error says more than a count
    if not names:
        return ["x"] if count == 1 else [f"x{i + 1}" for i in range(count)]
    if len(names) != count:
        raise InputError(
            f"the box has bounds for {count} but the formula has {len(names)} variables "
            f'({", ".join(names[:12])}): name them, as in {{"{names[0]}": (0, 1)}}'
        )
    return names


def read_box(box: Any, *sources: object) -> dict[str, tuple[Bound, Bound]]:
    """The ends of each variable. A box without names takes them from the functions `sources`."""
    if isinstance(box, Mapping | Box):
        names, sides = read_names(list(box.keys())), list(box.values())
    else:
        is_side = isinstance(box, Interval) or foreign.ends_of(box) is not None
        if not is_side and not is_sequence(box):
            raise InputError(f'a box is {{"x": (lo, hi)}} or a list of pairs, not {brief(box)}')
        if is_side or (len(box) > 0 and not any(map(_is_whole_side, box))):
            box = [box]
        names, sides = read_names(_implied_names(sources, len(box))), list(box)
    ends = {name: _read_side(side, name) for name, side in zip(names, sides)}
    check_box(declarations([], keys_of(box)), ends)
    return ends


def keys_of(box: object) -> list[object]:
    """The names or symbols by which a box gives its sides, if it does."""
    return list(box) if isinstance(box, Mapping) else []


def _is_whole_side(item: Any) -> bool:
    if is_sequence(item) or isinstance(item, Interval):
        return True
    ends = foreign.ends_of(item)
    return ends is not None and ends[0] != ends[1]
