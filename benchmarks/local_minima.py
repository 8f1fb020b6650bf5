"""Local minimisers of black boxes: the paper's problems, and the two solvers for a fit.

Run as `python benchmarks/local_minima.py`. The functions are plain Python, called point by point.
Times are CPU times of one run. The peer is SciPy's `shgo`, which also lists local minimisers; it
starts from about 2,000 samples, far fewer than ours, and its points count as found within 1e-3.
"""

import json
import math
import time
from pathlib import Path

import numpy as np
from scipy.optimize import shgo

import certopt as co

PROBLEMS = json.loads(Path(__file__).with_suffix(".json").read_text())
SHGO_POINTS = 2048


def timed(call, *args, **options):
    start = time.process_time()
    return call(*args, **options), time.process_time() - start


def score(points, problem, tol):
    """The true minimisers found, the points that are none, and the largest error of the rest."""
    distances = np.linalg.norm(np.array(points)[:, None] - problem["minimizers"], axis=2)
    errors = distances.min(axis=0)
    spurious = (distances.min(axis=1) > tol).sum()
    return (errors <= tol).sum(), spurious, errors[errors <= tol].max(initial=0)


def minimisers(problem):
    f = eval(f"lambda {', '.join(problem['variables'])}: {problem['formula']}", dict(vars(math)))
    result, seconds = timed(co.blackbox.local_minima, f, problem["box"], timeout=math.inf)
    points = [[float(x) for x in point.x.values()] for point in result.minima]
    found, spurious, error = score(points, problem, 1e-6)
    bounds = np.array(problem["box"], dtype=float)
    peer, peer_seconds = timed(
        shgo, lambda x: f(*x), bounds, n=SHGO_POINTS // (len(bounds) - 1), sampling_method="sobol"
    )
    inner = [x for x in peer.xl if (np.abs(x[:, None] - bounds) > 1e-6).all()]
    peer_found, peer_spurious, _ = score(inner, problem, 1e-3)
    print(
        f"| {problem['name']} | {len(problem['minimizers'])} | {found} | {spurious} | {error:.0e} "
        f"| {result.evaluations:,} | {seconds:.1f} | {peer_found} | {peer_spurious} "
        f"| {peer_seconds:.1f} |"
    )


def solvers(count, degree):
    rng = np.random.default_rng(degree)
    w = co.blackbox.fit(
        lambda *x: rng.normal(size=x[0].shape), [(-1, 1)] * count, degree, vectorized=True
    )
    row = f"| {count} | {degree} |"
    for solver in ("subdivision", "parametrization"):
        found, seconds = timed(w.critical_points, solver=solver, timeout=math.inf)
        row += f" {len(found.minima) + len(found.maxima) + len(found.saddles)} | {seconds:.2f} |"
    print(row)


if __name__ == "__main__":
    co.blackbox.local_minima(abs, (-1, 2))  # so that no row pays for the imports
    print("| Problem | Minimisers | Found | Spurious | Error | Evaluations | s ", end="")
    print("| shgo found | shgo elsewhere | shgo s |\n" + "|---" * 10 + "|")
    for problem in PROBLEMS:
        minimisers(problem)
    print("\n| Variables | Degree | Subdivision: points | s | Parametrization: points | s |")
    print("|---" * 6 + "|")
    for count, degree in ((1, 100), (2, 8), (2, 12), (2, 20), (3, 4), (3, 6)):
        solvers(count, degree)
