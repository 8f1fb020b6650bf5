"""Answers and models as SMT-LIB writes them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from certopt.backends.base import is_true
from certopt.backends.exact import Rational
from certopt.core.budget import Budget
from certopt.core.numbers import from_end
from certopt.expr import guards
from certopt.formats.smtlib.script import Query, Request
from certopt.formats.smtlib.syntax import quoted
from certopt.formats.smtlib.terms import BOOL, SmtTerm
from certopt.formats.smtlib.translation import Translation, subterms
from certopt.problems.model import lowered
from certopt.results.box import Box
from certopt.results.interval import Interval, interval_of
from certopt.results.result import NOT_IN_JSON, Rows
from certopt.results.verdict import Verdict, Witness

_STATUSES = {True: "sat", False: "unsat", None: "unknown"}
_BITS, _MOST_DECIMALS = 128, 40


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Satisfiability(Verdict):
    """The verdict on a (check-sat). `status` is "sat", "unsat" or "unknown".

    `model` has each variable's value as SMT-LIB text, which ends in ? unless it is exact.
    `responses` are those to the commands that follow, such as (get-value).
    """

    status: str
    model: dict[str, str] | None = None
    responses: tuple[str, ...] = ()
    model_text: str = field(default="", metadata=NOT_IN_JSON)

    def _rows(self) -> Rows:
        return [("status", self.status), *super()._rows()]

    def transcript(self) -> str:
        """What a solver prints."""
        return "\n".join([self.status, *filter(None, [self.model_text]), *self.responses])


class Unknown(NamedTuple):
    """Unless `inside` holds, the `term` is outside its domain, and has this variable's `value`."""

    term: SmtTerm
    inside: SmtTerm
    value: SmtTerm


def _value_text(value: Interval, sort: str) -> str:
    if sort == BOOL:
        return "true" if value.lo > 0 else "false"
    middle = from_end(value.mid)
    size = abs(mpq(middle))
    if value.lo == value.hi:
        top, bottom = f"{size.numerator}.0", f"{size.denominator}.0"
        text = top if size.denominator == 1 else f"(/ {top} {bottom})"
    else:
        width = from_end(value.width)
        places = next((n for n in range(1, _MOST_DECIMALS) if width * 10**n > 0.1), _MOST_DECIMALS)
        digits = str(round(size * 10**places)).zfill(places + 1)
        text = f"{digits[:-places]}.{digits[-places:]}?"
    return f"(- {text})" if middle < 0 else text


def plain_response(request: Request, reason: str | None = None) -> str:
    """To a request that needs no model, or when there is none."""
    if request.command == "echo":
        return request.text
    if request.command in ("get-model", "get-value"):
        return '(error "there is no model")'
    if request.text == ":reason-unknown" and reason:
        return '(:reason-unknown "{}")'.format(reason.replace('"', '""'))
    return '(:name "certopt")' if request.text == ":name" else "unsupported"


@dataclass
class Assignment:
    """The witness of a translation, for the query's own terms. Other variables are 0 or false."""

    query: Query
    witness: Witness | None
    names: Mapping[SmtTerm, str]
    unknowns: Collection[Unknown]

    def side(self, variable: SmtTerm) -> Interval:
        if self.witness is None or variable not in self.names:
            return Interval(0)
        side = self.witness.box[self.names[variable]]
        return Interval(int(side.hi > 0)) if variable.sort == BOOL else side

    def value(self, term: SmtTerm) -> Interval | None:
        """None if it has none, or if the box of the witness does not tell."""
        translation = Translation(term)
        inputs, (node,) = lowered([translation.formulas[term]], list(translation.box))
        backend = Rational(_BITS)
        box = np.array([self.side(x)._ends() for x in translation.names], dtype=object)
        program = backend.compile(inputs, [node, guards.defined(node)])
        (lo, hi), is_defined = program(box.reshape(1, len(inputs), 2))[0]
        is_known = -math.inf < lo <= hi < math.inf and (term.sort != BOOL or lo > 0 or hi <= 0)
        return interval_of(lo, hi) if is_known and is_true(is_defined) else None

    def _total(self, root: SmtTerm) -> SmtTerm:
        """With the model's division by zero, which gives 0 wherever it is free to."""
        terms, make = self.query.terms, self.query.terms.make
        made: dict[SmtTerm, SmtTerm] = {}
        for term in subterms(root := terms.expanded(root)):
            made[term] = own = make(term.op, *(made[a] for a in term.args)) if term.args else term
            if own.op == "/":
                value = terms.zero
                for other in self.unknowns:
                    is_same = make("=", other.term.args[0], own.args[0])
                    is_case = make("and", make("not", other.inside), is_same)
                    value = make("ite", is_case, other.value, value)
                made[term] = make("ite", make("=", own.args[1], terms.zero), value, own)
        return made[root]

    def _division(self) -> list[str]:
        """The function that x/0 is in this model, if it matters."""
        cases = {}
        for unknown in self.unknowns:
            inside, top = self.value(unknown.inside), self.value(unknown.term.args[0])
            if top is not None and (inside is None or inside.hi <= 0):
                cases[_value_text(top, "")] = _value_text(self.side(unknown.value), "")
        body = "".join(f"(ite (= x {top}) {value} " for top, value in cases.items())
        return [f"(define-fun /0 ((x Real) (y Real)) Real {body}0.0{')' * len(cases)})"] * bool(
            cases
        )

    def _values(self, request: Request) -> str:
        pairs = []
        for text, term in request.terms:
            if (value := self.value(self._total(term))) is None:
                return '(error "the model does not fix the value of a term")'
            pairs.append(f"({text} {_value_text(value, term.sort)})")
        return f"({' '.join(pairs)})"

    def result(self, verdict: Verdict, budget: Budget) -> Satisfiability:
        """In the script's names."""
        variables, requests = self.query.variables, self.query.requests
        fields = vars(replace(verdict, _problem=None))
        fields["status"] = _STATUSES[verdict.answer]
        if self.witness is None:
            labels = {x.label: self.names.get(x) for x in variables}
            line = (-math.inf, math.inf)
            fields["unresolved"] = tuple(
                Box({label: line if name is None else box[name] for label, name in labels.items()})
                for box in verdict.unresolved
            )
            reason = verdict.reason if verdict.answer is None else None
            responses = [plain_response(request, reason) for request in requests]
            return Satisfiability(**fields, responses=tuple(responses))
        box = Box({x.label: self.side(x) for x in variables})
        model = {x.label: _value_text(box[x.label], x.sort) for x in variables}
        fields["witness"] = Witness("box" if box.width else "point", box.mid, box)
        lines = [
            f"(define-fun {quoted(x.label)} () {x.sort} {model[x.label]})"
            + (f" ; in {box[x.label]}" if box[x.label].width else "")
            for x in variables
        ]
        lines += budget.attempt(self._division, lambda reason: [f"; no x/0: {reason}"])

        def response(request: Request) -> str:
            if request.command != "get-value":
                return plain_response(request)
            return budget.attempt(lambda: self._values(request), lambda why: f'(error "{why}")')

        return Satisfiability(
            **fields,
            model=model,
            model_text="".join(["(\n", *(f"  {line}\n" for line in lines), ")"]),
            responses=tuple(response(r) for r in requests if r.command != "get-model"),
        )
