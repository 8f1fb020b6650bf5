"""Facts proved by one call of `interval`."""

from collections.abc import Sequence
from typing import NamedTuple

from certopt.certify.coq.facts import Fact
from certopt.certify.coq.model.cells import Target
from certopt.certify.coq.model.hints import HintSearch, Side
from certopt.certify.coq.terms import substituted
from certopt.checker.arithmetic import WHOLE_LINE
from certopt.checker.terms import Term, Terms
from certopt.checker.view import Box

_SUBTRACTING = {"<=": "Rminus_le", "<": "Rminus_lt", ">=": "Rminus_ge", ">": "Rminus_gt"}
_SUBTRACTING["!="] = "Rminus_not_eq"
_JOINING = ("quotient_minus_1", "one_minus_quotient")
_AT_ONCE = 0.25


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


def _is_fraction(term: Term) -> bool:
    return term.op == "div" or (term.value is not None and term.value.denominator > 1)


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

    def for_claim(
        self,
        claim: Fact,
        others: Sequence[Aim],
        sides: Sequence[Side],
        names: Sequence[str],
        effort: float,
    ) -> list[str] | None:
        """As `steps`, for a claim and other aims.

        In a/b - 1 all the digits of 1/b count, and in (a - b)/b only the first few. So a relative
        error that is not proved at once is put over its denominator.
        """
        terms, aims = self.terms, [aim_at(self.terms, claim), *others]
        errors = [
            (term, k)
            for term in terms.order((claim.left, claim.right))
            for k in (0, 1)
            if term.op == "sub" and term.args[1 - k] is terms.one and _is_fraction(term.args[k])
        ]
        if len(errors) != 1 or not errors[0][0].variables or effort <= _AT_ONCE:
            return self.steps(aims, sides, names, effort)
        if (steps := self.steps(aims, sides, names, _AT_ONCE)) or 0 in self.search.false:
            return steps or self.steps(aims, sides, names, effort)
        ((error, k),) = errors
        a, b = error.args[k].args
        if apart := self.steps([aim_at(terms, Fact(b, "!=", terms.zero))], sides, names, _AT_ONCE):
            joined = terms.shared(
                "div", (terms.shared("sub", (b, a) if k else (a, b), None), b), None
            )
            claim = claim.mapped(lambda side: substituted(terms, side, {error: joined}))
            aims[0] = aim_at(terms, claim, f"rewrite {_JOINING[k]} by {apart[0]}")
        return self.steps(aims, sides, names, effort)

    def constant(self, fact: Fact) -> str | None:
        """The tactic for a fact with no variable."""
        if fact.relation == "==":
            return self.equation(fact.left, fact.right)
        steps = self.steps([aim_at(self.terms, fact)], [], [], effort=1)
        return steps[0] if steps else None

    def equation(self, a: Term, b: Term) -> str | None:
        """The tactic for two constants that are computed exactly, and are equal."""
        below, above = self.constant(Fact(a, "<=", b)), self.constant(Fact(b, "<=", a))
        both = below if below == above else f"[{below} | {above}]"
        return below and above and f"apply Rle_antisym; {both}"
