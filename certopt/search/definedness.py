"""Proving that a function is defined on a whole box, or on its feasible part."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from certopt.backends.base import Array, Backend, is_true
from certopt.core.budget import Budget, Options
from certopt.expr import guards
from certopt.expr.graph import Node, reachable
from certopt.search.bounding import width
from certopt.search.cells import Cells, mend_scores
from certopt.search.clusters import merged
from certopt.search.engine import Search, subdivide
from certopt.search.probes import Probe
from certopt.search.problem import Constraint, Model
from certopt.search.singular import fails, fails_everywhere

_QUICK_BATCHES, _QUICK_SECONDS = 16, 1.0
_MOST_CLUSTERS = 16


class Definedness(NamedTuple):
    is_proved: bool
    undefined_at: dict[str, Any] | None = None  # a feasible point with no value, if one is known


class _DomainSearch(Search):
    """`is_doubtful` is the condition that a point is feasible and not proved to have a value."""

    def __init__(self, model: Model, is_doubtful: Node, is_lost: Node, backend: Backend) -> None:
        super().__init__(model.domain, backend)
        scores = [
            width(x) if is_doubtful.inputs & x.inputs else model.graph.zero for x in model.box
        ]
        self._program = backend.compile(model.box, [fails(is_doubtful), is_lost, *scores])

    def examine(self, boxes: Array) -> Cells:
        out = self._program(boxes)
        is_lost = is_true(out[:, 1])
        scores = mend_scores(self.backend.log_sizes(out[:, 2:, 1]), boxes, self.backend)
        cells = Cells(boxes, -scores.max(axis=1, keepdims=True), scores)
        self.set_aside(cells.where(is_lost))
        self.is_done |= bool(is_lost.any())
        return cells.where(~is_true(out[:, 0]) & ~is_lost)


def is_defined(model: Model, f: Node, backend: Backend) -> bool:
    """True only if a short search proves it for the whole box."""
    budget = Budget(Options(timeout=_QUICK_SECONDS))
    allowance = _QUICK_BATCHES * max(backend.least_batch, 8)
    return definedness(model, f, (), backend, budget, allowance).is_proved


def definedness(
    model: Model,
    f: Node,
    constraints: Sequence[Constraint],
    backend: Backend,
    budget: Budget,
    allowance: int,
) -> Definedness:
    graph, guard = model.graph, guards.defined(f)
    if guard is not graph.one and constraints:
        guard = _given(guard, constraints)
    if guard is graph.one:
        return Definedness(True)
    is_feasible = graph.all(c.truth for c in constraints)
    is_doubtful = ~guard & is_feasible
    is_surely_feasible = graph.all(
        graph.certain(c.truth) & guards.defined(c.function) for c in constraints
    )
    is_lost = is_surely_feasible & fails(graph.one.apply("restrict", f))
    search = _DomainSearch(model, is_doubtful, is_lost, backend)
    left = search.take_aside(subdivide(search, search.frame.outer[None], budget, allowance)[0])
    if len(left) == 0:
        return Definedness(True)
    probe = Probe(model, [is_lost])
    clusters = probe.frame.clipped(merged(left.boxes, backend))
    for boxes in (left.boxes[-2:], clusters[:_MOST_CLUSTERS]):
        points = probe.new_points(boxes)
        for point in points[is_true(probe(points)[:, 0])]:
            return Definedness(False, probe.frame.exact_point(point))
    is_few = len(clusters) <= _MOST_CLUSTERS
    return Definedness(
        is_few and all(fails_everywhere(model, is_doubtful, box) for box in clusters)
    )


def _given(guard: Node, constraints: Sequence[Constraint]) -> Node:
    """The guard at feasible points, where each comparison that restates a constraint is true."""
    from certopt.forms.algebraic import NormalForms

    graph = guard.graph
    wanted: list[tuple[Node, Node, tuple[str, ...]]] = []
    for node in reachable([guard]):
        if node.op == "lt" and node.args[0] is graph.zero and node.args[1].op == "abs":
            inner = node.args[1].args[0]
            wanted += [(node, inner, ("<", "!=")), (node, -inner, ("<", "!="))]
        elif node.op in ("lt", "le"):
            symbols = ("<",) if node.op == "lt" else ("<", "<=", "==")
            wanted.append((node, node.args[0] - node.args[1], symbols))
    forms = NormalForms([*(c.function for c in constraints), *(entry[1] for entry in wanted)])
    implied = {
        node: graph.one
        for node, difference, symbols in wanted
        if any(
            c.symbol in symbols and forms.is_positive_multiple(difference, c.function)
            for c in constraints
        )
    }
    return graph.substitute([guard], implied)[0]
