"""Lists of roots and of critical points."""

from dataclasses import dataclass
from fractions import Fraction

from certopt.core.numbers import End
from certopt.core.printing import count_text
from certopt.results.box import Box
from certopt.results.interval import Interval
from certopt.results.result import Certifiable, Result, Rows, listing, point_text


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _Listing(Result):
    """Anything not listed lies in `unresolved`; `complete` says that nothing is."""

    unresolved: tuple[Box, ...] = ()
    complete: bool
    tol: End

    def _resolution(self) -> End:
        return self.tol

    def _headline(self, counts: str) -> str:
        if self.complete:
            return f"{counts}, and no other   {self.guarantee}"
        left = count_text(len(self.unresolved), "unresolved box", "unresolved boxes")
        return f"{counts}{f', and {left}' * bool(self.unresolved)}   {self.guarantee}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Roots(_Listing, Certifiable):
    """Each box of `isolated` holds exactly one root, and no two hold the same."""

    isolated: tuple[Box, ...]

    def _rows(self) -> Rows:
        headline = ("roots", self._headline(f"{len(self.isolated):,}"))
        return [headline, *listing("root", self.isolated), *listing("open", self.unresolved)]


@dataclass(frozen=True, repr=False)
class CriticalPoint:
    """`box` holds one critical point, `x` is a point of `box`, and `value` holds f there.

    `index` is the number of negative eigenvalues of the Hessian, or None if it is singular.
    """

    box: Box
    x: dict[str, Fraction]
    value: Interval
    index: int | None = None

    def __repr__(self) -> str:
        return f"{point_text(self.x)}   f in {self.value}"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LocalMinima(_Listing):
    """The local minimisers in the interior of the box, lowest first."""

    minima: tuple[CriticalPoint, ...]

    def _rows(self) -> Rows:
        headline = ("minima", self._headline(f"{len(self.minima):,}"))
        return [headline, *listing("minimum", self.minima), *listing("open", self.unresolved)]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CriticalPoints(LocalMinima):
    """The points of the box where the gradient is zero. A saddle is any that is no extremum."""

    maxima: tuple[CriticalPoint, ...]
    saddles: tuple[CriticalPoint, ...]

    def _rows(self) -> Rows:
        counts = [
            count_text(len(self.minima), "minimum", "minima"),
            count_text(len(self.maxima), "maximum", "maxima"),
            count_text(len(self.saddles), "saddle"),
        ]
        return [
            ("critical", self._headline(", ".join(counts))),
            *listing("minimum", self.minima),
            *listing("maximum", self.maxima),
            *listing("saddle", self.saddles),
            *listing("open", self.unresolved),
        ]
