"""Proved splines of formulas. True values come from mpmath at 200 bits."""

import csv
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from mpmath import mp

import certopt as co
from certopt.cli import run

THIRD = Fraction(1, 3)
# The formula, the interval, the function for mpmath, and the integral.
CASES = [
    ("x**3 - x", (-1, 2), lambda x: x**3 - x, "9/4"),
    ("sin(5*x)", (0, "pi"), lambda x: mp.sin(5 * x), "2/5"),
    ("exp(-x)", ("0.1", "0.7"), lambda x: mp.exp(-x), "exp(-0.1) - exp(-0.7)"),
    ("abs(3*x - 1)", (0, 1), lambda x: abs(3 * x - 1), "5/6"),
    ("max(x, 1 - x*x)", (0, 1), lambda x: max(x, 1 - x * x), "(5*sqrt(5) - 1)/12"),
    ("where(x < 1/2, x*x, 1/4)", (0, 1), lambda x: min(x * x, mp.mpf(1) / 4), "1/6"),
    ("sqrt(1 - x*x)", (-1, 1), lambda x: mp.sqrt(1 - x * x), "pi/2"),
    ("sqrt(x - 0.3)", ("0.3", "1.3"), lambda x: mp.sqrt(x - mp.mpf(3) / 10), "2/3"),
    ("cbrt(x)", (-1, 8), lambda x: mp.sign(x) * mp.cbrt(abs(x)), "45/4"),
    ("x*log(x)", (0, 1), lambda x: x * mp.log(x), "-1/4"),
    ("(x + 1e20) - 1e20 + x*x", (0, 1), lambda x: x + x * x, "5/6"),
]


def truth(f, x):
    with mpmath.workprec(200):
        return co.Interval(f(mp.mpf(x.numerator) / x.denominator))


@pytest.mark.parametrize("backend", ["auto", "ball", "rational"])
@pytest.mark.parametrize("formula, interval, f, integral", CASES, ids=[case[0] for case in CASES])
def test_the_band_holds_the_function_and_its_integral(formula, interval, f, integral, backend):
    tol = Fraction(1, 10**5 if backend == "auto" else 100)
    spline = co.approximate(formula, interval, tol=tol, backend=backend)
    assert spline.converged and spline.guarantee == "proved" and spline.error <= tol
    assert spline.error == max(spline.errors) and (np.diff(spline.nodes) > 0).all()
    assert integral in spline.integral() and spline.integral().width <= 20 * tol
    nodes, rng = [Fraction(x) for x in spline.nodes], np.random.default_rng(0)
    # The narrowest cells are where something happens.
    cells = [*np.argsort(np.diff(nodes))[:8], *rng.integers(len(nodes) - 1, size=12)]
    points = [nodes[k] + (nodes[k + 1] - nodes[k]) * Fraction(t, 8) for k in cells for t in (1, 4)]
    for x in points:
        assert truth(f, x) in spline.band(x) and spline.band(x).width <= 3 * tol
        assert abs(truth(f, x) - spline(x)).hi <= spline.error
    doubles = np.array(points, dtype=float)
    for x, (lo, hi) in zip(doubles, spline.band(doubles)):
        assert truth(f, Fraction(x)) in co.Interval(lo, hi)


def test_only_needed_cells_are_halved():
    assert len(co.approximate("x**2", (-1, 1)).nodes) == 1025
    assert len(co.approximate("sin(5*x)", (-1, 1)).nodes) == 3627
    line = co.approximate("2*x + 1/3", (0, 1), backend="rational")
    assert line.error == 0 and line.values.tolist() == [THIRD, 2 + THIRD]


def test_points_without_a_value():
    spline = co.approximate("sqrt(x)", (-1, 1), tol=1e-4)
    assert spline.converged and not spline.defined and "2/3" in spline.integral()
    assert spline.band(-0.75).is_empty and math.isnan(spline(-0.75)) and 0 in spline.band(0)
    assert np.isnan(spline(np.array([-0.75, 0.25]))).tolist() == [True, False]
    sinc = co.approximate("sin(x)/x", (-1, 2), tol=1e-4)
    area = mp.si(1) + mp.si(2)
    assert sinc.converged and area in sinc.integral() and sinc.integral().width < 1e-3
    assert co.approximate("sqrt(x - 0.3)", ("0.3", 1), tol=0.01).defined


@pytest.mark.parametrize(
    "formula, f",
    [
        ("floor(3*x)", lambda x: math.floor(3 * x)),
        ("(x - 1/3)/abs(x - 1/3)", lambda x: 1 if x > THIRD else -1),
        ("1/(x - 1/3)", lambda x: 1 / (x - THIRD)),
    ],
)
def test_a_jump_or_a_pole_ends_unconverged_with_true_bands(formula, f):
    spline = co.approximate(formula, (0, "0.6"), max_boxes=2000)
    assert not spline.converged and "near x = 0.333" in spline.reason
    for x in (THIRD + sign * Fraction(1, 10**k) for sign in (-1, 1) for k in range(1, 30, 2)):
        assert f(x) in spline.band(x)


def test_a_jump_at_a_node_without_a_value():
    spline = co.approximate("x/abs(x)", (-1, 1))
    assert not spline.converged and 0 in spline.integral() and spline.integral().width < 1e-5
    for x in (Fraction(1, 10**k) for k in range(12)):
        assert 1 in spline.band(x) and -1 in spline.band(-x)


def test_precision_rises_below_the_doubles():
    spline = co.approximate("exp(x)", (1, "1 + 1e-30"), tol="1e-63")
    assert spline.converged and len(spline.nodes) < 100
    with mpmath.workprec(400):
        assert mp.exp(1 + mp.mpf("1e-30") / 3) in spline.band("1 + 1e-30/3")
    assert not co.approximate("exp(x)", (0, 1e-9), tol=1e-20, backend="float64").converged


def test_evaluation():
    spline = co.approximate(lambda t: t * t, ("0.1", 2), tol=1e-3)
    x = np.linspace(0.1, 2, 6000).reshape(2, -1)
    assert spline(x).shape == x.shape and np.abs(spline(x) - x * x).max() <= spline.error
    assert spline.band(x).shape == (2, 3000, 2) and spline.band([THIRD, 1]).shape == (2, 2)
    assert np.allclose(spline.to_scipy()(x), spline(x), rtol=1e-14, atol=0)
    assert type(spline(1)) is float and type(spline(THIRD)) is Fraction and spline([]).size == 0
    assert co.Interval(1, "9/4") in spline.band(co.Interval(1, 1.5))
    assert "(8 - pi**3/64)/3" in spline.integral("pi/4") and "-7/3" in spline.integral(2, 1)
    assert spline.integral(2, 2) == co.Interval(0) and spline.integral(1, 2).width < 1e-9
    for outside in (2.5, [1.0, math.nan], Fraction(0), "pi"):
        for method in (spline, spline.band):
            with pytest.raises(co.InputError, match=r"t = .* is outside"):
                method(outside)


def test_workers_give_the_same_spline(monkeypatch):
    alone = co.approximate("sin(5*x)", (-1, 1))
    monkeypatch.setattr("certopt.engine.tuning.SERIAL_SECONDS", 0)
    with ThreadPoolExecutor(2) as executor:
        shared = pickle.loads(pickle.dumps(co.approximate("sin(5*x)", (-1, 1), executor=executor)))
    assert shared.nodes.tolist() == alone.nodes.tolist() and shared.band(0.3) == alone.band(0.3)


@pytest.mark.parametrize(
    "formula, box, message",
    [
        ("x*y", [(0, 1), (0, 1)], "one variable"),
        ("x", (0, math.inf), "finite"),
        ("x", (1, 1), "single point"),
        ("sqrt(x)", (-2, -1), "no value"),
        ("x", (0, "1e400"), "beyond the doubles"),
    ],
)
def test_bad_input(formula, box, message):
    with pytest.raises(co.InputError, match=message):
        co.approximate(formula, box, backend="float64")


@pytest.mark.parametrize(
    "result",
    [
        lambda: co.approximate("sqrt(x)", (-1, 1), tol=0.1, backend="ball"),
        lambda: co.approximate("1/x", (-1, 2), max_boxes=200),
        lambda: co.blackbox.approximate(np.sinc, (0, 9), tol=1e-3, n_init=20),
        lambda: co.blackbox.minimize(np.sin, (0, 9), tol=1e-3),
        lambda: co.blackbox.minimize(np.sin, (0, 9), method="wiener", max_evaluations=50),
    ],
)
def test_a_picture_shows_the_samples_and_the_guarantee(result):
    from matplotlib.figure import Figure

    result = result()
    ax = co.plot(result, ax=Figure().add_subplot())
    assert result.guarantee in ax.get_title()
    assert f"{len(result.nodes):,} nodes" in ax.get_legend_handles_labels()[1]


def test_the_command(tmp_path, capsys):
    table, picture = tmp_path / "table.csv", tmp_path / "spline.svg"
    files = ["--csv", str(table), "--plot", str(picture)]
    assert run(["approximate", "-x**2", "x=0:1", "--tol", "0.02", "--json", *files]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["nodes"] == ["0", "0.25", "0.5", "0.75", "1"] and data["guarantee"] == "proved"
    assert Fraction(1, 64) <= Fraction(data["error"]) <= 0.02
    assert -THIRD in co.Interval(**data["integral"])
    rows = list(csv.reader(table.read_text().splitlines()))
    assert rows[0] == ["node", "value", "error"] and rows[-1] == ["1", "-1", ""]
    assert "<svg" in picture.read_text()
    assert run(["approximate", "floor(x)", "x=0.5:1.5"]) == 3
    assert run(["approximate", "x*y", "x=0:1", "y=0:1"]) == 2


@pytest.mark.parametrize(
    ("f", "interval", "tol", "x", "value"),
    [
        ("cbrt(x - 1)", (0, 2), 1e-6, 1.0, 0),
        ("(x - 1)**0.125", (1, 2), 1e-3, 1.0, 0),
        ("x - 2**60", (2**60, 2**60 + 1024), 1e-3, 2**60 + 256, 256),
    ],
)
def test_values_are_right_where_doubles_cannot_tell_the_nodes_apart(f, interval, tol, x, value):
    spline = co.approximate(f, interval, tol=tol)
    assert abs(spline(x) - value) <= tol and abs(spline.to_scipy()(x) - value) <= tol


def test_large_arguments_are_not_rounded():
    assert co.approximate("x - 2**60", (2**60, 2**60 + 1000), tol=1e-3)(2**60 + 100) == 100
    assert co.approximate("x", (-1.7e308, 1.7e308), tol=1e300)(1e308) == pytest.approx(1e308)


def test_nothing_is_claimed_just_outside_the_interval():
    spline = co.approximate("1e30*(x - 1)", (1, "1 + 1e-30"), tol=1e-3)
    assert 10**14 in spline.band("1 + 1e-16") and spline.band("1 + 1e-30").width <= 2e-3
    assert spline.band(np.array([1 + 2**-52]))[0, 1] > 2e14
    with pytest.raises(co.InputError, match="outside"):
        spline.integral(1, "1 + 1e-16")
    with pytest.raises(co.InputError):
        spline([[1], [1, 1]])
