"""What the searches of this package return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from certopt.blackbox.dlsp.surrogate import Surrogate
from certopt.core.printing import count_text, rounded_text
from certopt.results.result import NOT_IN_JSON, Rows
from certopt.results.roots import CriticalPoints, LocalMinima

if TYPE_CHECKING:
    from certopt.blackbox.dlsp.fitting import Fit


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitCriticalPoints(CriticalPoints):
    """The critical points of a fit. They are proved for the polynomial, not for the function."""

    solver: str
    _surface: Surrogate


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Minimizers(LocalMinima):
    """The local minimisers of a black box, as far as its `guarantee` goes.

    Each `box` is where a minimiser of the function is taken to lie, and `value` what the function
    is taken to be there. `fit` is the polynomial, if only one was used, and `pieces` their number.
    `error_bound` bounds |fit - f| on the box if the assumption holds.
    """

    evaluations: int
    degree: int
    pieces: int = 1
    confidence: float | None = None
    error_bound: float | None = None
    fit: "Fit | None" = field(default=None, metadata=NOT_IN_JSON)
    _surface: Surrogate

    def _headline(self, counts: str) -> str:
        if self.guarantee == "heuristic" or not self.complete:
            return super()._headline(counts)
        # A capture guarantee does not say that each listed point is near a minimiser.
        tol = rounded_text(self.tol, 6, 1)
        return f"{counts}; each minimiser is within {tol} of one   {self.guarantee}"

    def _rows(self) -> Rows:
        pieces = "" if self.pieces == 1 else f"{self.pieces:,} pieces of at most "
        counted = count_text(self.evaluations, "evaluation")
        return [*super()._rows(), ("fit", f"{pieces}degree {self.degree}, {counted}")]
