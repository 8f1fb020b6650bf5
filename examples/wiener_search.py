"""Calvin's search on a Brownian path, against a uniform grid with as many points."""

import numpy as np

import certopt as co

path = co.blackbox.BrownianPath(seed=1)
least = path.minimum((0, 1), tol=1e-9)

print("| Points | Error of the search | Width at 95% | Error of a grid |\n|--:|--:|--:|--:|")
for points in (65, 257, 1025, 4097):
    result = co.blackbox.minimize(
        path, (0, 1), method="wiener", volatility=1, max_evaluations=points
    )
    errors = (
        result.value.hi - least,
        float(result.value.width),
        path(np.linspace(0, 1, points)).min() - least,
    )
    print(f"| {points} | " + " | ".join(f"{error:.1e}" for error in errors) + " |")
    if points == 1025:
        co.plot(result, "wiener_search.png")
