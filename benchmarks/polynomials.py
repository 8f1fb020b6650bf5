"""Exact solving against msolve, and root isolation against FLINT's complex roots.

    python benchmarks/polynomials.py [--quick]

msolve is taken from the variable MSOLVE or from PATH; without it its columns stay empty. Both
solvers run on one thread, once, and give all real solutions to 128 bits. msolve's answer is
probabilistic and ours is proved. Times are CPU seconds.
"""

import argparse
import ast
import itertools
import math
import os
import re
import shutil
import subprocess
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
from flint import fmpz, fmpz_mpoly_ctx, fmpz_poly
from scipy.fft import dctn

import certopt as co
from certopt.algebra.real_roots import real_roots

MSOLVE = os.environ.get("MSOLVE") or shutil.which("msolve")


def deuflhard_fit(degree):
    """Chebyshev coefficients of a least-squares fit to noisy values on [-1.1, 1.1]^2."""
    count = 2 * (degree + 1)
    nodes = 1.1 * np.cos((2 * np.arange(count) + 1) * np.pi / (2 * count))
    x, y = np.meshgrid(nodes, nodes, indexing="ij")
    values = (np.exp(x**2 + y**2) - 3) ** 2 + (x + y - np.sin(3 * (x + y))) ** 2
    values += np.random.default_rng(degree).uniform(-1e-3, 1e-3, values.shape)
    coefficients = dctn(values) / count**2
    coefficients[0] /= 2
    coefficients[:, 0] /= 2
    return coefficients


def random_fit(degree):
    return np.random.default_rng(degree).uniform(-1, 1, (degree + 1,) * 3)


def gradient(coefficients, degree):
    """Of the terms up to a total degree, rounded to multiples of 2^-53; as text."""
    ring = fmpz_mpoly_ctx.get(tuple("xyz"[: coefficients.ndim]), "degrevlex")
    chebyshev = [
        [
            sum(c * x**i for i, c in enumerate(fmpz_poly.chebyshev_t(k).coeffs()))
            for k in range(degree + 1)
        ]
        for x in ring.gens()
    ]
    fit = sum(
        round(coefficients[index] * 2**53)
        * math.prod(basis[k] for basis, k in zip(chebyshev, index))
        for index in itertools.product(range(degree + 1), repeat=coefficients.ndim)
        if sum(index) <= degree
    )
    return [str(fit.derivative(name).primitive()[1]) for name in ring.names()], ring.names()


def timed(function, *args):
    start = time.process_time()
    return function(*args), time.process_time() - start


def ours(equations, names):
    solved = co.solve_polynomials(equations, names, timeout=math.inf)
    return solved.degree, solved.real_solutions(tol=Fraction(1, 2**128), timeout=math.inf)


def msolve(equations, names):
    """The real solutions as lists of intervals, and the time."""
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "in.ms"), Path(folder, "out.ms")
        problem.write_text(f"{','.join(names)}\n0\n" + ",\n".join(equations) + "\n")
        before = os.times()
        subprocess.run([MSOLVE, "-t", "1", "-p", "128", "-f", problem, "-o", answer], check=True)
        after = os.times()
        text = answer.read_text().strip().removesuffix(":")
    pairs = re.sub(r"(-?\d+)(?: */ *2\^(\d+))?", lambda m: f"('{m[1]}', {m[2] or 0})", text)
    boxes = [
        [[Fraction(int(fmpz(top)), 2**shift) for top, shift in side] for side in box]
        for box in ast.literal_eval(pairs)[1][1]
    ]
    seconds = after.children_user + after.children_system
    return boxes, seconds - before.children_user - before.children_system


def meets(box, sides):
    return all(lo <= side.hi and side.lo <= hi for side, (lo, hi) in zip(box, sides))


def systems(quick):
    print("| Unknowns | Degree of the fit | Complex | Real | certopt | msolve | Ratio | Agree |")
    print("|---|---|---|---|---|---|---|---|")
    cases = [(deuflhard_fit, d) for d in ((12,) if quick else (12, 16, 20, 24))]
    cases += [(random_fit, d) for d in ((4,) if quick else (4, 5, 6, 7, 8))]
    for fit, degree in cases:
        equations, names = gradient(fit(degree), degree)
        (count, boxes), seconds = timed(ours, equations, names)
        peer = " | | "
        if MSOLVE:
            theirs, their_seconds = msolve(equations, names)
            matches = [sum(meets(box, sides) for sides in theirs) for box in boxes]
            agree = "yes" if matches == [1] * len(theirs) else "NO"
            peer = f"{their_seconds:.2f} | {seconds / their_seconds:.2f} | {agree}"
        row = f"| {len(names)} | {degree} | {count} | {len(boxes)} | {seconds:.2f} | {peer} |"
        print(row, flush=True)


def isolation(degree):
    print(f"\n| Degree {degree} | Real roots | certopt | complex_roots | Agree |")
    print("|---|---|---|---|---|")
    x = fmpz_poly([0, 1])
    for name, poly in {
        "Wilkinson": math.prod(x - k for k in range(1, degree + 1)),
        "Chebyshev": fmpz_poly.chebyshev_t(degree),
        "Mignotte": x**degree - 2 * (5 * x - 1) ** 2,
    }.items():
        roots, seconds = timed(real_roots, poly)
        balls, their_seconds = timed(poly.complex_roots)
        theirs = sorted((z.real for z, _ in balls if z.imag.is_zero()), key=lambda x: x.mid())
        pairs = zip(roots, map(co.Interval, theirs))
        agree = len(roots) == len(theirs) and all(meets([b], [(a.lo, a.hi)]) for a, b in pairs)
        row = f"| {name} | {len(roots)} | {seconds:.2f} | {their_seconds:.2f} |"
        print(row, "yes |" if agree else "NO |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="only the smallest cases")
    quick = parser.parse_args().quick
    co.solve_polynomials("x")  # loads the modules before the clock starts
    systems(quick)
    isolation(40 if quick else 200)
