"""Timing, and the same problems in the terms of other solvers."""

import ast
import json
import multiprocessing
import operator
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

PROBLEMS = json.loads((Path(__file__).parent / "problems.json").read_text())
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_OPERATORS[ast.Div] = operator.truediv


def best_time(call, repeats=5, enough=2.0):
    """The least CPU time of a few calls, and the last result."""
    times = []
    while len(times) < repeats and sum(times) < enough:
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return min(times), result


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def translate(formula, names, number, power):
    """A formula in another library's objects; `names` holds its variables and functions."""

    def convert(node):
        if isinstance(node, ast.Constant):
            return number(node.value)
        if isinstance(node, ast.Name):
            return names[node.id]
        if isinstance(node, ast.UnaryOp):
            return -convert(node.operand)
        if isinstance(node, ast.Call):
            return names[node.func.id](*map(convert, node.args))
        if isinstance(node.op, ast.Pow):
            return power(convert(node.left), node.right.value)
        return _OPERATORS[type(node.op)](convert(node.left), convert(node.right))

    return convert(ast.parse(formula.strip(), mode="eval").body)


def _maingo(problem, tol, cap):
    import maingopy as mg

    names = {name: getattr(mg, name) for name in ("exp", "log", "sin", "cos", "sqrt")}
    names |= {"abs": mg.fabs, "pi": mg.FFVar(3.141592653589793)}

    class Model(mg.MAiNGOmodel):
        def get_variables(self):
            return [
                mg.OptimizationVariable(mg.Bounds(float(lo), float(hi)), mg.VT_CONTINUOUS, name)
                for name, (lo, hi) in problem["box"].items()
            ]

        def evaluate(self, variables):
            def term(text):
                # A bare float operand would be rounded to single precision.
                known = names | dict(zip(problem["box"], variables))
                return translate(text, known, lambda c: mg.FFVar(float(c)), mg.pow)

            result = mg.EvaluationContainer()
            result.objective = term(problem["f"])
            sides = [re.split("([<>])=", constraint) for constraint in problem["constraints"]]
            result.ineq = [
                term(a) - term(b) if s == "<" else term(b) - term(a) for a, s, b in sides
            ]
            return result

    def solve():
        model = Model()
        solver = mg.MAiNGO(model)
        options = {"epsilonA": tol, "epsilonR": tol, "maxTime": cap, "loggingDestination": 0}
        options |= {"writeResultFile": 0, "writeCsv": 0, "writeJson": 0}
        if problem["constraints"]:
            options["deltaIneq"] = tol
        for option, value in options.items():
            solver.set_option(option, value)
        return solver.solve() == mg.GLOBALLY_OPTIMAL

    seconds, is_solved = best_time(solve, 3)
    return seconds if is_solved and seconds < cap else None


def _quietly(send, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        send.send(_maingo(*arguments))


def maingo_seconds(problem, tol, cap):
    """CPU time from the formula's text to MAiNGO's optimum; None past the cap."""
    receive, send = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_quietly, args=(send, problem, tol, cap))
    process.start()
    send.close()
    seconds = receive.recv() if receive.poll(6 * cap) else None
    process.kill()
    process.join()
    return seconds


def has_ibex():
    return bool(shutil.which("ibexopt") and shutil.which("ibexsolve"))


def minibex(problem):
    lines = ["Variables", *(f"{x} in [{lo}, {hi}];" for x, (lo, hi) in problem["box"].items())]
    if problem["kind"] == "min":
        lines += ["Minimize", problem["f"] + ";"]
    constraints = problem["constraints"] + [f"{h} = 0" for h in problem.get("equations", [])]
    if constraints:
        lines += ["Constraints", *(f"{constraint};" for constraint in constraints), "end"]
    return "\n".join(lines).replace("**", "^").replace("log(", "ln(") + "\n"


def ibex_seconds(problem, tol, cap):
    """CPU time of the whole ibexopt or ibexsolve process; None past the cap."""
    import resource

    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command = ["ibexopt", f"--abs-eps-f={tol}", "--rel-eps-f=0"]
    if problem["kind"] == "system":
        command = ["ibexsolve", f"--eps-min={tol}"]
    times = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.mbx").write_text(minibex(problem))
        while len(times) < 3 and sum(times) < 2:
            before = used()
            arguments = [*command, f"--timeout={cap}", "problem.mbx"]
            subprocess.run(arguments, cwd=folder, capture_output=True, check=True)
            times.append(used() - before)
    return min(times) if min(times) < cap else None
