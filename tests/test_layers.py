"""Imports run downward only and in no circle, and the public names are the ones that are meant."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter

import pytest
from support import ROOT

import certopt

# From the bottom up. A layer imports itself and those before it; the checker stands apart.
LAYERS = ["core", "expr", "algebra", "backends", "results", "forms", "problems", "contractors"]
LAYERS += ["engine", "batch", "solvers", "certify", "geometry", "blackbox", "api", "formats"]
LAYERS += ["plotting", "certopt", "cli", "__main__"]
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text()
    for path in sorted((ROOT / "certopt").rglob("*.py"))
}


def module_of(file):
    return file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def layer_of(module):
    return module.split(".")[:2][-1]


def nodes_that_run(node):
    """All of a syntax tree, functions included, but for what only a type checker reads."""
    yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from nodes_that_run(child)


def imported_names(file, text):
    for node in nodes_that_run(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = file.split("/")[: -node.level] if node.level else []
            for alias in node.names:
                yield ".".join(filter(None, [*package, node.module, alias.name]))


def import_graph(sources):
    """The modules of certopt that each one imports."""
    graph = {module_of(file): set() for file in sources}
    for file, text in sources.items():
        module = module_of(file)
        for name in imported_names(file, text):
            parts = name.split(".")
            prefixes = (".".join(parts[: i + 1]) for i in range(len(parts)))
            chain = [prefix for prefix in prefixes if prefix in graph]
            # The packages on the way run too, but for the importer's own, which have begun.
            graph[module] |= {p for p in chain if p == chain[-1] or not module.startswith(f"{p}.")}
        graph[module].discard(module)
    return graph


def upward_imports(graph):
    def is_allowed(layer, target):
        if "checker" in (layer, target):
            return target == "checker"
        return layer in LAYERS and target in LAYERS[: LAYERS.index(layer) + 1]

    edges = ((module, target) for module, targets in graph.items() for target in sorted(targets))
    return [edge for edge in edges if not is_allowed(*map(layer_of, edge))]


def circle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


@pytest.fixture(scope="module")
def graph():
    return import_graph(SOURCES)


def test_imports_run_downward(graph):
    assert upward_imports(graph) == []


def test_no_files_import_each_other_in_a_circle(graph):
    assert circle_in(graph) == []


@pytest.mark.parametrize(
    ("text", "is_seen"),
    [
        ("import certopt.expr.b", True),
        ("from certopt.expr import b", True),
        ("def f():\n    from certopt.expr.b import name", True),
        ("class C:\n    def f(self):\n        from ..expr import b", True),
        ("from ..expr.b import name", True),
        ("if TYPE_CHECKING:\n    pass\nelse:\n    import certopt.expr.b", True),
        ("if not TYPE_CHECKING:\n    import certopt.expr.b", True),
        ("if TYPE_CHECKING:\n    import certopt.expr.b", False),
    ],
)
def test_a_planted_circle_is_caught(text, is_seen):
    planted = import_graph(
        {"certopt/core/a.py": text, "certopt/expr/b.py": "from certopt.core.a import name"}
    )
    assert bool(circle_in(planted)) is is_seen
    assert upward_imports(planted) == [("certopt.core.a", "certopt.expr.b")] * is_seen


def test_nothing_is_imported_by_string():
    by_string = re.compile(r"\b(import_module|__import__|importlib\.util|runpy)\b")
    assert [file for file, text in SOURCES.items() if by_string.search(text)] == []


def test_formulas_are_lowered_for_a_backend_with_an_encloser():
    calls = [
        (file, node.lineno)
        for file, text in SOURCES.items()
        if layer_of(module_of(file)) != "expr" and "lower(" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "lower"
        if len(node.args) + len(node.keywords) < 4
    ]
    assert calls == []


def test_no_folder_has_more_than_20_files():
    files = [p for p in (ROOT / "certopt").rglob("*") if p.suffix in (".py", ".pyi", ".c", ".h")]
    counts = Counter(path.parent for path in files)
    assert {folder.name: count for folder, count in counts.items() if count > 20} == {}


def test_any_is_rare():
    assert sum(len(re.findall(r"\bAny\b", text)) for text in SOURCES.values()) < 250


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
