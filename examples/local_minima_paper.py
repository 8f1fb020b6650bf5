"""The six experiments of Safey El Din, Scholten and Trélat, on functions used as black boxes.

From "Probabilistic algorithm for computing all local minimizers of Morse functions on a compact
domain". It writes local_minima_paper.png. With --adaptive, the default method runs on each too.
"""

import itertools
import sys

import numpy as np
from matplotlib.figure import Figure

import certopt as co

fit, local_minima = co.blackbox.fit, co.blackbox.local_minima
rng = np.random.default_rng(1)


def siam(x, y):
    waves = np.exp(np.sin(50 * x)) + np.sin(60 * np.exp(y)) + np.sin(70 * np.sin(x))
    return waves + np.sin(np.sin(80 * y)) - np.sin(10 * (x + y)) + (x**2 + y**2) / 4


def de_jong(x, y):
    wells = [(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)]
    terms = (
        1 / (k + ((x - a) ** 2) ** 3 + ((y - b) ** 2) ** 3) for k, (a, b) in enumerate(wells, 1)
    )
    return 1 / (0.002 + sum(terms))


def deuflhard(x, y):
    return (np.exp(x**2 + y**2) - 3) ** 2 + (x + y - np.sin(3 * (x + y))) ** 2


def hoelder(x, y):
    return -abs(np.sin(x) * np.cos(y) * np.exp(abs(1 - np.hypot(x, y) / np.pi)))


def composite(x1, x2, x3, x4):
    return deuflhard(x1, x2) + deuflhard(x3, x4)


def places(*groups):
    return np.array([[float(x) for x in point.x.values()] for group in groups for point in group])


def random_polynomial(degree):
    """1. A fit of the right degree has the polynomial's critical points, also under noise."""
    terms = rng.uniform(-1, 1, (degree + 1,) * 3)
    terms[np.indices(terms.shape).sum(axis=0) > degree] = 0

    def critical_points(noise, **options):
        def f(*x):
            errors = rng.uniform(-noise, noise, np.shape(x[0]))
            return np.polynomial.chebyshev.chebval3d(*x, terms) + errors

        found = fit(f, [(-1, 1)] * 3, degree, noise=noise, **options).critical_points(tol=1e-9)
        return found, places(found.minima, found.maxima, found.saddles)

    found, true = critical_points(0)
    _, noisy = critical_points(0.1, basis="legendre")
    moves = np.linalg.norm(true[:, None] - noisy, axis=2).min(axis=1)
    print(
        f"1. degree {degree}: {len(true)} critical points; with noise 0.1, {len(noisy)}, "
        f"at a median distance of {np.median(moves):.1g}"
    )
    return found


def one_fit(label, f, box, degree):
    found = (w := fit(f, box, degree, samples=120**2)).critical_points(tol=1e-6)
    count = len(found.minima) + len(found.maxima) + len(found.saddles)
    print(
        f"{label}, degree {degree}: L2 error {w.error:.2g}, "
        f"{count} critical points, {len(found.minima)} of them minima"
    )
    return found


def polished(label, f, box, degree, **options):
    result = local_minima(f, box, degree=degree, **options)
    print(f"{label}, degree {degree} and polished: {len(result.minima)} minimisers")
    return result


def in_sixteen_parts(label, f, box, degree):
    """Halving each side lets a low degree do. It returns the part with the most minimisers."""
    sides = [co.Interval(side) for side in box]
    halves = [[(side.lo, side.mid), (side.mid, side.hi)] for side in sides]
    parts = [
        local_minima(f, part, degree=degree, samples=7**4) for part in itertools.product(*halves)
    ]
    distinct = np.unique(places(*(part.minima for part in parts)).round(4), axis=0)
    print(f"{label}, degree {degree} on 16 parts and polished: {len(distinct)} minimisers")
    return max(parts, key=lambda part: len(part.minima))


SIAM = "2. SIAM problem 4", siam, [("-3/8", "3/8")] * 2
DE_JONG = "3. De Jong 5", de_jong, [(-50, 50)] * 2
DEUFLHARD = "4. Deuflhard", deuflhard, [("-1.1", "1.1")] * 2
HOELDER = "5. Hölder table", hoelder, [(-10, 10)] * 2
COMPOSITE = "6. Deuflhard twice", composite, [("-0.1", "1.1"), ("-1.1", "0.1")] * 2

results = [
    [random_polynomial(degree) for degree in (4, 6, 8)][-1],
    one_fit(*SIAM, 34),
    one_fit(*DE_JONG, 20),
    one_fit(*DEUFLHARD, 18),
    one_fit(*HOELDER, 19),
    in_sixteen_parts(*COMPOSITE, 3),
]
polished(*DEUFLHARD, 8)
if "--adaptive" in sys.argv:
    for label, f, box in (SIAM, DE_JONG, DEUFLHARD, HOELDER, COMPOSITE):
        result = local_minima(f, box)
        print(f"{label}, adaptive: {len(result.minima)} minimisers, {result.evaluations:,} values")

figure = Figure(figsize=(16, 10), layout="constrained")
for result, ax in zip(results, figure.subplots(2, 3).flat):
    co.plot(result, ax=ax)
figure.savefig("local_minima_paper.png", dpi=80)
