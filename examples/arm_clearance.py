"""Proved clearance between a six-joint arm and a ball, at every instant of a trajectory."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

import certopt as co

# Denavit-Hartenberg parameters in metres: offset, length, and twist in quarter turns.
JOINTS = [(0.16, 0, 1), (0, -0.42, 0), (0, -0.39, 0), (0.13, 0, 1), (0.1, 0, -1), (0.1, 0, 0)]
START, GOAL = (-1, -0.9, 1.1, -1.5, -1.2, 0), (1.2, -1.3, 0.7, -0.6, -1.9, 1.5)
LINK_RADIUS, BALL_RADIUS, BALL = 0.05, 0.1, (-0.75, -0.15, 0.25)

t, *ball = co.variables("t bx by bz")


def joint_positions(angles):
    position, (x, y, z) = np.zeros(3, dtype=object), np.eye(3, dtype=int).astype(object)
    yield position
    for angle, (offset, length, twist) in zip(angles, JOINTS):
        x, y = x * co.cos(angle) + y * co.sin(angle), y * co.cos(angle) - x * co.sin(angle)
        position = position + z * offset + x * length
        if twist:
            y, z = z * twist, y * -twist
        yield position


def distance_to_link(point, start, end):
    link, reach = end - start, point - start
    share = co.min(co.max(reach @ link / (link @ link), 0), 1)
    return co.sqrt(sum(part**2 for part in reach - link * share))


progress = 3 * t**2 - 2 * t**3
joints = list(joint_positions([a + (b - a) * progress for a, b in zip(START, GOAL)]))
distances = [distance_to_link(np.array(ball), *link) for link in pairwise(joints)]
clearance = co.min(*distances) - (LINK_RADIUS + BALL_RADIUS)

least = co.minimize(clearance, {"t": (0, 1), **dict(zip(["bx", "by", "bz"], BALL))}, tol=1e-6)
print(f"least clearance {least.value} m, near t = {float(least.x['t']):.3f}")
assert least.value.lo > 0

# The ball's centre is three more variables, so one call tries it at many heights. Each is a ray
# on which only t moves.
heights = np.linspace(0.2, 0.8, 61)
origins = [(0, *BALL[:2], height) for height in heights]
contacts = co.geometry.first_hit(clearance, origins, (1, 0, 0, 0), t_max=1, variables=[t, *ball])
print(contacts)

figure = Figure((8, 3.6), layout="constrained")
graph, times = figure.subplots(1, 2)
co.plot(least, ax=graph).set_ylabel("clearance (m)")
times.hlines(heights, 0, np.where(contacts.miss, 1, contacts.t[:, 0]), "#7fb2e5")
times.plot(contacts.t[:, 0], heights, ".", color="#d1372b")
times.set(xlabel="t", ylabel="height of the ball (m)")
times.set_title("proved free until the first contact", fontsize="medium")
figure.savefig("arm_clearance.png", dpi=100)
