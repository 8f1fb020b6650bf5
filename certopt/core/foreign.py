"""Other libraries' balls and intervals, where no rounding is needed."""

import math
from typing import TYPE_CHECKING, Any

from certopt.core.numbers import Exact, from_binary, try_exact

if TYPE_CHECKING:
    import sympy


def _exact(value: object, what: str) -> Exact:
    number = try_exact(value, what)
    assert number is not None
    return number


def ball_ends(value: Any) -> tuple[Exact, Exact] | None:
    """The exact ends of Arb's or mpmath's ball, or of SymPy's empty set; else None."""
    library, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if (library, kind) == ("flint", "arb"):
        middle = _exact(value.mid(), "the ball")
        if isinstance(middle, float):
            return middle, middle
        if not value.is_finite():
            return -math.inf, math.inf
        radius = from_binary(*value.rad().man_exp())
        return middle - radius, middle + radius
    if library == "mpmath" and hasattr(value, "_mpi_"):
        import mpmath

        lo, hi = (_exact(mpmath.mp.make_mpf(end), "an end") for end in value._mpi_)
        return lo, hi
    if (library, kind) == ("sympy", "EmptySet"):
        return math.inf, -math.inf
    return None


def is_sympy_interval(value: Any) -> bool:
    """Whether it is a SymPy set whose closure is all from `value.inf` to `value.sup`."""
    kind = type(value).__name__ if type(value).__module__.startswith("sympy.") else None
    return kind in ("Interval", "Reals") or (kind == "FiniteSet" and len(value) == 1)


def to_sympy(lo: Exact, hi: Exact) -> "sympy.Set":
    import sympy

    def number(end: Exact) -> object:
        if isinstance(end, float):
            return sympy.oo if end > 0 else -sympy.oo
        return sympy.Rational(int(end.numerator), int(end.denominator))

    return sympy.Interval(number(lo), number(hi)) if lo <= hi else sympy.S.EmptySet
