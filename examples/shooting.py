"""Every way to swing a damped pendulum to a given angle, by shooting with an ODE solver.

The pendulum starts at the bottom with some velocity, and should be at the angle 0.5 at the time 11.
The squared miss is a black box: each value is one run of SciPy's solver. Its zeros solve the
boundary value problem, and any other minimum is a near miss, where a local method would stall.
It writes shooting.png.
"""

import math

from scipy.integrate import odeint

import certopt as co

DAMPING, DURATION, TARGET = 0.05, 11, 0.5


def pendulum(state, _):
    angle, velocity = state
    return velocity, -math.sin(angle) - DAMPING * velocity


def miss(velocity):
    _, (angle, _) = odeint(pendulum, (0, velocity), (0, DURATION), rtol=1e-10, atol=1e-10)
    return (angle - TARGET) ** 2


result = co.blackbox.local_minima(miss, (-2, 2), noise=1e-7, tol=1e-3, vectorized=False)
print(result)
for point in result.minima:
    kind = "hits the target" if 0 in point.value else "only comes near"
    print(f"velocity {float(point.x['velocity']):+.4f} {kind}")
co.plot(result, "shooting.png")
