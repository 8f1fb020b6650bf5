"""The least-squares fit, and its critical points by both solvers."""

import itertools
import json
import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import numpy as np
import pytest
from gmpy2 import mpq
from numpy.polynomial import chebyshev, legendre

import certopt as co
from certopt.backends.chebyshev import SeriesBatch, normal_equation_defect
from certopt.blackbox.dlsp import series

fit = co.blackbox.fit
SQUARE = [(-1, 1), (-1, 1)]
SOLVERS = ("subdivision", "parametrization")
DESIGNS = list(itertools.product(["chebyshev", "legendre"], ["grid", "random"]))


def deuflhard(x, y):
    return (np.exp(x**2 + y**2) - 3) ** 2 + (x + y - np.sin(3 * (x + y))) ** 2


def kinds(found):
    return len(found.minima), len(found.maxima), len(found.saddles)


def exact_series(terms, point):
    """A Chebyshev series of doubles, summed in rationals."""
    total = np.frompyfunc(Fraction, 1, 1)(terms)
    for x in point:
        line = [Fraction(1), x]
        while len(line) < len(total):
            line.append(2 * x * line[-1] - line[-2])
        total = sum(t * part for t, part in zip(line, total))
    return total


@pytest.mark.parametrize(("basis", "sampling"), DESIGNS)
def test_a_polynomial_is_recovered_exactly(basis, sampling):
    terms = np.array([[1, 0, -3, 2], [0.5, 4, 1, 0], [0, -2, 0, 0], [7, 0, 0, 0]])
    value = legendre.legval2d if basis == "legendre" else chebyshev.chebval2d
    box = [(0, 2), (-2, 2)]
    w = fit(lambda x, y: value(x - 1, y / 2, terms), box, 3, basis=basis, sampling=sampling)
    assert w.coefficients == {k: c for k, c in np.ndenumerate(terms) if c}
    assert w.error < 1e-13
    assert w(Fraction(1, 2), 1) == w(0.5, 1.0) == pytest.approx(value(-0.5, 0.5, terms))
    assert w(Fraction(1, 3), 1) in co.enclose(w.to_expr(), {"x": "1/3", "y": 1}, backend="rational")


def test_the_grid_fit_is_the_least_squares_solution():
    nodes = np.cos((2 * np.arange(14) + 1) * np.pi / 28)
    x, y = (mesh.ravel() for mesh in np.meshgrid(nodes, nodes))
    orders = [k for k in np.ndindex(7, 7) if sum(k) <= 6]
    matrix = chebyshev.chebvander2d(x, y, [6, 6])[:, [7 * i + j for i, j in orders]]
    best, squares, *_ = np.linalg.lstsq(matrix, deuflhard(x, y))
    w = fit(deuflhard, SQUARE, 6)
    assert [float(w.coefficients.get(k, 0)) for k in orders] == pytest.approx(best, abs=1e-12)
    assert w.error == pytest.approx(math.sqrt(squares[0] / 196))
    assert all(c.denominator.bit_count() == 1 for c in w.coefficients.values())


def test_the_legendre_fit_is_best_for_the_uniform_measure():
    for sampling, samples, tol in (("grid", 40, 1e-12), ("random", 20_000, 1e-2)):
        w = fit(np.exp, (-1, 1), 1, basis="legendre", sampling=sampling, samples=samples)
        assert w.coefficients == pytest.approx({(0,): math.sinh(1), (1,): 3 / math.e}, abs=tol)


def test_random_samples_follow_their_seed():
    a, b, c = (fit(deuflhard, SQUARE, 4, sampling="random", seed=s) for s in (1, 1, 2))
    assert a.coefficients == b.coefficients != c.coefficients


@pytest.mark.parametrize(
    "wrap",
    [
        Fraction,
        lambda v: flint.arb(v, 1e-20),
        lambda v: co.Interval(v) + co.Interval("-1e-20", "1e-20"),
    ],
)
def test_exact_numbers_and_balls_are_values(wrap):
    w = fit(lambda x: wrap(2 * float(x) ** 2), (-1, 1), 2, vectorized=False)
    assert w.coefficients == {(0,): 1, (2,): 1}


def test_an_accuracy_is_passed_on():
    asked = set()

    def f(x, accuracy):
        asked.add(accuracy)
        return x

    fit(f, (0, 1), 1, accuracy=2**-20)
    assert asked == {2**-20}


def test_workers_and_executors_give_the_same_fit():
    alone = fit(deuflhard, SQUARE, 5, vectorized=False).coefficients
    assert fit(deuflhard, SQUARE, 5, vectorized=False, workers=2).coefficients == alone
    with ThreadPoolExecutor(2) as pool:
        assert fit(deuflhard, SQUARE, 5, vectorized=False, executor=pool).coefficients == alone


def test_samples_stay_inside_an_irrational_box():
    seen = []
    w = fit(lambda x: seen.append(x) or x, ("0.1", "pi"), 9, vectorized=False)
    assert w.box["x"].lo == Fraction(1, 10)
    assert w.box["x"].hi < co.Interval("pi").lo
    assert all(x in w.box["x"] for x in seen)


def test_a_fit_and_its_points_pickle_and_print():
    w = fit(deuflhard, SQUARE, 6)
    found = w.critical_points()
    assert pickle.loads(pickle.dumps(w))(1, 0) == w(1, 0)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    data = json.loads(json.dumps([w.to_dict(), found.to_dict()]))
    assert Fraction(data[0]["coefficients"][0]["value"]) == w.coefficients[0, 0]


@pytest.mark.parametrize(
    ("count", "degree", "seed"), [(1, 30, 0), (2, 9, 1), (2, 12, 2), (3, 4, 3)]
)
def test_the_solvers_agree(count, degree, seed):
    rng = np.random.default_rng(seed)
    w = fit(lambda *x: rng.normal(size=x[0].shape), [(-1, 2)] * count, degree, vectorized=True)
    quick, exact = (w.critical_points(solver=s, tol=1e-30) for s in SOLVERS)
    assert w.critical_points().solver == SOLVERS[count == 1]
    assert quick.complete and exact.complete and sum(kinds(quick)) > 1
    for kind in ("minima", "maxima", "saddles"):
        for a, b in zip(getattr(quick, kind), getattr(exact, kind), strict=True):
            assert a.index == b.index and max(a.box.width, b.box.width) <= 1e-30
            assert not any(s.intersection(t).is_empty for s, t in zip(a.box, b.box))
            assert not a.value.intersection(b.value).is_empty


def test_the_papers_count_for_the_siam_problem():
    def f(x, y):
        waves = np.exp(np.sin(50 * x)) + np.sin(60 * np.exp(y)) + np.sin(70 * np.sin(x))
        return waves + np.sin(np.sin(80 * y)) - np.sin(10 * (x + y)) + (x**2 + y**2) / 4

    found = fit(f, [("-3/8", "3/8")] * 2, 34, samples=120**2).critical_points(tol=1e-6)
    assert found.complete and sum(kinds(found)) == 332


def test_points_on_the_cuts_are_listed_once():
    found = fit(lambda x, y: (4 * x**2 - 1) ** 2 + (4 * y**2 - 1) ** 2, SQUARE, 4).critical_points()
    assert found.solver == "subdivision" and kinds(found) == (4, 1, 4)
    assert (0, 0) in found.maxima[0].box and 2 in found.maxima[0].value


def test_a_point_on_a_face_needs_the_exact_solver():
    w = fit(lambda x, y: (x - 1) ** 2 + y**2, SQUARE, 2)
    left = w.critical_points(solver="subdivision")
    assert not left.complete and any((1, 0) in box for box in left.unresolved)
    found = w.critical_points()
    assert found.complete and (1, 0) in found.minima[0].box


@pytest.mark.parametrize("solver", ["auto", "subdivision", "parametrization"])
@pytest.mark.parametrize(
    ("f", "point"),
    [
        (lambda x, y: x**3 + y**2, (0, 0)),
        (lambda x, y: (x - y) ** 2, (0.3, 0.3)),
        (lambda x, y: 0 * x + 5, (0.3, 0.9)),
    ],
)
def test_degenerate_points_stay_unresolved(f, point, solver):
    found = fit(f, SQUARE, 3).critical_points(solver=solver, max_boxes=3000)
    assert kinds(found) == (0, 0, 0) and not found.complete and not found.converged
    assert any(point in box for box in found.unresolved)


def test_a_singular_saddle_is_listed_without_an_index():
    found = fit(lambda x, y, z: x * x - y * y + z**3, [(-1, 1)] * 3, 3).critical_points(
        solver="parametrization"
    )
    assert found.complete and kinds(found) == (0, 0, 1) and found.saddles[0].index is None


def test_variables_that_do_not_interact_need_few_boxes():
    def f(a, b, c, d):
        return deuflhard(a, b) + deuflhard(c, d)

    box = [("-0.1", "1.1"), ("-1.1", "0.1")]
    count = sum(kinds(fit(deuflhard, box, 5).critical_points()))
    found = fit(f, box * 2, 5).critical_points(max_boxes=50_000, timeout=math.inf)
    assert found.complete and sum(kinds(found)) == count**2 > 1


def test_memory_that_is_short_loses_no_point(monkeypatch):
    monkeypatch.setattr("certopt.blackbox.dlsp.subdivision.MAX_FRONTIER_BYTES", 200_000)
    found = fit(deuflhard, [("-1.1", "1.1")] * 2, 14).critical_points()
    assert found.complete and kinds(found) == (6, 2, 7)


def test_the_timeout_ends_a_large_least_squares_problem():
    with pytest.raises(co.InputError, match="timeout"):
        fit(deuflhard, SQUARE, 74, sampling="random", timeout=0.2)


def test_close_points_are_told_apart():
    w = fit(lambda x: x**3 - 3 * 2.0**-40 * x, (-1, 1), 3)
    found = w.critical_points(solver="subdivision")
    assert found.complete and 2.0**-20 in found.minima[0].box and -(2.0**-20) in found.maxima[0].box


def test_a_spent_budget_loses_no_point():
    w = fit(deuflhard, [("-1.1", "1.1")] * 2, 14)
    whole, part = w.critical_points(), w.critical_points(max_boxes=60)
    assert not part.converged and kinds(whole) == (6, 2, 7)
    boxes = [*part.unresolved, *(p.box for p in part.minima + part.maxima + part.saddles)]
    for point in whole.minima + whole.maxima + whole.saddles:
        assert any(point.x in box for box in boxes)


@pytest.mark.parametrize("seed", range(4))
def test_series_bounds_hold_exactly(seed):
    rng, draw = np.random.default_rng(seed), random.Random(seed)
    terms = rng.normal(size=(2, 9, 9)) * 10.0 ** rng.integers(-8, 3, size=(2, 9, 9))
    batch = SeriesBatch.from_rounded(terms[None])
    maps = [(Fraction(0), Fraction(1))] * 2
    for step in range(14):
        axis, shift = step % 2, Fraction(draw.randint(-7, 7), 15)
        batch = batch.restricted(axis, [(mpq(shift), mpq(8, 15))])
        batch = batch.trimmed(axis, batch.errors * (seed % 2))
        maps[axis] = maps[axis][0] + maps[axis][1] * shift, maps[axis][1] * Fraction(8, 15)
    matrix = rng.normal(size=(2, 2))
    centres, reach, _ = batch.preconditioned(matrix[None])
    for _ in range(6):
        v = [Fraction(draw.choice([-9, 9, draw.randint(-9, 9)]), 9) for _ in range(2)]
        true = [exact_series(g, [a + b * t for (a, b), t in zip(maps, v)]) for g in terms]
        for i in range(2):
            assert abs(exact_series(batch.terms[0, i], v) - true[i]) <= batch.errors[0, i]
            image = v[i] - sum(Fraction(y) * g for y, g in zip(matrix[i], true))
            assert abs(image - Fraction(centres[0, i])) <= reach[0, i]
    assert batch.errors.max() < 1e-9 * np.abs(terms).sum()


def test_the_defect_bounds_the_distance_from_least_squares():
    points = series.nodes(12)[0][:, None]
    terms = np.array([1.0, -2, 3, 0.5])
    residuals = 1e-7 * chebyshev.chebval(points[:, 0], [0, 0, 1])
    moments = residuals @ series.vandermonde(points[:, 0], 3) / 12
    # For q = sqrt(2) T_2, of norm 1, the mean of the residuals times q is 1e-7 / sqrt(2).
    assert 1e-7 / 2**0.5 <= normal_equation_defect(moments, residuals, terms, 3, 0) < 2e-7


@pytest.mark.parametrize(
    ("box", "degree", "options", "message"),
    [
        (SQUARE, 251, {}, "degree 251 is past the limit of 250"),
        (SQUARE, -1, {}, "degree must be a whole number"),
        ([(0, 1)] * 9, 2, {}, "9 variables"),
        ([(0, 1)] * 6, 20, {}, "85,766,121 coefficients"),
        (SQUARE, 30, {"max_evaluations": 500}, "needs 961 samples"),
        (SQUARE, 9, {"samples": 50}, "at least 100 samples"),
        (SQUARE, 100, {"sampling": "random"}, "5,151 coefficients"),
        (SQUARE, 2, {"basis": "hermite"}, "unknown basis"),
        (SQUARE, 2, {"noise": -1}, "noise"),
        ([(0, math.inf)], 2, {}, "finite bounds"),
        ({"x": (0, 1), "a": 2}, 2, {}, "interval of a is too narrow"),
    ],
)
def test_bad_input_is_refused_before_any_call(box, degree, options, message):
    with pytest.raises(co.InputError, match=message):
        fit(lambda *x: pytest.fail("called"), box, degree, **options)


def test_a_large_bezout_number_is_refused():
    w = fit(lambda x, y, z: np.cos(9 * x * y * z), [(0, 1)] * 3, 18)
    with pytest.raises(co.InputError, match="Bézout number 4,913"):
        w.critical_points(solver="parametrization")
