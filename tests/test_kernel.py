"""The C kernel against MPFR, and its defences."""

import math
import pickle
from array import array

import gmpy2
import numpy as np
import pytest
from support import BACKENDS, KERNELS, PROBLEMS, load_formula, ulps_apart

from certopt.backends import _kernel
from certopt.backends.float64 import best_float64
from certopt.expr.derivatives import gradient
from certopt.expr.graph import Graph
from certopt.expr.tape import compile_tape
from certopt.problems.model import Model
from certopt.problems.problem import read_domain, read_problem

# For each function: the largest exponent of its arguments, and places where its code changes case.
FUNCTIONS = {
    "sqrt": (1023, [1, 4]),
    "cbrt": (1023, [1, 8]),
    "exp": (10, [0.3466, 709.78, 745.13, 708.4]),
    "log": (1023, [1, 2**0.5, 2**-0.5, 2]),
    "sin": (19, [k * math.pi / 4 for k in (1, 2, 3, 4, 58, 409102, 1335088)]),
    "cos": (19, [k * math.pi / 4 for k in (1, 2, 3, 4, 58, 409102, 1335088)]),
    "tan": (19, [k * math.pi / 4 for k in (1, 2, 3, 4, 58, 409102, 1335088)]),
    "asin": (-1, [1, 0.35, 0.6, 0.83, 0.97]),
    "acos": (-1, [1, 0.75, 0.28]),
    "atan": (1023, [0.375, 0.75, 1.5, 4]),
    "sinh": (10, [1, 710.47]),
    "cosh": (10, [0.3466, 710.47]),
    "tanh": (10, [0.625, 1, 19]),
    "expm1": (10, [0.3466, 1.0397, 36.7, 37.4, 50, 709.78, 720]),
    "exp2": (10, [0.5, 1, 1.5, 1022, 1024, 1074, 1075, 1100]),
    "log1p": (1023, [0.29, 0.41, 0.5, 1, 2**0.5 - 1, 2.0**53, 2.0**1023]),
    "log2": (1023, [1, 2**0.5, 2**-0.5, 2]),
    "log10": (1023, [1, 2**0.5, 2**-0.5, 10, 1e22, 1e23]),
    "asinh": (1023, [0.3504, 1, 1e30, 2.0**512]),
    "acosh": (1023, [1, 1.0596, 2, 1e30, 2.0**512]),
    "atanh": (-1, [0.1701, 0.5, 1]),
    "erf": (5, [0.5, 0.75, 1, 1.5, 2, 3, 4, 5.9]),
    "erfc": (5, [0.4769, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 26.55, 27.22, 28]),
    "lgamma": (
        1023,
        [*(k / 8 for k in range(1, 26, 2)), 1, 2, 2.457, 2.7477, 12, 17, 32, 2.56e305],
    ),
}
DOWN, UP = gmpy2.ieee(64), gmpy2.ieee(64)
DOWN.round, UP.round = gmpy2.RoundDown, gmpy2.RoundUp


def arguments(top, seams, count=2000):
    rng = np.random.default_rng(top + len(seams) + 1)
    spread = np.ldexp(rng.uniform(1, 2, count), rng.integers(-1074, top + 1, count))
    ordinary = np.ldexp(rng.uniform(1, 2, 2 * count), rng.integers(-4, min(top, 19) + 1, 2 * count))
    offsets = np.ldexp(rng.uniform(-1, 1, count), rng.integers(-54, -1, count))
    near = rng.choice(seams, count) * (1 + offsets)
    sizes = np.concatenate([spread, ordinary, near, seams, [0, 5e-324]])
    return np.concatenate([sizes, -sizes])


def tightest(name, x):
    """The doubles around a value; NaN where there is none, as at a pole."""
    ends = [getattr(context, name)(gmpy2.mpfr(x)) for context in (DOWN, UP)]
    below, above = (float(end[0] if name == "lgamma" else end) for end in ends)
    return (math.nan, math.nan) if math.isinf(below) and below == above else (below, above)


def is_within_16_ulp(name, x, end, best):
    if name == "lgamma" and x < -2 and abs(best) < 1:
        return abs(end - best) <= 16 * 2.0**-52
    return ulps_apart(end, best) <= (0 if name == "sqrt" else 16)


@pytest.mark.parametrize("path", KERNELS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_function_at_points_is_within_16_ulp(name, path):
    check_at_points(name, BACKENDS[path])


def check_at_points(name, backend):
    xs = arguments(*FUNCTIONS[name])
    results = load_formula(f"{name}(x)", "x", backend)(backend.points(xs[:, None]))[:, 0]
    for x, (lo, hi) in zip(xs.tolist(), results.tolist()):
        below, above = tightest(name, x)
        if math.isnan(below):
            assert math.isnan(lo) and math.isnan(hi), x
            continue
        assert lo <= below and above <= hi, x
        if abs(x) <= 2**20 or name not in ("sin", "cos", "tan"):
            assert is_within_16_ulp(name, x, lo, below) and is_within_16_ulp(name, x, hi, above), x


@pytest.mark.parametrize("path", KERNELS)
@pytest.mark.parametrize("name", ["sin", "cos", "tan"])
def test_large_angles_lose_about_an_ulp_of_the_argument(name, path):
    backend = BACKENDS[path]
    xs = np.ldexp(np.random.default_rng(1).uniform(-2, 2, 3000), np.arange(3000) % 90 + 20)
    results = load_formula(f"{name}(x)", "x", backend)(backend.points(xs[:, None]))[:, 0]
    for x, (lo, hi) in zip(xs.tolist(), results.tolist()):
        below, above = tightest(name, x)
        assert lo <= below and above <= hi, x
        assert name == "tan" or hi - lo <= 8 * math.ulp(x)


@pytest.mark.parametrize("path", KERNELS)
@pytest.mark.parametrize("rows", [0, 1, 3, 4, 5, 31, 32, 33, 100])
def test_any_number_of_rows_and_any_strides(rows, path):
    wide = np.sort(np.random.default_rng(rows).integers(-9, 9, (2 * rows, 3, 2)), axis=2) * 1.0
    boxes = wide[::-2, ::2]
    result = load_formula("x + y - z", "xyz", BACKENDS[path])(boxes, np.array([[1.0, 2.0]]))
    assert np.array_equal(result[:, 0], boxes[:, 0] + boxes[:, 1] - [2, 1])


def program(code, constants=(), outputs=(0,), registers=1, inputs=1):
    words = [w for op, *rest in code for w in (_kernel.OPCODES.get(op, op), *rest)]
    return _kernel.Program(
        array("i", words), array("d", constants), array("i", outputs), registers, inputs, False
    )


LOAD = ("input", 0, 0, 0, 0)


@pytest.mark.parametrize(
    ("code", "more"),
    [
        ([(999, 0, 0, 0, 0)], {}),
        ([(-1, 0, 0, 0, 0)], {}),
        ([("input", 1, 0, 0, 0)], {}),
        ([("input", 0, 1, 0, 0)], {}),
        ([("neg", 0, 0, 0, 0)], {}),
        ([LOAD, ("add", 0, 0, 7, 0)], {}),
        ([LOAD, ("add", 0, 0, -1, 0)], {}),
        ([LOAD, ("mul_positive", 0, 0, 0, 0)], {}),
        ([LOAD, ("pown", 0, 0, 0, 0)], {}),
        ([LOAD, ("pown", 0, 0, -1, 0)], {"constants": [2.5, 2.5]}),
        ([LOAD], {"outputs": [3]}),
        ([LOAD], {"registers": -1}),
    ],
)
def test_invalid_tape_is_refused(code, more):
    with pytest.raises(ValueError, match="invalid tape"):
        program(code, **more)


@pytest.mark.parametrize(
    "boxes",
    [np.zeros((3, 1, 2)), np.zeros((2, 2, 2)), np.zeros((2, 1, 3)), np.zeros((2, 1, 2), "f4")],
)
def test_array_that_does_not_fit_is_refused(boxes):
    with pytest.raises(ValueError):
        program([LOAD]).run(np.empty((2, 1, 2)), boxes)


@pytest.mark.parametrize("size", [1, 2, 3, 9])
def test_rough_inverses(size):
    matrices = np.random.default_rng(size).normal(size=(50, size, size))
    matrices[:10, 0, 0] = size == 1
    backend = BACKENDS["portable"]
    assert np.abs(backend.inverse(matrices) @ matrices - np.eye(size)).max() < 1e-9
    for value in (0, 1, np.nan, np.inf):
        assert np.isfinite(backend.inverse(np.full((2, size, size), value))).all()
    assert backend.inverse(matrices[:0]).shape == (0, size, size)
    with pytest.raises(ValueError, match="square"):
        backend.inverse(np.zeros((1, size, size + 1)))


def test_the_kernel_compiles_the_same_tapes_as_python():
    for problem in PROBLEMS.values():
        if problem["kind"] != "system":
            box = problem["box"]
            model = Model(read_problem(problem["f"], box, read_domain(box)))
            (f,) = model.functions
            outputs = [f, *gradient(f, model.box), model.graph.one, model.box[0], f]
            tape = best_float64().compile(model.box, outputs).tape
            assert pickle.loads(pickle.dumps(tape)) == compile_tape(model.box, outputs)
    with pytest.raises(ValueError, match="another graph"):
        best_float64().compile(Graph().new_inputs(1), [f])
    with pytest.raises(ValueError, match="bad input"):
        best_float64().compile([], [f])


@pytest.mark.parametrize("levels", [1, 2, 7])
def test_the_parts_of_a_box_tile_it(levels):
    rng = np.random.default_rng(levels)
    boxes = np.sort(rng.normal(size=(40, 3, 2)) * 10.0 ** rng.integers(-9, 5, (40, 3, 1)))
    scores = rng.normal(size=(40, 3)) - np.array([0, 0, np.inf])
    parts = best_float64().multisect(boxes, scores, levels).reshape(40, -1, 3, 2)
    for box, own in zip(boxes, parts):
        pieces = [np.unique(own[:, side], axis=0) for side in range(3)]
        assert len(np.unique(own, axis=0)) == math.prod(map(len, pieces)) == 2**levels
        for (lo, hi), side in zip(box, pieces):
            assert [lo, *side[:, 1]] == [*side[:, 0], hi]
        assert len(pieces[2]) == 1
    assert best_float64().multisect(boxes * 1e30, scores, levels) is None
