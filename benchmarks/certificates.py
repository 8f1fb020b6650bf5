"""The size of certificates, and the CPU time to build them, to check them and to run Coq on them.

python benchmarks/certificates.py [--coq] [NAME...]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import certopt as co

PROBLEMS = json.loads(Path(__file__).with_name("problems.json").read_text())
IN_COQ = ("hjl02", "camel6", "kepler0", "g06")
LEAVES = ("bound", "gap", "slope", "taylor", "unique", "inside")


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def solve(problem, **options):
    if problem["kind"] == "system":
        return co.roots(problem["equations"], problem["box"], **options)
    return co.minimize(problem["f"], problem["box"], constraints=problem["constraints"], **options)


def coq_seconds(certificate):
    with tempfile.TemporaryDirectory() as folder:
        certificate.to_coq(Path(folder, "proof.v"))
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        subprocess.run(["coqc", "proof.v"], cwd=folder, check=True)
        return f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before:.1f}"


def measured(result):
    """The cells of a row that describe a certificate."""
    report, seconds = timed(co.check, result)
    assert report.valid, report.reason
    trees = result.certificate.to_dict()["proof"]["trees"]
    leaves = sum(step.startswith(LEAVES) for tree in trees for step in tree)
    size = len(result.certificate.to_json()) / 1000
    return f"{leaves:,} | {size:,.1f} | {seconds:.2f} | {1000 * seconds / leaves:.2f}"


def main(words):
    names = [word for word in words if not word.startswith("--")]
    print("| Problem | Solve and build, s | Leaves | kB | Check, s | ms a leaf | Coq, s |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for problem in PROBLEMS:
        name = problem["name"]
        if name in names or not names:
            result, seconds = timed(solve, problem, certificate=True, timeout=600)
            coq = coq_seconds(result.certificate) if "--coq" in words and name in IN_COQ else ""
            print(f"| {name} | {seconds:.2f} | {measured(result)} | {coq} |", flush=True)
    print("\n| sin(x)**2 + cos(x)**2 > 0.999 on | Leaves | kB | Check, s | ms a leaf |")
    print("|---|--:|--:|--:|--:|")
    for end in (10, 100, 1000):
        result = co.prove("sin(x)**2 + cos(x)**2 > 0.999", (0, end), certificate=True)
        print(f"| [0, {end}] | {measured(result)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
