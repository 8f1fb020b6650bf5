"""How a search for a solution or a counterexample ended."""

from collections.abc import Sequence
from dataclasses import dataclass

from certopt.backends.base import Array
from certopt.core.budget import Budget
from certopt.engine.loop import PAUSED
from certopt.problems.domain import Domain
from certopt.results.box import Box
from certopt.results.verdict import Witness


@dataclass(frozen=True)
class Outcome:
    """With neither a witness nor a reason, it is proved that there is no such point."""

    witness: Witness | None
    unresolved: Sequence[Box] = ()
    reason: str | None = None
    has_split_kinks: bool = False  # a hint for the certificate

    @staticmethod
    def left_open(
        domain: Domain, boxes: Array, reason: str | None, stuck: str, budget: Budget
    ) -> "Outcome":
        """With no witness. `stuck` says why boxes are left, unless something has run out."""
        if len(boxes) == 0:
            return Outcome(None)
        reason = (budget.exhausted() or stuck) if reason in (None, PAUSED) else reason
        return Outcome(None, domain.boxes(boxes), reason)
