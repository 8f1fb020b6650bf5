"""Precision escalation: each arithmetic takes over what the one before could not resolve."""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from typing import TypeVar

from certopt.backends import bits_for
from certopt.backends.base import Backend
from certopt.backends.exact import Ball, Rational
from certopt.backends.float64 import best_float64
from certopt.core.budget import Budget, Options
from certopt.core.limits import MAX_PRECISION
from certopt.core.numbers import Exact
from certopt.engine import tuning
from certopt.expr.graph import Graph

# The rung after doubles holds their numbers exactly.
_LEAST_BITS = 64
# With no other cause than cancellation, the precision doubles up to about this.
_ESCALATION_BITS = 8192

_Precision = TypeVar("_Precision", bound=Backend | int)  # an arithmetic, or the checker's bits


class Rung(Enum):
    """How the work at one precision ended."""

    LAST = auto()  # it is finished, or more bits cannot help
    GAINED = auto()
    IDLE = auto()


def ladder(
    options: Options, tol: Exact | None = None, graph: Graph | None = None
) -> Iterator[Backend]:
    """A named backend with a given precision is the only rung. Otherwise the precision doubles.

    `graph` holds the functions that a search will run.
    """
    name, precision = options.backend, options.precision
    if name in ("auto", "float64"):
        yield best_float64() if graph is None else best_float64().suited_to(graph)
    if name == "float64":
        return
    kind = Rational if name == "rational" else Ball
    bits = precision or bits_for(tol)
    if name == "auto":
        bits = max(bits, _LEAST_BITS)
    yield kind(bits)
    if precision is None or name == "auto":
        most = min(MAX_PRECISION, max(_ESCALATION_BITS, 4 * bits))
        while 2 * bits <= most:
            bits *= 2
            yield kind(bits)


def escalate(
    work: Callable[[_Precision], Rung],
    rungs: Iterable[_Precision],
    budget: Budget,
    patience: int = tuning.IDLE_RUNGS,
) -> None:
    """Call `work` on each rung until it is done, the budget is spent, or `patience` calls in a
    row after the first are idle. The time may run out inside a call, so what `work` has recorded
    must be true at every moment."""
    idle = -1
    for backend in rungs:
        outcome = budget.attempt(lambda: work(backend), lambda _: Rung.LAST)  # noqa: B023
        idle = idle + 1 if outcome is Rung.IDLE else 0
        if outcome is Rung.LAST or idle >= patience or budget.exhausted():
            return
