"""Problems with complex terms: the least CPU time of three runs.

python benchmarks/complex_terms.py
"""

import time

from peers import table

import certopt as co

ZEROS = "(s + 0.5)*(s + 100)*(s + 49)*(s**2 + 14*s + 104)*(s + 8)*(s**2 + 3*s + 4)*(s + 0.7)"
POLES = "s*(s + 101)*(s + 50)*(s + 20)*(s + 12)*(s + 10)*(s**2 + 11*s + 66)"
POLES += "*(s**2 + 2.9*s + 3.7)*(s + 0.6)*(s + 0.3)"
SENSITIVITY = "abs" + f"(1/(1 + 420*{ZEROS}/({POLES})))".replace("s", "(1j*w)")
EQUATIONS = [("z**3 - exp(z)", 2), ("z**50 - 1", 2), ("sin(z) - 2", 50), ("tan(z) - z - 1", 20)]
EQUATIONS += [("log(z) - z**3 - 1", 2)]


def timed(job, *question):
    seconds = []
    for _ in range(3):
        start, result = time.process_time(), job(*question)
        seconds.append(time.process_time() - start)
    assert result.converged, result.reason
    return result, f"{min(seconds):.3f}"


if __name__ == "__main__":
    peak, seconds = timed(co.maximize, SENSITIVITY, {"w": (0, "inf")})
    rows = [
        ["Peak gain of a 12th-order system on [0, inf)", f"{float(peak.value.lo):.8f}", seconds]
    ]
    for f, size in EQUATIONS:
        found, seconds = timed(co.roots, f, {"z": (-size * (1 + 1j), size * (1 + 1j))})
        rows.append([f"`{f}`, corners ±({size}+{size}j)", f"{len(found.isolated)} roots", seconds])
    table(["Problem", "Answer", "CPU seconds"], rows)
