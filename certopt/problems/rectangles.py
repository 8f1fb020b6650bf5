"""Complex variables, whose sides are rectangles given by opposite corners."""

from collections.abc import Collection, Iterable

from certopt.backends.formulas import enclose_constant
from certopt.core.errors import InputError, brief
from certopt.core.numbers import NUMBER_TEXT, Exact, complex_parts, try_exact
from certopt.expr.complex_terms.splitting import is_complex, part_names, real_and_imaginary
from certopt.expr.expression import Expr
from certopt.expr.reading import Bound, as_expr, is_sequence
from certopt.expr.terms import Declaration

# What SymPy assumes of a symbol that may be any complex number.
_ALWAYS_TRUE = {("commutative", True), ("complex", True), ("finite", True), ("infinite", False)}


def is_complex_number(end: object) -> bool:
    if isinstance(end, int | float) or (isinstance(end, str) and NUMBER_TEXT.fullmatch(end)):
        return False
    try:
        if complex_parts(end) is not None:
            return True
        return try_exact(end) is None and is_complex(as_expr(end))
    except InputError:  # reading it as a real end will say why
        return False


def is_rectangle(side: object) -> bool:
    """Whether a side has a complex end, or is one complex number."""
    ends = side if is_sequence(side) else [side]
    return len(ends) <= 2 and any(is_complex_number(end) for end in ends if not is_sequence(end))


def split_rectangle(name: str, side: object, names: Collection[str]) -> dict[str, list[object]]:
    """The ends of the two real variables that stand for a complex one, in either order."""
    for part in part_names(name):
        if part in names:
            raise InputError(f"{part} names a part of the complex variable {name}: rename one")
    corners = side if is_sequence(side) else [side, side]
    parts = [_parts(corner, f"a corner of {name}") for corner in corners]
    return {part: [corner[k] for corner in parts] for k, part in enumerate(part_names(name))}


def _parts(corner: object, what: str) -> tuple[object, ...]:
    if (number := try_exact(corner, what)) is not None:
        return number, 0
    try:
        return complex_parts(corner) or tuple(real_and_imaginary(as_expr(corner)))
    except InputError as error:
        raise InputError(f"{what} is not a number: {error}") from None


def in_order(one: Bound, other: Bound) -> tuple[Bound, Bound]:
    """By enclosures; `Domain` refuses ends that are too near for these to tell."""

    def lower_end(end: Bound) -> Exact:
        ends = enclose_constant(end) if isinstance(end, Expr) else (end, end)
        if ends is None:
            raise InputError(f"{brief(end)} has no value")
        return ends[0]

    return (one, other) if one is other or lower_end(one) <= lower_end(other) else (other, one)


def check_complex_symbols(declared: Iterable[Declaration], complex_names: Collection[str]) -> None:
    """SymPy rewrites by assumptions: `re(x)` is `x` if x is declared real."""
    for symbol in declared:
        if symbol.name in complex_names and not _ALWAYS_TRUE.issuperset(symbol.facts):
            raise InputError(
                f"the SymPy symbol {symbol.name} has assumptions, but its bounds are complex: "
                "use a symbol without assumptions"
            )
