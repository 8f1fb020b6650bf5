"""`Interval` beside mpmath.iv, whose bounds are not always right, in one run.

    python benchmarks/intervals.py

Each time is the least CPU time of many short turns, which the libraries take in rotation.
"""

import time
import timeit

from mpmath import iv
from peers import table

import certopt as co

ENDS = ("0.1", "0.3"), ("1.1", "1.3")
STATEMENTS = ("a + b", "a * b", "a / b", "a * 3", "a**2", "sin(a)", "sin(b)", "exp(a)", "sqrt(a)")


def names(library, make):
    a, b = map(make, ENDS)
    return {"a": a, "b": b, "sin": library.sin, "exp": library.exp, "sqrt": library.sqrt}


def row(statement, bits, precision):
    iv.prec = bits
    scopes = names(iv, iv.mpf), names(co, lambda ends: co.Interval(ends, precision=precision))
    timers = [timeit.Timer(statement, globals=scope, timer=time.process_time) for scope in scopes]
    turns = [[timer.timeit(200) / 200 * 1e6 for timer in timers] for _ in range(30)]
    theirs, ours = map(min, zip(*turns))
    return f"{ours:.1f}", f"{theirs / ours:.1f}"


def recurrence(steps=10_000):
    start, z = time.process_time(), co.Interval("0.1", "0.3", precision=64)
    for _ in range(steps):
        z = z * z / 3 + 0.1
    return time.process_time() - start


if __name__ == "__main__":
    # The functions of an exact Interval are rounded to 128 bits.
    headings = ["", "53 bits, µs", "Times faster", "Exact, µs", "Times faster than 128 bits"]
    table(headings, [[f"`{s}`", *row(s, 53, 53), *row(s, 128, None)] for s in STATEMENTS])
    print(f"10,000 steps of z*z/3 + 0.1 at 64 bits: {min(recurrence() for _ in range(3)):.2f} s")
