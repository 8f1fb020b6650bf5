"""Imports run downward only, and the public names are the ones that are meant."""

import ast
import re
import subprocess
import sys

import pytest
from support import ROOT

import certopt

# From the bottom up. A layer imports itself and those before it; the checker stands apart.
LAYERS = ["core", "expr", "algebra", "backends", "lazy", "forms", "problems", "contractors"]
LAYERS += ["engine", "export", "batch", "solvers", "certify", "geometry", "blackbox", "api"]
LAYERS += ["plotting", "__init__", "cli", "__main__"]
MODULES = sorted(set((ROOT / "certopt").rglob("*.py")) - {ROOT / "certopt/core/evaluator.py"})


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and not node.level:
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for package, *parts in (name.split(".") for name in names):
            if package == "certopt":
                yield parts[0] if parts and parts[0] in [*LAYERS, "checker"] else "__init__"


@pytest.mark.parametrize("path", MODULES, ids=lambda p: str(p.relative_to(ROOT / "certopt")))
def test_imports_run_downward(path):
    layer = path.relative_to(ROOT / "certopt").parts[0].removesuffix(".py")
    allowed = {"checker"} if layer == "checker" else {"checker", *LAYERS[: LAYERS.index(layer) + 1]}
    assert set(imported_layers(path)) <= allowed


@pytest.mark.parametrize("package", [certopt, certopt.blackbox, certopt.geometry])
def test_every_public_name_exists_and_is_in_the_reference(package):
    reference = set(re.findall(r"\w+", (ROOT / "docs/reference.md").read_text()))
    assert [name for name in package.__all__ if not hasattr(package, name)] == []
    assert set(package.__all__) <= reference


def test_import_leaves_the_heavy_libraries_for_later():
    code = "import certopt, sys; certopt.minimize('sin(x)', (0, 9)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"flint", "scipy", "sympy", "mpmath", "matplotlib", "click"} & set(loaded)


def test_the_checker_loads_without_the_solver():
    code = "import certopt.checker, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "certopt.backends", "certopt.expr", "certopt.engine"} & set(loaded)
