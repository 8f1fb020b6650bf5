"""The kernel's relatives of exp and log, erf and lgamma: their constants and tables are proved, and
their ranges are compared with MPFR on both paths and in generated C."""

import math
import re
import subprocess
from functools import cache

import gmpy2
import kernel_tables as tables
import numpy as np
import pytest
from compilers import DRIVERS, linked
from flint import arb, ctx
from support import BACKENDS, KERNELS, load_formula
from test_kernel import DOWN, FUNCTIONS, UP, arguments, is_within_16_ulp, tightest

import certopt as co

INF, MAX = math.inf, 1.7976931348623157e308
# For each monotone function, the ends of its domain.
MONOTONE = dict.fromkeys(["expm1", "exp2", "asinh", "erf", "erfc"], (-INF, INF))
MONOTONE |= {"log1p": (-1, INF), "log2": (0, INF), "log10": (0, INF)}
MONOTONE |= {"acosh": (1, INF), "atanh": (-1, 1)}
FORMULAS = {name: f"{name}(x)" for name in [*MONOTONE, "lgamma"]} | {"hypot": "hypot(x, y)"}


@pytest.fixture
def many_bits():
    with ctx.workprec(tables.BITS):
        yield


@pytest.mark.parametrize("name", tables.PIECES)
def test_each_piece_is_within_its_margins(name, many_bits):
    header, series, _, places = tables.PIECES[name]
    for row, (centre, radius) in zip(tables.read(header, name), places, strict=True):
        c, f0, m0, m1, *polynomial = row
        least_m0, least_m1 = tables.piece_errors(series, centre, radius, f0, polynomial)
        assert c == centre and least_m0 <= m0 and least_m1 <= m1


def test_the_minima_of_lgamma_are_where_the_table_says(many_bits):
    rows = tables.read("lgamma.h", "lgamma_minima")
    assert len(rows) == 33
    for n, (offset, value) in enumerate(rows):
        assert value < tables.least_value(n, offset) < math.nextafter(value, INF)


def test_the_constants_are_enclosed(many_bits):
    text = "".join(path.read_text() for path in tables.KERNEL.glob("*.h"))
    spans = re.findall(r"#define CO_(\w+) co_span\(([\d.]+), ([\d.]+)\)", text)
    values = {"LN2": arb(2).log(), "LOG2_E": 1 / arb(2).log(), "LOG10_E": 1 / arb(10).log()}
    values["2_OVER_ROOT_PI"] = 2 / arb.pi().sqrt()
    assert {name for name, _, _ in spans} == set(values)
    for name, lo, hi in spans:
        assert float(lo) < values[name] - 1e-20 and values[name] + 1e-20 < float(hi)


@pytest.fixture(scope="module", params=[*KERNELS, "generated"])
def ranges(request, tmp_path_factory):
    """A function from a name and the sides x and y of some boxes to their ranges."""
    if request.param == "generated":
        folder = tmp_path_factory.mktemp("generated")
        function = co.range_function(list(FORMULAS.values()), "x y", form="natural")
        (folder / "f.c").write_text(function.to_c("each"))
        command = linked(folder, "native", DRIVERS / "generated.c", folder / "f.c")

    def run(name, x, y=None):
        boxes = np.stack([x, x if y is None else y], axis=1).astype(float)
        if request.param != "generated":
            return load_formula(FORMULAS[name], "xy", BACKENDS[request.param])(boxes)[:, 0]
        raw = subprocess.check_output([*command, str(len(FORMULAS))], input=boxes.tobytes())
        return np.frombuffer(raw).reshape(len(boxes), -1, 2)[:, list(FORMULAS).index(name)]

    return run


def points(xs):
    return np.stack([xs, xs], axis=1)


def sides(numbers, seed):
    """Points, narrow and wide intervals, and half-lines, with ends among these numbers."""
    rng, xs = np.random.default_rng(seed), np.unique(numbers)
    shuffled, unbounded = rng.permutation(xs), np.full_like(xs, INF)
    some = [np.stack(pair, axis=1)[::7] for pair in ((xs, unbounded), (-unbounded, xs))]
    pairs = [np.stack(pair, axis=1) for pair in ((xs, xs), (xs[:-1], xs[1:]), (xs, shuffled))]
    return rng.permutation(np.sort(np.concatenate([*pairs, *some, [[-INF, INF]]]), axis=1))


def check(name, boxes, results, expected):
    for box, (lo, hi), (below, above) in zip(boxes.tolist(), results.tolist(), expected):
        if math.isnan(below):
            assert math.isnan(lo) and math.isnan(hi), box
        else:
            assert lo <= below and above <= hi, box
            assert is_within_16_ulp(name, box[0], lo, below), (box, lo, below)
            assert is_within_16_ulp(name, box[0], hi, above), (box, hi, above)


def with_neighbours(xs):
    return np.concatenate([xs, np.nextafter(xs, 0), np.nextafter(xs, np.copysign(MAX, xs))])


@cache
def monotone_cases(name):
    seams = np.array([*FUNCTIONS[name][1], 1, 2.0**-1022, MAX], float)
    numbers = [arguments(*FUNCTIONS[name], count=60), with_neighbours([*seams, *-seams])]
    boxes = sides(np.concatenate(numbers), len(name))

    @cache
    def ends(x):
        return [float(getattr(context, name)(gmpy2.mpfr(x))) for context in (DOWN, UP)]

    def expected(lo, hi):
        lo, hi = max(lo, MONOTONE[name][0]), min(hi, MONOTONE[name][1])
        if lo > hi or (lo == hi and math.isnan(tightest(name, lo)[0])):
            return math.nan, math.nan
        return min(ends(lo) + ends(hi)), max(ends(lo) + ends(hi))

    return boxes, [expected(*box) for box in boxes.tolist()]


@pytest.mark.parametrize("name", MONOTONE)
def test_ranges_of_monotone_functions(name, ranges):
    boxes, expected = monotone_cases(name)
    check(name, boxes, ranges(name, boxes), expected)


def test_exact_values(ranges):
    k = np.arange(-1074, 1024)
    assert np.array_equal(ranges("exp2", points(k)), points(np.ldexp(1.0, k)))
    assert np.array_equal(ranges("log2", points(np.ldexp(1.0, k))), points(k))
    powers = [float(10**k) for k in range(23)]
    assert np.array_equal(ranges("log10", points(powers)), points(range(23)))
    for name in ("expm1", "log1p", "asinh", "atanh", "erf"):
        assert ranges(name, [[0, 0]]).tolist() == [[0, 0]]
    assert not ranges("lgamma", points([1, 2])).any() and not ranges("acosh", [[1, 1]]).any()
    assert ranges("erfc", [[0, INF], [-INF, 0]]).tolist() == [[0, 1], [1, 2]]
    assert ranges("erf", [[-INF, INF]]).tolist() == [[-1, 1]]
    assert ranges("expm1", [[-INF, 0]]).tolist() == [[-1, 0]]
    legs = points([3, -0.1, 3 * 2.0**1000, 3 * 2.0**-1074]), points([4, 0, 2.0**1002, 2.0**-1072])
    assert np.array_equal(ranges("hypot", *legs), points([5, 0.1, 5 * 2.0**1000, 5 * 2.0**-1074]))


def test_ranges_of_hypot(ranges):
    numbers = np.concatenate([arguments(1023, [1e150, 1e-140, 1e154, 1e308], 100), [MAX, -MAX]])
    x = np.concatenate([sides(numbers, 1)] * 2)
    y = np.concatenate([sides(numbers, 2), sides(numbers, 1) * 0.7])
    boxes = np.concatenate([x, y], axis=1)
    expected = [
        (
            float(DOWN.hypot(max(a, -b, 0.0), max(c, -d, 0.0))),
            float(UP.hypot(max(-a, b), max(-c, d))),
        )
        for a, b, c, d in boxes.tolist()
    ]
    check("hypot", boxes, ranges("hypot", x, y), expected)


@cache
def lgamma_minimum(n):
    """The place of the minimum right of -n, as a fraction, and the doubles around its value."""
    with ctx.workprec(200 + n.bit_length()):
        x = arb(1.46) if n == 0 else arb.atan2(arb.pi(), arb(n + 0.5).log()) / arb.pi() - n
        for _ in range(8):  # Newton's iteration
            x = (x - x.digamma() * 2**-60 / ((x + 2**-60).digamma() - x.digamma())).mid()
        assert (x - 2**-100).digamma() < 0 < (x + 2**-100).digamma()
        mantissa, exponent = map(int, x.man_exp())
    place = gmpy2.mpq(mantissa, 2**-exponent)
    return place, float(DOWN.lgamma(gmpy2.mpfr(place, mantissa.bit_length()))[0])


@cache
def lgamma_cases():
    rng = np.random.default_rng(5)
    cells = [*range(37), 100, 1000, 10**6, 10**9, 10**13, 2**50, 2**51 + 1, 2**52, 2**53, 10**20]
    minima = np.array([float(lgamma_minimum(n)[0]) for n in cells])
    # Beside the pole -n, lgamma has a zero about 1 / n! away on either side.
    zeros = [side / math.factorial(n) - n for n in range(2, 19) for side in (-1, 1)]
    numbers = [
        with_neighbours([*minima, *zeros, *(-float(n) for n in cells), *np.arange(-15, 100) / 8]),
        minima + rng.normal(size=len(cells)) * 1e-7,
        rng.uniform(-40, 15, 300),
        arguments(*FUNCTIONS["lgamma"], count=20),
    ]
    boxes = sides(np.concatenate(numbers), 6)
    ends = cache(lambda x: [end for end in tightest("lgamma", x) if not math.isnan(end)])

    def expected(lo, hi):
        if lo == -INF:
            return -INF, INF
        values = ends(lo) + ends(hi) + [INF] * (math.ceil(lo) <= min(hi, 0) or hi == INF)
        if lo == hi:
            return tightest("lgamma", lo)
        first = -math.floor(lo)
        for n in {0, first, first - 1, first - 2}:
            if n >= 0 and lo < 1 - n + (n == 0) and -n < hi and lo <= lgamma_minimum(n)[0] <= hi:
                values.append(lgamma_minimum(n)[1])
        return min(values), max(values)

    return boxes, [expected(*box) for box in boxes.tolist()]


def test_ranges_of_lgamma(ranges):
    boxes, expected = lgamma_cases()
    check("lgamma", boxes, ranges("lgamma", boxes), expected)
    assert ranges("lgamma", [[-INF, -MAX], [-MAX, -1e308]]).tolist() == [[-INF, INF]] * 2


@pytest.mark.parametrize("path", KERNELS)
@pytest.mark.parametrize("formula", [*FORMULAS.values(), "hypot(y, x)"])
def test_an_empty_argument_gives_an_empty_range(formula, path):
    boxes = np.array([[[math.nan] * 2, [1, 2]], [[0.5, 1.5], [1, 2]]] * 3)
    results = load_formula(formula, "xy", BACKENDS[path])(boxes)
    assert np.isnan(results[::2]).all() and not np.isnan(results[1::2]).any()


@pytest.mark.parametrize("name", ["exp2", "log1p", "erfc", "lgamma"])
def test_generated_c_brings_the_headers_that_it_needs(name, tmp_path):
    source = co.range_function(FORMULAS[name], "x", form="natural").to_c("f")
    assert ("lgamma_pieces" in source, "erfcx_pieces" in source) == (
        name == "lgamma",
        name == "erfc",
    )
    (tmp_path / "f.c").write_text(source + "int main(void) { return !co_self_test_f(); }\n")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"]
    subprocess.run(linked(tmp_path, "native", *flags, tmp_path / "f.c"), check=True)


def test_generated_c_does_without_the_derivatives_of_lgamma_or_says_so():
    natural = co.range_function("lgamma(x) - x", "x", form="natural").to_c("f")
    assert co.range_function("lgamma(x) - x", "x").to_c("f") == natural
    with pytest.raises(co.InputError, match=r"for digamma, .* the natural form needs none"):
        co.range_function("lgamma(x) - x", "x", form="mean_value").to_c("f")
    with pytest.raises(co.InputError, match=r"for gamma, which only Arb computes$"):
        co.range_function("gamma(x) - x", "x").to_c("f")
