"""A certificate's statement as Coq theorems, proved with the Interval library."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from certopt.backends.environment import shielded
from certopt.certify.coq.prelude import CALCULUS, HEADER
from certopt.certify.coq.terms import Printer, expanded, numeral
from certopt.certify.coq.trees import Prover
from certopt.certify.witnesses import Witness
from certopt.checker import read_document
from certopt.checker.arithmetic import OPPOSITE, WHOLE_LINE, size
from certopt.checker.errors import Invalid
from certopt.checker.parser import number
from certopt.checker.rules import Goal
from certopt.checker.statement import Statement
from certopt.checker.terms import Term
from certopt.core.errors import InputError

_LEAST_BITS, _GUARD_BITS = 70, 30
_BY_CONTRADICTION = {"<=": "Rnot_lt_le", "<": "Rnot_le_lt", ">=": "Rnot_lt_ge", ">": "Rnot_le_gt"}


class _Fact(NamedTuple):
    left: Term
    relation: str
    right: Term

    @property
    def negation(self) -> "_Fact":
        return self._replace(relation=OPPOSITE[self.relation])


@shielded
def script_for(content: bytes) -> str:
    """The Coq script for a certificate that has been checked.

    Raises InputError if the whole statement cannot be stated and proved.
    """
    try:
        statement, proof = read_document(content)
        if statement.has_logic or statement.data.get("formulas") == []:
            raise InputError("a condition with `or`, or in place of f, cannot be exported to Coq")
        script, kind = _Script(statement, proof["witnesses"]), statement.data["kind"]
        if kind == "roots":
            raise InputError(
                "a list of roots cannot be exported to Coq; "
                "inequalities, exclusions and extrema can"
            )
        {"claim": script.add_claim, "solvable": script.add_equations}.get(kind, script.add_values)()
        return script.text()
    except Invalid as error:
        raise InputError(f"it cannot be exported to Coq: {error}") from None


class _Script:
    def __init__(self, statement: Statement, witnesses: Sequence[Witness]) -> None:
        self.statement, self.rules, self.terms = statement, statement.rules, statement.terms
        self.data, self.witnesses = statement.data, list(witnesses)
        self.printer = Printer(self.terms, list(self.rules.names))
        texts = [t for t in statement.data.get("value", ()) if "inf" not in t]
        bits = max([_LEAST_BITS, *(size(number(text)) + _GUARD_BITS for text in texts)])
        self.prover = Prover(self.rules, self.printer, bits)
        self.theorems: list[str] = []
        self.box: list[str] = []
        for x, ends in zip(self.printer.names, statement.ends):
            lo, hi = (end and self.printer.text(end) for end in ends)
            self.box += [" <= ".join(part for part in (lo, x, hi) if part)] if lo or hi else []
        self.assumed = self._facts(statement.data["constraints"])
        sides = [side for fact in self.assumed for side in (fact.left, fact.right)]
        self._assume_domain(sides, given=[])

    def _facts(self, texts: Sequence[str]) -> list[_Fact]:
        return [_Fact(*comparison) for comparison in self.rules.comparisons(texts)]

    def _conditions(self, roots: Sequence[Term]) -> list[tuple[Term, _Fact]]:
        """What each partial operation needs, inner ones first."""
        found = {}
        for term in self.terms.order(tuple(roots)):
            self.printer.text(term)  # refuses what Coq cannot state
            if term.op == "pow":
                found[_Fact(term.args[0], ">", self.terms.zero)] = term
            for ((u, relation),) in () if term.op == "pow" else self.terms.faults(term):
                found.setdefault(_Fact(u, OPPOSITE[relation], self.terms.zero), term)
        return [(term, fact) for fact, term in found.items()]

    def _prove_domain(self, fact: _Fact, given: Sequence[_Fact]) -> None:
        count = sum(theorem.startswith("Theorem domain") for theorem in self.theorems)
        self._universal(f"domain_{count + 1}", given, fact)

    def _assume_domain(self, roots: Sequence[Term], given: Sequence[_Fact]) -> None:
        """The statement is about the points where `roots` have values: all, if that is proved."""
        for term, fact in self._conditions(roots):
            try:
                self._prove_domain(fact, given)
            except InputError:
                if term.op == "pow":
                    raise InputError(
                        "Coq's real power needs a base that is proved positive"
                    ) from None
                self.assumed.append(fact)

    def _forall(self, given: Sequence[_Fact], conclusion: str) -> str:
        binder = [f"forall {self.prover.point} : R,"] if self.printer.names else []
        hypotheses = [*self.box, *(self.printer.comparison(*fact) for fact in given)]
        return "\n  ".join([*binder, *(f"{text} ->" for text in hypotheses), conclusion])

    def _contradiction(self, facts: Sequence[_Fact]) -> str:
        """Tactics that derive False from the box and the facts."""
        atoms = [self.terms.atom(*fact) for fact in facts]
        atoms = [atom._replace(term=expanded(self.terms, atom.term)) for atom in atoms]
        lemma = self.prover.refute(Goal(self.statement.outer, tuple(atoms)))
        bits, steps = 2 * self.rules.binary.below.precision, []
        for ends, outer in zip(self.statement.ends, self.statement.outer):
            for end, bound, relation in zip(ends, outer, (">=", "<=")):
                if end and end.value is None and bound not in WHOLE_LINE:
                    fact = f"{self.printer.text(end)} {relation} {numeral(bound)}"
                    steps.append(f"assert ({fact}) by (expand; interval with (i_prec {bits})).")
        defined = ", ".join(dict.fromkeys(self.prover.function(term) for term, _ in atoms))
        return " ".join(
            [*steps, f"expand. apply ({lemma} {self.prover.point}); unfold {defined}; lra."]
        )

    def _universal(self, name: str, given: Sequence[_Fact], fact: _Fact) -> None:
        if fact.relation in _BY_CONTRADICTION:
            opening = f"apply {_BY_CONTRADICTION[fact.relation]}. intro."
        else:
            opening = "intro." if fact.relation == "!=" else "apply by_contradiction. intro."
        statement = self._forall(given, self.printer.comparison(*fact))
        self._theorem(
            name, statement, f"intros. {opening} {self._contradiction([fact.negation, *given])}"
        )

    def _existential(self, name: str, facts: Sequence[_Fact]) -> None:
        """Takes the next witness."""
        witness = self.witnesses.pop(0)
        ends = [[self.rules.formula(text) for text in pair] for pair in witness["ends"].values()]
        if any(a is not b for a, b in ends):
            raise InputError("this point is known only to exist, which cannot be exported to Coq")
        if witness["rule"] == "exact":
            raise InputError("this point needs an identity, which cannot be exported to Coq")
        parts = [*self.box, *(self.printer.comparison(*fact) for fact in facts)]
        binder = f"exists {self.prover.point} : R,\n  " if ends else ""
        choice = f"exists {', '.join(self.printer.text(a) for a, _ in ends)}. " if ends else ""
        interval = f"interval with (i_prec {2 * self.rules.binary.below.precision})"
        tactic = f"first [lra | {interval} | apply Rle_antisym; {interval}]"
        self._theorem(
            name, binder + " /\\\n  ".join(parts), f"{choice}expand. repeat apply conj; {tactic}."
        )

    def _theorem(self, name: str, statement: str, proof: str) -> None:
        self.theorems.append(f"Theorem {name} :\n  {statement}.\nProof. {proof} Qed.")

    def _with_domain(self, facts: Sequence[_Fact]) -> list[_Fact]:
        """What one point must satisfy for the facts to hold there and to mean what they say."""
        sides = [side for fact in facts for side in (fact.left, fact.right)]
        return [
            *dict.fromkeys([*self.assumed, *(fact for _, fact in self._conditions(sides)), *facts])
        ]

    def add_claim(self) -> None:
        claims = self._facts(self.data["claims"])
        if not self.data["answer"]:
            failure = claims[self.witnesses[0]["case"]].negation
            return self._existential("counterexample", self._with_domain([failure]))
        for _, fact in self._conditions([side for c in claims for side in (c.left, c.right)]):
            self._prove_domain(fact, self.assumed)
        for count, claim in enumerate(claims, 1):
            self._universal("claim" if len(claims) == 1 else f"claim_{count}", self.assumed, claim)
        return None

    def add_equations(self) -> None:
        equations = [_Fact(g, "==", self.terms.zero) for g, _ in self.statement.equations]
        if self.data["answer"]:
            return self._existential("solution", self._with_domain(equations))
        self._assume_domain([fact.left for fact in equations], self.assumed)
        system = " /\\ ".join(self.printer.comparison(*fact) for fact in equations)
        proof = f"intros. intro. {self._contradiction([*equations, *self.assumed])}"
        return self._theorem("no_solution", self._forall(self.assumed, f"~ ({system})"), proof)

    def add_values(self) -> None:
        f, kind = self.rules.formula(self.data["formula"]), self.data["kind"]
        if self.data["defined"]:
            for _, fact in self._conditions([f]):
                self._prove_domain(fact, [])
        else:
            self._assume_domain([f], self.assumed)
        if not self.data["value"]:
            proof = f"intros. {self._contradiction(self.assumed)}"
            return self._theorem("infeasible", self._forall(self.assumed, "False"), proof)
        for text, relation in self.statement.limits:
            fact = _Fact(f, relation, self.terms.constant(number(text)))
            if "=" in relation:
                end = ("_low" if relation == "<=" else "_high") * (kind == "range")
                self._existential(f"attained{end}", [*self.assumed, fact])
            else:
                name = "lower_bound" if relation == "<" else "upper_bound"
                self._universal(name, self.assumed, fact.negation)
        return None

    def text(self) -> str:
        words = self.statement.text.replace("(*", "( *").replace("*)", "* )")
        renamed = [f"{a} is {b}" for a, b in zip(self.rules.names, self.printer.names) if a != b]
        notes = [
            words,
            *[f"Here {', '.join(renamed)}."] * bool(renamed),
            "The theorems are at the end.",
        ]
        comment = "\n   ".join(
            line for note in notes for line in textwrap.wrap(note, 94, break_long_words=False)
        )
        parts = [f"(* {comment} *)", HEADER, *[CALCULUS] * self.prover.needs_calculus]
        return "\n".join([*parts, *self.prover.lines, "", "\n\n".join(self.theorems), ""])
