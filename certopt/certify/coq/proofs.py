"""Proofs of the theorems, as a person would write them.

They take the logic apart, and end each case with `lra` or one call of `interval`. Only where
neither will do is there a tree of lemmas.
"""

import re
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from gmpy2 import mpq

from certopt.certify.coq.calls import Caller, aim_at
from certopt.certify.coq.facts import (
    FALSE,
    TRUE,
    Condition,
    Fact,
    Junction,
    facts_in,
    mapped,
    parts_of,
    replaced,
    terms_in,
    written,
)
from certopt.certify.coq.model.hints import HintSearch, Side
from certopt.certify.coq.plan import is_affine, is_linear
from certopt.certify.coq.quotients import Quotients
from certopt.certify.coq.terms import Printer, expanded, expansion, substituted, variable
from certopt.certify.coq.trees import TreeProver
from certopt.certify.effort import Uncertified
from certopt.checker.arithmetic import WHOLE_LINE, always, is_bounded
from certopt.checker.rules import Goal
from certopt.checker.statement import Statement
from certopt.checker.terms import Term
from certopt.core.errors import InputError

# The model's effort on a case: before the case is split, and in several variables or one.
_GLANCE, _EFFORT, _EFFORT_IN_ONE_VARIABLE = 0.1, 0.7, 20
_MOST_CASES, _CUT_GRID = 500, 1024
_ONE_STEP = re.compile(r"(apply \w+\. )?(lra|interval[^.]*)\.")
_BY_CONTRADICTION = {"<=": "Rnot_lt_le", "<": "Rnot_le_lt", ">=": "Rnot_lt_ge", ">": "Rnot_le_gt"}
_BY_CONTRADICTION["=="] = "by_contradiction"
_DENYING = {"<=": "Rgt_not_le", "<": "Rge_not_lt", ">=": "Rlt_not_ge", ">": "Rle_not_gt"}
_DECIDING = {"<=": "Rle_or_lt", "<": "Rlt_or_le", ">=": "Rge_or_gt", ">": "Rgt_or_ge"}

Hypothesis = tuple[str, Condition]


class _Context(NamedTuple):
    """The hypotheses of a case. `sides` has what `interval` reads from them."""

    sides: tuple[Side, ...]
    facts: tuple[Fact, ...] = ()
    others: tuple[tuple[str, Fact], ...] = ()  # the facts that it does not read
    choices: tuple[Hypothesis, ...] = ()  # still to be split into cases
    depth: int = 0  # of bullets


def _bound_on_variable(given: Fact) -> Fact | None:
    """The fact as `x relation c` or `abs(x) relation c`, if it is one."""
    fact = given.mirrored if given.right.variables else given
    inner = fact.left.args[0] if fact.left.op == "abs" else fact.left
    is_bound = inner.op == "variable" and not fact.right.variables and fact.relation[0] in "<>"
    return fact if is_bound else None


def _settled(known: Fact, truth: Condition, fact: Fact) -> Condition:
    return truth if fact == known else fact


def _branching(tactic: str, proofs: Sequence[list[str]], depth: int) -> list[str]:
    """A tactic, and the proofs of the goals that it leaves."""
    if all(proof == proofs[0] for proof in proofs) and _ONE_STEP.fullmatch("\n".join(proofs[0])):
        return [f"{tactic}; {proofs[0][0].replace('. ', '; ')}"]
    bullet = "-+*"[depth % 3] * (depth // 3 + 1)
    return [f"{tactic}."] + [
        f"{' ' * len(bullet) if k else bullet} {line}"
        for proof in proofs
        for k, line in enumerate(proof)
    ]


class Prover:
    def __init__(self, statement: Statement, printer: Printer, most_bits: int) -> None:
        self.statement, self.rules, self.terms = statement, statement.rules, statement.terms
        self.printer, self.caller = printer, Caller(self.terms, most_bits)
        self.trees = TreeProver(self.rules, printer, self.caller)
        self.ends = [end for side in statement.ends for end in side if end]
        self._hypotheses = self._cases = 0

    def _expanded(self, root: Term) -> Term:
        term = expanded(self.terms, root)
        self.printer.text(term)  # refuses what has grown too long
        return term

    def _fresh(self) -> str:
        self._hypotheses += 1
        return f"H{self._hypotheses}"

    def universal(self, given: Sequence[Condition], claim: Condition) -> list[str]:
        """The lines that prove the claim from the box and what is given, after the binders."""
        self._hypotheses = self._cases = 0
        names, ends = self.printer.names, self.statement.ends
        hypotheses = [(self._fresh(), mapped(c, self._expanded)) for c in given]
        labels = [f"H{x}" for x, side in zip(names, ends) if any(side)]
        introduced = " ".join([*names, *labels, *(label for label, _ in hypotheses)])
        opening = [f"intros {introduced}."] * bool(introduced)
        opening += expansion(self.terms, [*self.ends, *terms_in(claim, *given)])
        bounds = [(self._expanded(end),) if end else () for side in ends for end in side]
        context = _Context(tuple(zip(bounds[::2], bounds[1::2])))
        proof = self._assuming(context, hypotheses, mapped(claim, self._expanded))
        return [" ".join(opening)] * bool(opening) + proof

    def _assuming(
        self, context: _Context, new: Sequence[Hypothesis], claim: Condition
    ) -> list[str]:
        lines, waiting = [], list(new)
        for label, condition in waiting:
            if isinstance(condition, Fact):
                context = self._with_fact(context, label, condition)
            elif condition.word == "or":
                context = context._replace(choices=(*context.choices, (label, condition)))
            else:
                parts = [(self._fresh(), part) for part in condition.parts]
                lines.append(f"destruct {label} as ({' & '.join(name for name, _ in parts)}).")
                waiting += parts
        return lines + self._proof(context, claim)

    def _with_fact(self, context: _Context, label: str, fact: Fact) -> _Context:
        context = context._replace(facts=(*context.facts, fact))
        if (bound := _bound_on_variable(fact)) is None:
            return context._replace(others=(*context.others, (label, fact)))
        left, relation, c = bound
        if left.op == "abs" and relation[0] == ">":
            return context._replace(choices=(*context.choices, (label, fact)))
        i = (left.args[0] if left.op == "abs" else left).detail
        lows, highs = context.sides[i]
        lows += (self.terms.shared("neg", (c,), None),) if left.op == "abs" else ()
        side = (lows, (*highs, c)) if relation[0] == "<" else ((*lows, c), highs)
        return context._replace(sides=(*context.sides[:i], side, *context.sides[i + 1 :]))

    def _proof(self, context: _Context, claim: Condition) -> list[str]:
        self._cases += 1
        if self._cases > _MOST_CASES:
            raise InputError(f"in Coq a proof would have more than {_MOST_CASES} cases")
        inner = context._replace(depth=context.depth + 1)
        if claim == TRUE:
            return ["tauto."]
        if lines := self._if_empty(context):
            return lines
        if isinstance(claim, Junction) and claim.word == "and":
            proofs = [self._proof(inner, part) for part in claim.parts]
            return _branching("repeat apply conj", proofs, context.depth)
        if isinstance(claim, Junction) and claim.parts:
            return self._either(context, claim)
        fact = claim if isinstance(claim, Fact) else None
        if lines := (fact and self._beside_zero(context, fact)) or self._directly(context, fact):
            return lines
        if context.choices:
            return self._by_cases(context, claim)
        search = self.caller.search
        return self._by_cut(context, fact, search) or self._by_tree(context, fact, search)

    def _beside_zero(self, context: _Context, claim: Fact) -> list[str] | None:
        """Around a point that a hypothesis leaves out, and then on either side of that."""
        if (
            len(context.sides) != 1
            or context.choices
            or is_affine(self.rules, self.terms.atom(*claim))
        ):
            return None
        x, (least, most) = variable(self.terms, 0), self.statement.outer[0]
        for left, relation, right in (f.mirrored if f.right is x else f for f in context.facts):
            point = right.value
            if left is not x or relation not in ("!=", "<", ">") or point is None:
                continue
            width = most - least if is_bounded((least, most)) else mpq(1)
            quotients = Quotients(self.trees, self.caller)
            if not (
                least <= point <= most
                and (near := quotients.near(claim, point, context.sides[0], width))
            ):
                continue
            lines, label = [], self._fresh()
            for end, beyond in ((near.lo, "<="), (near.hi, ">=")):
                if end != point:
                    far = Fact(x, beyond, self.terms.constant(end))
                    proof = self._proof(
                        self._with_fact(context, label, far)._replace(facts=(far,)), claim
                    )
                    sides = f"{self.printer.names[0]} {self.printer.argument(far.right)}"
                    lines += [f"destruct ({_DECIDING[beyond]} {sides}) as [{label} | ?]."]
                    lines += [f"{{ {' '.join(map(str.strip, proof))} }}"]
            return lines + near.lines
        return None

    def _if_empty(self, context: _Context) -> list[str] | None:
        for lows, highs in context.sides if context.facts else ():
            for lo, hi in ((lo, hi) for lo in lows for hi in highs):
                gap = self.terms.rebuilt(self.terms.make("sub", hi, lo), lambda _: None).value
                if gap is not None and gap < 0:
                    return [self._linear_tactic(context)]
                if gap is None and (step := self._constant_fact(Fact(hi, "<", lo))):
                    return [step, self._linear_tactic(context)]
        return None

    def _linear_tactic(self, context: _Context) -> str:
        bounds = filter(None, map(_bound_on_variable, context.facts))
        sizes = dict.fromkeys(fact.left.args[0] for fact in bounds if fact.left.op == "abs")
        known = (f"pose proof (abs_bounds {self.printer.text(x)})." for x in sizes)
        return " ".join([*known, "lra."])

    def _constant_fact(self, fact: Fact) -> str | None:
        tactic = self.caller.constant(fact)
        return tactic and f"assert ({written(self.printer, fact)}) by {tactic}."

    def _either(
        self, context: _Context, claim: Junction, residue: Condition | None = None
    ) -> list[str]:
        """By the truth of one comparison after another, until what is left has no `or` on top."""
        residue = claim if residue is None else residue
        if residue != TRUE and (lines := self._if_empty(context)):
            return lines
        if not (isinstance(residue, Junction) and residue.word == "or" and residue.parts):
            enough = [f"enough ({written(self.printer, residue)}) by tauto."] * (residue != TRUE)
            return enough + self._proof(context, residue)
        facts = [*facts_in(residue)]
        fact = next((f for f in facts if _bound_on_variable(f)), facts[0])
        label, inner = self._fresh(), context._replace(depth=context.depth + 1)
        if fact.relation in _DECIDING:
            cases = [(fact, TRUE), (fact.negation.mirrored, FALSE)]
        else:
            cases = [(fact, TRUE), (fact.negation, FALSE)][:: 1 if fact.relation == "==" else -1]
        proofs = []
        for known, truth in cases:
            rest = replaced(residue, partial(_settled, fact, truth))
            proofs.append(self._either(self._with_fact(inner, label, known), claim, rest))
        sides = " ".join(self.printer.argument(side) for side in (fact.left, fact.right))
        lemma = _DECIDING.get(fact.relation, "Req_dec")
        opening = f"destruct ({lemma} {sides}) as [{label} | {label}]"
        if proofs[0] == ["tauto."]:
            return [f"{opening}; [tauto |].", *proofs[1]]
        return _branching(opening, proofs, context.depth)

    def _by_cases(self, context: _Context, claim: Condition) -> list[str]:
        (label, choice), *others = context.choices
        inner = context._replace(choices=tuple(others), depth=context.depth + 1)
        source, parts = label, parts_of(choice, "or")
        if isinstance(choice, Fact) and (bound := _bound_on_variable(choice)):
            (x,), c = bound.left.args, bound.right
            reason = label if choice == bound._replace(relation=">=") else "ltac:(lra)"
            source = f"(either_side {self.printer.text(x)} {self.printer.argument(c)} {reason})"
            label = self._fresh()
            parts = Fact(x, "<=", self.terms.shared("neg", (c,), None)), Fact(x, ">=", c)
        pattern = label
        for _ in parts[1:]:
            pattern = f"[{label} | {pattern}]"
        proofs = [self._assuming(inner, [(label, part)], claim) for part in parts]
        return _branching(f"destruct {source} as {pattern}", proofs, context.depth)

    def _goal(self, context: _Context, claim: Fact | None) -> Goal:
        facts = [*([claim.negation] if claim else []), *context.facts]
        atoms = (self.terms.atom(*fact) for fact in facts)
        return Goal(self.statement.outer, tuple(atoms))

    def _directly(self, context: _Context, claim: Fact | None) -> list[str] | None:
        goal = self._goal(context, claim)
        if claim and {claim, claim.mirrored} & {*context.facts}:
            return ["lra."]
        is_simple = not claim or is_affine(self.rules, goal.atoms[0])
        is_simple &= all(end.value is not None for end in self.ends)
        if is_simple and goal.atoms and is_linear(self.rules, goal):
            return ["lra."]
        aims = []
        for label, fact in context.others:
            if fact.relation != "!=":
                denial = [f"apply {_DENYING[fact.relation]}"] if fact.relation in _DENYING else []
                aims.append(aim_at(self.terms, fact.negation, f"contradict {label}", *denial))
        is_univariate = all(atom.term.variables.bit_count() < 2 for atom in goal.atoms)
        effort = _EFFORT_IN_ONE_VARIABLE if is_univariate else _EFFORT
        effort = _GLANCE if context.choices else effort
        if claim and claim.relation != "==":
            steps = self.caller.for_claim(claim, aims, context.sides, self.printer.names, effort)
        else:
            steps = self.caller.steps(aims, context.sides, self.printer.names, effort)
        if steps:
            return [" ".join(f"{step}." for step in steps)]
        if not context.choices and goal.atoms and is_linear(self.rules, goal):
            return [*self._rational_ends(), "lra."]
        return None

    def _rational_ends(self) -> list[str]:
        """Steps that bound the box's irrational ends by those of the checker's box."""
        steps = []
        for ends, outer in zip(self.statement.ends, self.statement.outer):
            for end, bound, relation in zip(ends, outer, (">=", "<=")):
                if end and end.value is None and bound not in WHOLE_LINE:
                    fact = Fact(self._expanded(end), relation, self.terms.constant(bound))
                    text = written(self.printer, fact)
                    steps.append(
                        self._constant_fact(fact) or f"assert ({text}) by ({self._at_point(fact)})."
                    )
        return steps

    def _by_cut(
        self, context: _Context, claim: Fact | None, search: HintSearch
    ) -> list[str] | None:
        """Two sides that touch at a short binary number may be monotone on either side of it."""
        if len(search.obstacle) != 1:
            return None
        ((i, x),) = search.obstacle.items()
        cut = self.terms.constant(mpq(round(mpq(x) * _CUT_GRID), _CUT_GRID))
        if abs(x * _CUT_GRID - round(x * _CUT_GRID)) > 0.1 or cut in (
            *context.sides[i][0],
            *context.sides[i][1],
        ):
            return None
        label, proofs = self._fresh(), []
        for relation in ("<=", ">"):
            half = Fact(variable(self.terms, i), relation, cut)
            if not (lines := self._directly(self._with_fact(context, label, half), claim)):
                return None
            proofs.append(lines)
        sides = f"{self.printer.names[i]} {self.printer.argument(cut)}"
        return _branching(
            f"destruct (Rle_or_lt {sides}) as [{label} | {label}]", proofs, context.depth
        )

    def _by_tree(self, context: _Context, claim: Fact | None, search: HintSearch) -> list[str]:
        goal = self._goal(context, claim)
        try:
            if search.false and not context.facts:
                raise Uncertified("it fails at a point")
            lemma, defined = self.trees.refute(goal)
        except Uncertified as error:
            text = written(self.printer, claim or FALSE)
            what = (
                f"`{text if len(text) < 80 else text[:75] + ' ...'}`" if claim else "the exclusion"
            )
            place = ", ".join(
                f"{self.printer.names[i]} = {x:.6g}" for i, x in search.obstacle.items()
            )
            if place and not context.others:
                raise InputError(
                    f"Coq's Interval library cannot prove {what}: near {place} it fails even on "
                    "tiny cells, as it does where there is no slack or a term is singular"
                ) from None
            raise InputError(
                f"no proof of {what} was found for Coq's Interval library: neither one call that "
                f"is quick enough, nor a tree of calls ({error})"
            ) from None
        opening = (
            f"apply {_BY_CONTRADICTION[claim.relation]}. "
            if claim and claim.relation != "!="
            else ""
        )
        opening += "intro. " if claim else ""
        closing = f"apply ({' '.join([lemma, *self.printer.names])}); unfold {defined}; lra."
        return [*self._rational_ends(), opening + closing]

    def existential(self, point: Sequence[Term], parts: Sequence[Condition]) -> list[str]:
        """The lines that prove, at the point, first the ends of the box and then the parts."""
        lines = [f"exists {', '.join(map(self.printer.argument, point))}."] * bool(point)
        lines += expansion(self.terms, [*self.ends, *point, *terms_in(*parts)])
        ends = [
            Fact(*((x, "<=", end) if upper else (end, "<=", x)))
            for x, side in zip(point, self.statement.ends)
            for upper, end in enumerate(side)
            if end
        ]

        values = {variable(self.terms, i): x for i, x in enumerate(point)}

        def placed(term: Term) -> Term:
            return self._expanded(substituted(self.terms, term, values))

        every = Junction("and", tuple(mapped(part, placed) for part in (*ends, *parts)))
        return [" ".join(lines)] * bool(lines) + [f"{self._at_point(every)}."]

    def _at_point(self, condition: Condition) -> str:
        """The tactic for a condition with no variable."""
        if isinstance(condition, Fact):
            return self._constant_tactic(condition)
        if condition.word == "and":
            tactics = [self._at_point(part) for part in condition.parts]
            listed = tactics[0] if len({*tactics}) == 1 else f"[{' | '.join(tactics)}]"
            return f"repeat apply conj; {listed}" if len(tactics) > 1 else listed
        for k, part in enumerate(condition.parts):
            try:
                steps = ["right"] * k + ["left"] * (k + 1 < len(condition.parts))
                return f"({'; '.join([*steps, self._at_point(part)])})"
            except InputError:
                if k + 1 == len(condition.parts):
                    raise
        raise AssertionError("a choice has a case")

    def _constant_tactic(self, fact: Fact) -> str:
        terms, (left, relation, right) = self.terms, fact

        def by_size(term: Term) -> Term | None:
            value = term.args[0].value if term.op == "abs" else None
            return None if value is None else terms.constant(abs(value))

        difference = terms.shared("sub", (left, right), None)
        value = terms.zero.value if left is right else terms.rebuilt(difference, by_size).value
        is_true = value is not None and always((value, value), relation)
        has_size = any(term.op == "abs" for term in terms.order((difference,)))
        if is_true and (left is right or not has_size):
            return "lra"
        if tactic := self.caller.constant(fact):
            return f"({tactic})" if relation == "==" else tactic
        if is_true:
            return "(unfold Rabs; repeat destruct Rcase_abs; lra)"
        raise InputError(
            f"`{written(self.printer, fact)[:80]}` has no slack and is not rational arithmetic, "
            "so it cannot be exported to Coq"
        )
