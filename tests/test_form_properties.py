"""No exact value lies outside any form, on any backend."""

import math
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from gmpy2 import mpq
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BACKENDS

from certopt.expr.graph import Graph
from certopt.expr.lowering import lower
from certopt.expr.reading import as_expr
from certopt.forms.auto import search_form
from certopt.forms.catalogue import build_form
from certopt.forms.polynomial import Polynomial
from certopt.forms.ranges import polynomial_range

pytestmark = pytest.mark.usefixtures("quiet")

FORMS = ["auto", "taylor2", "taylor3", "taylor4", "lagrange3", "hermite4", "bernstein"]
NUMBERS = st.one_of(
    st.integers(-3, 3).map(float),
    st.integers(-30, 30).map(lambda n: n / 10),
    st.sampled_from([2.0**-60, -(2.0**-30), 1e-300, 5e-324, 1e9]),
    st.floats(-4, 4),
    st.sampled_from([sign * (1 - 2**-53) * 2.0**k for sign in (-1, 1) for k in (-31, 0, 1, 32)]),
)
SIDES = st.tuples(NUMBERS, NUMBERS).map(sorted)
SHARES = st.sampled_from([0, 1]) | st.fractions(0, 1, max_denominator=64)


def monomials(count, degree):
    return [m for k in range(degree + 1) for m in combinations_with_replacement(range(count), k)]


def value_at(terms, point):
    return sum(mpq(c) * math.prod(point[i] for i in monomial) for monomial, c in terms.items())


@st.composite
def polynomials(draw, count, degree):
    """Any coefficients, or a rounded product of few linear factors, which is nearly degenerate."""
    if draw(st.booleans()):
        return {m: draw(st.just(0.0) | NUMBERS) for m in monomials(count, degree)}
    factors = draw(st.lists(st.tuples(*[NUMBERS] * (count + 1)), min_size=1, max_size=2))
    terms = {(): 1.0}
    for _ in range(draw(st.integers(2, degree))):
        factor, before, terms = draw(st.sampled_from(factors)), terms, {}
        for (monomial, c), (more, d) in product(before.items(), zip(monomials(count, 1), factor)):
            key = tuple(sorted(monomial + more))
            terms[key] = terms.get(key, 0.0) + c * d
    return {m: terms.get(m, 0.0) for m in monomials(count, degree)}


def run(programs, rows):
    for program in programs:
        lo, hi = program(program.backend.enclose(rows)[None])[0, 0]
        yield tuple(end if end in (-math.inf, math.inf) else mpq(end) for end in (lo, hi))


def on_all_backends(inputs, output):
    return [backend.compile(inputs, [output]) for backend in BACKENDS.values()]


@cache
def range_programs(count, degree):
    graph, terms = Graph(), monomials(count, degree)
    inputs = graph.new_inputs(len(terms))
    return on_all_backends(inputs, polynomial_range(Polynomial(graph, dict(zip(terms, inputs)))))


def extreme_values(terms, count):
    """Exact values at the best points that Newton's method finds on the faces of the cube."""

    def derivative(*variables):
        total = np.zeros(len(points))
        for monomial, c in terms.items():
            rest = list(monomial)
            for variable in variables:
                c *= rest.count(variable)
                rest = rest[: rest.index(variable)] + rest[rest.index(variable) + 1 :] if c else []
            total += c * points[:, rest].prod(axis=1)
        return total

    points, axes = np.array(list(product([-1, -0.6, 0.1, 0.7, 1], repeat=count))), range(count)
    is_free = abs(points) < 1
    for _ in range(7):
        slope = np.array([derivative(i) for i in axes]).T * is_free
        bend = np.array([[derivative(i, j) for i in axes] for j in axes]).T
        step = np.linalg.pinv(bend * is_free[:, None] * is_free[..., None]) @ slope[..., None]
        points = np.clip(np.nan_to_num(points - step[..., 0]), -1, 1)
    order = derivative().argsort()
    return [value_at(terms, list(map(mpq, points[k]))) for k in (*order[:2], *order[-2:])]


@pytest.mark.parametrize(
    ("count", "degree", "examples"), [(1, 2, 40), (1, 3, 80), (1, 6, 15), (2, 2, 60), (2, 3, 100)]
)
def test_ranges_of_exact_parts_are_true_and_sharp(count, degree, examples):
    @settings(max_examples=examples)
    @given(polynomials(count, degree))
    def check(terms):
        values = extreme_values(terms, count)
        graph = Graph()
        known = Polynomial(graph, {m: graph.constant(mpq(c)) for m, c in terms.items()})
        [(least, most)] = run([BACKENDS["rational"].compile([], [polynomial_range(known)])], [])
        assert least <= min(values) and max(values) <= most
        size = sum(abs(mpq(c)) for c in terms.values())
        for lo, hi in run(range_programs(count, degree), [(c, c) for c in terms.values()]):
            assert lo <= min(values) and max(values) <= hi
            assert max(least - lo, hi - most) <= size / 10**6 + mpq(1e-320)

    check()


@pytest.mark.parametrize(("count", "degree"), [(3, 2), (3, 3)])
@settings(max_examples=10)
@given(data=st.data())
def test_ranges_in_three_variables_are_true(count, degree, data):
    terms = data.draw(polynomials(count, degree))
    values, size = extreme_values(terms, count), sum(abs(mpq(c)) for c in terms.values())
    for lo, hi in run(range_programs(count, degree), [(c, c) for c in terms.values()]):
        assert lo <= min(values) and max(values) <= hi
        assert max(-lo, hi) <= 2 * size + mpq(1e-300)


@cache
def form_programs(form, count, degree):
    """The coefficients are inputs too, so one tape serves every example."""
    graph, terms = Graph(), monomials(count, degree)
    box, weights = graph.new_inputs(count), graph.new_inputs(len(terms))
    f = graph.sum(c * math.prod(box[i] for i in m) for c, m in zip(weights, terms))
    return on_all_backends([*box, *weights], build_form(form, f, box))


@pytest.mark.parametrize(
    ("form", "count", "degree"),
    [*product(FORMS, [1, 2], [5]), ("taylor5", 1, 5), ("taylor3", 3, 3), ("taylor4", 6, 2)],
)
@settings(max_examples=12)
@given(data=st.data())
def test_forms_of_polynomials_hold_exact_values(form, count, degree, data):
    terms = data.draw(polynomials(count, degree))
    box = data.draw(st.tuples(*[SIDES] * count))
    points = data.draw(st.lists(st.tuples(*[SHARES] * count), min_size=6, max_size=6))
    values = [
        value_at(terms, [mpq(lo) + (mpq(hi) - mpq(lo)) * mpq(t) for (lo, hi), t in zip(box, point)])
        for point in points
    ]
    rows = [*box, *((c, c) for c in terms.values())]
    reach = [1 + max(abs(mpq(end)) for end in side) for side in box]
    size = value_at({monomial: abs(c) for monomial, c in terms.items()}, reach)
    for lo, hi in run(form_programs(form, count, degree), rows):
        assert lo <= min(values) and max(values) <= hi
        assert max(-lo, hi) <= 1000 * size + mpq(1e-300)


FORMULAS = [
    "exp(x*y) - sin(3*x + y)*cos(y) + pi*x**3/7",
    "log(5 + x*y)/sqrt(3 + x) + cbrt(y + 4) - pow(x + 3, y) + (x + 4)**(-2.5)",
    "tan(x*y/4) + atan(x - y)*asin(x/3) + acos(y/3) + atan2(y, x + 3)",
    "sinh(x)*cosh(y) - tanh(x*y) + (x*x - y + 1)**5",
    "abs(x - y)**3 + min(x*x, y)*max(x, y*y) + where(x < 0, x*y, y**3) + floor(x)*sign(y)*ceil(y)",
    "x**5 - 3*x**2*y**3/7 + 2*x*y*x - y*x**2 + 4*y**4*x**4 - (x*y)**2 + sin(x)",
]
NAMED = [(form, None) for form in FORMS[:-1]]
NAMED += [("taylor2", 5), ("taylor4", 7), ("lagrange3", 2), ("hermite4", 2)]


@pytest.mark.parametrize("formula", FORMULAS)
def test_forms_of_smooth_formulas_hold_sampled_values_and_are_tight(formula):
    graph, rng = Graph(), np.random.default_rng(1)
    box = graph.new_inputs(2)
    (f,) = lower(graph, [as_expr(formula)], dict(zip("xy", box)))
    forms = [build_form(name, f, box, level) for name, level in NAMED]
    forms += [form for form in [search_form(f, box)] if form is not None]
    lo = rng.uniform(-1.5, 1, size=(300, 2))
    widths = 10 ** rng.uniform(-4, -0.3, size=(300, 1)) * rng.choice([0, 0.3, 1, 1], size=lo.shape)
    boxes = np.stack([lo, lo + widths], axis=-1)
    shares = np.array(list(product(np.linspace(0, 1, 7), repeat=2)))
    points = np.clip(lo[:, None] + widths[:, None] * shares, lo[:, None], boxes[:, None, :, 1])
    kernel = BACKENDS["portable"]
    values = kernel.compile(box, [f])(kernel.points(points.reshape(-1, 2))).reshape(300, -1, 2)
    least, most = values[..., 1].min(axis=1), values[..., 0].max(axis=1)
    for backend in BACKENDS.values():
        rows = slice(None if backend.name == "float64" else 1)
        found = backend.compile(box, forms)(backend.adopt(boxes[rows]))
        assert (found[..., 0] <= least[rows, None]).all()
        assert (found[..., 1] >= most[rows, None]).all()
    found = kernel.compile(box, forms)(boxes)
    excess = np.diff(found)[..., 0] - (most - least)[:, None]
    assert (np.median(excess / (widths.max(axis=1)[:, None] ** 2 + 1e-12), axis=0) < 100).all()
