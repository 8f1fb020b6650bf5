import json
import math
import pickle
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import certopt as co
from certopt.geometry import pave, paving

SQUARE = [(-2, 2), (-2, 2)]


def exact(boxes):
    return [[[Fraction(end) for end in side] for side in box] for box in boxes.tolist()]


def total_volume(paved):
    boxes = exact(np.concatenate([paved.inside, paved.outside, paved.boundary]))
    return sum(math.prod(hi - lo for lo, hi in box) for box in boxes)


def check_ball(paved):
    for box in exact(paved.inside):
        assert sum(max(-lo, hi) ** 2 for lo, hi in box) <= 1
    for box in exact(paved.outside):
        assert sum(max(lo, -hi, 0) ** 2 for lo, hi in box) > 1
    assert total_volume(paved) == 4 ** len(paved.variables)


@pytest.mark.parametrize("backend", ["ball", "rational"])
@pytest.mark.parametrize("precision", [3, 12])
def test_few_bits_keep_every_box_in_order(backend, precision):
    paved = pave("x^2 + y^2 <= 1", SQUARE, tol=0.8, backend=backend, precision=precision)
    boxes = np.concatenate([paved.inside, paved.outside, paved.boundary])
    assert (boxes[..., 0] <= boxes[..., 1]).all()
    assert paved.converged and "pi" in paved.volume and paved.volume.width < 6
    check_ball(paved)


@pytest.mark.parametrize(
    ("ball", "volume", "tols"),
    [("x^2+y^2 <= 1", "pi", (0.1, 0.01, 0.001)), ("x^2+y^2+z^2 <= 1", "4*pi/3", (0.3, 0.1, 0.03))],
)
def test_the_gap_falls_in_proportion_to_tol(ball, volume, tols):
    pavings = [pave(ball, [(-2, 2)] * ball.count("^"), tol=tol) for tol in tols]
    for paved, tol in zip(pavings, tols):
        assert paved.converged and co.Interval(volume) in paved.volume
        assert np.diff(paved.boundary).max() <= tol
    ratios = [paved.volume.width / Fraction(tol) for paved, tol in zip(pavings, tols)]
    assert max(ratios) < 1.35 * min(ratios)
    check_ball(pavings[0])


@pytest.mark.parametrize(
    ("constraints", "holds", "area"),
    [
        ("x < 0.5", lambda x, y: x < 0.5, 10),
        ("x >= 0", lambda x, y: x >= 0, 8),
        (["y > x**2", "y <= 1"], lambda x, y: x * x < y <= 1, "4/3"),
        ("sqrt(x) >= -1", lambda x, y: x >= 0, 8),
        ("0*log(x*y) < 1", lambda x, y: x * y > 0, 8),
        ("1/x > 1", lambda x, y: 0 < x < 1, 4),
        ("floor(x) + floor(y) >= 1", lambda x, y: math.floor(x) + math.floor(y) >= 1, 3),
        ("min(abs(x), abs(y)) <= 1", lambda x, y: min(abs(x), abs(y)) <= 1, 12),
        ("where(x < 0, y, -y) > 1", lambda x, y: (y if x < 0 else -y) > 1, 4),
        ("x == y", lambda x, y: x == y, 0),
        ("x != y", lambda x, y: x != y, 16),
    ],
)
def test_closed_boxes_are_sorted_rightly(constraints, holds, area):
    paved = pave(constraints, {"x": (-2, 2), "y": (-2, 2)}, tol=0.1)
    assert co.Interval(area) in paved.volume and paved.volume.width < 1
    assert total_volume(paved) == 16
    for boxes, truth in ((paved.inside, True), (paved.outside, False)):
        for box in exact(boxes):
            points = product(*[(lo, (lo + hi) / 2, hi) for lo, hi in box])
            assert all(holds(*point) == truth for point in points)


def test_the_volume_is_of_the_true_box():
    paved = pave("x + y > -1", [("0.1", "0.3"), (0, "pi")])
    assert co.Interval("pi/5") in paved.volume and paved.volume.width < 1e-14
    assert len(paved.inside) == 1
    assert pave("x > 2", (0, 1)).volume == co.Interval(0)


def test_unbounded_boxes():
    assert co.Interval("pi") in pave("x^2 + y^2 <= 1", [("-inf", "inf")] * 2, tol=0.1).volume
    assert pave("x >= 1", (0, math.inf), tol=0.1).volume.hi == math.inf


@pytest.mark.parametrize("options", [{"form": "taylor3"}, {"backend": "ball"}])
def test_other_arithmetic(options):
    check_ball(pave("x^2 + y^2 <= 1", SQUARE, tol=0.3, **options))


def test_a_spent_budget_leaves_a_coarser_paving(monkeypatch):
    paved = pave("x^2 + y^2 <= 1", SQUARE, tol=1e-300, max_boxes=2000)
    assert not paved.converged and co.Interval("pi") in paved.volume and paved.volume.width < 0.5
    check_ball(paved)
    monkeypatch.setattr(paving, "MAX_FRONTIER_BYTES", 50_000)
    paved = pave("x^2 + y^2 <= 1", SQUARE, tol=1e-12)
    assert "memory" in paved.reason and co.Interval("pi") in paved.volume
    check_ball(paved)


def test_workers_find_the_same_boxes(monkeypatch):
    monkeypatch.setattr("certopt.engine.tuning.SERIAL_SECONDS", 0)
    alone, shared = (pave("x^2 + y^2 <= 1", SQUARE, tol=1e-3, workers=n) for n in (1, 2))
    assert sorted(alone.boundary.tolist()) == sorted(shared.boundary.tolist())
    assert len(alone.inside) == len(shared.inside) and co.Interval("pi") in shared.volume


def test_it_pickles_and_is_json():
    paved = pickle.loads(pickle.dumps(pave(lambda x, y: x * y >= 1, SQUARE, tol=0.5)))
    data = json.loads(json.dumps(paved.to_dict()))
    assert data["guarantee"] == "proved" and data["inside"] == paved.inside.tolist()
    assert paved.volume in co.Interval(data["volume"]["lo"], data["volume"]["hi"])


@pytest.mark.parametrize(
    ("constraints", "box", "tol", "message"),
    [
        ([], SQUARE, 1, "at least one constraint"),
        ("x + y", SQUARE, 1, "needs a comparison"),
        ("x < y", SQUARE, 0, "tol"),
        ("x < 1", (0, math.inf), None, "give tol"),
    ],
)
def test_bad_input(constraints, box, tol, message):
    with pytest.raises(co.InputError, match=message):
        pave(constraints, box, tol=tol)
