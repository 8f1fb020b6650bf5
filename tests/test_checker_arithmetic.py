"""The checker's parser and arithmetic, against certopt's own and against other people's vectors."""

import math
import random
from fractions import Fraction

import gmpy2
import pytest
from certificate_support import formula_texts, random_formula
from gmpy2 import mpq
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BACKENDS, ieee1788_cases, load_formula, ulps_apart

import certopt as co
from certopt.backends.rounding import doubles_around
from certopt.checker.arithmetic import INF, MINUS_INF, Arithmetic, ExactArithmetic
from certopt.checker.errors import Invalid
from certopt.checker.parser import parse
from certopt.checker.rules import Rules
from certopt.checker.view import DEFINED, LIPSCHITZ, View
from certopt.expr.parser import parse_text
from certopt.expr.terms import Term

NAMES = ("x", "y", "sin")
TOKENS = ["x", "y", "e", "1", "2.5", "e3", "+", "-", "*", "**", "/", "(", ")", ",", "<", "=", "²"]
TOKENS += ["⁻", ".", " ", "sin(", "min(", "where(", "π", "!", "_"]


def exact(end):
    return {math.inf: INF, -math.inf: MINUS_INF}.get(end) or mpq(*end.as_integer_ratio())


@pytest.mark.parametrize("kind", [Arithmetic, ExactArithmetic])
def test_every_ieee1788_case_is_contained_and_tight(kind):
    rules, ops = Rules("xy", 128), kind(128)
    for case in ieee1788_cases():
        sides = tuple(side and ops.adopt(tuple(map(exact, side))) for side in case.box)
        result = View(rules.terms, ops, sides, []).value(rules.formula(case.formula))
        if case.expected is None:
            assert result is None, case
            continue
        # The expected ends are the true ones rounded outward, so ours are rounded likewise.
        lo, hi = (
            float(end) if end in (INF, MINUS_INF) else doubles_around(mpq(end))[k]
            for k, end in enumerate(result)
        )
        assert lo <= case.expected[0] and case.expected[1] <= hi, (case, lo, hi)
        if all(abs(end) < 2**60 or math.isinf(end) for end in case.box[0]):
            assert max(map(ulps_apart, (lo, hi), case.expected)) <= 1, (case, lo, hi)


@pytest.mark.parametrize("kind", [Arithmetic, ExactArithmetic])
def test_overflow_and_underflow_round_outward(kind):
    ops = kind(53)
    huge, tiny = ops.exp(ops.constant(10**9)), ops.exp(ops.constant(-(10**9)))
    assert 0 < huge[0] < huge[1] == INF and tiny[0] == 0 < tiny[1]
    huge, tiny = ops.pown(ops.constant(-3), 10**9 - 1), ops.pown(ops.constant(mpq(1, 3)), 10**9)
    assert MINUS_INF == huge[0] < huge[1] < 0 and tiny[0] == 0 < tiny[1]


def shape(term):
    if isinstance(term, Term):
        return term._op, term._detail, *map(shape, term._args)
    if term._op == "and":
        return shape(term._args[0]) + shape(term._args[1])
    return [(shape(term._args[0]), term._op, shape(term._args[1]))]


def both_readings(text, names):
    try:
        theirs = parse_text(text, names)
        sides = [theirs] if isinstance(theirs, Term) else []
        stack = [] if sides else [theirs]
        while stack:
            item = stack.pop()
            (sides if isinstance(item, Term) else stack).extend(
                [item] if isinstance(item, Term) else item._args
            )
        is_bound = all(set(side.variables) <= set(names) for side in sides)
        theirs = shape(theirs) if is_bound else None
    except co.InputError:
        theirs = None
    try:
        ours = parse(text, names, lambda op, *args, detail: (op, detail, *args))
    except Invalid:
        ours = None
    return ours, theirs


@settings(max_examples=400)
@given(formula_texts, st.sampled_from([NAMES, (*NAMES, "e")]))
def test_the_parsers_agree_on_formulas(text, names):
    ours, theirs = both_readings(text, names)
    assert ours == theirs is not None


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(TOKENS), max_size=9).map("".join)
    | st.text("x1e.+-*()<²⁻_ \n٣½é", max_size=7)
)
def test_the_parsers_agree_on_any_text(text):
    ours, theirs = both_readings(text, NAMES)
    assert ours == theirs


def test_values_and_domains_agree_with_the_backends():
    rng, backend, compared = random.Random(1), BACKENDS["rational"], 0
    for _ in range(500):
        text, rules = random_formula(rng, 3), Rules("xy", 128)
        term, program = rules.formula(text), load_formula(text, "xy", backend)
        for _ in range(4):
            point = [mpq(rng.randint(-8, 8), rng.choice([1, 2, 7])) for _ in "xy"]
            view = rules.view(tuple((c, c) for c in point), rules.exact)
            lo, hi = program(backend.enclose((c, c) for c in point)[None])[0, 0]
            ours = view.value(term)
            if lo != lo:
                assert view.level(term) < DEFINED, (text, point)
            elif ours is not None:
                assert ours[0] <= hi and lo <= ours[1], (text, point)
                compared += hi - lo < 1e-20 and ours[1] - ours[0] < 1e-20
            else:
                assert not co.enclose(text, dict(zip("xy", point))).defined, (text, point)
    assert compared > 1000


def test_derivatives_hold_every_difference_quotient():
    rng, compared = random.Random(2), 0
    for _ in range(1500):
        text, rules = random_formula(rng, 3), Rules("xy", 128)
        term, ops = rules.formula(text), rules.binary
        a, y = mpq(rng.randint(-9, 9), 8), mpq(rng.randint(-9, 9), 7)
        b = a + mpq(1, rng.choice([2, 16, 2**20]))
        view = rules.view(((a, b), (y, y)), ops)
        if view.level(term) >= LIPSCHITZ:
            ends = [view.at({0: ops.constant(c)}).value(term) for c in (b, a)]
            quotient, (slope,) = ops.div(ops.sub(*ends), ops.constant(b - a)), view.gradient(term)
            assert slope[0] <= quotient[1] and quotient[0] <= slope[1], (text, a, b, y)
            compared += 1
    assert compared > 700


def test_the_callers_gmpy2_context_does_not_matter():
    rules = Rules("x", 128)
    with gmpy2.context(precision=8, round=gmpy2.RoundToZero, trap_inexact=True):
        for ops in (rules.binary, rules.exact):
            view = rules.view(((mpq(1, 3),) * 2,), ops)
            lo, hi = view.value(rules.formula("-abs(-x)*3 + sin(x)**2 + cos(x)**2 + floor(x)"))
            assert lo <= 0 <= hi and Fraction(*map(int, hi.as_integer_ratio())) < 1e-30
