"""The exact backends' routines, called one at a time with no tape. `Interval` runs on these."""

from collections.abc import Callable
from functools import cache

from certopt.backends import DEFAULT_PRECISION
from certopt.backends.scalar import FloatingEnds, RationalEnds
from certopt.backends.selftest import require_arb, require_gmpy2
from certopt.backends.spans import Span
from certopt.core.numbers import Exact

_Routine = Callable[..., Span | None]


class _Routines(dict[str, _Routine]):
    """Each is looked up, and its libraries are tested, when it is first used."""

    def __init__(self, ends: FloatingEnds | RationalEnds) -> None:
        self._ends = ends

    def __missing__(self, op: str) -> _Routine:
        require_gmpy2()
        if self._ends.is_elementary(op):
            require_arb()
        self[op] = self._ends.routine(op)
        return self[op]


class Calculator:
    """Binary ends of `precision` bits or, if that is None, rational ends.

    `context().run(routines[op], *spans)` is an operation on spans that are not empty. Callers
    spell that out, since one more call in between would add a tenth to a product.
    """

    __slots__ = ("_ends", "context", "precision", "routines")

    def __init__(self, precision: int | None) -> None:
        self.precision = precision
        self._ends = FloatingEnds(precision) if precision else RationalEnds(DEFAULT_PRECISION)
        self.routines = _Routines(self._ends)
        self.context = self._ends.rounding_context().copy

    def read(self, lo: Exact, hi: Exact) -> Span | None:
        """Rounded outward; None if the ends are reversed or NaN."""
        if not lo <= hi:
            return None
        if self.precision is None:
            return self._ends.read(lo, hi)
        require_gmpy2()
        return self.context().run(self._ends.read, lo, hi)

    def write(self, span: Span) -> tuple[Exact, Exact]:
        if self.precision is None:
            return self._ends.write(span)
        return self.context().run(self._ends.write, span)

    def __reduce__(self) -> tuple[object, ...]:
        return calculator, (self.precision,)


@cache
def calculator(precision: int | None) -> Calculator:
    return Calculator(precision)
