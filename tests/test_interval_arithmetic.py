"""`Interval` in scripts: exact without a precision, and rounded outward with one."""

import copy
import math
import operator
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest

import certopt as co
from certopt import Interval

OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv]


def fraction(rng):
    return Fraction(rng.randint(-(10**9), 10**9), rng.randint(1, 10**6)) * rng.choice([0, 1, 1, 1])


def bits_of(end):
    odd = abs(end.numerator) // (end.numerator & -end.numerator or 1)
    return odd.bit_length() if end.denominator.bit_count() == 1 else math.inf


def assert_rounds(found, lo, hi, precision):
    """The tightest interval of that precision around [lo, hi]."""
    with gmpy2.context(precision=precision, round=gmpy2.RoundUp):
        tightest = -gmpy2.mpfr(-gmpy2.mpq(lo)), gmpy2.mpfr(gmpy2.mpq(hi))
    assert tuple(found) == tuple(Fraction(*map(int, x.as_integer_ratio())) for x in tightest)
    assert found.lo <= lo <= hi <= found.hi and found.precision == precision


@pytest.mark.parametrize("precision", [None, 2, 24, 53, 200])
def test_operators_give_the_tightest_interval(precision):
    rng = random.Random(precision)
    for _ in range(300):
        ends = [sorted([fraction(rng), fraction(rng)]) for _ in "ab"]
        a, b = (Interval(pair, precision=precision) for pair in ends)
        for op in OPERATORS[: 3 if 0 in b else 4]:
            corners = [op(x, y) for x in a for y in b]
            if precision:
                assert_rounds(a, *ends[0], precision)
                assert_rounds(op(a, b), min(corners), max(corners), precision)
            else:
                assert tuple(op(a, b)) == (min(corners), max(corners))


def test_operands_of_every_kind_on_either_side():
    rng = random.Random(2)
    for _ in range(100):
        a = Interval(sorted([fraction(rng) + 10**10, fraction(rng) + 10**10]), precision=30)
        for number in (7, 3**70, 0.1, Fraction(1, 3), "0.1", np.float32(0.3), Interval("1/7")):
            y = Interval(number).lo
            for op in OPERATORS:
                for found, values in (
                    (op(a, number), [op(x, y) for x in a]),
                    (op(number, a), [op(y, x) for x in a]),
                ):
                    assert found.lo <= min(values) <= max(values) <= found.hi
                    size = max(*map(abs, values), a.hi * (op in OPERATORS[:2]))
                    assert found.width - abs(values[0] - values[1]) <= size / 2**26
                    assert found.precision == 30 >= max(map(bits_of, found))


def test_a_result_has_the_greatest_precision_of_its_operands():
    exact, short, long = (Interval("1/3", precision=p) for p in (None, 10, 100))
    pairs = [operator.add, operator.pow, co.atan2, co.max, Interval.hull, Interval.intersection]
    for op in [*pairs, Interval]:
        if op is not Interval:
            assert op(exact, exact).precision is None
            assert op(exact, short).precision == op(short, exact).precision == 10
        assert op(long, short).precision == op(short, long).precision == 100
    for found in (-short, abs(short), short**0, short**-3, short**0.5, 2**short, co.exp(short)):
        assert found.precision == 10 >= max(map(bits_of, found))
    assert Interval(long).precision == 100 and Interval(*long).precision is None
    assert Interval(long, precision=10) == short


@pytest.mark.parametrize("precision", [None, 5, 53, 1000])
@pytest.mark.parametrize("name", ["sin", "cos", "tan", "exp", "log", "sqrt", "atan", "tanh"])
def test_functions_are_sharp(name, precision):
    rng = random.Random(3)
    with mpmath.workprec(3000):
        for _ in range(40):
            x = rng.randint(1, 31) * Fraction(2) ** rng.randint(-200, 3 if name == "exp" else 200)
            found = getattr(co, name)(Interval(x, precision=precision))
            value = Interval(getattr(mpmath, name)(mpmath.mpf(x.numerator) / x.denominator)).lo
            assert value in found and found.width <= abs(value) / 2 ** ((precision or 128) - 3)


@pytest.mark.parametrize("precision", [None, 8, 53, 300])
def test_sine_and_cosine_see_each_extremum_and_no_other(precision):
    for turn in (*range(-9, 10), 10**30 + 1):
        centre = Interval(f"{turn}*pi/2", precision=600).mid
        crest = (co.cos, co.sin)[turn % 2]
        value, step = (1, 1, -1, -1)[turn % 4], Fraction(1, 3)
        assert value in crest(Interval(centre - step, centre + step, precision=precision))
        beside = Interval(centre + step, centre + 3, precision=precision)
        assert precision == 8 or beside.width > 2.8 or {-1, 1}.isdisjoint(crest(beside))
    assert tuple(co.sin(Interval(2, precision=precision) ** 100_000)) == (-1, 1)


def test_constants_have_the_precision_that_is_asked_for():
    with mpmath.workprec(3000):
        pi = +mpmath.pi
    for found in (Interval("pi", precision=2000), Interval(0, precision=2000) + "pi"):
        assert pi in found and found.width < Fraction(1, 2**1996)


@pytest.mark.parametrize("precision", [None, 53])
def test_domains_and_infinite_ends(precision):
    def make(*ends):
        return Interval(*ends, precision=precision)

    inf = math.inf
    assert tuple(1 / make(0, 2)) == (0.5, inf) and tuple(make(0) * make(-inf, inf)) == (0, 0)
    assert tuple(co.log(make(-1, 1))) == (-inf, 0) and tuple(co.sqrt(make(-1, 4))) == (0, 2)
    assert tuple(co.exp(make(-inf, inf))) == (0, inf) and tuple(make(-2, 3) ** 2) == (0, 9)
    assert (
        co.exp(make("1e30")).hi == inf and 0 == co.exp(make("-1e30")).lo < co.exp(make("-1e30")).hi
    )
    nothing = make(1) / 0
    for found in (nothing, nothing + 1, nothing**0, co.sin(nothing), co.log(make(-1, 0))):
        assert found.is_empty and found.precision == precision
    assert nothing.hull(make(1, 2)) == make(1, 2)
    with pytest.raises(co.InputError, match="no real number"):
        make(1) + inf


def test_a_long_loop_stays_short_and_right():
    z, x = Interval("0.1", "0.3", precision=64), mpmath.mpf("0.2")
    with mpmath.workprec(200):
        for _ in range(2000):
            z, x = z * z / 3 + 0.1, x * x / 3 + 0.1
    assert x in z and z.width < Fraction(1, 2**64) and max(map(bits_of, z)) <= 64


def test_repeated_squaring_leaves_the_exponents_soundly():
    for precision in (None, 53):
        big, small = Interval(3, precision=precision), Interval("1/3", precision=precision)
        for _ in range(40):
            big, small = big * big, small * small
        assert big.lo > 2**1000 and big.hi == math.inf and small.lo == 0 < small.hi < 1e-300


def test_the_callers_gmpy2_context_is_neither_used_nor_changed():
    def compute(_=None):
        a = Interval("0.1", "1/3", precision=80)
        return tuple(co.sin(-a * a / 7 - 1).hull(a)), tuple(co.exp(Interval("1/3")))

    expected = compute()
    with gmpy2.context(precision=3, round=gmpy2.RoundDown, trap_inexact=True, emax=5) as context:
        assert compute() == expected
        assert gmpy2.get_context().precision == 3 and not context.inexact
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(compute, range(400))) == {expected}


def test_it_prints_pickles_and_copies_with_its_precision():
    a = co.sqrt(Interval(2, "inf", precision=70))
    for twin in (pickle.loads(pickle.dumps(a)), copy.deepcopy(a)):
        assert twin == a and hash(twin) == hash(a) and twin.precision == 70
    assert repr(Interval(1, 2, precision=70)) == "Interval('1', '2', precision=70)"


def test_numpy_applies_its_functions():
    a = Interval("0.1", "0.3", precision=53)
    assert np.arctan(a) == co.atan(a) and np.exp(np.array([a, -a], dtype=object)[0]) == co.exp(a)


@pytest.mark.parametrize("precision", [0, 1, 2.5, "53", 10**9])
def test_a_bad_precision_is_named(precision):
    with pytest.raises(co.InputError, match="precision must be"):
        Interval(1, precision=precision)


def test_numpys_functions_of_two_intervals():
    assert np.hypot(co.Interval(0, 3), co.Interval(4)) == co.Interval(4, 5)
    assert np.arctan2(co.Interval(1, 2), 3) == co.atan2(co.Interval(1, 2), 3)
