"""What the geometric searches share: their coordinates are doubles, whatever the arithmetic."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from certopt.backends import ladder
from certopt.backends.base import Array, Backend, Floats, Program
from certopt.backends.domain import Domain
from certopt.backends.exact import Ball
from certopt.backends.float64 import Float64, best_float64
from certopt.core.budget import Options, positive_number
from certopt.core.errors import InputError
from certopt.core.numbers import Exact, from_double
from certopt.expr.graph import Node, reachable
from certopt.expr.tape import Tape
from certopt.forms.contraction import contract


class _AdoptedProgram(Program):
    def __init__(self, tape: Tape, backend: "InDoubles") -> None:
        super().__init__(tape, backend)
        self._program = backend.inner.load(tape)

    def run(self, boxes: Array, *more: Array) -> Array:
        return self.backend.adopt(self._program.run(boxes, *more))


class InDoubles(Float64):
    """Doubles in and out, with an exact backend in between."""

    least_batch = 8
    operation_cost = Ball.operation_cost

    def __init__(self, inner: Backend) -> None:
        super().__init__(vectorised=False)
        self.inner = inner

    @property
    def label(self) -> str:
        return self.inner.label

    def load(self, tape: Tape) -> Program:
        return _AdoptedProgram(tape, self)

    def __reduce__(self) -> tuple[object, ...]:
        return InDoubles, (self.inner,)


def arithmetic(options: Options) -> Backend:
    """The backend that the options ask for. A precision alone asks for balls."""
    rungs = ladder(options)
    first = next(rungs)
    if options.backend == "auto" and options.precision:
        first = next(rungs)
    return first if isinstance(first, Float64) else InDoubles(first)


def read_tol(tol: Any, domain: Domain, parts: int) -> Exact:
    """By default, the longest side of the box over `parts`."""
    if tol is not None:
        return positive_number(tol, "tol")
    outer = domain.on(best_float64()).outer
    default = float((outer[:, 1] / parts - outer[:, 0] / parts).max(initial=0))
    if default == math.inf:
        raise InputError("an unbounded box has no default tolerance: give tol")
    return positive_number(f"{default:.2g}", "tol") if default else from_double(1.0)


def width(interval: Node) -> Node:
    """Its upper end is at least the width; for an empty interval it is empty."""
    return interval - interval


def emptied_at_poles(values: Node, f: Node, box: Sequence[Node]) -> Node:
    """`values`, or nothing if working back from f = 0 leaves no point of the box.

    Around a pole every enclosure of f holds 0, so only this can show that f has no zero there.
    """
    if any(node.op in ("div", "tan") and node.args[-1].inputs for node in reachable([f])):
        return values.apply("restrict", f.graph.sum(contract(box, [(f, f.graph.zero)])))
    return values


def signs(ranges: Floats) -> Array:
    """1 or -1 where a range is proved to have that sign, and 0 elsewhere."""
    return (ranges[..., 0] > 0).astype(np.int8) - (ranges[..., 1] < 0)


def is_zero(ranges: Floats) -> Array:
    return (ranges[..., 0] == 0) & (ranges[..., 1] == 0)  # type: ignore[no-any-return]


def spans(lo: Floats, hi: Floats) -> Floats:
    intervals = np.empty((*lo.shape, 2))
    intervals[..., 0], intervals[..., 1] = lo, hi
    return intervals
