"""`RangeFunction` on batches: exclusion, shared tapes and shared sides."""

import math
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

import certopt as co

CIRCLE = co.range_function("x**2 + y**2 - 1", "x y")


def random_boxes(count, width=0.2, seed=0):
    lo = np.random.default_rng(seed).uniform(-1.5, 1.5, (count, 2))
    return np.stack([lo, lo + width], axis=-1)


def meets_circle(box):
    sides = [[Fraction(end) for end in side] for side in box.tolist()]
    nearest = sum(max(lo, -hi, 0) ** 2 for lo, hi in sides)
    return nearest <= 1 <= sum(max(-lo, hi) ** 2 for lo, hi in sides)


def test_depth_gains_and_is_never_wrong():
    function = co.range_function("(x + y)**2 - 2*x*y - 1", "x y", form="natural")
    boxes = random_boxes(1500)
    misses = ~np.array([meets_circle(box) for box in boxes])
    before = np.zeros(len(boxes), dtype=bool)
    for depth in (0, 2, 6, 18):
        excluded = function.excludes(boxes, depth=depth)
        assert not (excluded & ~misses).any() and not (before & ~excluded).any()
        assert excluded.sum() > before.sum()
        before = excluded
    assert before.sum() >= misses.sum() - 3


@pytest.mark.parametrize("form", ["auto", "natural", "taylor3"])
def test_it_agrees_with_the_enclosure_on_any_number_of_threads(form):
    function = co.range_function("x*y - sin(3*x) + y**3", "x y", form=form)
    boxes = random_boxes(120_000)
    lo, hi = function(boxes).T
    for workers in (1, 3):
        excluded = function.excludes(boxes, 0.5, workers=workers)
        np.testing.assert_array_equal(excluded, (lo > 0.5) | (hi < 0.5))
    np.testing.assert_array_equal(function(boxes, workers=2).T, [lo, hi])


def test_values_are_exact():
    x, below = co.range_function("x", "x"), math.nextafter(0.1, 0)
    boxes = [[[0.1, 1]], [[0, below]], [[below, 0.1]]]
    assert x.excludes(boxes, "0.1").tolist() == [True, True, False]
    assert x.excludes(boxes, 0.1).tolist() == [False, True, False]
    assert x.excludes(boxes, co.Interval("-inf", 0)).tolist() == [True, False, True]
    assert x.excludes([[[3, math.pi]], [[3, 3.2]]], "pi").tolist() == [True, False]
    assert not x.excludes([["0.1", 1]], "0.1")


def test_where_there_is_no_value_any_is_excluded():
    root = co.range_function("sqrt(x)", "x")
    assert root.excludes([[[-2, -1]], [[-1, 0]], [[-np.inf, np.inf]]], depth=5).tolist() == [
        1,
        0,
        0,
    ]


def test_several_functions_share_a_tape():
    formulas, boxes = ["x**2 + y**2", "x*y - x", "exp(x) - y"], random_boxes(500)
    together = pickle.loads(pickle.dumps(co.range_function(formulas, "x y")))
    excluded, ranges = together.excludes(boxes, [1, 0, "0.5"], depth=4), together(boxes)
    for k, (formula, value) in enumerate(zip(formulas, [1, 0, "0.5"])):
        alone = co.range_function(formula, "x y")
        np.testing.assert_array_equal(ranges[:, k], alone(boxes))
        np.testing.assert_array_equal(excluded[:, k], alone.excludes(boxes, value, depth=4))
    assert together(boxes[0]).shape == (3, 2) and together.excludes(boxes[0]).shape == (3,)
    assert together.grid([(0, 1), (0, 1)], (4, 5)).shape == (4, 5, 3, 2)
    assert co.range_function(["x"], "x y")(boxes).shape == (500, 1, 2)


def test_a_pose_is_a_variable():
    moving, boxes = co.range_function("(x - c)**2 + y**2 - 1", "x c y"), random_boxes(300)
    np.testing.assert_array_equal(moving.excludes(boxes, given={"c": 0}), CIRCLE.excludes(boxes))
    assert moving([[3, 3], [0, 0]], given={"c": (0, 1)}).tolist() == [3, 8]


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_working_memory_is_bounded(kind):
    boxes = random_boxes(1_000_000).astype(kind)
    tracemalloc.start()
    CIRCLE.excludes(boxes, depth=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000_000


def test_a_timeout_ends_the_halving():
    function = co.range_function("sin(x*y)**2 + cos(x*y)**2 - 1 + 1e-9", "x y", form="natural")
    assert not function.excludes([[0, 1], [0, 1]], depth=64, timeout=0.05)


def test_no_boxes():
    assert CIRCLE.excludes([]).shape == (0,) and CIRCLE(np.empty((0, 2, 2))).shape == (0, 2)


@pytest.mark.parametrize(
    ("boxes", "options", "message"),
    [
        (np.zeros((4, 3, 2)), {}, r"shape \(N, 2, 2\)"),
        ([[[0, 1], [0]]], {}, "shape"),
        ([[[0, 1], [0, "a"]]], {}, "row 0"),
        (np.append(random_boxes(100_000), [[[1, 0], [0, 1]]], 0), {"workers": 2}, "row 100000"),
        (random_boxes(1), {"depth": 65}, "limit"),
        (random_boxes(1), {"depth": -1}, "depth"),
        (random_boxes(1), {"value": [0, 1]}, "value"),
        (random_boxes(1), {"value": math.nan}, "NaN"),
        (random_boxes(1), {"given": {"z": 1}}, "no variable z"),
    ],
)
def test_bad_input(boxes, options, message):
    with pytest.raises(co.InputError, match=message):
        CIRCLE.excludes(boxes, **options)
