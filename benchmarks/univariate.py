"""The cost of the bounds in the black-box methods, and how their time grows.

Run as `python benchmarks/univariate.py`. Times are CPU times, the best of several runs.
"""

import time

import numpy as np

import certopt as co


def f3(x):
    """The third function of Table 1 of Choi, Ding, Hickernell and Tong, with d = 1."""
    return 10 * x**2 + x**4 * np.sin(1 / np.where(x == 0, 1, x))


def plain_algorithm_a(f, a, b, tol, n_init, c0=10):
    """Algorithm A as printed: floats, no band, no test of the cone. Returns nodes and values."""
    x = np.linspace(a, b, n_init + 1)
    y = f(x)
    watched = np.arange(1, n_init)
    horizon, step = 3 * (b - a) / (n_init - 1), (b - a) / n_init
    while True:
        inflation = c0 * horizon / (horizon - 3 * step)
        errors = inflation / 8 * np.abs(y[watched - 1] - 2 * y[watched] + y[watched + 1])
        failing = watched[errors > tol]
        if len(failing) == 0:
            return x, y
        is_halved = np.zeros(len(x) - 1, dtype=bool)
        for shift in (-2, -1, 0, 1):
            is_halved[np.clip(failing + shift, 0, len(x) - 2)] = True
        cells = is_halved.nonzero()[0]
        middles = (x[cells] + x[cells + 1]) / 2
        x, y = np.insert(x, cells + 1, middles), np.insert(y, cells + 1, f(middles))
        moved = failing + is_halved.cumsum()[failing - 1]
        is_watched = np.zeros(len(x), dtype=bool)
        for shift in (-2, -1, 1, 2):
            is_watched[moved + shift] = True
        watched = is_watched[1:-1].nonzero()[0] + 1
        step /= 2


def best_times(tasks, repeats):
    """Each task's least time and its result. They take turns, so that all meet the same load."""
    times, results = [float("inf")] * len(tasks), [None] * len(tasks)
    for _ in range(repeats):
        for k, task in enumerate(tasks):
            start = time.process_time()
            results[k] = task()
            times[k] = min(times[k], time.process_time() - start)
    return zip(times, results)


def cone(tol):
    return lambda: len(co.blackbox.approximate(f3, (-1, 1), tol=tol, n_init=250).nodes)


def wiener(points):
    def search():
        path = co.blackbox.BrownianPath(1)
        options = {"volatility": 1, "tol": 1e-30, "max_evaluations": points, "vectorized": False}
        return co.blackbox.minimize(path, (0, 1), method="wiener", **options).evaluations

    return search


def formula(tol):
    return lambda: len(co.approximate("sin(5*x)", (-1, 1), tol=tol).nodes)


def main():
    def plain():
        return len(plain_algorithm_a(f3, -1, 1, 1e-6, 250)[0])

    comparisons = [
        ("Algorithm A on f3: plain NumPy, then with bounds", plain, cone(1e-6), 30),
        ("Algorithm A on f3: tol 1e-6, then 1e-8", cone(1e-6), cone(1e-8), 10),
        ("Wiener search on a Brownian path", wiener(2_000), wiener(20_000), 3),
        ("Proved spline of sin(5x): tol 1e-6, then 1e-8", formula(1e-6), formula(1e-8), 5),
    ]
    print("| Comparison | Points | ms | Points | ms | Ratio of points | Ratio of times |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, *tasks, repeats in comparisons:
        (before, few), (after, many) = best_times(tasks, repeats)
        print(
            f"| {name} | {few:,} | {before * 1e3:.1f} | {many:,} | {after * 1e3:.1f} "
            f"| {many / few:.1f} | {after / before:.1f} |"
        )


if __name__ == "__main__":
    main()
