"""A certificate's statement as Coq theorems, proved with the Interval library."""

import re
import textwrap
from collections.abc import Sequence

from certopt.backends.environment import shielded
from certopt.certify.coq.facts import (
    FALSE,
    Condition,
    Fact,
    joined,
    negated,
    parts_of,
    replaced,
    terms_in,
    written,
)
from certopt.certify.coq.prelude import prelude
from certopt.certify.coq.proofs import Prover
from certopt.certify.coq.terms import Printer
from certopt.certify.witnesses import Witness
from certopt.checker import read_document
from certopt.checker.arithmetic import OPPOSITE, always, size
from certopt.checker.errors import Invalid
from certopt.checker.parser import number
from certopt.checker.statement import Statement
from certopt.checker.terms import Term
from certopt.core.errors import InputError

_LEAST_BITS, _GUARD_BITS = 128, 64
_WIDTH = 100
_UNBROKEN = re.compile(r"interval with \([^)]{0,75}\)| [/^] ")


@shielded
def script_for(content: bytes) -> str:
    """The Coq script for a certificate that has been checked.

    Raises InputError if the whole statement cannot be stated and proved.
    """
    try:
        statement, proof = read_document(content)
        return script_of(statement, proof["witnesses"])
    except Invalid as error:
        raise InputError(f"it cannot be exported to Coq: {error}") from None


def script_of(statement: Statement, witnesses: Sequence[Witness]) -> str:
    kind = statement.data["kind"]
    if kind == "roots":
        raise InputError(
            "a list of roots cannot be exported to Coq; inequalities, exclusions and extrema can"
        )
    script = _Script(statement, witnesses)
    {"claim": script.add_claim, "solvable": script.add_equations}.get(kind, script.add_values)()
    return script.text()


def _wrapped(lines: Sequence[str]) -> str:
    """Indented, and broken between words."""
    pieces = []
    for line in lines:
        indent = " " * (4 + len(line) - len(line.lstrip(" -+*")))
        line = _UNBROKEN.sub(lambda match: match[0].replace(" ", "\0"), line)
        wrapper = textwrap.TextWrapper(
            _WIDTH, "  ", indent, break_long_words=False, break_on_hyphens=False
        )
        pieces += wrapper.wrap(line)
    return "\n".join(pieces).replace("\0", " ")


class _Script:
    def __init__(self, statement: Statement, witnesses: Sequence[Witness]) -> None:
        self.statement, self.rules, self.terms = statement, statement.rules, statement.terms
        self.data, self.witnesses = statement.data, list(witnesses)
        self.printer = Printer(self.terms, list(self.rules.names))
        numbers = [number(text) for text, _ in statement.limits]
        atoms = [atom.term for goal in statement.goals for atom in goal.atoms]
        numbers += [term.value for term in self.terms.order(tuple(atoms)) if term.value]
        bits = max(_LEAST_BITS, 2 * self.rules.binary.below.precision, *map(size, numbers), 0)
        self.prover = Prover(statement, self.printer, bits + _GUARD_BITS)
        self.theorems: list[str] = []
        self.box: list[str] = []
        for x, ends in zip(self.printer.names, statement.ends):
            lo, hi = (end and self.printer.text(end) for end in ends)
            self.box += [" <= ".join(part for part in (lo, x, hi) if part)] if lo or hi else []
        self.proved: set[Fact] = set()  # domain conditions
        constraints = self._read(self.data["constraints"])
        self.assumed: list[Condition] = [c for c in constraints if isinstance(c, Fact)]
        self._assume_domain(terms_in(*self.assumed), given=[])
        self.assumed += [self._guarded(c, []) for c in constraints if not isinstance(c, Fact)]

    def _read(self, conditions: Sequence[object]) -> list[Condition]:
        found: list[Condition] = []
        for condition in conditions:
            if isinstance(condition, dict):
                ((word, parts),) = condition.items()
                inner = (joined("and", self._read([part])) for part in parts)
                found += parts_of(joined(word, inner), "and")
            else:
                found += [Fact(*chain) for chain in self.rules.comparisons([str(condition)])]
        return found

    def _conditions(self, roots: Sequence[Term]) -> dict[Fact, Term]:
        """What each partial operation needs, inner ones first; but not what is plain arithmetic."""
        found = {}
        for term in self.terms.order(tuple(roots)):
            self.printer.text(term)  # refuses what Coq cannot state
            faults = [[(term.args[0], "<=")]] if term.op == "pow" else self.terms.faults(term)
            for ((u, fault),) in faults:
                fact = Fact(u, OPPOSITE[fault], self.terms.zero)
                if u.op == "sub" and any(arg.value is not None for arg in u.args):
                    fact = Fact(u.args[0], fact.relation, u.args[1])
                    fact = fact.mirrored if fact.right.variables else fact
                is_plain = u.value is not None and always((u.value, u.value), OPPOSITE[fault])
                if not is_plain and (fact not in found or term.op == "pow"):
                    found[fact] = term
        return found

    def _prove_domain(self, roots: Sequence[Term], given: Sequence[Condition]) -> None:
        for fact, term in self._conditions(roots).items():
            self._prove_condition(fact, term, given)

    def _prove_condition(self, fact: Fact, term: Term, given: Sequence[Condition]) -> None:
        try:
            if fact not in self.proved:
                self._universal(f"domain_{len(self.proved) + 1}", given, fact)
        except InputError:
            if term.op == "pow":
                raise InputError("Coq's real power needs a base that is proved positive") from None
            raise
        self.proved.add(fact)

    def _unproved(self, roots: Sequence[Term], given: Sequence[Condition]) -> list[Fact]:
        """The domain conditions that are left when all that can be have become theorems."""
        left = []
        for fact, term in self._conditions(roots).items():
            try:
                if fact not in self.assumed:
                    self._prove_condition(fact, term, given)
            except InputError:
                if term.op == "pow":
                    raise
                left.append(fact)
        return left

    def _assume_domain(self, roots: Sequence[Term], given: Sequence[Condition]) -> None:
        """The statement is about the points where `roots` have values."""
        self.assumed += self._unproved(roots, given)

    def _guarded(self, condition: Condition, given: Sequence[Condition]) -> Condition:
        """A comparison is true only where its sides have values, so it takes their conditions."""
        left = self._unproved(terms_in(condition), given)

        def guarded(fact: Fact) -> Condition:
            needed = [need for need in self._conditions(terms_in(fact)) if need in left]
            return joined("and", [*needed, fact])

        return replaced(condition, guarded)

    def _theorem(self, name: str, statement: Sequence[str], proof: Sequence[str]) -> None:
        self.theorems.append(
            f"Theorem {name} :\n{_wrapped(statement)}.\nProof.\n{_wrapped(proof)}\nQed."
        )

    def _universal(self, name: str, given: Sequence[Condition], claim: Condition) -> None:
        self._theorem(
            name,
            self._forall(given, written(self.printer, claim)),
            self.prover.universal(given, claim),
        )

    def _forall(self, given: Sequence[Condition], conclusion: str) -> list[str]:
        binder = [f"forall {' '.join(self.printer.names)} : R,"] if self.printer.names else []
        hypotheses = [*self.box, *(written(self.printer, condition) for condition in given)]
        return [*binder, *(f"{text} ->" for text in hypotheses), conclusion]

    def _existential(self, name: str, conditions: Sequence[Condition]) -> None:
        """Takes the next witness. The conditions must hold there, and mean what they say."""
        witness = self.witnesses.pop(0)
        ends = [[self.rules.formula(text) for text in pair] for pair in witness["ends"].values()]
        if any(a is not b for a, b in ends):
            raise InputError("this point is known only to exist, which cannot be exported to Coq")
        parts = parts_of(joined("and", [*self.assumed, *conditions]), "and")
        texts = [*self.box, *(written(self.printer, part, is_inner=True) for part in parts)]
        binder = [f"exists {' '.join(self.printer.names)} : R,"] if ends else []
        try:
            proof = self.prover.existential([a for a, _ in ends], parts)
        except InputError:
            if witness["rule"] != "exact":
                raise
            raise InputError(
                "this point needs an identity, which cannot be exported to Coq"
            ) from None
        self._theorem(name, [*binder, *(f"{text} /\\" for text in texts[:-1]), texts[-1]], proof)

    def _with_domain(self, fact: Fact) -> Condition:
        return joined("and", [*self._conditions(terms_in(fact)), fact])

    def add_claim(self) -> None:
        claims = self._read(self.data["claims"])
        if not self.data["answer"]:
            failures = [replaced(negated(claim), self._with_domain) for claim in claims]
            if not self.statement.has_logic:
                failures = [failures[self.witnesses[0]["case"]]]
            return self._existential("counterexample", [joined("or", failures)])
        self._prove_domain(terms_in(*(c for c in claims if isinstance(c, Fact))), self.assumed)
        for count, claim in enumerate(claims, 1):
            name = "claim" if len(claims) == 1 else f"claim_{count}"
            self._universal(name, self.assumed, self._guarded(claim, self.assumed))
        return None

    def add_equations(self) -> None:
        equations = [Fact(g, "==", self.terms.zero) for g, _ in self.statement.equations]
        if self.data["answer"]:
            return self._existential("solution", [*map(self._with_domain, equations)])
        self._assume_domain(terms_in(*equations), self.assumed)
        given, denied = (self.assumed, equations) if equations else ([], self.assumed)
        system = joined("and", denied)
        statement = self._forall(given, f"~ ({written(self.printer, system)})")
        return self._theorem(
            "no_solution", statement, self.prover.universal([*given, system], FALSE)
        )

    def add_values(self) -> None:
        f, kind = self.rules.formula(self.data["formula"]), self.data["kind"]
        if self.data["defined"]:
            self._prove_domain([f], [])
        else:
            self._assume_domain([f], self.assumed)
        if not self.data["value"]:
            return self._universal("infeasible", self.assumed, FALSE)
        for text, relation in self.statement.limits:
            fact = Fact(f, relation, self.terms.constant(number(text)))
            if "=" in relation:
                end = ("_low" if relation == "<=" else "_high") * (kind == "range")
                self._existential(f"attained{end}", [fact])
            else:
                name = "lower_bound" if relation == "<" else "upper_bound"
                self._universal(name, self.assumed, fact.negation)
        return None

    def text(self) -> str:
        words = self.statement.text.replace("(*", "( *").replace("*)", "* )")
        renamed = [f"{a} is {b}" for a, b in zip(self.rules.names, self.printer.names) if a != b]
        lemmas = self.prover.trees.lines
        notes = [words, *[f"Here {', '.join(renamed)}."] * bool(renamed)]
        notes += ["The theorems are at the end."] * bool(lemmas)
        comment = "\n   ".join(
            line for note in notes for line in textwrap.wrap(note, 94, break_long_words=False)
        )
        body = "\n".join([*lemmas, *[""] * bool(lemmas), "\n\n".join(self.theorems), ""])
        return "\n".join([f"(* {comment} *)", prelude(body), body])
