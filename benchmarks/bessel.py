"""The zeros of Bessel functions, each in a fresh process, since values at points are remembered."""

import multiprocessing
import time

from peers import table

import certopt as co

CASES = [("jv(290, x)", 280, 345), ("j0(x)", 0, 1000), ("yv(1/3, x)", 0, 50)]


def row(formula, lo, hi):
    start = time.process_time()
    found = co.roots(formula, (lo, hi))
    seconds = time.process_time() - start
    assert found.complete
    return f"`{formula}`", f"[{lo}, {hi}]", len(found.isolated), found.work.boxes, f"{seconds:.1f}"


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table(["Function", "On", "Zeros", "Boxes", "CPU, s"], pool.starmap(row, CASES, 1))
