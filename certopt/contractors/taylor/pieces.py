"""A function of one variable as polynomials on pieces of the line, which are made on demand."""

from collections.abc import Callable
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from certopt.backends.base import Array, Backend, Floats, Program, is_bounded
from certopt.core.clock import clock
from certopt.core.numbers import exact_number, finite
from certopt.expr.graph import Graph
from certopt.forms.adaptive.expansion import Expander

# The first pieces are so many bits more accurate than the function is large.
_FIRST_ACCURACY = 28
# A piece is made again for cells so many halvings narrower, once its error is all that they show.
_ZOOM = 4
# Attempts that fail may take so many products of intervals, and then no more than the search's own
# work. One product costs so many operations of the kernel.
_CREDIT, _PRODUCT_COST = 30_000, 1_000
# An attempt that fails ends early: one that succeeds would cost about so many times as much.
_UNFINISHED = 2

_Set = TypeVar("_Set")


class Local(NamedTuple, Generic[_Set]):
    """On one side: f(x) is in `values`, and in at_centre + slopes * (x - centre)."""

    values: _Set
    centre: _Set
    at_centre: _Set
    slopes: _Set


@lru_cache(maxsize=32)
def _polynomial_program(backend: Backend, count: int) -> Program:
    """From a side, and a piece's centre, radius and `count` coefficients, to a `Local`."""
    graph = Graph()
    x, centre, radius, *b = inputs = graph.new_inputs(3 + count)
    middle = x.apply("mid")
    t, u = (middle - centre) / radius, (x - middle) / radius
    # In powers of the offset from the side's own middle, terms no longer cancel.
    for first in range(count - 1):
        for k in reversed(range(first, count - 1)):
            b[k] += t * b[k + 1]
    bend = graph.zero
    for k in reversed(range(2, count)):
        bend = b[k] + u * bend
    values, slopes = b[0] + u * b[1] + u**2 * bend, (b[1] + u * bend) / radius
    return backend.compile(inputs, Local(values, middle, b[0], slopes))


class Pieces:
    """Each piece holds whole cells of the search, and so all their later parts.

    Their cost is kept here and not on the clock: a case of a claim that was cut short for it would
    start again, and make them all anew. Only the first failure counts there, which brings on the
    forms of fixed order.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend, self._zero = backend, backend.around(0.0)[0]
        self._spans: Array = np.empty((0, 2), dtype=backend.dtype)
        self._inputs: list[Array] = []
        self._is_accurate: list[bool] = []
        self._failures: list[tuple[float, float]] = []
        self._wasted, self._price = 0.0, 0.0

    def __len__(self) -> int:
        return len(self._inputs)

    def find(self, sides: Array) -> Array:
        """For each side (N, 2), the newest piece that holds it; -1 if there is none."""
        found = np.full(len(sides), -1)
        if len(sides) and len(self._spans):
            lo, hi = sides.T
            is_near = (self._spans[:, 0] <= lo.max()) & (hi.min() <= self._spans[:, 1])
            for piece in is_near.nonzero()[0]:
                found[(self._spans[piece, 0] <= lo) & (hi <= self._spans[piece, 1])] = piece
        return found

    def evaluate(self, sides: Array, pieces: Array) -> Array:
        """The fields of `Local` (N, 4, 2), on sides that lie in those pieces."""
        used = np.bincount(pieces).nonzero()[0]
        # A few lengths of tape serve all degrees.
        count = -((2 - max(len(self._inputs[piece]) for piece in used)) // 4) * 4
        table: Array = np.full((len(used), 2 + count, 2), self._zero, dtype=self._backend.dtype)
        for row, piece in enumerate(used):
            table[row, : len(self._inputs[piece])] = self._inputs[piece]
        inputs = table[0] if len(used) == 1 else table[used.searchsorted(pieces)]
        return _polynomial_program(self._backend, count)(sides[:, None], inputs)

    def cover(
        self, expander: Expander, sides: Array, worths: Callable[[], Floats], work: float
    ) -> None:
        """Add pieces for runs of the sides whose `worths`, in operations, pay for one, while the
        waste of failed attempts is within the search's `work`. The first attempt is free."""
        stack = [sides[:, 0].argsort()]
        while stack and self._wasted < _CREDIT * _PRODUCT_COST + work:
            rows = stack.pop()
            if self._price and worths()[rows].sum() < self._price:
                continue
            if self._add(expander, sides[rows], _FIRST_ACCURACY) or len(rows) == 1:
                continue
            middles = self._backend.approximate(sides[rows, 0] / 2 + sides[rows, 1] / 2)
            cut = int(np.searchsorted(middles, middles[0] / 2 + middles[-1] / 2))
            cut = min(max(cut, 1), len(rows) - 1)
            stack += [rows[cut:], rows[:cut]]

    def sharpen(self, expander: Expander, sides: Array) -> bool:
        """Whether any run of neighbours among the sides has got a more accurate piece."""
        log_widths, count, pieces = self._backend.log_widths, len(self), self.find(sides)
        sides, pieces = sides[pieces >= 0], pieces[pieces >= 0]
        is_small = log_widths(sides) < log_widths(self._spans[pieces]) - _ZOOM
        sides = sides[is_small & np.array(self._is_accurate, dtype=bool)[pieces]]
        sides = sides[sides[:, 0].argsort()]
        for run in np.split(sides, 1 + (sides[1:, 0] > sides[:-1, 1]).nonzero()[0]):
            if len(run):
                self._add(expander, run, self._backend.precision)
        return len(self) > count

    def _add(self, expander: Expander, sides: Array, accuracy: int) -> bool:
        span = np.array([[sides[:, 0].min(), sides[:, 1].max()]], dtype=sides.dtype)
        if not is_bounded(span)[0] or span[0, 0] == span[0, 1]:
            return False
        near, far = self._backend.approximate(span[0])
        # Where most of a failed interval is tried again, it would fail again.
        if any(min(far, hi) - max(near, lo) > 0.8 * (hi - lo) for lo, hi in self._failures[-64:]):
            return False
        before = expander.products
        lo, hi = (finite(exact_number(end)) for end in span[0])
        found = expander(lo, hi, accuracy)
        cost = (expander.products - before) * _PRODUCT_COST
        price = cost * (_UNFINISHED if found is None else 1)
        self._price = max(price, (self._price + price) / 2)
        self._wasted += -cost / 2 if found and found.is_accurate else cost
        if found is None:
            clock.operations += 0 if self._failures else cost
            self._failures.append((near, far))
            return False
        place = [(found.centre, found.centre), (found.radius, found.radius)]
        self._inputs.append(self._backend.enclose([*place, *found.coefficients]))
        self._is_accurate.append(found.is_accurate)
        self._spans = np.concatenate([self._spans, span])
        return True
