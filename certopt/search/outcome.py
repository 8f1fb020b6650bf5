"""How a search for a solution or a counterexample ended."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from certopt.core.box import Box
from certopt.core.budget import Budget
from certopt.core.verdict import Verdict, Witness
from certopt.search.problem import Problem


@dataclass(frozen=True)
class Outcome:
    """With neither a witness nor a reason, it is proved that there is no such point."""

    witness: Witness | None
    unresolved: Sequence[Box] = ()
    reason: str | None = None

    def verdict(
        self, question: Literal["solvable", "claim"], problem: Problem, budget: Budget
    ) -> Verdict:
        is_found = self.witness is not None
        return Verdict(
            question=question,
            answer=None if self.reason else is_found == (question == "solvable"),
            witness=self.witness,
            unresolved=tuple(self.unresolved),
            converged=self.reason is None,
            reason=self.reason,
            work=budget.work(),
            _problem=problem,
        )
