"""The kernel's functions beside Arb's, as the ball backend calls them, on narrow boxes."""

import numpy as np
from peers import best_time, table

from certopt.backends import _kernel
from certopt.backends.exact import Ball
from certopt.backends.float64 import Float64
from certopt.expr.graph import Graph
from certopt.expr.lowering import lower
from certopt.expr.reading import as_expr

KERNEL_BOXES, ARB_BOXES = 32_768, 512
CASES = [
    ("log1p(x)", -0.9, 3),
    ("expm1(x)", -3, 3),
    ("log2(x)", 0.1, 100),
    ("log10(x)", 0.1, 100),
    ("exp2(x)", -10, 10),
    ("hypot(x, y)", -3, 3),
    ("asinh(x)", -10, 10),
    ("acosh(x)", 1, 10),
    ("atanh(x)", -0.99, 0.99),
    ("erf(x)", -3, 3),
    ("erfc(x)", -3, 27),
    ("lgamma(x)", 0.1, 20),
    ("lgamma(x)", -32, 0),
    ("lgamma(x)", -1000, -32),
]
PATHS = {"AVX2": Float64(True)} if _kernel.HAS_AVX2 else {}
PATHS["Portable"] = Float64(False)


def time_a_box(formula, backend, boxes):
    graph = Graph()
    inputs = graph.new_inputs(2)
    program = backend.compile(inputs, lower(graph, [as_expr(formula)], dict(zip("xy", inputs))))
    boxes = backend.adopt(boxes)
    return best_time(lambda: program(boxes))[0] / len(boxes) * 1e9


def row(formula, lo, hi):
    boxes = np.random.default_rng(1).uniform(lo, hi, (KERNEL_BOXES, 2, 1)) + np.array([0, 0.001])
    ours = [time_a_box(formula, backend, boxes) for backend in PATHS.values()]
    arb = time_a_box(formula, Ball(53), boxes[:ARB_BOXES])
    figures = [*ours, arb, arb / max(ours)]
    return f"`{formula}`", f"[{lo}, {hi}]", *(f"{figure:,.0f}" for figure in figures)


if __name__ == "__main__":
    header = ["Function", "On", *(f"{name}, ns" for name in [*PATHS, "Arb"]), "Least ratio"]
    table(header, (row(*case) for case in CASES))
