"""Relative tolerances on extrema and ranges."""

import json
from fractions import Fraction

import pytest

import certopt as co
from certopt.cli import run

RTOL = Fraction(1, 10**8)
MANY = {f"x{i}": (-1, 2) for i in range(10)}
BOWLS = " + ".join(f"exp({x}) - 2*{x}" for x in MANY)
LEAST = "10*(2 - 2*log(2))"


def meets(value, rtol=RTOL):
    return value.width <= rtol * min(abs(value.lo), abs(value.hi))


@pytest.mark.parametrize("method", ["auto", "level_bisection"])
@pytest.mark.parametrize("scale", ["1e-40", "1", "1e40", "exp(-1000)"])
@pytest.mark.parametrize("shift", [0, 1])
def test_any_scale_and_sign(method, scale, shift):
    found = co.minimize(f"{scale}*(exp(x) - 3*x + {shift})", (0, 2), rtol=RTOL, method=method)
    assert found.converged and meets(found.value) and (found.tol, found.rtol) == (0, RTOL)
    assert f"{scale}*(3 - 3*log(3) + {shift})" in found.value


def test_the_wider_tolerance_is_enough():
    loose = co.maximize("1e30*sin(x)*x", (0, 3), tol=1e-30, rtol=1e-3, backend="float64")
    assert loose.converged and meets(loose.value, Fraction(1, 1000))
    assert co.minimize("sin(x)**2", (3, 4), tol=1e-12, rtol=1e-9).converged


@pytest.mark.parametrize("rest", ["1e20", "0", f"1e-25 - {LEAST}", f"-1e-25 - {LEAST}"])
def test_parts_that_cancel(rest):
    found = co.minimize(f"{BOWLS} + {rest}", MANY, rtol=RTOL)
    assert found.converged and meets(found.value) and f"{LEAST} + {rest}" in found.value


@pytest.mark.parametrize(
    ("f", "box", "options"),
    [
        ("sin(x)**2", (3, 4), {}),
        ("exp(x) - 2*x - 2 + 2*log(2)", (0, 1), {"method": "level_bisection"}),
        ("(x*x - 2)**2 + (y - x)**2", [(0, 2)] * 2, {}),
        ("x + y + sqrt(2)", [(-2, 2)] * 2, {"constraints": "x*x + y*y <= 1"}),
        (f"{BOWLS} - {LEAST}", MANY, {}),
    ],
)
def test_a_value_of_zero_ends(f, box, options):
    found = co.minimize(f, box, rtol=RTOL, timeout=None, **options)
    assert not found.converged and "may be 0" in found.reason
    assert 0 in found.value and found.value.width < 1e-12


def test_an_exact_zero_converges_and_is_certified():
    found = co.minimize("x**2", (-1, 2), rtol=RTOL, certificate=True)
    assert found.converged and found.value.hi == 0 == found.value.lo
    assert co.check(found.certificate)


def test_certificates_keep_the_tolerance():
    found = co.maximize("1e-50*x*exp(-x)", (0, 5), rtol=RTOL, certificate=True)
    assert meets(found.value) and "1e-50/e" in found.value and co.check(found.certificate)
    for certificate in (False, True):
        values = co.enclose("exp(-x**2)", (-1, 10), rtol=RTOL, certificate=certificate)
        assert values.converged and co.Interval("exp(-100)", 1) in values
        assert values in co.Interval(f"exp(-100)*(1 - {RTOL})", 1 + RTOL)
    assert co.check(values.certificate)


def test_the_summary_names_rtol_when_no_digit_is_left():
    tiny = "1e-20*sin(7*x)*cos(11*y + x)*exp(x*y)", [(0, 9)] * 2
    vague = co.maximize("abs(1e-20*(sin(x)*sin(x) + cos(x)*cos(x) - 1))", (0, 9))
    assert vague.converged and vague.reason is None and "rtol" in vague.summary()
    assert "rtol" not in co.maximize(*tiny, rtol=1e-3).summary()
    assert "rtol" not in co.maximize("sin(x)", (0, 9)).summary()


@pytest.mark.parametrize(
    "options", [{"rtol": 0}, {"rtol": -1}, {"rtol": "inf"}, {"rtol": "x"}, {"tol": 0, "rtol": 0}]
)
def test_bad_tolerances(options):
    with pytest.raises(co.InputError, match="tol must be"):
        co.minimize("x", (0, 1), **options)


def test_command_and_problem_file(tmp_path, capsys):
    path = tmp_path / "tiny.toml"
    path.write_text(
        'version = 1\n[defaults]\nrtol = 1e-6\n[[problem]]\njob = "maximize"\n'
        'f = "x*exp(-100 - x)"\nbox = {x = [0, 5]}\n'
    )
    assert run(["run", str(path)]) == 0 and "1.36853" in capsys.readouterr().out
    words = ["maximize", "x*exp(-100 - x)", "x=0:5", "--rtol", "1e-6", "--json"]
    assert run(words) == 0
    data = json.loads(capsys.readouterr().out)
    assert (Fraction(data["tol"]), Fraction(data["rtol"])) == (0, Fraction(1, 10**6))
