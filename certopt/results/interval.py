"""Closed intervals of real numbers with exact ends."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from certopt.backends import rounding
from certopt.backends.formulas import enclose_constant, enclose_formula
from certopt.core import foreign
from certopt.core.errors import InputError, brief
from certopt.core.limits import MAX_NUMBER_BITS
from certopt.core.numbers import End, Exact, bit_size, from_end, to_end, try_exact
from certopt.core.printing import bounds_text

if TYPE_CHECKING:
    import flint
    import gmpy2
    import mpmath
    import sympy


def ends_of(value: Any) -> tuple[Exact, Exact] | None:
    """Exact ends around any library's ball or interval; None for anything else."""
    if foreign.is_sympy_interval(value):
        value = Interval(value.inf, value.sup)
    if isinstance(value, Interval):
        return from_end(value.lo), from_end(value.hi)
    return foreign.ball_ends(value)


def _ends(value: object, what: str) -> tuple[End, End]:
    """An enclosure of a number, a ball or a constant formula."""
    if isinstance(value, Interval):
        return value.lo, value.hi
    pair = ends_of(value)
    if pair is None:
        number = try_exact(value, what)
        pair = enclose_constant(value) if number is None else (number, number)
    if pair is None:
        raise InputError(f"{what}, {brief(value)}, is not a real number")
    return to_end(pair[0]), to_end(pair[1])


def evaluate(formula: str, **values: "Interval") -> "Interval":
    """Enclose a formula on intervals, exactly as far as its operations are rational."""
    if any(value.is_empty for value in values.values()):
        return Interval.empty()
    box = {name: value._exact_ends() for name, value in values.items()}
    return interval_of(*enclose_formula(formula, box))


def _operator(formula: str) -> Callable[["Interval", object], "Interval"]:
    def apply(self: "Interval", other: object) -> "Interval":
        if isinstance(other, Interval | str) or ends_of(other) or try_exact(other) is not None:
            return evaluate(formula, a=self, b=Interval(other))
        return NotImplemented  # type: ignore[no-any-return]

    return apply


class Interval:
    """The real numbers from `lo` to `hi`: `Interval("0.1", "1/3")`, `Interval("pi")`.

    Ends are exact, or rounded outward if irrational, and may be infinite. One argument may also
    be a pair, an Arb ball, an mpmath or SymPy interval, or text such as "[1, 2]". Arithmetic is
    exact, and encloses the results at all points where they are defined.
    """

    __slots__ = ("_hi", "_lo")
    _lo: End
    _hi: End

    def __init__(self, lo: object, hi: object = None) -> None:
        if hi is None and type(lo) is Fraction and bit_size(lo) <= MAX_NUMBER_BITS:
            self._lo = self._hi = lo
            return
        if hi is None and (pair := _as_pair(lo)) is not None:
            lo, hi = pair
        if hi is None:
            self._lo, self._hi = _ends(lo, "the value")
        else:
            self._lo, self._hi = _ends(lo, "the lower end")[0], _ends(hi, "the upper end")[1]
        if hi is None and self._lo > self._hi:
            return
        if self._lo > self._hi:
            raise InputError(f"the ends are reversed: {brief(lo)} > {brief(hi)}")
        if self._lo == math.inf or self._hi == -math.inf:
            raise InputError(f"no real number lies at {self._lo}")

    @staticmethod
    def empty() -> "Interval":
        """The interval with no points. Its `lo` is +inf and its `hi` is -inf."""
        return interval_of(math.inf, -math.inf)

    @property
    def lo(self) -> End:
        return self._lo

    @property
    def hi(self) -> End:
        return self._hi

    @property
    def is_empty(self) -> bool:
        return self._lo > self._hi

    @property
    def is_bounded(self) -> bool:
        return self._lo != -math.inf and self._hi != math.inf

    @property
    def width(self) -> End:
        if self.is_empty:
            return Fraction(0)
        return self._hi - self._lo if self.is_bounded else math.inf

    @property
    def mid(self) -> Fraction:
        """The midpoint; of an unbounded interval, the point nearest zero."""
        if self.is_empty:
            raise InputError("an empty interval has no midpoint")
        if self.is_bounded:
            return Fraction(self._lo + self._hi) / 2
        return Fraction(min(max(self._lo, Fraction(0)), self._hi))

    def __contains__(self, value: object) -> bool:
        """Whether a number, or all of an interval or ball, is proved to lie inside."""
        lo, hi = _ends(value, "the value")
        if lo == hi and isinstance(lo, float):
            return False
        return self._lo <= lo and hi <= self._hi

    def intersection(self, other: object) -> "Interval":
        that = Interval(other)
        return interval_of(max(self._lo, that._lo), min(self._hi, that._hi))

    def hull(self, other: object) -> "Interval":
        that = Interval(other)
        return interval_of(min(self._lo, that._lo), max(self._hi, that._hi))

    __add__ = __radd__ = _operator("a + b")
    __mul__ = __rmul__ = _operator("a * b")
    __sub__, __rsub__ = _operator("a - b"), _operator("b - a")
    __truediv__, __rtruediv__ = _operator("a / b"), _operator("b / a")

    def __pow__(self, exponent: object) -> "Interval":
        """An integer power if the exponent is one integer; otherwise the base must be >= 0."""
        power = Interval(exponent)
        if power._lo == power._hi:
            return evaluate(f"a ** ({from_end(power._lo)})", a=self)
        if isinstance(exponent, str) and math.ceil(power._lo) <= power._hi:
            raise InputError(f"cannot tell whether the exponent {brief(exponent)} is an integer")
        return evaluate("pow(a, b)", a=self, b=power)

    def __rpow__(self, base: object) -> "Interval":
        return Interval(base) ** self

    def __neg__(self) -> "Interval":
        return interval_of(-self._hi, -self._lo)

    def __pos__(self) -> "Interval":
        return self

    def __abs__(self) -> "Interval":
        return evaluate("abs(a)", a=self)

    def __iter__(self) -> Iterator[End]:
        return iter((self._lo, self._hi))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Interval):
            return NotImplemented
        return self._lo == other._lo and self._hi == other._hi

    def __hash__(self) -> int:
        return hash((self._lo, self._hi))

    def to_doubles(self) -> tuple[float, float]:
        """The ends rounded outward to doubles; two NaNs if empty."""
        if self.is_empty:
            return math.nan, math.nan
        lo, hi = self._exact_ends()
        return rounding.doubles_around(lo)[0], rounding.doubles_around(hi)[1]

    def to_arb(self, precision: int = 128) -> "flint.arb":
        """A `flint.arb` ball that holds the interval."""
        return rounding.to_arb(*self._exact_ends(), precision)

    def to_mpfr(self, precision: int = 128) -> "tuple[gmpy2.mpfr, gmpy2.mpfr]":
        """The ends rounded outward to two `gmpy2.mpfr`."""
        return rounding.to_mpfr(*self._exact_ends(), precision)

    def to_mpmath(self, precision: int = 128) -> "mpmath.ctx_iv.ivmpf":
        """An `mpmath.iv.mpf` that holds the interval."""
        return rounding.to_mpmath(*self._exact_ends(), precision)

    def to_sympy(self) -> "sympy.Set":
        """The same set as a SymPy set."""
        return foreign.to_sympy(from_end(self._lo), from_end(self._hi))

    def _exact_ends(self) -> tuple[Exact, Exact]:
        if self.is_empty:
            raise InputError("that type cannot hold an empty interval")
        return from_end(self._lo), from_end(self._hi)

    def __str__(self) -> str:
        return interval_text(self)

    def __repr__(self) -> str:
        if self.is_empty:
            return "Interval.empty()"
        return "Interval({!r}, {!r})".format(*bounds_text(self._lo, self._hi))


def _as_pair(value: Any) -> tuple[object, object] | None:
    if isinstance(value, str):
        text = value.strip()
        if text[:1] + text[-1:] != "[]":
            return None
        value = text[1:-1].split(",")
    elif not isinstance(value, tuple | list) and getattr(value, "ndim", 0) != 1:
        return None
    if len(value) != 2:
        raise InputError(f"an interval has two ends, not {len(value)}")
    return value[0], value[1]


def interval_of(lo: Exact | End, hi: Exact | End) -> Interval:
    """An interval from ends that need no checking; empty if they are NaN or reversed."""
    interval = object.__new__(Interval)
    ends = (to_end(lo), to_end(hi))
    interval._lo, interval._hi = ends if ends[0] <= ends[1] else (math.inf, -math.inf)
    return interval


def interval_text(interval: Interval, resolution: End = math.inf) -> str:
    if interval.is_empty:
        return "[empty]"
    return "[{}, {}]".format(*bounds_text(interval.lo, interval.hi, resolution))
