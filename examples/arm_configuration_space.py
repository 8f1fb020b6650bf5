"""The free configuration space of a planar arm with two links, among round obstacles."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import certopt as co

LENGTHS = (1, 0.8)
OBSTACLES = [(1.1, 0.9, 0.3), (-0.3, 1.4, 0.25), (-1.2, -0.8, 0.35)]  # x, y, radius

shoulder, elbow = co.variables("shoulder elbow")


def squared_distance(point, start, heading, length):
    """From a point to the segment that leaves `start` at the angle `heading`."""
    dx, dy = point[0] - start[0], point[1] - start[1]
    along = dx * co.cos(heading) + dy * co.sin(heading)
    across = dy * co.cos(heading) - dx * co.sin(heading)
    return co.max(abs(along - length / 2) - length / 2, 0) ** 2 + across**2


joint = (LENGTHS[0] * co.cos(shoulder), LENGTHS[0] * co.sin(shoulder))
links = [((0, 0), shoulder, LENGTHS[0]), (joint, shoulder + elbow, LENGTHS[1])]
is_clear = [
    squared_distance((x, y), *link) > radius**2 for x, y, radius in OBSTACLES for link in links
]
paving = co.geometry.pave(is_clear, {"shoulder": ("-pi", "pi"), "elbow": ("-pi", "pi")}, tol=0.03)
print(paving)

figure = Figure((8, 4.5), layout="constrained")
workspace, space = figure.subplots(1, 2)
co.plot(paving, ax=space)
space.set_title(space.get_title().replace("volume", "free area"), fontsize="medium")
for x, y, radius in OBSTACLES:
    workspace.add_patch(Circle((x, y), radius, color="#888"))
for a, b, colour in [(0.2, -0.9, "#d1372b"), (1.25, -0.1, "#3a9b5c"), (2.6, 1.1, "#222")]:
    tips = np.cumsum([0, *(LENGTHS * np.exp(1j * np.array([a, a + b])))])
    workspace.plot(tips.real, tips.imag, "o-", color=colour, linewidth=3, markerfacecolor="white")
    space.plot(a, b, "o", color=colour, markeredgecolor="white")
workspace.set(xlim=(-2, 2), ylim=(-2, 2), aspect="equal", xlabel="x", ylabel="y")
workspace.set_title("three poses of the arm", fontsize="medium")
figure.savefig("arm_configuration_space.png", dpi=100)
