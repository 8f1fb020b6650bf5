"""Reach in many variables, growth with size, memory, workers and start-up.

python benchmarks/scale.py [reach] [growth] [memory] [workers] [start]
"""

import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from peers import PROBLEMS, best_time, table

import certopt as co

SIAM4 = next(p["f"] for p in PROBLEMS if p["name"] == "siam4")
# Its minimum is taken along a whole curve, and no form sees that sin^2 + cos^2 is constant.
VALLEY = "sin(x - y)**2 + cos(x - y)**2 + (x**2 - y)**2"


def total(pattern, indices):
    return " + ".join(pattern.format(i=i, j=i + 1) for i in indices)


def levy(n):
    w = "(1 + (x{i} - 1)/4)"
    inner = total(f"({w} - 1)**2*(1 + 10*sin(pi*{w} + 1)**2)", range(1, n))
    return (
        f"sin(pi*{w})**2 + ".format(i=1)
        + inner
        + f" + ({w} - 1)**2*(1 + sin(2*pi*{w})**2)".format(i=n)
    )


def broyden_banded(n):
    return [
        f"x{i}*(2 + 5*x{i}**2) + 1 - ("
        + total("x{i}*(1 + x{i})", (j for j in range(max(1, i - 5), min(n, i + 1) + 1) if j != i))
        + ")"
        for i in range(1, n + 1)
    ]


ROSENBROCK = total("100*(x{j} - x{i}**2)**2 + (1 - x{i})**2", range(1, 20))
GRIEWANK = f"1 + ({total('x{i}**2', range(1, 21))})/4000 - " + "*".join(
    f"cos(x{i}/sqrt({i}))" for i in range(1, 21)
)
REACH = {
    "Rosenbrock": (ROSENBROCK, [(-5, 10)] * 20),
    "Levy": (levy(20), [(-10, 10)] * 20),
    "Griewank": (GRIEWANK, [(-500, 700)] * 20),
    "Styblinski-Tang": (
        f"({total('x{i}**4 - 16*x{i}**2 + 5*x{i}', range(1, 21))})/2",
        [(-5, 5)] * 20,
    ),
    "Michalewicz": (
        f"-({total('sin(x{i})*sin({i}*x{i}**2/pi)**20', range(1, 11))})",
        [(0, "pi")] * 10,
    ),
    "Broyden banded": (broyden_banded(20), [(-100, 100)] * 20),
}


def reach():
    def row(name, f, box):
        job = co.roots if isinstance(f, list) else co.minimize
        seconds, found = best_time(lambda: job(f, box), 3)
        assert found.converged, name
        answer = (
            f"{len(found.isolated)} root" if job is co.roots else f"{float(found.value.mid):.9f}"
        )
        return name, len(box), answer, f"{found.work.boxes:,}", f"{seconds:.2f}"

    table(
        ["Problem", "Variables", "Answer", "Boxes", "Seconds"],
        [row(k, *v) for k, v in REACH.items()],
    )


def peak_megabytes():
    # Unlike ru_maxrss, this is not inherited from the parent process.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _measured(kind, size):
    """CPU seconds and added peak megabytes, in a process of its own."""
    if kind == "boxes":
        boxes = np.random.default_rng(1).uniform(-1, 1, (size, 2, 1)) + np.array([0, 0.01])
        compiled = co.range_function(SIAM4, "x y")
    text = total("sin({j}*x/1000 + y)/{j}", range(size)) if kind in ("enclose", "minimize") else ""
    calls = {
        "enclose": lambda: co.enclose(text, [(0, 1)] * 2),
        "minimize": lambda: co.minimize(f"x + y + ({text})/1e5", [(0, 1)] * 2),
        "boxes": lambda: compiled(boxes),
        "search": lambda: co.minimize(VALLEY, [(0, 2)] * 2, tol=1e-30, max_boxes=size),
    }
    co.enclose("x", (0, 1), tol=1)  # loads the library
    before = peak_megabytes()
    seconds = best_time(calls[kind], 1)[0]
    return seconds, peak_megabytes() - before


def measured(kind, size):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measured, (kind, size))


def growth():
    def row(label, kind, size):
        (t1, m1), (t2, m2) = measured(kind, size), measured(kind, 10 * size)
        memory = f"{m2 / m1:.1f}" if m1 > 1 else "-"
        return (
            label.format(size),
            f"{t1:.2f} s, {m1:.0f} MB",
            f"{t2:.2f} s, {m2:.0f} MB",
            f"{t2 / t1:.1f}",
            memory,
        )

    rows = [
        row("`enclose`, {:,} terms", "enclose", 10_000),
        row("`minimize`, {:,} terms", "minimize", 10_000),
        row("A batch of {:,} boxes", "boxes", 500_000),
        row("A search of {:,} boxes", "search", 500_000),
    ]
    table(["Work", "As given", "Ten times as much", "Time ratio", "Memory ratio"], rows)


def memory():
    seconds, megabytes = measured("search", None)
    print(
        f"A flat valley at tol=1e-30 stops after {seconds:.0f} s, having used {megabytes:.0f} MB."
    )


def workers():
    import dask
    from distributed import Client, LocalCluster

    def seconds(**options):
        start = time.perf_counter()
        assert co.prove(LONG_SEARCH, LONG_BOX, timeout=600, **options).answer
        return time.perf_counter() - start

    alone, threads = seconds(), seconds(workers=2)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        clustered = seconds(executor=client)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        pooled = seconds(executor=pool)
    times = {"One thread": alone, "Two threads": threads, "A pool of two processes": pooled}
    times["Two Dask processes"] = clustered
    table(
        ["Workers", "Wall seconds", "Speed-up"],
        [(k, f"{t:.1f}", f"{alone / t:.2f}") for k, t in times.items()],
    )


# A claim, whose work is the same in any order. A minimum's depends on when its best point is met.
LONG_SEARCH = (
    total("sin(3*x{i}*x{j} + {i})*cos(x{i} - x{j})", range(1, 8))
    + f" + sin({total('x{i}', range(1, 9))}) + ({total('x{i}**2', range(1, 9))})/40 > -7.55"
)
LONG_BOX = [(-7, 7)] * 8


def start():
    def seconds(*arguments):
        times = []
        for _ in range(7):
            begin = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - begin)
        return f"{min(times):.2f}"

    def inside(tol):
        call = f"certopt.minimize({SIAM4!r}, [(-1, 1)] * 2, tol={tol!r})"
        code = f"import certopt; print({call}.work.seconds)"
        runs = [subprocess.check_output([sys.executable, "-c", code]) for _ in range(5)]
        return f"{min(map(float, runs)):.3f}"

    rows = [
        ("Python with `import numpy`", seconds("-c", "import numpy")),
        ("Python with `import certopt`", seconds("-c", "import certopt")),
        ("... and `minimize` loaded", seconds("-c", "from certopt import minimize")),
        (
            "`certopt minimize`, a small problem",
            seconds("-m", "certopt", "minimize", "x*sin(x)", "x=0:9"),
        ),
        ("siam4 to 1e-9, the first call of a process", inside("1e-9")),
        ("siam4 to 1e-100, the first call of a process", inside("1e-100")),
    ]
    table(["What", "Wall seconds"], rows)


if __name__ == "__main__":
    for part in (reach, growth, memory, workers, start):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
