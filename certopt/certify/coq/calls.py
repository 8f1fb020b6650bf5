"""Facts proved by one call of `interval`."""

from collections.abc import Sequence
from typing import NamedTuple

from certopt.certify.coq.facts import Fact
from certopt.certify.coq.model.cells import Target
from certopt.certify.coq.model.hints import HintSearch, Side
from certopt.checker.arithmetic import WHOLE_LINE
from certopt.checker.terms import Terms
from certopt.checker.view import Box

_SUBTRACTING = {"<=": "Rminus_le", "<": "Rminus_lt", ">=": "Rminus_ge", ">": "Rminus_gt"}
_SUBTRACTING["!="] = "Rminus_not_eq"


class Aim(NamedTuple):
    """What the tactic is given, after the steps that lead there."""

    target: Target
    steps: tuple[str, ...]


def aim_at(terms: Terms, fact: Fact, *steps: str) -> Aim:
    """For a fact that is no equation. The tactic needs one side to be constant."""
    left, relation, right = fact
    if left.variables and right.variables:
        target = Target(terms.shared("sub", (left, right), None), relation, terms.zero)
        return Aim(target, (*steps, f"apply {_SUBTRACTING[relation]}"))
    if left.op == "abs" and relation == "<=" and not right.variables:
        return Aim(Target(left.args[0], "within", right), steps)
    return Aim(Target(*(fact.mirrored if right.variables else fact)), steps)


def sides_of(terms: Terms, cell: Box) -> list[Side]:
    ends = [() if end in WHOLE_LINE else (terms.constant(end),) for side in cell for end in side]
    return list(zip(ends[::2], ends[1::2]))


class Caller:
    """`search` is the latest one, for a report on why it failed."""

    search: HintSearch

    def __init__(self, terms: Terms, most_bits: int) -> None:
        self.terms, self.most_bits = terms, most_bits

    def steps(
        self,
        aims: Sequence[Aim],
        sides: Sequence[Side],
        names: Sequence[str],
        effort: float,
        is_plain: bool = False,
    ) -> list[str] | None:
        """The tactics that reach one of the aims, if the model finds any within the effort."""
        self.search = HintSearch(self.terms, [aim.target for aim in aims], sides, self.most_bits)
        call = self.search.best(effort, is_plain)
        return call and [*aims[call.target].steps, call.hints.tactic(names)]
