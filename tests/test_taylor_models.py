"""Taylor models in several variables hold every value, and are narrow where terms cancel."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

import certopt as co
from certopt.backends.exact import Ball
from certopt.backends.float64 import best_float64
from certopt.contractors.minimization import Incumbent, Minimization
from certopt.contractors.multivariate import HigherModels, QuadraticModels
from certopt.expr import guards
from certopt.expr.graph import reachable
from certopt.forms.cell import side_of
from certopt.forms.centred import mean_value
from certopt.forms.multivariate.common_terms import common_terms
from certopt.forms.multivariate.low_points import about_low_point
from certopt.forms.multivariate.models import TaylorModels
from certopt.problems.model import Model
from certopt.problems.problem import read_domain, read_problem

pytestmark = pytest.mark.usefixtures("quiet")

BOX = dict.fromkeys("xyz", (-2, 2))
SHAPES = [
    *("{} + {}", "{} - {}", "{} * {}", "{} / {}", "{}**2", "{}**3", "-{}", "{}**-2", "3*{}/7"),
    *("atan2({}, {})", "hypot({}, {})", "min({}, {})", "max({}, {})", "(2 + {})**{}", "2**{}"),
    *("sqrt(1 + {})", "sqrt({})**2", "log(2 + {})", "acos({}/3)", "(2 + {})**1.5", "0*log({})"),
    *(f"{name}({{}})" for name in ("sin", "tan", "exp", "atan", "tanh", "erf", "cbrt", "asinh")),
    *("abs({})", "floor({})", "sign({})", "where({} < {}, {}, {})", "where(x > 0, log(x), {})"),
    *("sin({0})/({0})", "(1 - cos({0}))/({0})**2", "log(1 + {0})/sin({0})", "tan({0})/({0})**2"),
    "where({0} > 0, atan(sqrt({0}))/sqrt({0}), sinh(sqrt(-{0}))/sqrt(-{0}))",
    "where(x > 0, (log(x) + y) - log(x) + z, (y + z)**2)",
]


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "z", "(x - y/3)", "(y*z + 1/4)", "(z - pi/4)"])
    shape = rng.choice(SHAPES)
    parts = (random_formula(rng, rng.randrange(depth)) for _ in range(shape.count("{}") or 1))
    return f"({shape.format(*parts)})"


def model_of(f, box=BOX, constraints=()):
    return Model(read_problem(f, box, read_domain(box, f), constraints))


def boxes_and_points(seed, count):
    """Boxes of many sizes, and in each a point, which is often on its boundary."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1.9, 1.9, (count, 3))
    reach = 2.0 ** -rng.integers(0, 8, (count, 1, 1)) * rng.uniform(-0.5, 1, (count, 3, 2)).clip(0)
    return (points[..., None] + reach * [-1, 1]).clip(-2, 2), points


def enclosures(model, degree, boxes):
    (f,), sides = model.functions, list(map(side_of, model.box))
    taylor = TaylorModels(sides, degree)(common_terms([f])[f])
    return best_float64().compile_named(
        model.box,
        is_valid=taylor.is_valid,
        values=taylor.values,
        low=about_low_point(taylor, len(sides)).values,
        mean_value=mean_value(f, model.box),
    )(boxes)


def check_containment(f, degree, seed):
    """Returns the share of the boxes on which the model is valid."""
    model, (boxes, points) = model_of(f), boxes_and_points(seed, 24)
    out, exact = enclosures(model, degree, boxes), Ball(200)
    is_valid = (out.is_valid[:, 0] > 0).tolist()
    truth = exact.compile(model.box, [*model.functions, guards.defined(*model.functions)])
    for row, ((lo, hi), (is_defined, _)) in enumerate(truth(exact.points(points))):
        if is_defined:
            for least, most in [out.values[row].tolist(), out.low[row].tolist()][
                : 1 + is_valid[row]
            ]:
                assert least <= hi and lo <= most, (f, boxes[row], points[row])
    return np.mean(is_valid)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_random_models_hold_the_values(degree):
    rng = random.Random(degree)
    formulas = [shape.format("(x - y*z)", "(y + z/2)", "x", "(x*z)") for shape in SHAPES]
    formulas += [f"{random_formula(rng, 3)} * {random_formula(rng, 2)}" for _ in range(30)]
    shares = [check_containment(f, degree, seed) for seed, f in enumerate(formulas)]
    assert min(shares[: len(SHAPES)]) > 0.2 and np.mean(shares) > 0.8


@pytest.mark.parametrize(
    "zero",
    [
        "exp(x)*exp(y + z) - exp(x + y + z)",
        "atan2(y, x) - atan(y/x) + sqrt(x*z)/sqrt(z) - sqrt(x)",
        "hypot(x, y)*cos(atan2(y, x)) - abs(x) + x**z - exp(z*log(x))",
    ],
)
@pytest.mark.parametrize("degree", [2, 3, 5])
def test_the_excess_falls_with_the_order(zero, degree):
    boxes = np.array([[[c - r, c + r] for c in (1.25, 0.75, 1.5)] for r in (1 / 32, 1 / 64)])
    out = enclosures(model_of(zero), degree, boxes)
    wide, narrow = np.diff(out.values)[:, 0]
    assert (out.values[:, 0] <= 0).all() and (out.values[:, 1] >= 0).all()
    assert narrow < wide / 2**degree / 1.9 and wide < np.diff(out.mean_value)[0, 0] / 8


def test_a_quadratic_that_is_least_in_a_corner_loses_nothing():
    out = enclosures(model_of("4*x - 5*y + 6*z + x*y - y*z + x*x"), 2, np.array([[[0.0, 1.0]] * 3]))
    assert -5 - 1e-14 < out.low[0, 0] <= -5


def test_equal_polynomials_become_one_node():
    f = "sin((x + y)*(x - y)) + sin(sqrt(x)**2*x - y**2) + cos(2*y*y - 2*x*x) + (z - z)*exp(x)"
    (f,) = model_of(f).functions
    operations = [node.op for node in reachable([common_terms([f])[f]])]
    assert operations.count("sin") == 1 and not {"sqrt", "exp"} & set(operations)


@pytest.mark.parametrize("kind", [QuadraticModels, HigherModels])
@pytest.mark.parametrize("constraints", [(), ("x*y + sin(z) <= 1/4", "x != y", "x + z*z >= -1")])
def test_every_feasible_point_under_the_ceiling_is_kept(kind, constraints):
    model = model_of("x*y/(3 + z) + sqrt(5 + x*z) - atan2(y, 3 + x) - 2", BOX, constraints)
    best = Incumbent(tol=Fraction(0), upper=Fraction(0))
    system, backend = Minimization(model, best), best_float64()
    boxes, points = boxes_and_points(7, 3000)
    values = backend.compile(model.box, [system.feasible_value])(backend.points(points))[:, 0]
    contractor = kind(system, model.domain.on(backend))
    found = contractor(boxes, np.full((len(boxes), 2), [-np.inf, np.inf]))
    is_kept = ((found.boxes[..., 0] <= points) & (points <= found.boxes[..., 1])).all(axis=1)
    is_kept &= (found.ranges[:, 0] <= values[:, 1]) & (values[:, 0] <= found.ranges[:, 1])
    is_wanted = values[:, 1] <= 0
    assert is_wanted.sum() > 300 and is_kept[is_wanted].all() and is_kept[~is_wanted].mean() < 0.1
    assert best.upper <= values[:, 1].min()


def dihedral_angles():
    """The sum of a tetrahedron's dihedral angles, from the squares of its edges."""
    squares = dict(zip(itertools.combinations(range(4), 2), co.variables("a b c d e f")))
    total = 0
    for i, j in squares:
        k, m = sorted({0, 1, 2, 3} - {i, j})

        def dot(p, q, i=i):
            ends = [squares.get((min(s, t), max(s, t)), 0) for s, t in ((i, p), (i, q), (p, q))]
            return (ends[0] + ends[1] - ends[2]) / 2

        across = dot(j, j) * dot(k, m) - dot(j, k) * dot(j, m)
        areas = [dot(j, j) * dot(p, p) - dot(j, p) ** 2 for p in (k, m)]
        total += co.atan2(co.sqrt(areas[0] * areas[1] - across**2), across)
    return total


def test_a_claim_in_six_variables_takes_few_boxes():
    box, angles = dict.fromkeys("abcdef", (4, 5)), dihedral_angles()
    assert co.prove(angles < 7.4, box, max_boxes=30_000).answer is True
    assert co.prove(angles < 7.386, box, max_boxes=30_000).answer is False


def test_a_maximum_under_cancellation():
    error = "exp(x)*cos(y) - (1 + x + (x*x - y*y)/2 + x*(x*x - 3*y*y)/6) + sin(x + y + z)"
    error += " - sin(x + y)*cos(z) - cos(x + y)*sin(z)"
    found = co.maximize(error, dict.fromkeys("xyz", (0, 0.25)), tol=1e-9, max_boxes=100_000)
    at_corner = co.enclose("exp(x) - (1 + x + x*x/2 + x**3/6)", {"x": (0.25, 0.25)})
    assert (
        found.reason is None and found.value.lo <= at_corner.hi and at_corner.lo <= found.value.hi
    )


def test_a_quotient_is_bounded_where_a_subterm_vanishes():
    found = co.maximize(
        "sin(sqrt(x*x + y*y))/sqrt(x*x + y*y) + x/10", [(-1, 1)] * 2, tol=1e-6, max_boxes=200_000
    )
    on_axis = co.maximize("sin(x)/x + x/10", (0.1, 1), tol=1e-9).value
    assert found.reason is None and found.value.lo <= on_axis.hi and on_axis.lo <= found.value.hi


def test_a_branch_has_a_value_under_its_condition():
    ratio = "where({0} > 0, atan(sqrt({0}))/sqrt({0}), where({0} < 0, {1}, 1))"
    ratio = ratio.format("(x*y - z)", "atanh(sqrt(-(x*y - z)))/sqrt(-(x*y - z))")
    box = dict.fromkeys("xyz", (-0.25, 0.25))
    assert co.prove(f"abs({ratio} - 1 + (x*y - z)/3) < 0.026", box, max_boxes=100_000).answer
    for f in ("where(x > 0, sqrt(x - 1/8), 1)", "where(x >= 0, 1/x, 1)", "where(x < 0, log(x), 1)"):
        model = model_of(f)
        is_defined = best_float64().compile(model.box, [guards.defined(*model.functions)])
        assert not is_defined(np.array([[[-1.0, 1.0]] * 3]))[0, 0, 0]
