"""A SymPy formula means here what it means there, or is refused."""

import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import ITE, Abs, And, Eq, Ne, Not, Or, Piecewise, Rational, Symbol, Xor, log, sqrt
from sympy.codegen import cfunctions

import certopt as co

x, y = sympy.symbols("x y")
p, n = Symbol("p", positive=True), Symbol("n", integer=True)


def declared(**assumptions):
    return Symbol("s", **assumptions)


JOBS = {
    "enclose": lambda f, box: co.enclose(f, box),
    "minimize": lambda f, box: co.minimize(f, box),
    "maximize": lambda f, box: co.maximize(f, box),
    "constraint": lambda f, box: co.minimize(1, box, constraints=f < 9),
    "solvable": lambda f, box: co.solvable(f, box),
    "prove": lambda f, box: co.prove(f < 9, box),
    "assuming": lambda f, box: co.prove("1 < 2", box, assuming=f < 9),
    "roots": lambda f, box: co.roots(f, box),
    "critical_points": lambda f, box: co.critical_points(f, box),
    "local_minima": lambda f, box: co.local_minima(f, box),
    "approximate": lambda f, box: co.approximate(f, box),
    "pave": lambda f, box: co.geometry.pave(f < 0, box),
    "trace_curve": lambda f, box: co.geometry.trace_curve(f - y, {**box, y: (-9, 9)}),
    "call": lambda f, box: co.range_function(f, box)(np.array([[*box.values()]], dtype=float)),
    "excludes": lambda f, box: co.range_function(f, box).excludes([[*box.values()]]),
    "given": lambda f, box: co.range_function(f + y, [y, *box])([[0, 1]], given=box),
    "grid": lambda f, box: co.range_function(f, box).grid([*box.values()], [4]),
    "first_hit": lambda f, box: co.geometry.first_hit(
        f + 9, [lo for lo, _ in box.values()], [1], variables=[*box]
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_box_that_contradicts_a_symbol_is_refused(job):
    f = Abs(p) - Rational(3, 2)
    restored = pickle.loads(pickle.dumps(co.parse(f * p).diff("p")))
    for formula, key in ((f, p), (f, "p"), (restored, "p"), (co.parse("abs(p) - 1.5"), p)):
        with pytest.raises(co.InputError, match="symbol p is declared positive"):
            JOBS[job](formula, {key: (-2, 1)})
        assert JOBS[job](formula, {key: (1, 2)}) is not None


def test_symbols_that_are_known_only_from_the_formula_or_only_from_the_box():
    for question in (
        lambda: co.enclose(Abs(p), (-2, 1)),
        lambda: co.enclose(lambda p: p + Symbol("p", positive=True), (-2, 1)),
        lambda: co.enclose(Abs(p) / p, {p: (-2, 1)}),
        lambda: co.blackbox.minimize(abs, {p: (-2, 1)}),
        lambda: pickle.loads(pickle.dumps(co.range_function(Abs(p) / p, p)))([[-2, 1]]),
    ):
        with pytest.raises(co.InputError, match="positive"):
            question()
    with pytest.raises(co.InputError, match="declared integer"):
        co.solvable(2 * n - 1, {n: (0, 1)})


@pytest.mark.parametrize(
    ("assumptions", "admitted", "refused"),
    [
        ({"real": True}, [("-inf", "inf")], []),
        ({"complex": True, "finite": True, "polar": False, "own": True}, [(-1, 1), 0], []),
        ({"positive": True}, [(1, 2), (0, "inf"), "pi"], [0, ("-1e-999", 1), ("3 - pi", 1)]),
        ({"positive": False}, [("-inf", 0), 0], [(-1, "1e-999")]),
        ({"nonnegative": True}, [(0, 1), 0], [(-1, 0)]),
        ({"extended_negative": True}, [("-inf", 0)], [(-1, 1)]),
        ({"nonzero": True}, [(-2, -1), (0, 1)], [(-1, 1), 0]),
        ({"zero": True}, [0], [(0, 1), 1]),
        ({"integer": True}, [3, (3, 3), "sqrt(9)", 10**40], [(0, 1), "1/2", "pi", (2.5, 3.5)]),
        ({"odd": True}, [-3], [2]),
        ({"even": False}, [(3, 3.5), (0.5, 1.5)], [(1, 3), (5, "inf")]),
        ({"prime": True}, [101], [1, 91]),
        ({"prime": False}, [(24, 28)], [(24, 29), (24, 1000)]),
        ({"noninteger": True}, [(0.2, 0.8), "1/2"], [(0.5, 1), 2]),
        ({"rational": True}, ["1/3"], [(0, 1), "sqrt(2)"]),
        ({"irrational": True}, ["sqrt(2)", "pi"], [(1, 2), "1/3"]),
        ({"algebraic": True}, ["sqrt(2)"], [(1, 2), "pi"]),
        ({"transcendental": True}, ["e"], [(1, 2), "sqrt(2)"]),
        ({"imaginary": True}, [], [(1, 2), 0]),
        ({"real": False}, [], [1]),
        ({"infinite": True}, [], [(1, "inf")]),
        ({"commutative": False}, [], [(1, 2)]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_each_assumption(assumptions, admitted, refused):
    s = declared(**assumptions)
    for side in admitted:
        assert co.enclose(s, {"s": side}) == co.enclose("s", {"s": side})
    for side in refused:
        with pytest.raises(co.InputError, match="symbol s is declared"):
            co.enclose(s, {"s": side})


def test_an_end_that_the_symbol_does_not_admit_is_left_out():
    box = {p: (0, 1)}
    verdict = co.prove(sympy.sin(p) < p, box, certificate=True)
    assert verdict.answer is True and "with p > 0" in co.check(verdict).statement
    assert co.solvable(sympy.sin(p), box).answer is False
    assert co.solvable(sympy.sin(declared(negative=True)), (-1, 0)).answer is False
    least = co.minimize(p * p + p, box)
    assert least.converged and 0 in least.value and least.x["p"] > 0
    assert co.minimize(sympy.ceiling(p), box, max_boxes=2000).value.hi == 1
    assert "-1/e" in co.minimize(p * log(p), {p: (0, "inf")}).value
    assert co.enclose(sympy.exp(p), box, tol=1e-9) == co.enclose("exp(p)", (0, 1), tol=1e-9)
    step = co.enclose(sympy.ceiling(p), box, tol=1e-3, max_boxes=2000)
    assert 1 in step and (step.lo > 0.9 or not step.converged)
    assert co.roots(p * p - 2, {p: (0, "inf")}).complete
    (root,) = co.roots(p * (2 * p - 1), box).isolated
    assert "1/2" in root["p"]
    assert co.critical_points(sympy.sin(3 * p), box).complete
    assert not co.critical_points(p**2, box).minima
    found = co.roots(sympy.sin(p), {p: (0, 10)}), co.local_minima(-sympy.cos(p), {p: (0, 10)})
    assert all(each.complete for each in found)
    assert (len(found[0].isolated), len(found[1].minima)) == (3, 1)
    certified = co.roots(p * (2 * p - 1), box, certificate=True)
    assert len(certified.isolated) == 1 and co.check(certified).valid


def test_an_integer_exponent_takes_a_negative_base():
    assert -8 in co.minimize(x**n, {x: (-2, 2), n: 3}).value
    assert co.enclose((-1) ** n * x ** (n - 3), {x: 0, n: 3}) == co.Interval(-1)
    assert co.prove(x**n >= 0, {x: (-2, 2), n: 4}, certificate=True).certificate.check()
    compiled = co.range_function(x**n, [x, n])
    rows = [(-2, 3, -8), (-2, 2, 4), (-2, -1, -0.5), (0, 0, 1), (0, 2, 0), (3, 2, 9)]
    ranges = compiled([[(a, a), (b, b)] for a, b, _ in rows])
    assert all(lo <= row[2] <= hi < lo + 1e-9 for row, (lo, hi) in zip(rows, ranges))
    with pytest.raises(co.InputError, match="integer"):
        compiled([[(1, 2), (1, 1)], [(1, 2), (2, 2)], [(1, 2), (2, 3)]])


def test_batches_rays_and_generated_c():
    s = declared(nonzero=True)
    boxes = np.array([[[-2, -1]], [[1, 2]], [[0, 1]]] * 1000, dtype=float)
    assert co.range_function(s, [s])(boxes).tolist() == boxes[:, 0].tolist()
    assert "p is declared positive" in co.range_function(Abs(p), "p").to_c("f").splitlines()[0]
    (hit,) = co.geometry.first_hit(Abs(p) - 1, [5], [-1])
    assert hit.status == "hit" and 4 in hit.t
    for f, start, step in ((Abs(p) + 1, 5, -1), (p, 0, 1)):
        with pytest.raises(co.InputError, match="positive"):
            co.geometry.first_hit(f, [start], [step])


def test_polynomial_systems():
    (root,) = co.solve_polynomials([p**3 - 2 * p, y - p]).real_solutions()
    assert root["p"].lo > 1
    for assumptions, count in (("real", 3), ("nonnegative", 2), ("nonzero", 2), ("negative", 1)):
        s = declared(**{assumptions: True})
        assert len(co.solve_polynomials("s**3 - s", [s]).real_solutions()) == count
    assert len(co.solve_polynomials("p**3 - p").real_solutions(box={p: (0, 2)})) == 1
    for symbol in (n, declared(imaginary=True), declared(rational=True)):
        with pytest.raises(co.InputError, match="is declared"):
            co.solve_polynomials(2 * symbol - 1)


def test_two_symbols_of_one_name():
    a, b = sympy.Dummy("x"), sympy.Dummy("x")
    for question in (
        lambda: co.parse(x - Symbol("x", real=True)),
        lambda: co.solvable([a - 1, b - 2], {"x": (0, 3)}),
        lambda: co.minimize(a, {"x": (0, 3)}, constraints=x > 1),
        lambda: co.prove(a > 1, (0, 3), assuming=b > 2),
        lambda: co.enclose(co.parse(a) - co.parse(b), (0, 3)),
        lambda: co.enclose(a, {b: (0, 3)}),
        lambda: co.enclose(a, {a: (0, 1), x: (2, 3)}),
        lambda: co.range_function([a, b], "x"),
        lambda: co.solve_polynomials([a - 1, b - 2]),
    ):
        with pytest.raises(co.InputError, match=r"both named x|x is given twice"):
            question()
    for key in (a, x, "x"):
        assert co.enclose(2 * a, {key: (0, 1)}) == co.Interval(0, 2)


def test_a_false_operand_decides_an_and():
    f = Piecewise((1, (x**3 > 1) & (log(x) < 2)), (x, True))
    least = co.minimize(f, (-2, 2), certificate=True)
    assert -2 in least.value and least.converged and co.check(least).valid
    assert -2 in co.minimize(least.certificate.to_dict()["statement"]["formula"], (-2, 2)).value
    # certopt's own & has an order.
    v = co.variables("x")
    assert co.enclose(co.where((co.log(v) < 2) & (v**3 > 1), 1, v), {"x": -2}).is_empty


ATOMS = [x > 0, y <= x, log(x) < 1, sqrt(y) > Rational(1, 2), 1 / x > y, sympy.asin(x) >= 0]
ATOMS += [log(log(x + 2)) > -1, (x + 1) ** y < 2, sympy.atan2(x, y) > 1, Eq(x, y)]
ATOMS += [Eq(log(x), 0), Ne(2 * sqrt(y) + x, 1), Eq(y / x, 1)]


def truth(condition, point):
    """Kleene's logic over SymPy's own comparisons; None where there is no truth value."""
    if condition.is_Relational:
        try:
            return bool(condition.func(condition.lhs.subs(point), condition.rhs.subs(point)))
        except TypeError:
            return None
    parts = [truth(part, point) for part in condition.args]
    decisive = isinstance(condition, Or)
    if isinstance(condition, Not):
        return None if None in parts else not parts[0]
    return decisive if decisive in parts else None if None in parts else not decisive


def test_random_conditions_have_sympys_truth_values():
    rng, outcomes = random.Random(1), []

    def condition(depth):
        if depth == 0 or rng.random() < 0.2:
            return rng.choice(ATOMS)
        joined = rng.choice([And, Or])(*(condition(depth - 1) for _ in range(rng.choice([2, 3]))))
        return Not(joined) if rng.random() < 0.3 else joined

    for _ in range(40):
        f = Piecewise((1, condition(2)), (0, True))
        if not isinstance(f, Piecewise):
            continue
        compiled = co.range_function(f, [x, y], form="natural")
        for _ in range(6):
            point = {x: rng.choice([-0.5, 0, 0.25, 1, 3]), y: rng.choice([-2, 0, 1, 2])}
            expected = truth(f.args[0].cond, {s: Rational(v) for s, v in point.items()})
            lo, hi = compiled([[point[x]] * 2, [point[y]] * 2])
            assert np.isnan(lo) if expected is None else lo <= expected <= hi, (f, point)
            outcomes.append(None if np.isnan(lo) else lo == hi)
    assert outcomes.count(None) > 5 and outcomes.count(True) > 150


@pytest.mark.parametrize(
    "f",
    [
        Piecewise((1, Xor(x > 0, x > 1)), (2, True)),
        Piecewise((1, sympy.Implies(x > 0, x > 1)), (2, True)),
        Piecewise((1, ITE(x > 0, x > 1, x < -1)), (2, True)),
        Piecewise((1, Piecewise((x - 1, x > 0), (x + 2, True)) > 0), (2, True)),
        Piecewise((x, x > 0)),
        Piecewise((sympy.nan, x < 0), (x, True)),
        Piecewise((1, False), (x, x > 0), (3, True), (4, x < 0), evaluate=False),
        Piecewise((1, Ne(1 / x, 2)), (2, True)),
        sympy.Max(x**2, 1) + sympy.Min(x, 0),
        x**2.0 + x**-3,
        x ** Rational(1, 3),
        x**0.5,
        sympy.real_root(Symbol("x", real=True), 3),
        sympy.cot(x) + sympy.sec(x) + sympy.csc(x),
        sympy.atan2(0, x + y).subs(y, 0) + sympy.sign(x) + sympy.floor(x) + sympy.ceiling(x),
        log(x, 2, evaluate=False),
        sympy.loggamma(x - 1),
        sympy.loggamma(x + 1) + sympy.gamma(x),
        sympy.digamma(x) + sympy.trigamma(x) + sympy.polygamma(3, x) + sympy.EulerGamma,
        sympy.acosh(x),
        x * sympy.besselj(Rational(1, 3), 1 - x),
        1 / sympy.besseli(Rational(1, 2), -2 * x),
        sympy.besselj(-3, -x) + sympy.besselk(2, x) + sympy.bessely(Rational(1, 2), x),
        sympy.atanh(x) + sympy.asinh(-x) + sympy.erfinv(x / 3),
        sympy.erf(x) + sympy.erfc(-x),
        sympy.LambertW(x) + sympy.LambertW(x, 0, evaluate=False),
    ],
    ids=lambda f: str(f)[:40],
)
def test_values_and_domains_are_sympys(f):
    (symbol,) = f.free_symbols
    for point in map(Rational, (-2, "-1/2", 0, "1/2", 2)):
        expected = sympy.N(f.subs(symbol, point), 40)
        for formula in (f, str(co.parse(f))):
            found = co.enclose(formula, {"x": point})
            if expected.is_real:
                assert abs(found.mid - Fraction(str(expected))) + found.width < 1e-12, point
            else:
                assert found.is_empty, point


def test_the_functions_of_c():
    for name in ("log1p", "expm1", "log2", "log10", "exp2"):
        assert str(co.parse(getattr(cfunctions, name)(x))) == f"{name}(x)"
    assert str(co.parse(cfunctions.hypot(x, y))) == "hypot(x, y)"
    assert co.enclose(cfunctions.Cbrt(x), {x: -8}).is_empty


SPECIAL = "log1p expm1 log2 log10 exp2 asinh acosh atanh erf erfc ndtr gamma lgamma digamma"
CALLS = [f"{name}(-x)" for name in (*SPECIAL.split(), "lambertw")]
CALLS += ["hypot(x, 2)", "polygamma(2, x)", "erfinv(-x/3)", "j0(x)", "j1(-x)"]
CALLS += [f"{name}({order}, 1 - x)" for name in ("jv", "yv", "iv", "kv") for order in ("1", "1/3")]


@pytest.mark.parametrize("text", CALLS)
def test_special_functions_go_to_sympy_and_back(text):
    there = co.parse(text).to_sympy()
    for point in map(Rational, ("-5/2", "-1/4", "1/4", "3/2")):
        found, back = (co.enclose(f, {"x": point}) for f in (text, there))
        expected = sympy.N(there.subs(x, point), 30)
        assert found.is_empty == back.is_empty == (not expected.is_real), point
        for value in () if found.is_empty else (found, back):
            assert abs(value.mid - Fraction(str(expected))) + value.width < 1e-10, point


@pytest.mark.parametrize("name", ["gamma", "lgamma", "digamma", "exp2"])
def test_sympy_is_not_made_to_work_out_a_huge_constant(name):
    assert len(str(co.parse(f"{name}(1e12)").to_sympy())) < 40


def test_a_float_is_the_binary_number_that_it_holds():
    assert co.enclose(x * 0.1, {x: 1}, backend="rational").lo == Fraction(0.1)
    error = co.enclose(x * sympy.Float("0.1", 50), {x: 1}, backend="rational").lo - Fraction(1, 10)
    assert 0 < abs(error) < 1e-50


@pytest.mark.parametrize(
    "term",
    [
        sympy.Poly(x**2 + 3, modulus=5),
        Piecewise((1, y), (x, True)),
        Piecewise((1, sympy.Contains(x, sympy.S.Integers)), (x, True)),
        Eq(x > 0, y > 0, evaluate=False),
        x + sympy.oo,
        sympy.LambertW(x, -1),
        sympy.true,
    ],
    ids=str,
)
def test_what_is_no_real_formula_is_refused(term):
    with pytest.raises(co.InputError):
        co.enclose(term, {x: (0, 1), y: (0, 1)})
