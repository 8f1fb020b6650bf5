"""What a release offers to programs, seen only through its public interface.

    python tests/released.py tests/data/release-X.Y

records it, with the release itself installed. Certificates and problem files are added beside it.
A record is never rewritten.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import math
import re
import runpy
import signal
import sys
import tempfile
import typing
import warnings
from fractions import Fraction
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

import certopt as co

PACKAGES = ("certopt", "certopt.blackbox", "certopt.geometry", "certopt.checker")
SQUARE = {"x": (-2, 2), "y": (-2, 2)}
_ARITHMETIC = ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"]
_OPERATORS = [*_ARITHMETIC, *(f"r{name}" for name in _ARITHMETIC), "neg", "pos", "abs", "floor"]
_OPERATORS += ["ceil", "lt", "le", "gt", "ge", "eq", "ne", "hash", "bool", "call", "len", "iter"]
_OPERATORS += ["getitem", "contains", "array_ufunc", "array_function"]
_SPECIAL = {"_repr_html_", *(f"__{name}__" for name in _OPERATORS)}


def _bowl(x, y):
    return (x - 0.25) ** 2 + y**2


@cache
def samples():
    """An object of each kind that a program can get hold of."""
    x, y = co.variables("x y")
    blackbox, geometry = co.blackbox, co.geometry
    found = {
        "interval": co.Interval("0.1", "1/3"),
        "interval-empty": co.Interval.empty(),
        "interval-unbounded": co.Interval("pi", "inf"),
        "box": co.Box({"x": (0, "0.1"), "y": (-math.inf, 2)}),
        "expr": co.where((x > 0) & (y < 2), co.sqrt(x) ** y, -co.atan2(x, y)) / 3 + co.pi * co.e,
        "condition": (x < 1) & (y >= "0.1") | (x == y),
        "error": co.InputError("the cause"),
        "enclose": co.enclose("x*(1 - x)", (0, 1), tol=1e-6, certificate=True),
        "enclose-empty": co.enclose("sqrt(x)", (-2, -1)),
        "minimize": co.minimize("x*x - x", (0, "pi"), constraints="x < 3", certificate=True),
        "maximize-levels": co.maximize(
            "x*sin(x) + y*cos(x*y)", [(0, 9), (0, 9)], method="level_bisection", tol=1e-3
        ),
        "minimize-equality": co.minimize("x", (0, 2), constraints="x*x == 2"),
        "maximize": co.maximize("sin(x)", (0, 3)),
        "prove": co.prove("sin(x) < x", ("0.1", 1), certificate=True),
        "prove-false": co.prove("x < 1", (0, 1)),
        "prove-undecided": co.prove("log(x) < 2", (-1, 1)),
        "solvable": co.solvable("exp(x)", (0, 1), value=2),
        "roots": co.roots(["x*x + y*y - 1", "x - y"], SQUARE, certificate=True),
        "roots-unresolved": co.roots("max(x, 0)", (-1, 1), max_boxes=50),
        "critical-points": co.critical_points("x**4 + y**4 - 4*x*y", SQUARE),
        "local-minima": co.local_minima("cos(x)", (1, 7)),
        "polynomials": co.solve_polynomials(["x**2 + y**2 == 4", "x*y == 1"]),
        "range-function": co.range_function("x*x + y", ["x", "y"], form="taylor2"),
        "spline": co.approximate("sin(x)", (0, 1), tol=1e-2),
        "spline-ball": co.approximate("sin(x)", (0, 1), tol=1e-2, backend="ball"),
        "spline-rational": co.approximate("x**2", (0, 1), tol=1e-2, backend="rational"),
        "cone-spline": blackbox.approximate(np.sin, (0, 1), tol=1e-2, n_init=20),
        "cone-minimum": blackbox.minimize(np.cos, (2, 4), n_init=20),
        "path": (path := blackbox.BrownianPath(seed=1)),
        "wiener": blackbox.minimize(path, (0, 1), method="wiener", volatility=1, tol=0.5),
        "supremum": blackbox.supremum(lambda c: c < 1, attained=0, above=3),
        "fit": (fit := blackbox.fit(_bowl, SQUARE, 2)),
        "fit-critical-points": fit.critical_points(),
        "minimizers": blackbox.local_minima(_bowl, SQUARE, degree=2),
        "regularity": blackbox.Regularity(curvature=2, third_derivative=1, best_error=abs),
        "paving": geometry.pave("x*x + y*y <= 1", SQUARE, tol=1),
        "curve": geometry.trace_curve("x*x + y*y - 1", SQUARE, tol=0.2),
        "hits": geometry.first_hit("x*x + y*y - 1", [[-2, 0], [-2, 3]], [1, 0], t_max=4),
        "progress": co.Progress(boxes=5, pending=2, seconds=0.5, status="working"),
    }
    return found | {
        "certificate": found["prove"].certificate,
        "report": co.check(found["prove"]),
        "work": found["prove"].work,
        "witness": found["solvable"].witness,
        "level-step": found["maximize-levels"].steps[0],
        "critical-point": found["local-minima"].minima[0],
        "component": found["curve"].components[0],
        "hit": found["hits"][0],
    }


def arguments(function):
    """Each argument's position, whether it may be named, and its default if it has one."""
    found = {}
    for position, item in enumerate(inspect.signature(function).parameters.values()):
        has_default = item.default is not item.empty
        if item.kind is item.VAR_KEYWORD:
            for keywords in typing.get_args(item.annotation):  # Unpack[a TypedDict]
                found |= {
                    name: {"named": True, "shared": True} for name in keywords.__annotations__
                }
        elif item.kind is item.VAR_POSITIONAL:
            found["*"] = {"position": position}
        elif item.kind is item.KEYWORD_ONLY and has_default and callable(item.default):
            continue  # a closure's own variable
        elif item.name != "self" and not item.name.startswith("_"):
            found[item.name] = facts = {}
            if item.kind is not item.KEYWORD_ONLY:
                facts["position"] = position
            if item.kind is not item.POSITIONAL_ONLY:
                facts["named"] = True
            if has_default:
                facts["default"] = "a function" if callable(item.default) else repr(item.default)
    return found


def members(value):
    """The fields, properties, methods and operators of an object, with the methods' arguments."""
    found = {}
    for name in dir(value):
        if name in _SPECIAL:
            # A class that sets one to None, as for __hash__, does not have it.
            own = getattr(type(value), name, None)
            if own is not None and (name == "__hash__" or own is not getattr(object, name, None)):
                found[name] = arguments(getattr(value, name)) if name == "__call__" else None
        elif not name.startswith("_"):
            static = inspect.getattr_static(value, name)
            is_method = inspect.isfunction(static) or isinstance(static, classmethod | staticmethod)
            found[name] = arguments(getattr(value, name)) if is_method else None
    return found


def public_classes():
    names = [(import_module(p), name) for p in PACKAGES for name in import_module(p).__all__]
    found = {f"{package.__name__}.{name}": getattr(package, name) for package, name in names}
    return {name: value for name, value in found.items() if isinstance(value, type)}


def describe_name(value):
    if isinstance(value, type) and issubclass(value, Exception):
        bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
        return {"bases": bases}
    is_made_by_users = isinstance(value, type) and value not in (co.Expr, co.Condition)
    return {"arguments": arguments(value)} if is_made_by_users or inspect.isfunction(value) else {}


def describe_sample(value):
    classes = [name for name, kind in public_classes().items() if isinstance(value, kind)]
    described = {"classes": classes, "members": members(value)}
    return described | ({"json": json_keys(value.to_dict())} if hasattr(value, "to_dict") else {})


def json_keys(data):
    """The path of each value that is not null, with its JSON type."""

    def paths(item, path):
        if isinstance(item, dict):
            for key, value in item.items():
                yield f"{path}.{key}"
                yield from paths(value, f"{path}.{key}")
        elif isinstance(item, list):
            for value in item:
                yield from paths(value, f"{path}[]")
        elif item is not None:
            kind = "number" if type(item) in (int, float) else type(item).__name__
            yield f"{path}: {kind}"

    found = set(paths(json.loads(json.dumps(data)), ""))
    # A key that leads to a longer path goes without saying.
    implied = {path[: mark.start()] for path in found for mark in re.finditer(r"[.:\[]", path)}
    return sorted(found - implied)


def state(value):
    """What a program can read from an object without calling it, as exact JSON data."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return state(value.tolist())
    if isinstance(value, dict):
        return {str(key): state(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [state(item) for item in value]
    if isinstance(value, co.Box):
        return state(dict(value.items()))
    if isinstance(value, co.Certificate):
        return value.statement
    if isinstance(value, co.Interval) and not dataclasses.is_dataclass(value):
        return [str(value.lo), str(value.hi)]
    if isinstance(value, co.Expr | co.Condition | Exception | Fraction | float):
        return str(value)
    if not type(value).__module__.startswith("certopt"):
        return str(value)
    found = {}
    for name, is_method in members(value).items():
        if is_method is None and name not in _SPECIAL:
            with contextlib.suppress(co.InputError):  # such as the midpoint of an empty range
                found[name] = state(getattr(value, name))
    return found


def command(line):
    """The exit status and the output of `python -m certopt`, run in this process."""
    handler, output = signal.getsignal(signal.SIGINT), io.StringIO()
    with (
        mock.patch("sys.argv", ["certopt", *line.split()]),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(),
    ):
        try:
            runpy.run_module("certopt", run_name="__main__")
        except SystemExit as end:
            return end.code, output.getvalue()
        finally:
            signal.signal(signal.SIGINT, handler)
    return 0, output.getvalue()


def flags(name):
    """Each flag of a command: None if it is a switch, and otherwise its choices, if it has any."""
    found = {}
    options = command(f"{name} --help")[1].partition("\nOptions:\n")[2]
    for names, value in re.findall(r"^  (-[-\w]+(?:(?:, | / )-[-\w]+)*)(?: (\S+))?", options, re.M):
        choices = value.strip("[]").split("|") if "|" in value else []
        found |= dict.fromkeys(re.findall(r"-[-\w]+", names), choices if value else None)
    return found


def describe_line(line):
    """Run a command line in a folder that has the files which the lines name."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("boxes.csv").write_text("x_lo,x_hi\n0,1\n2,3\n")
        Path("cut.json").write_text("{")
        samples()["certificate"].save("proof.json")
        Path("problems.toml").write_text(
            'version = 1\n[[problem]]\njob = "prove"\nclaim = "x < 1"\nbox = { x = [0, 1] }\n'
        )
        status, output = command(line)
    if "--json" not in line or not output:
        return {"status": status}
    data = json.loads(output)
    return {"status": status, "json": json_keys(data), "tol": data.get("tol")}


LINES = """\
--version
-h
enclose x*(1-x) x=0:1 --json
enclose x*(1-x) x=0:1 --tol 1e-6 --form taylor2 --level 2 --certificate out.json --json
minimize x*x-x x=0:1 --constraint x<=0.9 --json
maximize x*sin(x)+y*cos(x*y) x=0:9 y=0:9 --method level_bisection --tol 1e-3 --json
minimize sin(40*x)*sin(31*y) x=-9:9 y=-9:9 --max-boxes 1
minimize 2x x=0:1
maximize -x*log(x) x=0:1 --backend ball --precision 80 --timeout 30 --no-progress --json
solvable exp(x) x=0:1 --value 2 --json
solvable exp(x) x=0:1 --workers 2 --json
prove sin(x)<x x=0:1 --assuming x>=0.1 --json
prove x<1 x=0:1 --json
prove log(x)<2 x=-1:1 --json
roots 3*x-1 x=0:1 --json
local-minima cos(x) x=1:7 --json
local-minima cos(x) x=1:7 --all --json
approximate sin(x) x=0:0.01 --csv out.csv --json
curve x*x+y*y-1 x=-2:2 y=-2:2 --svg out.svg --json
exclude x-c boxes.csv c=0.5 --depth 1 --output out.csv --json
exclude x --boxes boxes.csv --variables x --value 2 --json
emit-c x*y --name product --variables y,x --output out.c
run problems.toml --json
run missing.toml
check proof.json --json
check cut.json --json
check missing.json
coq proof.json -o out.v
coq cut.json
unknown""".splitlines()


def record(folder):
    commands = re.findall(r"^  ([a-z][-a-z]*) ", command("--help")[1].split("Commands:")[1], re.M)
    parts = {
        "names": {
            f"{package}:{name}": describe_name(getattr(import_module(package), name))
            for package in PACKAGES
            for name in import_module(package).__all__
        },
        "objects": {name: describe_sample(value) for name, value in samples().items()},
        "flags": {name: flags(name) for name in commands},
        "lines": {line: describe_line(line) for line in LINES},
    }
    folder.mkdir(parents=True)
    for part, entries in parts.items():
        rows = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
