"""The results of range and optimisation questions."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from certopt.backends.spans import Span
from certopt.core.numbers import End
from certopt.core.printing import count_text
from certopt.results.box import Box, Point
from certopt.results.interval import EXACT, Interval, interval_text
from certopt.results.result import Certifiable, Rows, json_data, point_text


def _domain_rows(defined: bool) -> Rows:
    return [] if defined else [("domain", "f is not proved to be defined on the whole box")]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Enclosure(Interval, Certifiable):
    """An `Interval` that holds f(x) for every x of the box at which f is defined.

    `defined` is True only if f is proved to be defined on the whole box.
    """

    _calculator = EXACT
    _span: Span | None
    defined: bool
    tol: End | None = None

    def _resolution(self) -> End:
        return self.tol or math.inf

    def _rows(self) -> Rows:
        return [("range", f"{self}   {self.guarantee}"), *_domain_rows(self.defined)]

    def to_dict(self) -> dict[str, Any]:
        ends = json_data(Interval(self), self._resolution()) or {"lo": None, "hi": None}
        return {**ends, "is_empty": self.is_empty, **super().to_dict()}

    def __str__(self) -> str:
        return interval_text(self, self._resolution())

    def __repr__(self) -> str:
        stopped = "" if self.converged else ", converged=False"
        return f"Enclosure({self}, {self.guarantee}, defined={self.defined}{stopped})"

    def __reduce__(self) -> tuple[object, ...]:
        return _restore_enclosure, ({"_span": self._span, **vars(self)},)


def _restore_enclosure(fields: dict[str, Any]) -> Enclosure:
    return Enclosure(**fields)


@dataclass(frozen=True)
class LevelStep:
    """One test of a bisection on values: is `level` reached? `bracket` then holds the optimum."""

    level: Fraction
    answer: bool | None
    bracket: Interval


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Extremum(Certifiable):
    """The least or greatest value of f, and where it is taken.

    `value` holds the infimum (or supremum) of f over the feasible points at which f is defined;
    it is empty if there are proved to be none. `x` is an exact feasible point whose value lies in
    `value`, or None if none was found. Every optimiser lies in one of `regions`.

    Equality constraints may have no rational solution. Then `feasible_box` is a tiny box that is
    proved to hold such a feasible point, and `x` is only its midpoint.
    """

    kind: Literal["minimum", "maximum"]
    value: Interval
    x: Point | None
    regions: tuple[Box, ...]
    feasible_box: Box | None = None
    tol: End
    defined: bool = True
    steps: tuple[LevelStep, ...] = ()

    @property
    def infeasible(self) -> bool:
        """Whether it is proved that no point is feasible and has a value."""
        return self.value.is_empty

    @property
    def floor(self) -> range | None:
        """The integers that the optimum, rounded down, may be; None unless `value` is bounded."""
        if self.infeasible or not self.value.is_bounded:
            return None
        return range(math.floor(self.value.lo), math.floor(self.value.hi) + 1)

    def _resolution(self) -> End:
        return self.tol

    def _rows(self) -> Rows:
        if self.infeasible:
            return [(self.kind, f"none: no point is feasible and has a value   {self.guarantee}")]
        place = "no point found" if self.x is None else point_text(self.x, self.tol)
        return [
            (self.kind, f"{interval_text(self.value, self.tol)}   {self.guarantee}"),
            ("at", f"{place}   ({count_text(len(self.regions), 'region')})"),
            *_domain_rows(self.defined),
        ]

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "infeasible": self.infeasible}
