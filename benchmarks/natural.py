"""The natural form on a batch of boxes beside crival's arrays, on one thread."""

import random

import ival
import numpy as np
from peers import PROBLEMS, best_time, table, translate

import certopt as co

BOXES = 65_536
rng = random.Random(1)
DENSE = " + ".join(
    f"{rng.randint(1, 999) / 8}*x**{i}*y**{j}".replace("*x**0", "")
    .replace("*y**0", "")
    .replace("**1*", "*")
    for i in range(11)
    for j in range(11 - i)
)
ARM = (
    "sqrt((cos(x) + 0.75*cos(x + y) + 0.5*cos(x + y + z) - 1.25)**2"
    " + (sin(x) + 0.75*sin(x + y) + 0.5*sin(x + y + z) - 0.5)**2)"
)
CASES = {
    "Dense polynomial of degree 10": (DENSE, "xy"),
    "siam4": (next(p["f"] for p in PROBLEMS if p["name"] == "siam4"), "xy"),
    "Three-link arm's distance to a point": (ARM, "xyz"),
}


def row(name, formula, variables):
    corners = np.random.default_rng(1).uniform(-1, 1, (BOXES, len(variables), 1))
    boxes = corners + np.array([0, 0.01])
    compiled = co.range_function(formula, list(variables), form="natural")
    names = {function: getattr(ival, function) for function in ("exp", "sin", "cos", "sqrt")}
    names |= {x: ival.Interval(*boxes[:, i].T.copy()) for i, x in enumerate(variables)}

    def with_crival():
        powers = {}  # each computed once, as certopt does

        def power(base, n):
            if (id(base), n) not in powers:
                powers[id(base), n] = base, ival.sqr(base) if n == 2 else base**n
            return powers[id(base), n][1]

        return translate(formula, names, float, power)

    (ours, ranges), (theirs, peer) = best_time(lambda: compiled(boxes)), best_time(with_crival)
    assert np.allclose(ranges, np.stack([peer.inf, peer.sup], axis=1), rtol=1e-9, atol=1e-9)
    return name, f"{ours / BOXES * 1e9:.0f}", f"{theirs / BOXES * 1e9:.0f}", f"{theirs / ours:.1f}"


if __name__ == "__main__":
    header = ["Function", "certopt, ns a box", "crival, ns a box", "Ratio"]
    table(header, [row(name, *case) for name, case in CASES.items()])
