"""How fast the range forms converge, and where on a grid each is the tighter.

Draws convergence.png and efficacy.png, after the figures of Zhang, Chen, Hormann and Yap in
"Bivariate range functions with superior convergence order".
"""

from fractions import Fraction
from math import prod

import matplotlib.pyplot as plt
import numpy as np

import certopt as co

FORMS = ["taylor2", "taylor3", "lagrange3", "taylor4", "hermite4"]
PAIRS = [
    ("taylor3", "taylor2"),
    ("taylor4", "taylor3"),
    ("lagrange3", "taylor3"),
    ("hermite4", "taylor4"),
]
HALF_WIDTH = "1.2"


def clover(x, y):
    x, y = x**2, y**2
    return (
        -50 * x**5
        - (249 * y - 57) * x**4
        - (498 * y**2 - 227 * y - 1) * x**3
        - (498 * y**3 - 341 * y**2 - 3 * y + 16) * x**2
        - (249 * y**4 - 227 * y**3 - 3 * y**2 - 102 * y - 1) * x
        + (-50 * y**5 + 57 * y**4 + y**3 - 16 * y**2 + y + 1)
    )


def grass(x, y):
    return 1 + prod(y**2 - (4**k - 1) * x**2 - 2 * x + 1 for k in range(1, 7))


def draw_convergence(axes, f, centre, radii):
    boxes = [[(Fraction(c) - r, Fraction(c) + r) for c in centre] for r in radii]
    true = [co.enclose(f, box, form="taylor3", tol=r**4 / 10) for box, r in zip(boxes, radii)]
    sizes = np.array(radii, dtype=float)
    for form in FORMS:
        found = [co.enclose(f, box, form=form, backend="rational") for box in boxes]
        excess = [float(max(t.lo - e.lo, e.hi - t.hi)) for t, e in zip(true, found)]
        order = np.log(excess[-2] / excess[-1]) / np.log(sizes[-2] / sizes[-1])
        axes.loglog(sizes, excess, "o-", markersize=4, label=f"{form}, slope {order:.2f}")
        print(f"{f.__name__:7} {form:10} order {order:.2f}")
    axes.set(title=f"{f.__name__} around ({', '.join(centre)})", xlabel="radius of the box")
    axes.set_ylabel("distance from the true range")
    axes.legend()


def draw_landscapes(row, f):
    box, edge = [(f"-{HALF_WIDTH}", HALF_WIDTH)] * 2, float(HALF_WIDTH)
    grids = {form: co.range_function(f, "x y", form=form).grid(box, (32, 32)) for form in FORMS}
    line = np.linspace(-edge, edge, 500)
    heights = f(*np.meshgrid(line, line))
    for axes, (first, second) in zip(row, PAIRS):
        ratio = np.log10(np.diff(grids[first]) / np.diff(grids[second]))[..., 0]
        reach = np.quantile(abs(ratio), 0.99)
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "origin": "lower"}
        image = axes.imshow(ratio.T, extent=(-edge, edge, -edge, edge), **style)
        axes.contour(line, line, heights, [0], colors="black", linewidths=0.5)
        axes.set_title(f"{f.__name__}: {first} / {second}")
        plt.colorbar(image, ax=axes, shrink=0.8)


figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
draw_convergence(left, clover, ("0.1", "0.2"), [Fraction(1, 10**k) for k in range(1, 5)])
draw_convergence(right, grass, ("0.1", "0.1"), [Fraction(5, 10**k) for k in range(3, 7)])
figure.savefig("convergence.png")

figure, rows = plt.subplots(2, 4, figsize=(16, 7), layout="constrained")
figure.suptitle(
    "log10 of the ratio of widths: blue where the first form is tighter; f = 0 in black"
)
for row, f in zip(rows, (clover, grass)):
    draw_landscapes(row, f)
figure.savefig("efficacy.png")
print("wrote convergence.png and efficacy.png")
