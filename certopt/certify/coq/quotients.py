"""Claims beside a point at which a quotient is 0/0, such as the relative error of a sine at 0.

No bisection gets past that point. Around it, Cauchy's mean value theorem puts the quotient of the
derivatives, at some point between, in the place of the quotient.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gmpy2 import mpq

from certopt.certify.coq.calls import Caller, aim_at, sides_of
from certopt.certify.coq.facts import Fact
from certopt.certify.coq.model.hints import Side
from certopt.certify.coq.slopes import derivative, side_conditions
from certopt.certify.coq.terms import numeral, substituted, variable
from certopt.certify.coq.trees import TreeProver
from certopt.checker.arithmetic import Number
from certopt.checker.terms import Term

_EFFORT, _TRIES, _SHRINKING = 5, 8, 4
_BETWEEN = "between"


class Near(NamedTuple):
    """Lines that prove the claim for lo <= x <= hi, given that x is not the point."""

    lo: Number
    hi: Number
    lines: list[str]


class Quotients:
    """For statements in one variable."""

    def __init__(self, trees: TreeProver, caller: Caller) -> None:
        self.trees, self.caller, self.terms = trees, caller, trees.terms

    def near(self, claim: Fact, point: Number, side: Side, width: Number) -> Near | None:
        """For a claim with such a quotient, or one that a term is not 0 beside its zero."""
        if claim.relation == "==" or not (found := self._vanishing(claim, point)):
            return None
        quotient, zeros = found
        has_left = not any(end.value is not None and end.value >= point for end in side[0])
        has_right = not any(end.value is not None and end.value <= point for end in side[1])
        radius = mpq(2) ** (width.numerator.bit_length() - width.denominator.bit_length() - 2)
        for _ in range(_TRIES):
            lo, hi = point - radius * has_left, point + radius * has_right
            if lines := self._lines(claim, quotient, zeros, (lo, hi, point), side):
                return Near(lo, hi, lines)
            radius /= _SHRINKING
        return None

    def _vanishing(self, claim: Fact, point: Number) -> tuple[Term | None, dict[Term, str]] | None:
        """The quotient if there is one, and the terms that are 0 at the point, with the tactics."""
        terms = self.terms
        for term in terms.order((claim.left, claim.right)):
            if term.op == "div" and all(arg.variables for arg in term.args):
                zeros = {arg: self._zero_tactic(arg, point) for arg in term.args}
                if all(zeros.values()):
                    return term, zeros
        if claim.relation != "!=":
            return None
        is_bare = claim.right is terms.zero
        term = claim.left if is_bare else terms.shared("sub", (claim.left, claim.right), None)
        return (None, {term: tactic}) if (tactic := self._zero_tactic(term, point)) else None

    def _zero_tactic(self, term: Term, point: Number) -> str:
        value = substituted(self.terms, term, {variable(self.terms, 0): self.terms.constant(point)})
        if any(part.op in ("floor", "ceil") for part in self.terms.order((term,))):
            return ""
        return self.caller.equation(value, self.terms.zero) or ""

    def _lines(
        self,
        claim: Fact,
        quotient: Term | None,
        zeros: dict[Term, str],
        ends: Sequence[Number],
        side: Side,
    ) -> list[str] | None:
        terms, trees, (x,) = self.terms, self.trees, self.trees.names
        (around,) = sides_of(terms, ((ends[0], ends[1]),))
        f, g = quotient.args if quotient else (*zeros, *zeros)
        slopes = [derivative(trees.printer, part, 0)[0] for part in (f, g)]
        last = "lra"
        if quotient:
            moved = {variable(terms, 0): variable(terms, 1)}
            ratio = substituted(terms, terms.shared("div", tuple(slopes), None), moved)
            moved_claim = claim.mapped(lambda root: substituted(terms, root, {quotient: ratio}))
            sides = [(side[0] + around[0], side[1] + around[1]), around]
            if not (steps := self.caller.for_claim(moved_claim, [], sides, [x, _BETWEEN], _EFFORT)):
                return None
            last = ". ".join(steps)
        needs = [*side_conditions(terms, f), *side_conditions(terms, g)]
        needs.append(Fact(slopes[1], "!=", terms.zero))
        calls = [self.caller.steps([aim_at(terms, n)], [around], [_BETWEEN], 1) for n in needs]
        tactics = [steps[0] for steps in calls if steps]
        if len(tactics) < len(needs):
            return None
        top, bottom = map(trees.function, (f, g))
        rise, run = (trees.partials(part)[0][0] for part in (f, g))
        given = " ".join([top, bottom, rise, run, *map(numeral, ends), x])
        holds = " | ".join(
            f"refine ({name}_holds {_BETWEEN} _); repeat split" for name in (rise, run)
        )
        unfolded = ", ".join(dict.fromkeys((top, bottom)))
        if quotient:
            opened = ", ".join(dict.fromkeys((rise, run)))
            last = f"unfold {unfolded} in same. rewrite same. unfold {opened}. {last}"
        else:
            last = f"unfold {bottom} in apart. {last}"
        return [
            f"destruct (cauchy_mean_value {given})",
            f"  as (apart & {_BETWEEN} & range & same).",
            "1-3: lra.",
            f"{{ unfold {top}. {zeros[f]}. }}",
            f"{{ unfold {bottom}. {zeros[g]}. }}",
            f"{{ intros {_BETWEEN} range. repeat apply conj; [{holds} | unfold {run}].",
            f"  all: [> {' | '.join(tactics)}]. }}",
            f"{last}.",
        ]
