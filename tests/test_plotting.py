import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import certopt as co
from certopt.cli import run
from certopt.geometry import first_hit, pave, trace_curve

SQUARE = [(-2, 2), (-2, 2)]
FAN = [[1, k / 10] for k in range(-5, 6)]


def drawn(result):
    return co.plot(result, ax=Figure().add_subplot())


@pytest.mark.parametrize(
    ("make", "labels"),
    [
        (lambda: co.enclose("tan(x)", (0, 5)), {"range"}),
        (lambda: co.enclose("sqrt(x*y)", [(-2, -1), (1, 2)]), set()),
        (lambda: co.enclose("0*x*y", SQUARE), set()),
        (lambda: co.enclose("x*y*z", [(0, 1)] * 3), {"x", "y", "z", "range"}),
        (lambda: co.minimize("x*x - x", (-math.inf, math.inf)), {"minimum", "minimiser"}),
        (lambda: co.minimize("x", (0, 1), constraints="x > 2"), {"infeasible"}),
        (lambda: co.maximize("x", (0, 2), constraints="x*x == 2"), {"equation holds"}),
        (lambda: co.maximize("x + y", SQUARE, constraints="x*y <= 1"), {"infeasible", "maximiser"}),
        (lambda: co.minimize("x + y + z", {"x": 1, "y": (0, 1), "z": "pi"}), {"minimum"}),
        (lambda: co.roots("x*x - 2", (-2, 2)), {"root"}),
        (lambda: co.roots(["x*y - 1", "x - y"], SQUARE), {"root", "x - y = 0"}),
        (lambda: co.roots(["x", "y - 1", "z*z - 1"], [(-2, 2)] * 3), {"root"}),
        (lambda: pave("sin(x) > 0", (0, 9)), {"inside", "outside", "boundary"}),
        (lambda: pave("x*y*z > 1", [(0, 2)] * 3, tol=0.3), {"inside", "outside", "boundary"}),
        (lambda: trace_curve("x*y*((x-1)^2 + (y-1)^2 - 1e-9)", SQUARE), {"tiny component"}),
        (lambda: trace_curve("x*y", SQUARE), {"unresolved"}),
        (lambda: first_hit("x^2 + y^2 - 1", [-3, 0], FAN), {"hit"}),
        (lambda: first_hit("z", [[0, 0, 1], [1, 0, 1]], [0, 1, -1]), set()),
        (lambda: first_hit("(t - pi)^2", 0, 1, t_max=4), {"clear", "undecided"}),
    ],
)
def test_results_are_drawn(make, labels):
    ax = drawn(make())
    assert ax.get_title() and labels <= set(ax.get_legend_handles_labels()[1])
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


def test_the_minimiser_is_where_it_is_drawn():
    ax = drawn(co.minimize("(x - 1)**2 + (y + 0.5)**2", SQUARE))
    (mark,) = [line for line in ax.lines if line.get_label() == "minimiser"]
    assert mark.get_xydata()[0] == pytest.approx([1, -0.5], abs=1e-4)


def test_the_option_saves_a_picture(tmp_path):
    path = tmp_path / "curve.png"
    assert run(["curve", "x*x + y*y - 1", "x=-2:2", "y=-2:2", "--plot", str(path)]) == 0
    assert path.read_bytes().startswith(b"\x89PNG")


def test_what_cannot_be_drawn(tmp_path):
    with pytest.raises(co.InputError, match="cannot be plotted"):
        co.plot(co.Interval(0, 1))
    with pytest.raises(co.InputError, match=r"\.png"):
        co.plot(co.enclose("x", (0, 1)), tmp_path / "picture.docx")
