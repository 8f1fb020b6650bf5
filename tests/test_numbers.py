"""Exact numbers, intervals, boxes and outward printing."""

import math
import pickle
from decimal import Decimal
from fractions import Fraction

import flint
import gmpy2
import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from support import holds

import certopt as co
from certopt.core.numbers import simplest_between

rationals = st.builds(
    lambda q, scale: q * Fraction(2) ** scale, st.fractions(), st.integers(-1200, 1200) | st.just(0)
)
spans = st.lists(st.fractions(), min_size=3, max_size=3).map(sorted)
PI = "3.14159265358979323846264338327950288419716939937511"


@pytest.mark.parametrize(
    "number",
    [
        "0.375", "3/8", " 375e-3 ", 0.375, Fraction(3, 8), Decimal("0.375"), np.float32(0.375),
        np.longdouble(0.375), np.array(0.375), flint.fmpq(3, 8), flint.arb(0.375), gmpy2.mpq(3, 8),
        gmpy2.mpfr(0.375), mpmath.mpf(0.375), sympy.Rational(3, 8), sympy.Float(0.375),
    ],
    ids=lambda number: type(number).__name__,
)  # fmt: skip
def test_every_kind_of_number_is_read_exactly(number):
    assert tuple(co.Interval(number)) == (Fraction(3, 8),) * 2
    assert co.enclose("x", {"x": (number, number)}).lo == Fraction(3, 8)


def test_text_is_decimal_and_a_float_is_binary():
    assert co.Interval("0.1").lo == Fraction(1, 10) != co.Interval(0.1).lo == Fraction(0.1)
    assert co.Interval(np.int64(2**62 + 1)).lo == 2**62 + 1
    assert co.Interval(gmpy2.mpfr(0), gmpy2.inf()) == co.Interval(0, "inf")
    assert co.Interval(-mpmath.inf, sympy.oo) == co.Interval(-math.inf, Decimal("Infinity"))


@pytest.mark.parametrize("pi", ["pi", "π", sympy.pi, mpmath.pi, co.pi], ids=str)
def test_an_irrational_end_is_enclosed(pi):
    interval = co.Interval(pi)
    assert holds(interval, PI) and 0 < interval.width < 1e-70


@pytest.mark.parametrize(
    "ends",
    [
        (2, 1),
        (math.nan, 1),
        ("inf", "inf"),
        ("x", 1),
        ("log(-1)",),
        ("sqrt(sin(pi) - 1e-100)",),
        (None,),
        (1j,),
        (True,),
    ],
)
def test_bad_ends_are_refused(ends):
    with pytest.raises(co.InputError):
        co.Interval(*ends)


@given(spans, spans)
def test_arithmetic_holds_the_exact_result_and_is_tight(a, b):
    left, right = co.Interval(a[0], a[2]), co.Interval(b[0], b[2])
    products = [x * y for x in left for y in right]
    assert left * right == co.Interval(min(products), max(products))
    assert left - right == co.Interval(a[0] - b[2], a[2] - b[0])
    assert a[1] + b[1] in left + right and a[1] ** 3 in left**3 and abs(a[1]) in abs(left)
    assert b[1] == 0 or a[1] / b[1] in left / right


def test_operators_follow_the_domain_rules():
    assert 1 / co.Interval(0, 2) == co.Interval("1/2", "inf")
    assert (1 / co.Interval(0)).is_empty and co.log(co.Interval(-2, 0)).is_empty
    assert co.Interval(-3, 2) ** 2.0 == co.Interval(0, 9)
    assert co.Interval(-8, 8) ** Fraction(1, 3) == co.Interval(0, 2)
    with pytest.raises(co.InputError, match="integer"):
        co.Interval(-2) ** "log(8)/log(2)"
    assert co.cbrt(co.Interval(-8, 27)) == co.Interval(-2, 3)
    assert 2 ** co.Interval(3) == co.Interval(8) and np.float64(2) * co.Interval(
        1, 2
    ) == co.Interval(2, 4)
    assert co.sin(co.Interval(0, 2)) == co.Interval(0, 1) == co.max(co.Interval(-1, 1), 0)
    assert (co.Interval.empty() + 1).is_empty and math.inf not in co.Interval(0, "inf")


@given(rationals, rationals)
def test_conversions_and_text_go_outward(a, b):
    interval = co.Interval(*sorted([a, b]))
    copies = [str(interval), interval.to_doubles(), interval.to_arb(), interval.to_mpfr(20)]
    copies += [interval.to_mpmath(), interval.to_sympy()]
    assert all(interval in co.Interval(copy) for copy in copies)
    assert co.Interval(str(interval)).width <= interval.width * Fraction(102, 100) + abs(a) / 10**15
    lo, hi = interval.to_doubles()
    assert (
        math.nextafter(lo, math.inf) > interval.lo and math.nextafter(hi, -math.inf) < interval.hi
    )


def test_printing():
    assert str(co.Interval("0.1", "1/3")) == "[0.1, 0.33333333333333334]"
    assert repr(co.Interval("-1/3", "inf")) == "Interval('-0.33333333333333334', 'inf')"
    assert str(co.Interval("1e-30", "1e5000")) == "[1e-30, 1e5000]"
    assert str(co.Interval.empty()) == "[empty]"


@given(st.fractions(max_denominator=60), st.fractions(min_value=0, max_value=1))
def test_simplest_rational(lo, width):
    found = simplest_between(gmpy2.mpq(lo), gmpy2.mpq(lo + width))
    assert lo <= Fraction(int(found.numerator), int(found.denominator)) <= lo + width
    assert all(math.ceil(lo * q) > (lo + width) * q for q in range(1, found.denominator))


def test_box():
    box = co.Box({"y": (0, 1), "x": ("0.1", 3)})
    assert box.names == ("y", "x") and box["x"] is box[1] and box.width == Fraction(29, 10)
    assert {"x": 2, "y": 0} in box and (0, 2) in box and (2, 0) not in box
    assert pickle.loads(pickle.dumps(box)) == box
    assert co.enclose("x + y", box).hi == 4
