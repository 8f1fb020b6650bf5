"""Real-root isolation, judged by FLINT's complex roots and by exact signs."""

import math
import pickle
import random
from itertools import pairwise

import pytest
from flint import ctx, fmpq_poly, fmpz_poly
from gmpy2 import mpq

from certopt.algebra.real_roots import real_roots
from certopt.algebra.stopping import Stopped, until
from certopt.algebra.values import FixedPoint, from_fmpq, to_fmpq

X = fmpz_poly([0, 1])


def checked_roots(poly, lo=-math.inf, hi=math.inf):
    roots = real_roots(poly, lo, hi)
    assert all(a.hi < b.lo for a, b in pairwise(roots))
    for root in roots:
        assert lo <= root.lo <= root.hi <= hi
        assert_isolates(root)
        assert poly % root.polynomial == 0
    return roots


def assert_isolates(root):
    product = root.polynomial(to_fmpq(root.lo)) * root.polynomial(to_fmpq(root.hi))
    assert product == 0 if root.lo == root.hi else product < 0


def assert_agrees_with_flint(poly):
    with ctx.workprec(100):
        theirs = sorted(
            (from_fmpq(z.real.mid().fmpq()), from_fmpq(z.real.rad().fmpq()), multiplicity)
            for z, multiplicity in poly.complex_roots()
            if z.imag.is_zero()
        )
    ours = checked_roots(poly)
    assert len(ours) == len(theirs)
    for root, (middle, radius, multiplicity) in zip(ours, theirs):
        root = root.refined(mpq(1, 2**80))
        assert root.lo - radius <= middle <= root.hi + radius
        assert root.multiplicity == multiplicity


def random_polynomial(rng, degree, bits):
    return fmpz_poly([rng.randint(-(2**bits), 2**bits) for _ in range(degree)] + [1 + bits])


def test_random_polynomials_agree_with_flint():
    rng = random.Random(1)
    for _ in range(60):
        poly = fmpz_poly([1])
        for _ in range(rng.randint(1, 4)):
            factor = random_polynomial(rng, rng.choice([1, 1, 2, 5, 30]), rng.choice([1, 3, 70]))
            poly *= factor ** rng.choice([1, 1, 2, 3])
        assert_agrees_with_flint(poly)


@pytest.mark.parametrize(
    "poly",
    [
        fmpz_poly.chebyshev_t(200),
        X**200 - 2 * (3 * X - 1) ** 2,
    ],
    ids=["chebyshev", "mignotte"],
)
def test_degree_200_agrees_with_flint(poly):
    assert_agrees_with_flint(poly)


def test_wilkinson_of_degree_200():
    # FLINT's complex_roots is slow on this one: benchmarks/polynomials.py compares the two.
    roots = checked_roots(math.prod(X - k for k in range(1, 201)))
    found = [root.refined(mpq(1, 1000)) for root in roots]
    assert [(root.lo, root.hi) for root in found] == [(k, k) for k in range(1, 201)]


def test_roots_that_share_hundreds_of_digits():
    _, first, second, _ = checked_roots(X**200 - 2 * (101 * X - 1) ** 2)
    assert first.hi < second.lo
    assert second.refined(mpq(1, 10**210)).hi - first.refined(mpq(1, 10**210)).lo < mpq(1, 10**200)
    assert len(checked_roots(X**200 + 2 * (101 * X - 1) ** 2)) == 0


def clustered_polynomial(rng):
    """Quadratics (s x - c)^2 - k, too many to be factored, and the roots (c +- sqrt k) / s."""
    factors, roots = {}, []
    while len(factors) < 34:
        scale, centre = 3 ** rng.choice([0, 2, 30, 90]), mpq(rng.randint(-20, 20), 8)
        for k in rng.sample([-7, -1, 2, 3, 5, 4], rng.randint(1, 4)):
            factors[scale, int(centre * scale), k] = None
    for scale, c, k in factors:
        offset = mpq(math.isqrt(abs(k) << 1000), 1 << 500)
        roots += [(c - offset) / scale, (c + offset) / scale] if k > 0 else []
    return math.prod((s * X - c) ** 2 - k for s, c, k in factors), sorted(set(roots))


@pytest.mark.parametrize("seed", range(2))
def test_clusters_of_real_and_complex_roots(seed):
    poly, expected = clustered_polynomial(random.Random(seed))
    found, error = checked_roots(poly), mpq(1, 1 << 500)
    assert len(found) == len(expected)
    assert all(root.lo - error <= x <= root.hi + error for root, x in zip(found, expected))


def test_roots_of_very_different_sizes():
    poly = (X**2 - 2**3001) * (2**3001 * X**2 - 1) * (X**70 - 3)
    assert len(checked_roots(poly)) == 6


def test_the_interval_is_closed():
    rng = random.Random(2)
    for padding in (1, X**70 + 1):  # the second is too large to be factored
        for _ in range(40):
            points = {mpq(rng.randint(-12, 12), rng.choice([1, 2, 3, 4])) for _ in range(7)}
            poly = padding * math.prod(int(p.denominator) * X - int(p.numerator) for p in points)
            lo, hi = sorted(rng.choices([*points, mpq(1, 7), mpq(-50), mpq(10**9)], k=2))
            found = [root.refined(mpq(1, 10**6)) for root in checked_roots(poly, lo, hi)]
            assert [(r.lo, r.hi) for r in found] == [
                (p, p) for p in sorted(points) if lo <= p <= hi
            ]


def test_intervals_with_no_room():
    assert real_roots(X**2 - 2, mpq(2), mpq(1)) == []
    assert real_roots(X**2 - 2, mpq(1), mpq(1)) == []
    assert real_roots(X**2 - 2, mpq(100), math.inf) == []
    assert real_roots(fmpq_poly([3])) == []
    with pytest.raises(ValueError, match="zero polynomial"):
        real_roots(fmpz_poly([]))


def test_refinement_to_ten_thousand_digits():
    (root,) = real_roots(fmpq_poly([-2, 0, 1]) / 3, mpq(0))
    fine = pickle.loads(pickle.dumps(root)).refined(mpq(1, 10**10000))
    assert root.lo <= fine.lo < fine.hi <= min(root.hi, fine.lo + mpq(1, 10**10000))
    assert fine.lo**2 < 2 < fine.hi**2
    assert fine.is_root_of(X**4 - 4)
    assert not fine.is_root_of(X**2 - 3)


def test_stop_ends_the_work():
    with pytest.raises(Stopped, match="enough"), until(lambda: "enough"):
        real_roots(fmpz_poly.chebyshev_t(100))


def test_fixed_point_values_keep_their_error_bounds():
    rng = random.Random(3)
    for _ in range(500):
        poly = random_polynomial(rng, rng.randint(0, 40), rng.choice([1, 200]))
        x = mpq(rng.randint(-300, 300), rng.choice([1, 7, 64, 255, 256]))
        exact, bits = from_fmpq(poly(to_fmpq(x))), rng.randint(-100, 100)
        assert abs(FixedPoint(poly.coeffs()).near(x, bits) - exact) < mpq(2) ** -bits
        assert abs(FixedPoint(poly.coeffs()).value(x, 20) - exact) <= abs(exact) / 2**20
