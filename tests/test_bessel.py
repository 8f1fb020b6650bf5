"""The Bessel functions, against mpmath at a far higher precision."""

import math
import os
import pickle
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import optimize, special
from support import BACKENDS, KERNELS, load_formula

import certopt as co
from certopt.backends.exact import Ball
from certopt.expr.derivatives import derivative
from certopt.expr.graph import reachable
from certopt.forms.series import Series
from certopt.problems.model import lowered

mp = mpmath.mp.clone()
mp.prec = 200
inf = math.inf
REFERENCE = {"jv": mp.besselj, "yv": mp.bessely, "iv": mp.besseli, "kv": mp.besselk}
CASES = [("jv", v) for v in ("0", "1", "-3", "40", "1/3", "-1/100", "-27/10", "pi")]
CASES += [("yv", v) for v in ("0", "-3", "-3/2", "203/10", "-43/10")]
CASES += [("iv", v) for v in ("0", "-3", "1/3", "-27/10", "-3/2")] + [("kv", "0"), ("kv", "-1/3")]


def real(number):
    if isinstance(number, str):
        return +mp.pi if number == "pi" else real(Fraction(number))
    if isinstance(number, float):
        return mp.mpf(number)
    return mp.mpf(int(number.numerator)) / int(number.denominator)


def holds(interval, value):
    return real(interval.lo) <= value <= real(interval.hi)


def ranges(formula, sides, backend):
    backend = BACKENDS.get(backend, backend)
    boxes = backend.enclose(sides)[:, None]
    return [tuple(map(real, row)) for row in load_formula(formula, "x", backend)(boxes)[:, 0]]


@cache
def landmarks(name, order):
    """Values by point: at all extrema below 50, beside the first two, at a zero, and at random."""
    v, rng = float(real(order)), random.Random(name + order)
    grid = np.concatenate([np.geomspace(0.01, 1, 40)[:-1], np.arange(1, 50, 0.25)])

    def zeros(function):
        changes = np.flatnonzero(np.diff(np.sign(function(v, grid))))
        return [optimize.brentq(lambda x: function(v, x), *grid[i : i + 2]) for i in changes]

    extrema = zeros(getattr(special, f"{name}p"))
    ends = [rng.uniform(5, 49), rng.uniform(0, 8), 2 ** rng.uniform(-6, 0), abs(v) or 1.0]
    ends += [x * (1 + d) for x in extrema[:2] for d in (0, -1e-6)]
    ends += zeros(getattr(special, name))[:1]
    return sorted(set(ends)), {x: REFERENCE[name](real(order), x) for x in ends + extrema}


@pytest.mark.parametrize("backend", [*BACKENDS, pytest.param(Ball(6), id="6 bits")])
@pytest.mark.parametrize(("name", "order"), CASES)
def test_ranges_hold_the_values_and_little_else(name, order, backend):
    ends, values = landmarks(name, order)
    sides = [(a, b) for a in ends for b in ends if a <= b]
    rng = random.Random(str(backend in KERNELS))
    sides = [*rng.sample(sides, min(len(sides), 12)), (ends[0], ends[-1])]
    for (a, b), (lo, hi) in zip(sides, ranges(f"{name}({order}, x)", sides, backend)):
        inside = [y for x, y in values.items() if a <= x <= b]
        assert lo <= min(inside)
        assert max(inside) <= hi
        if backend in BACKENDS:
            slack = max(0.1, *map(abs, inside)) * (1e-12 if backend in KERNELS else 1e-20)
            assert hi - lo <= max(inside) - min(inside) + slack


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("formula", "side", "expected"),
    [
        ("j0(x)", (-inf, inf), (-0.402759395702553, 1)),
        ("j1(x)", (-inf, 0), (-0.5818652242815964, 0.34612620185379156)),
        ("jv(-1, x)", (-1, 0), (0, 0.4400505857449335)),
        ("jv(-2, x)", (0, 0), (0, 0)),
        ("jv(1/2, x)", (-5, 0), (0, 0)),
        ("jv(1/2, x)", (-5, -1), None),
        ("jv(-1/2, x)", (-1, 0), None),
        ("jv(-1/2, x)", (0, 1), (0.4310988680183761, inf)),
        ("jv(-5/4, x)", (0, 0.5), (-inf, -1.4307051134059523)),
        ("jv(sqrt(2)**2, x)", (-1, -1), (0.11490348493190049,) * 2),
        ("jv(sin(pi), x)", (1, 1), (0.7651976865579666,) * 2),
        ("yv(0, x)", (-1, inf), (-inf, 0.5207864124022675)),
        ("yv(0, x)", (-1, 0), None),
        ("yv(-1/2, x)", (0, 1), (0, 0.6713967071418031)),
        ("iv(0, x)", (-inf, inf), (1, inf)),
        ("iv(-1, x)", (-1, inf), (-0.565159103992485, inf)),
        ("iv(-3/2, x)", (0, inf), (-inf, inf)),
        ("iv(-1/2, x)", (2, inf), (2.122591620177637, inf)),
        ("kv(1, x)", (-1, inf), (0, inf)),
        ("kv(0, x)", (1, inf), (0, 0.42102443824070834)),
        ("kv(0, x)", (0, 0), None),
        ("1e50*j0(x)", (1e100, inf), (-0.7978845608028654, 0.7978845608028654)),
    ],
)
def test_edges_of_domains_and_tails(formula, side, expected, backend):
    (found,) = ranges(formula, [side], backend)
    if expected is None:
        assert all(map(mp.isnan, found))
    else:
        assert tuple(map(float, found)) == pytest.approx(expected, rel=1e-12, abs=1e-30)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("name", "order", "x"),
    [
        ("jv", "0", 2.404825557695773),
        ("jv", "290", 302.439518047405),
        ("jv", "290", 100.0),
        ("jv", "1", 1e-300),
        ("jv", "1/2", 1e300),
        ("yv", "1/4", 1e22),
        ("yv", "1/2", 1e-300),
        ("iv", "1", 700.0),
        ("kv", "1/4", 20.0),
        ("kv", "1/2", 700.0),
    ],
)
def test_values_at_points_are_accurate_relatively(name, order, x, backend):
    ((lo, hi),) = ranges(f"{name}({order}, x)", [(x, x)], backend)
    assert lo <= REFERENCE[name](real(order), x) <= hi
    assert hi - lo <= abs(hi) * 2.0 ** (3 - BACKENDS[backend].precision)


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("order", ["0", "2000", "-1999.9", "1e-300", "exp(100)", "-exp(-1e9)"])
def test_extreme_orders_and_arguments_give_an_interval(name, order):
    sides = [(5e-324, 1e-300), (1e308, inf), (1e300, 1e300)]
    for lo, hi in ranges(f"{name}({order}, x)", sides, KERNELS[0]):
        assert lo <= hi
    for argument in ("exp(x)", "exp(-x)"):
        ((lo, hi),) = ranges(f"{name}({order}, {argument})", [(1e8, 2e8)], "ball")
        assert lo <= hi


@pytest.mark.parametrize("name", REFERENCE)
def test_an_order_is_a_constant_within_the_limit(name):
    with pytest.raises(co.InputError, match=f"order of {name}.*must be a constant"):
        co.enclose(f"{name}(x, 2)", (1, 2))
    for order in ("-1e30", "1000*pi", "exp(1e30)"):
        with pytest.raises(co.InputError, match="limit of 2,000"):
            co.enclose(f"{name}({order}, x)", (1, 2))
    assert co.enclose(f"{name}(sqrt(-1), x)", (1, 2)).is_empty


@pytest.mark.parametrize(
    ("formula", "side", "is_defined"),
    [
        ("jv(-2, x) + iv(3, x) + j0(x)", (-1, 1), True),
        ("jv(1/2, x) + iv(pi, x)", (0, 1), True),
        ("jv(1/2, x)", (-1, 1), False),
        ("iv(-1/2, x)", (0, 1), False),
        ("jv(-pi, x)", (0, 1), False),
        ("yv(0, x)", (0, 1), False),
        ("kv(0, x)", (0, 1), False),
    ],
)
def test_guards_know_the_domains(formula, side, is_defined):
    assert co.enclose(formula, side).defined is is_defined


@pytest.mark.parametrize(
    ("name", "order", "x"),
    [
        *((name, order, 1.5) for name in REFERENCE for order in ("0", "1/4", "pi")),
        *((name, order, x) for name in ("jv", "iv") for order in ("1", "-2") for x in (0.0, -2.0)),
    ],
)
def test_derivatives_and_series_agree_with_the_differential_equation(name, order, x):
    """x^2 u'' + x u' + (s x^2 - v^2) u = 0 ties each Taylor coefficient to those before it."""
    box, (f,) = lowered([co.parse(f"{name}({order}, x)")], "x")
    slopes, terms = [f], Series(f, box, 8).coefficients()
    for _ in range(8):
        slopes.append(derivative(slopes[-1], box[0]))
    v, s, reference = real(order), 1 if name in ("jv", "yv") else -1, REFERENCE[name]
    if x:
        c = [0, 0, reference(v, x), mp.diff(lambda t: reference(v, t), x)]
        for k in range(7):
            rest = x * (k + 1) * (2 * k + 1) * c[-1] + (k * k + s * x * x - v * v) * c[-2]
            c.append(-(rest + s * (2 * x * c[-3] + c[-4])) / (x * x * (k + 1) * (k + 2)))
    else:
        n = int(abs(v))
        c = [0] * (2 + n) + [1 / (2**n * mp.factorial(n))]
        for k in range(n + 1, 9):
            c.append(-s * c[-2] / (k * k - n * n))
    nodes = [terms[(0,) * k] * math.factorial(k) for k in range(9)]
    backend = Ball(64)
    found = backend.compile(box, slopes + nodes)(backend.enclose([(x, x)])[None])[0]
    for k, (lo, hi) in zip([*range(9)] * 2, found):
        expected = mp.re(c[k + 2]) * math.factorial(k)
        assert real(lo) <= expected <= real(hi) or float(expected) == lo == hi
        assert real(hi - lo) < 1e-14 * max(1, abs(expected))


@pytest.mark.parametrize("order", ["0", "1/3", "pi", "-pi", "sqrt(2) + 1"])
def test_high_derivatives_stay_small(order):
    (x,), (f,) = lowered([co.parse(f"jv({order}, x)")], "x")
    for _ in range(30):
        f = derivative(f, x)
    assert sum(node.op in ("j0", "j1", "jv") for node in reachable([f])) <= 64


def test_roots():
    found = co.roots("jv(290, x)", (280, 345))
    assert found.complete
    assert len(found.isolated) == 6
    for box in found.isolated:
        assert mp.besselj(290, real(box["x"].lo)) * mp.besselj(290, real(box["x"].hi)) < 0
    found = co.roots("j1(x)", (-11, 11), tol="1e-40")
    assert found.complete
    zeros = [sign * mp.besseljzero(1, k) for sign in (-1, 1) for k in (1, 2, 3)]
    assert len(found.isolated) == 7
    assert all(holds(box["x"], zero) for box, zero in zip(found.isolated, sorted([0, *zeros])))


def test_extrema_and_claims():
    least = co.minimize("j0(x)", (-inf, inf)).value
    assert holds(least, mp.besselj(0, mp.besseljzero(1, 1)))
    assert least.width < 1e-8
    critical = co.critical_points("yv(1/2, x)", (1, 10))
    assert (len(critical.maxima), len(critical.minima), critical.complete) == (2, 1, True)
    assert co.prove("iv(1, x) < iv(0, x)", (0, 10))
    assert co.prove("j1(x) <= x/2", (0, 10))
    assert co.prove("jv(1, x) == j1(x)", (-9, 9))
    assert not co.prove("yv(0, x) < 0.52", (1, 50))
    assert co.solvable("kv(0, x) - iv(0, x)", ("1/10", 3))


@pytest.mark.parametrize(
    ("formula", "limit"), [("j1(x)/x", 0.5), ("jv(2, x)/x**2", 1 / 8), ("-iv(3, 2*x)/x**3", -1 / 6)]
)
def test_quotients_are_bounded_beside_zero(formula, limit):
    greatest = co.maximize(formula, (0, 1), tol=1e-4, timeout=30).value
    assert greatest.lo <= Fraction(limit).limit_denominator(8) <= greatest.hi
    assert greatest.width <= 1e-4


def test_other_jobs():
    assert holds(co.j0(co.Interval(1)), mp.besselj(0, 1))
    assert holds(co.kv(0.5, co.Interval(2, precision=100)), mp.besselk(0.5, 2))
    spline = co.approximate("j0(x)", (0, 4), tol=0.01)
    assert abs(spline(2.5) - special.j0(2.5)) <= 0.01
    area = co.geometry.pave("j0(hypot(x, y)) > 0", {"x": (0, 3), "y": (0, 3)}, tol=0.2).volume
    assert holds(area, mp.pi * mp.besseljzero(0, 1) ** 2 / 4)
    assert area.width < 1


@pytest.mark.parametrize("form", ["natural", "auto", "taylor3", "hermite4"])
def test_range_functions_pickle_and_run_in_threads(form):
    f = co.range_function("j0(x)*y + kv(1/2, y)", "x y", form=form)
    lo = np.random.default_rng(0).uniform(1, 5, (12, 2))
    boxes = np.stack([lo, lo + 0.01], axis=-1)
    found = f(boxes)
    x, y = (lo + 0.005).T
    values = special.j0(x) * y + special.kv(0.5, y)
    assert ((found[:, 0] < values) & (values < found[:, 1]) & (np.diff(found)[:, 0] < 0.1)).all()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(f))(boxes, workers=2), found)
    cells = f.grid({"x": (1, 2), "y": (1, 2)}, (4, 4))
    assert cells[0, 0, 0] < special.j0(1.1) * 1.1 + special.kv(0.5, 1.1) < cells[0, 0, 1]
    with pytest.raises(co.InputError, match=r"no routine for j0.*kv"):
        f.to_c("f")


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD")
def test_arb_multiplies_no_long_polynomials(tmp_path):
    """The one way from a Bessel function to FLINT's faulty product is made to end the process."""
    (tmp_path / "trap.c").write_text(
        "#include <unistd.h>\nvoid acb_hypgeom_pfq_sum_fme(void) { _exit(9); }\n"
        "void _fmpz_vec_set_fft(void) { _exit(8); }\n"
    )
    subprocess.run(["cc", "-shared", "-fPIC", "trap.c", "-o", "trap.so"], cwd=tmp_path, check=True)
    code = """if True:
        import flint, certopt as co
        for f in (co.jv, co.yv, co.iv, co.kv):
            for order in ("1/3", "-1e-100", "1000.1", "7"):
                for x, precision in ((300, 53), (900, 260), (100, 4000), (3000, 4000)):
                    f(co.Interval(order, precision=precision), co.Interval(x, precision=precision))
        print("safe", flush=True)
        flint.ctx.prec = 4000
        flint.arb(100).bessel_j(flint.arb(1) / 3)"""
    environment = {**os.environ, "LD_PRELOAD": str(tmp_path / "trap.so")}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert run.stdout.strip() == b"safe"
    if run.returncode == 0:
        pytest.skip("this build of FLINT does not let the routine be replaced")
    assert run.returncode == 9
