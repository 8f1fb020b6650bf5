"""Intervals to and from Arb, gmpy2, mpmath and SymPy, always outward."""

import math
from typing import Any

import gmpy2

from certopt.core.errors import InputError
from certopt.core.limits import MAX_PRECISION
from certopt.core.numbers import Exact, from_binary, try_exact


def ends_of(value: Any) -> tuple[Exact, Exact] | None:
    """The exact ends of another library's ball or interval; None for anything else."""
    library, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if (library, kind) == ("flint", "arb"):
        middle = try_exact(value.mid(), "the ball")
        if isinstance(middle, float):
            return middle, middle
        if not value.is_finite():
            return -math.inf, math.inf
        radius = from_binary(*value.rad().man_exp())
        return middle - radius, middle + radius
    if library == "mpmath" and hasattr(value, "_mpi_"):
        import mpmath

        lo, hi = (try_exact(mpmath.mp.make_mpf(end), "an end") for end in value._mpi_)
        return lo, hi
    if (library, kind) == ("sympy", "EmptySet"):
        return math.inf, -math.inf
    if library == "sympy" and (kind in ("Interval", "Reals") or _is_one_point(value)):
        from certopt.results.interval import Interval

        closure = Interval(value.inf, value.sup)
        return try_exact(closure.lo), try_exact(closure.hi)
    return None


def _is_one_point(value: Any) -> bool:
    return type(value).__name__ == "FiniteSet" and len(value) == 1


def checked_precision(precision: Any) -> int:
    if not hasattr(precision, "__index__") or not 2 <= precision <= MAX_PRECISION:
        raise InputError(f"precision must be a whole number of bits from 2 to {MAX_PRECISION}")
    return int(precision)


def to_mpfr(lo: Exact, hi: Exact, precision: int) -> tuple[Any, Any]:
    bits = checked_precision(precision)
    with gmpy2.context(precision=bits, round=gmpy2.RoundDown):
        below = gmpy2.mpfr(lo, bits)
    with gmpy2.context(precision=bits, round=gmpy2.RoundUp):
        return below, gmpy2.mpfr(hi, bits)


def to_arb(lo: Exact, hi: Exact, precision: int) -> Any:
    from flint import arb

    if isinstance(lo, float) or isinstance(hi, float):
        return arb(0, "inf")
    middle = to_mpfr((lo + hi) / 2, hi, precision)[0]
    radius = to_mpfr(lo, hi - gmpy2.mpq(middle), 30)[1]
    return arb(*(tuple(map(int, part.as_mantissa_exp())) for part in (middle, radius)))


def to_mpmath(lo: Exact, hi: Exact, precision: int) -> Any:
    from mpmath import iv, libmp

    def raw(end: Any) -> Any:
        if not end.is_finite():
            return libmp.finf if end > 0 else libmp.fninf
        return libmp.from_man_exp(*map(int, end.as_mantissa_exp()))

    return iv.make_mpf(tuple(map(raw, to_mpfr(lo, hi, precision))))


def to_sympy(lo: Exact, hi: Exact) -> Any:
    import sympy

    def number(end: Exact) -> Any:
        if isinstance(end, float):
            return sympy.oo if end > 0 else -sympy.oo
        return sympy.Rational(int(end.numerator), int(end.denominator))

    return sympy.Interval(number(lo), number(hi)) if lo <= hi else sympy.S.EmptySet
