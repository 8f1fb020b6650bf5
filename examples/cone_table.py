"""Table 1 of Choi, Ding, Hickernell and Tong: mean numbers of samples, and rates of success.

`python cone_table.py 1000` takes as many draws as the paper.
"""

import sys

import numpy as np

import certopt as co

TOL = 1e-6


def f1(x, u):
    t, delta = x - 0.6 * u, 0.2
    inside = 4 * delta**2 + t**2 + (t - delta) * abs(t - delta) - (t + delta) * abs(t + delta)
    return np.where(abs(t) <= 2 * delta, inside / (2 * delta**2), 0)


def f2(x, u):
    return (x * x) ** 2 * np.sin(2 * u / np.where(x == 0, 1, x))


def f3(x, u):
    return 10 * x**2 + f2(x, u)


def approximation(f):
    """The number of samples, and whether the spline is within the tolerance at 3 points a cell."""
    spline = co.blackbox.approximate(f, (-1, 1), tol=TOL, n_init=250)
    x = spline.nodes[:-1, None] + np.diff(spline.nodes)[:, None] * [0.25, 0.5, 0.75]
    return spline.evaluations, np.abs(spline(x) - f(x)).max() <= TOL


def minimisation(f):
    """The number of samples, and whether a fine grid has no value below the enclosure."""
    minimum = co.blackbox.minimize(f, (-1, 1), tol=TOL, n_init=20)
    least = f(np.linspace(-1, 1, 20_001)).min()
    return minimum.evaluations, minimum.value.lo <= least and minimum.value.width <= TOL


ROWS = [
    ("A", "f1", approximation, f1),
    ("A", "f2", approximation, f2),
    ("A", "f3", approximation, f3),
    ("M", "-f1", minimisation, lambda x, u: -f1(x, u)),
    ("M", "f2", minimisation, f2),
    ("M", "f3", minimisation, f3),
]

if __name__ == "__main__":
    draws = np.random.RandomState(5489).rand(int(sys.argv[1]) if sys.argv[1:] else 10)
    print("| Algorithm | Function | Mean samples | Success |\n|---|---|--:|--:|")
    for algorithm, name, method, family in ROWS:
        samples, success = np.mean(
            [method(lambda x, u=u, f=family: f(x, u)) for u in draws], axis=0
        )
        print(f"| {algorithm} | {name} | {samples:.2f} | {success:.1%} |")
