import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import certopt as co
from certopt.geometry import first_hit

SPHERE = "x**2 + y**2 + z**2 - 1"
THICK = "1.000000001"


def along(f, t_max=10, **options):
    return first_hit(f, [0], [1], t_max=t_max, **options)[0]


@pytest.mark.parametrize("t_max", [4, math.inf])
def test_random_rays_at_a_sphere(t_max):
    rng = np.random.default_rng(3)
    origins = rng.uniform(-2, 2, (400, 3))
    directions = rng.normal(size=(400, 3)) - origins / 2
    hits = first_hit(SPHERE, origins, directions, t_max=t_max, tol=1e-11)
    assert hits.complete and hits.converged and 50 < hits.hit.sum() < 350
    exact = np.vectorize(Fraction, otypes=[object])
    for o, d, ray, sign in zip(exact(origins), exact(directions), hits, hits.start_sign):
        a, b, c = d @ d, o @ d, o @ o - 1
        assert sign == np.sign(c)
        if ray.status == "miss":
            t = min(max(-b / a, 0), t_max) if c > 0 else t_max
            assert c * (a * t * t + 2 * b * t + c) > 0
        else:
            before, after = (c * (a * t * t + 2 * b * t + c) for t in ray.t)
            assert before >= 0 >= after and ray.t.width <= 1e-11


@pytest.mark.parametrize(
    "shell",
    [
        "abs(sqrt(x^2 + y^2 + z^2) - 1.0000000005) - 5e-10",
        f"max(x^2 + y^2 + z^2 - {THICK}^2, 1 - x^2 - y^2 - z^2)",
        f"({SPHERE})*(x^2 + y^2 + z^2 - {THICK}^2)",
        f"(x^2 + y^2 + z^2)^2 - (1 + {THICK}^2)*(x^2 + y^2 + z^2) + {THICK}^2",
    ],
)
@pytest.mark.parametrize("tol", [1e-3, 1e-12])
def test_a_shell_a_billionth_thick_is_found(shell, tol):
    hits = first_hit(shell, [[0, 0, -3], [0.5, 0, -3], [2, 0, -3]], [0, 0, 1], t_max=9, tol=tol)
    assert hits.status.tolist() == ["hit", "hit", "miss"]
    for ray, offset in zip(hits, (0, 0.5)):
        assert co.Interval(f"3 - sqrt({THICK}^2 - {offset}^2)") in ray.t and ray.t.width <= tol


@pytest.mark.parametrize(
    ("f", "first"),
    [
        ("sin(t)", 0),
        ("t - 10", 10),
        ("cos(1000*t)", "pi/2000"),
        ("(t - 3.3)**3", "3.3"),
        ("1 - 2*exp(-1e20*(t - 7.1)**2)", "7.1 - sqrt(log(2)/1e20)"),
        ("log(t - 2)", 3),
        ("sqrt((t - 1)*(t - 2)) - 2", "(3 + sqrt(17))/2"),
        ("1/(t - 1.1) - 1", "2.1"),
        ("cbrt(t - 0.3)", "0.3"),
        ("max(2 - t, 0)", 2),
    ],
)
def test_first_zeros(f, first):
    ray = along(f)
    assert ray.status == "hit" and co.Interval(first) in ray.t and ray.t.width <= 1e-9


@pytest.mark.parametrize(
    "f", ["1/(t - 3.3)", "sqrt(t - 20)", "(t - pi)**2 + 1e-30", "1", "t + 1e-99"]
)
def test_misses(f):
    assert along(f) == co.geometry.Hit("miss", co.Interval.empty())


@pytest.mark.parametrize("f", ["(t - pi)**2", "(t - pi)**2*(t - 5)", "sign(t - pi)", "1 + cos(t)"])
def test_a_graze_or_jump_is_not_passed(f):
    ray = along(f)
    assert ray.status == "undecided" and co.Interval("pi") in ray.t and ray.t.lo > 3.14159


def test_a_gap_in_the_domain_is_no_crossing():
    assert along("(t - 3) + 0*sqrt((t - 3)**2 - 1e-10)").status == "miss"


def test_ends_that_are_no_doubles():
    below = math.nextafter(0.1, 0)
    assert along(lambda t: t - 0.1, t_max="0.1").status != "hit"
    ray = along(lambda t: (t - below) * (t - 2), t_min="0.1")
    assert ray.status != "miss" and 2 in ray.t


def test_time_intervals():
    hits = first_hit("sin(t)", 0, 1, t_min=[1, 4, 4], t_max=[9, 9, 6])
    assert co.Interval("pi") in hits[0].t and co.Interval("2*pi") in hits[1].t and hits.miss[2]


def test_coordinates_are_named():
    assert 2 in first_hit("z - 2", [5, 5, 0], [0, 0, 1])[0].t
    assert 2 in first_hit("a - 2*b", [1, 0], [0, 1], variables="b a")[0].t
    assert 2 in first_hit(lambda b, a: a - 2 * b, [1, 0], [0, 1])[0].t


def test_more_bits_on_request():
    hits = first_hit("(t + 1e20) - 1e20 - 3", [[0], [4]], 1, t_max=9, backend="ball")
    assert hits.status.tolist() == ["hit", "miss"] and 3 in hits[0].t
    assert first_hit("exp(t)", 0, 1, precision=80).miss[0]


def test_workers_agree():
    origins = np.random.default_rng(0).uniform(-1, 1, (45_000, 3)) - [0, 0, 3]
    alone, shared = (first_hit(SPHERE, origins, [0, 0, 1], t_max=9, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(alone.t, shared.t)


def test_a_spent_budget_leaves_true_bounds():
    hits = first_hit("sin(t)**2 + cos(t)**2 - 1 + 1e-9*(9 - t)", 0, 1, t_max=10, max_boxes=50)
    assert "budget" in hits.reason and hits[0].status == "undecided" and 9 in hits[0].t


def test_a_tolerance_below_rounding():
    hits = first_hit("t*t - 2", 0, 1, t_max=3, tol=1e-30)
    assert hits.hit[0] and not hits.converged and co.Interval("sqrt(2)") in hits[0].t


def test_it_pickles_and_is_json():
    hits = pickle.loads(pickle.dumps(first_hit("x - 1", [[0], [2]], [1], t_max=5)))
    hit, miss = json.loads(json.dumps(hits.to_dict(), allow_nan=False))["rays"]
    assert 1 in co.Interval(*hit["t"].values()) and miss == {"status": "miss", "t": None}
    assert len(first_hit(SPHERE, np.empty((0, 3)), [0, 0, 1])) == 0


@pytest.mark.parametrize(
    ("origins", "directions", "options", "message"),
    [
        ([0, 0, 0], [1, 0], {}, "coordinates"),
        ([0, 0], [1, 0], {}, "variables="),
        ([0, 0, math.nan], [1, 0, 0], {}, "NaN"),
        ([0, 0, 0], [math.inf, 0, 0], {}, "finite"),
        (np.zeros((2, 3)), np.ones((3, 3)), {}, "same number of rows"),
        ([0, 0, 0], [1, 0, 0], {"t_max": -1}, "less than t_min"),
        ([0, 0, "a"], [1, 0, 0], {}, "not a number"),
    ],
)
def test_bad_input(origins, directions, options, message):
    with pytest.raises(co.InputError, match=message):
        first_hit(SPHERE, origins, directions, **options)
