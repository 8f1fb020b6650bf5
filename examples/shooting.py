"""Every way to swing a damped pendulum to a given angle, by shooting with an ODE solver.

The pendulum starts at the bottom with some velocity, and should be at the angle 1 at the time 8.
The squared miss is a black box: each value is one run of SciPy's solver. Its zeros solve the
boundary value problem, and its other minima are near misses, where a local method would stall.
It writes shooting.png.
"""

import math

from scipy.integrate import solve_ivp

import certopt as co

DAMPING, DURATION, TARGET = 0.05, 8, 1


def pendulum(_, state):
    angle, velocity = state
    return velocity, -math.sin(angle) - DAMPING * velocity


def miss(velocity):
    path = solve_ivp(pendulum, (0, DURATION), (0, velocity), "DOP853", rtol=1e-10, atol=1e-10)
    return (path.y[0, -1] - TARGET) ** 2


result = co.blackbox.local_minima(miss, (-2.1, 2.1), noise=1e-8, tol=1e-4, vectorized=False)
print(result)
for point in result.minima:
    kind = "hits the target" if 0 in point.value else "only comes near"
    print(f"velocity {float(point.x['velocity']):+.4f} {kind}")
co.plot(result, "shooting.png")
