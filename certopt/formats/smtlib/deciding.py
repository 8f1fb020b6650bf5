"""Whether a query is satisfiable, in every reading of the functions outside their domains.

The standard makes x/0 an unknown function of x, which a model chooses. Of log(-1) and the like it
says nothing: some solvers give them no value, and others an unknown one. So "sat" needs a point
that does without them, and "unsat" must hold whatever values they have.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

from certopt.api.decisions import solvable
from certopt.backends.environment import shielded
from certopt.core.budget import Budget
from certopt.core.errors import suggestion
from certopt.expr.expression import for_users
from certopt.expr.terms import postorder
from certopt.formats.smtlib.models import Assignment, Satisfiability, Unknown
from certopt.formats.smtlib.script import Query
from certopt.formats.smtlib.terms import REAL, SmtTerm, Terms
from certopt.formats.smtlib.translation import Translation, domain_of, subterms
from certopt.problems.options import read_budget
from certopt.results.verdict import Verdict

_OPTIONS = ("backend", "precision", "timeout", "max_boxes", "workers", "executor", "progress")
# Showing that an argument stays in its domain only simplifies, so it gets few boxes.
_DOMAIN_BOXES = 5_000
_MOST_UNKNOWNS = 200
_LEAST_SECONDS = 1e-6


class _Answer(NamedTuple):
    verdict: Verdict
    names: Mapping[SmtTerm, str] = {}
    unknowns: Collection[Unknown] = ()


def _undecided(reason: str) -> _Answer:
    return _Answer(Verdict(question="solvable", answer=None, converged=False, reason=reason))


@dataclass
class _Decision:
    terms: Terms
    formula: SmtTerm
    budget: Budget
    options: Mapping[str, object]

    def ask(self, formula: SmtTerm, most_boxes: int | None = None, **more: object) -> _Answer:
        """Is it true at a point, by those of its comparisons whose sides have values there?"""
        budget, translation = self.budget, Translation(formula)
        if reason := budget.exhausted():
            return _undecided(reason)
        limits = [n for n in (most_boxes, budget.boxes_left) if isinstance(n, int)]
        left = {"timeout": max(budget.seconds_left, _LEAST_SECONDS)}
        options = {**self.options, **left, "max_boxes": min(limits, default=None), **more}
        condition = for_users(translation.holds[formula])
        verdict = solvable(condition, translation.box, **options)  # type: ignore[arg-type]
        for backend in filter(None, verdict.work.backend.split(" + ")):
            budget.spend(0, backend)
        budget.boxes += verdict.work.boxes
        reason = verdict.reason and (budget.exhausted() or verdict.reason)
        return _Answer(replace(verdict, reason=reason), translation.names)

    def run(self, certificate: object) -> _Answer:
        terms = self.terms
        plain = self.ask(self.formula, certificate=certificate)
        partial = {t for t in subterms(self.formula) if domain_of(t, terms) is not terms.true}
        if plain.verdict.answer or not partial or (plain.verdict.answer is None and self.is_over):
            return plain
        answer = self._beyond_domains(plain, partial)
        if certificate and answer.verdict.answer is not None:
            reason = "no certificate: it would not cover values outside the functions' domains"
            verdict = replace(answer.verdict, certificate=None, converged=False, reason=reason)
            return answer._replace(verdict=verdict)
        return answer

    @property
    def is_over(self) -> bool:
        return self.budget.exhausted() is not None

    def _beyond_domains(self, plain: _Answer, partial: set[SmtTerm]) -> _Answer:
        doubtful = self._doubtful(partial)
        divisions = {term for term in doubtful if term.op == "/"}
        if not doubtful:
            return plain
        if len(doubtful) > _MOST_UNKNOWNS:
            return _undecided(f"over {_MOST_UNKNOWNS} terms may lie outside their domains")
        if divisions:
            standard = self._ask_total(divisions)
            if standard.verdict.answer or divisions == doubtful:
                return standard
        else:
            standard = plain
        widest = self._ask_total(doubtful)
        if not widest.verdict.answer:
            return widest
        if standard.verdict.answer is None:
            return standard
        names = " or ".join(sorted({term.op for term in doubtful - divisions}))
        return _undecided(f"the answer depends on the value of {names} outside its domain")

    def _doubtful(self, partial: set[SmtTerm]) -> set[SmtTerm]:
        """Those that the assertions without any such term do not keep within their domains."""
        terms, tainted, doubtful = self.terms, set(partial), set[SmtTerm]()
        for term in subterms(self.formula):
            if not tainted.isdisjoint(term.args):
                tainted.add(term)
        parts = postorder([self.formula], lambda t: t.args if t.op == "and" else ())
        known = terms.make("and", *(p for p in parts if p.op != "and" and p not in tainted))
        unsafe: set[SmtTerm] = set()
        for term in subterms(self.formula):
            is_unsafe = not unsafe.isdisjoint(term.args)
            if term in partial and not is_unsafe and len(doubtful) <= _MOST_UNKNOWNS:
                outside = terms.make("and", known, terms.make("not", domain_of(term, terms)))
                is_unsafe = self.ask(outside, _DOMAIN_BOXES).verdict.answer is not False
            if is_unsafe:
                unsafe.add(term)
                doubtful |= {term} & partial
        return doubtful

    def _ask_total(self, chosen: set[SmtTerm]) -> _Answer:
        """With a new variable as the value of each chosen term outside its domain.

        Two of one function are equal where their arguments are: Ackermann's reduction.
        """
        terms, make, unknowns = self.terms, self.terms.make, []
        made: dict[SmtTerm, SmtTerm] = {}
        for term in subterms(self.formula):
            made[term] = own = make(term.op, *(made[a] for a in term.args)) if term.args else term
            if term in chosen and own.op == term.op:
                inside, value = domain_of(own, terms), SmtTerm("variable", REAL, label="unknown")
                unknowns.append(Unknown(own, inside, value))
                made[term] = make("ite", inside, own, value)
        congruences = [
            make("or", a.inside, make("=", a.value, b.value), *map(terms.differ, *arguments))
            for a, b in combinations(unknowns, 2)
            if a.term.op == b.term.op
            for arguments in [(a.term.args, b.term.args)]
        ]
        return self.ask(make("and", made[self.formula], *congruences))._replace(unknowns=unknowns)


@shielded
def decide(query: Query, **options: object) -> Satisfiability:
    """With the options of `solvable`."""
    certificate = options.pop("certificate", False)
    for name in options.keys() - _OPTIONS:
        raise TypeError(f"unexpected keyword argument {name!r}{suggestion(name, _OPTIONS)}")
    with read_budget(**options) as budget:

        def answer() -> _Answer:
            formula = query.terms.expanded(query.formula)
            return _Decision(query.terms, formula, budget, options).run(certificate)

        verdict, names, unknowns = budget.attempt(answer, _undecided)
        assignment = Assignment(query, verdict.witness, names, unknowns)
        return assignment.result(replace(verdict, work=budget.work()), budget)
