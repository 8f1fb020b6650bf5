"""`enclose`, and the natural and mean-value forms."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from support import WHOLE_LINE, holds

import certopt as co

RUMP = "333.75*y**6 + x**2*(11*x**2*y**2 - y**6 - 121*y**4 - 2) + 5.5*y**8 + x/(2*y)"


@pytest.mark.parametrize("backend", ["auto", "float64", "ball", "rational"])
@pytest.mark.parametrize(
    ("f", "box", "lo", "hi", "defined"),
    [
        ("x**2.0", (-5, -3), 9, 25, True),
        ("x**(1/3)", (-8, 8), 0, 2, False),
        ("x - 0.300000000000000001", ("0.3", "0.3"), "-1e-18", "-1e-18", True),
        ("where(x >= 2, x - 2, x)", (1.5, 2.5), 0, 2, True),
        ("atan2(y, x)", [(0, 0), (1, 2)], "pi/2", "pi/2", True),
        ("x**2", (-3, 3), 0, 9, True),
        ("exp(x)", ("1/4194304",) * 2, "exp(1/4194304)", "exp(1/4194304)", True),
        ("sin(exp(x))", (0, 50), -1, 1, True),
        ("x*(1 - x)", (0, 1), 0, "1/4", True),
        ("log(x**2 - x + 1)", (0, 2), "log(3/4)", "log(3)", True),
        ("1/(1 + x**2)", WHOLE_LINE, 0, 1, True),
        ("sqrt(x - 0.1)**4", ("0.1", "1.1"), 0, 1, True),
    ],
)
def test_range_to_a_tolerance(f, box, lo, hi, defined, backend):
    truth, found = co.Interval(lo, hi), co.enclose(f, box, tol=1e-9, backend=backend)
    assert found.converged and found.defined == defined and found.guarantee == "proved"
    assert truth in found and truth.lo - found.lo <= 1e-9 and found.hi - truth.hi <= 1e-9
    assert truth in co.enclose(f, box, backend=backend)


def test_auto_adds_precision_where_rounding_matters():
    rump = co.enclose(RUMP, {"x": 77617, "y": 33096})
    assert rump == co.Interval("-54767/66192")
    assert co.enclose("x - 0.300000000000000001", {"x": "0.3"}) == co.Interval("-1e-18")
    cancelling = co.enclose("(exp(x) - 1)/x", {"x": "1e-100"})
    assert holds(cancelling, "1.00000000000000") and cancelling.width < 1e-13
    assert co.enclose("sin(x)", (0, 1)).work.backend == "float64"
    assert co.enclose(RUMP, {"x": 77617, "y": 33096}, backend="float64").width > 1e20


@pytest.mark.parametrize(
    ("backend", "precision"), [("ball", 1000), ("auto", 1000), ("rational", 1000)]
)
def test_precision_is_honoured(backend, precision):
    assert (
        0
        < co.enclose("exp(x)", {"x": 1}, backend=backend, precision=precision).width
        < Fraction(1, 2**990)
    )


def test_named_forms_stand_alone():
    box = ("7/16", "9/16")
    assert co.enclose("x*(1 - x)", box, form="natural") == co.Interval("49/256", "81/256")
    assert co.enclose("x*(1 - x)", box, form="mean_value") == co.Interval("31/128", "33/128")
    assert co.enclose("x**2", (-1, 1), form="mean_value") == co.Interval(-2, 2)


@pytest.mark.parametrize(
    "f", ["floor(x)", "1/(x - 0.9)", "where(x < 1, 0, 5)", "atan2(x - 1, -1)", "sign(x - 1)"]
)
def test_mean_value_form_is_not_used_across_a_jump(f):
    assert co.enclose(f, (0.5, 1.25), form="mean_value") == co.enclose(
        f, (0.5, 1.25), form="natural"
    )


def test_no_values():
    found = co.enclose("sqrt(x)", (-2, -1), tol=1e-3)
    assert found.is_empty and not found.defined and found.to_dict()["lo"] is None
    assert np.isnan(co.range_function("log(x)", "x")([[[-2, 0]]])).all()
    assert not co.enclose("x/x", (-1, 1)).defined and not co.enclose("tan(x)", (1, 2)).defined


def test_result_is_an_interval_that_pickles():
    found = pickle.loads(pickle.dumps(co.enclose("1/x", (0, 2))))
    assert isinstance(found, co.Interval) and tuple(found) == (Fraction(1, 2), math.inf)
    assert not found.defined and found + 1 == co.Interval("1.5", "inf")
    assert "<table>" in found._repr_html_()


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ((1, 0), "reversed"),
        (("pi", "3.14159"), "reversed"),
        (("0.1", "0.099999999999999999999999999"), "reversed"),
        ((0, math.nan), "NaN"),
        (("inf", "inf"), "no real x"),
        ((0, "sqrt(-1)"), "not a real number"),
        ((0, "1/0"), "not a real number"),
        ((0, "y"), "upper bound of x"),
        ((0, 1, 2), "pair"),
        ([(0, 1), (0, 1)], "bounds for 2"),
        ({"x": (0, 1), "pi": (0, 1)}, "name of a variable"),
        ("x", "a box is"),
    ],
)
def test_bad_box(box, message):
    with pytest.raises(co.InputError, match=message):
        co.enclose("x", box)
