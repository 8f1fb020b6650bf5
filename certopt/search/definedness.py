"""Proving that functions are defined on a whole box."""

from collections.abc import Sequence

from certopt.backends.base import Array, Backend, is_empty, is_true
from certopt.core.budget import Budget, Options
from certopt.expr import guards
from certopt.expr.graph import Node
from certopt.search.bounding import width
from certopt.search.cells import Cells, mend_scores
from certopt.search.engine import Search, subdivide
from certopt.search.probes import Probe
from certopt.search.problem import Model

_BATCHES = 16
_EXACT_BOXES = 16
_SECONDS = 1.0


class _DomainSearch(Search):
    def __init__(self, model: Model, functions: Sequence[Node], backend: Backend) -> None:
        super().__init__(model.domain, backend)
        graph, guard = model.graph, guards.defined(*functions)
        (at_centre,) = model.at([side.apply("mid") for side in model.box], [guard])
        scores = [width(x) if guard.inputs & x.inputs else graph.zero for x in model.box]
        self._program = backend.compile(
            model.box, [guard, at_centre, graph.sum(functions), *scores]
        )

    def examine(self, boxes: Array) -> Cells:
        out = self._program(boxes)
        self.is_done = bool(is_empty(out[:, 2]).any())
        scores = mend_scores(self.backend.log_sizes(out[:, 3:, 1]), boxes, self.backend)
        return Cells(boxes, out[:, 1, :1], scores).where(~is_true(out[:, 0]))


def is_defined(model: Model, functions: Sequence[Node], backend: Backend) -> bool:
    """True only if proved, with a little subdivision and, at the edges, exact arithmetic."""
    guard = guards.defined(*functions)
    if guard.value is not None:
        return guard is model.graph.one
    search = _DomainSearch(model, functions, backend)
    budget = Budget(Options(max_boxes=_BATCHES * max(backend.least_batch, 8), timeout=_SECONDS))
    left = Cells.joined([subdivide(search, search.frame.outer[None], budget)[0], *search.aside])
    if len(left) == 0 or len(left) > _EXACT_BOXES:
        return len(left) == 0
    probe = Probe(model, [guard])
    return bool(is_true(probe(probe.frame.clipped(left.boxes))).all())
