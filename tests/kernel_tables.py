"""Derives the tables of the kernel's erf.h and lgamma.h, and proves what they claim.

Run as a script, it writes them into the headers. test_kernel_functions.py proves the rows that it
reads back from there. All arithmetic is on single balls of Arb.
"""

import math
import re
import textwrap
from pathlib import Path

from flint import arb, ctx

KERNEL = Path(__file__).parent.parent / "certopt/backends/kernel"
BITS = 800
ORDER = 40
OFFSET_ERROR = 1e-15


def erfcx_series(c):
    """Taylor coefficients of y = exp(x^2) erfc(x), from y' = 2 x y - 2 / sqrt(pi).

    |y| <= 1 on the right half-plane, so by Cauchy's estimate coefficient n is at most c^-n.
    """
    a = [(c * c).exp() * c.erfc()]
    a.append(2 * c * a[0] - 2 / arb.pi().sqrt())
    for n in range(1, ORDER):
        a.append(2 * (c * a[n] + a[n - 1]) / (n + 1))
    return a


def lgamma_series(c):
    """For c <= 3 <= n, coefficient n is at most c^-n (1 + c / (n - 1)) / n <= c^-n."""
    value = arb(0) if c == 1 or c == 2 else c.lgamma()
    return [value, c.digamma(), *((-1) ** n * arb(n).zeta(c) / n for n in range(2, ORDER + 1))]


# For each table: its header, its series, the terms of P, and each piece's centre and radius.
PIECES = {
    "erfcx_pieces": (
        "erf.h",
        erfcx_series,
        17,
        [(m * 2.0**e, 2.0**e / 4) for e in range(-1, 5) for m in (1.25, 1.75)],
    ),
    "lgamma_pieces": ("lgamma.h", lgamma_series, 14, [(k / 4, 1 / 8) for k in range(4, 12)]),
}


def economised(coefficients, radius, terms):
    """A polynomial of so many terms, and a bound of its distance from this one on |t| <= radius.

    Each step takes away a multiple of a Chebyshev polynomial, which is at most 1 in size there.
    """
    chebyshev = [[1], [0, 1]]
    while len(chebyshev) < len(coefficients):
        before, last = chebyshev[-2:]
        chebyshev.append([2 * a - b for a, b in zip([0, *last], [*before, 0, 0])])
    scaled, distance = [a * radius**j for j, a in enumerate(coefficients)], arb(0)
    for n in reversed(range(terms, len(scaled))):
        multiple = scaled[n] / chebyshev[n][n]
        scaled = [a - multiple * b for a, b in zip(scaled[:n], chebyshev[n])]
        distance += abs(multiple)
    return [a / radius**j for j, a in enumerate(scaled)], distance


def piece_errors(series, centre, radius, f0, polynomial):
    """The least m0 and m1 that can be claimed for this row of `co_piece`."""
    c, radius = arb(centre), arb(radius)
    value, *exact = series(c)
    padded = [*polynomial, *[0] * (ORDER - len(polynomial))]
    _, fit = economised([a - p for a, p in zip(exact, padded)], radius, 0)
    truncation = (radius / c) ** ORDER / (c - radius)
    # Term j of t P(t) suffers 2j + 2 roundings, and P is moved under 2^-1000 by underflow.
    step = 1 + arb(2) ** -52
    rounding = sum((step ** (2 * j + 2) - 1) * abs(p) * radius**j for j, p in enumerate(polynomial))
    return abs(value - f0), fit + truncation + rounding + arb(2) ** -1000


def piece(series, terms, centre, radius):
    value, *exact = series(arb(centre))
    polynomial = [float(a) for a in economised(exact, arb(radius), terms)[0]]
    errors = piece_errors(series, centre, radius, float(value), polynomial)
    margins = [float(f"{1.006 * float(error.upper()):.2e}") for error in errors]
    return [centre, float(value), *margins, *polynomial]


def least_value(n, offset):
    """A lower bound of lgamma in cell n, once its minimum is shown to be near the offset."""
    x = arb(offset) - n
    assert (x - OFFSET_ERROR).digamma() < 0 < (x + OFFSET_ERROR).digamma()
    assert offset - OFFSET_ERROR > 0 and (n == 0 or offset + OFFSET_ERROR < 1)
    return abs(x.gamma()).log() - abs(x.digamma()) * OFFSET_ERROR  # it lies above its tangents


def minimum(n):
    lo, hi = (0.1, 0.9) if n else (1.0, 2.0)
    while lo < (middle := (lo + hi) / 2) < hi:
        lo, hi = (middle, hi) if (arb(middle) - n).digamma() < 0 else (lo, middle)
    bound = least_value(n, lo)
    value = float(bound)
    return [lo, value if value < bound else math.nextafter(value, -math.inf)]


def _table(name):
    return re.compile(rf"{name}\[\]\[\d+\] = \{{(.*?)\}};", re.DOTALL)


def read(header, name):
    text = _table(name).search((KERNEL / header).read_text())[1]
    return [list(map(float, row.split(","))) for row in re.findall(r"\{(.*?)\}", text, re.DOTALL)]


def write(header, name, rows):
    texts = ["{" + ", ".join(map(repr, row)) + "}" for row in rows]
    if len(rows[0]) == 2:
        texts = [", ".join(texts[i : i + 2]) for i in range(0, len(texts), 2)]
    indents = {"initial_indent": " " * 8, "subsequent_indent": " " * 9}
    body = ",\n".join(textwrap.fill(text, 98, break_on_hyphens=False, **indents) for text in texts)
    path = KERNEL / header
    path.write_text(_table(name).sub(f"{name}[][{len(rows[0])}] = {{\n{body}}};", path.read_text()))


if __name__ == "__main__":
    with ctx.workprec(BITS):
        for name, (header, series, terms, places) in PIECES.items():
            write(header, name, [piece(series, terms, *place) for place in places])
        write("lgamma.h", "lgamma_minima", [minimum(n) for n in range(33)])
