"""From S-expressions to terms: names, sorts and the functions of the logic."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from certopt.core.errors import InputError, suggestion
from certopt.core.numbers import LITERAL, from_literal
from certopt.formats.smtlib.syntax import Sexp, quoted
from certopt.formats.smtlib.terms import BOOL, REAL, SmtTerm, Steps, Terms, run_steps

_NUMBER = re.compile(rf"([-+]?)({LITERAL})", re.IGNORECASE)
_INVERSES = ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
_SPELLINGS = {f"arc{name[1:]}": name for name in _INVERSES}
_SPELLINGS |= {"pow": "^", "ln": "log", "marctan": "matan", "safesqrt": "sqrt", "implies": "=>"}
_UNARY = "exp log sqrt abs sin cos tan sec csc cot sinh cosh tanh matan to_real"
# The sort of the arguments, or None for any one sort; and their least and greatest number.
_CORE: dict[str, tuple[str | None, int, float]] = {
    "not": (BOOL, 1, 1),
    "ite": (None, 3, 3),
    **dict.fromkeys(("and", "or"), (BOOL, 0, math.inf)),
    **dict.fromkeys(("=>", "xor"), (BOOL, 2, math.inf)),
    **dict.fromkeys(("=", "distinct"), (None, 2, math.inf)),
    **dict.fromkeys(("<", "<=", ">", ">=", "/"), (REAL, 2, math.inf)),
    **dict.fromkeys(("+", "-", "*"), (REAL, 1, math.inf)),
}
_FUNCTIONS = {
    **_CORE,
    **dict.fromkeys((*_UNARY.split(), *_INVERSES), (REAL, 1, 1)),
    **dict.fromkeys(("^", "atan2"), (REAL, 2, 2)),
    **dict.fromkeys(("min", "max"), (REAL, 2, math.inf)),
}
_REFUSED = {
    **{q: f"the quantifier {q} is not supported" for q in ("forall", "exists")},
    **{f: f"{f} needs the sort Int, which is not supported" for f in ("div", "mod", "to_int")},
    **{word: f"{word} is not supported" for word in ("is_int", "match", "lambda")},
}


class Definition(NamedTuple):
    """What a name stands for. A constant has no parameters."""

    body: SmtTerm
    parameter_sorts: tuple[str, ...] = ()


class Reader:
    """`defined` and `aliases` are the script's names of functions and of sorts, oldest first."""

    def __init__(self) -> None:
        self.terms = Terms()
        self.defined: dict[str, Definition] = {}
        self.aliases: dict[str, str] = {}
        self._bound: dict[str, list[SmtTerm]] = defaultdict(list)

    def define(self, symbol: Sexp, definition: Definition) -> None:
        """A script may take any name for itself that the standard does not fix."""
        name = symbol.symbol()
        if name in self.defined or name in _CORE or name in ("true", "false"):
            raise symbol.error(f"{symbol.brief()} is already defined")
        self.defined[name] = definition

    def sort(self, written: Sexp) -> str:
        name = written.text.strip("|")
        if name not in (REAL, BOOL) and name not in self.aliases:
            raise written.error(f"the sort {written.brief()} is not supported: use Real or Bool")
        return self.aliases.get(name, name)

    def term(self, written: Sexp, sort: str | None = None) -> SmtTerm:
        return _of_sort(run_steps(self._read(written)), sort, written)

    def function(self, parameters: Sexp, sort: Sexp, body: Sexp) -> Definition:
        pairs = _pairs(parameters, "(NAME SORT)")
        sorts = tuple(map(self.sort, pairs.values()))
        given = [SmtTerm("parameter", s, label=str(i)) for i, s in enumerate(sorts)]
        term = run_steps(self._read_with(dict(zip(pairs, given)), body))
        return Definition(_of_sort(term, self.sort(sort), body), sorts)

    def _read_with(self, bindings: dict[str, SmtTerm], body: Sexp) -> Steps:
        for name, value in bindings.items():
            self._bound[name].append(value)
        term = yield self._read(body)
        for name in bindings:
            self._bound[name].pop()
        return term

    def _read(self, written: Sexp) -> Steps:
        if written.text != "(":
            return self._leaf(written)
        if not written.items:
            raise written.error("expected a term, not ()")
        head, *rest = written.items
        if head.text == "let":
            _, pairs, body = written.listed("(let ((NAME TERM) ...) TERM)", 3)
            bindings = {}
            for name, value in _pairs(pairs, "(NAME TERM)").items():
                bindings[name] = yield self._read(value)
            return (yield self._read_with(bindings, body))
        if head.text == "!" and rest:
            return self._annotated((yield self._read(rest[0])), rest[1:])
        if head.text == "as":
            _, inner, sort = written.listed("(as NAME SORT)", 3)
            return _of_sort((yield self._read(inner)), self.sort(sort), inner)
        if head.text == "_" or (head.items and head.items[0].text == "_"):
            raise head.error(f"{(head if head.items else written).brief()} is not supported")
        name = head.symbol("a function")
        if self._bound.get(name):
            raise head.error(f"{head.brief()} is a variable here, not a function")
        if name not in self.defined and _SPELLINGS.get(name, name) not in _FUNCTIONS:
            hint = suggestion(name, [*_FUNCTIONS, *self.defined])
            raise head.error(_REFUSED.get(name, f"unknown function {head.brief()}{hint}"))
        args = []
        for part in rest:
            args.append((yield self._read(part)) if part.items else self._leaf(part))
        if name in self.defined:
            return self._called(self.defined[name], args, written)
        return self._applied(_SPELLINGS.get(name, name), args, written)

    def _leaf(self, written: Sexp) -> SmtTerm:
        text = written.text
        name = text if text[0].isdigit() else written.symbol("a Real or Bool term")
        if not text[0].isdigit():
            if shadows := self._bound.get(name):
                return shadows[-1]
            if name in self.defined:
                return self._called(self.defined[name], [], written)
        if number := _NUMBER.fullmatch(text):
            try:
                size = from_literal(number[2])
            except InputError as error:
                raise written.error(str(error)) from None
            return self.terms.number(-size if number[1] == "-" else size)
        if name in ("true", "false"):
            return self.terms.true if name == "true" else self.terms.false
        if name in ("pi", "real.pi"):
            return self.terms.make("pi")
        if text[0].isdigit():
            raise written.error(f"{written.brief()} is not a number")
        raise written.error(f"{written.brief()} is not declared{suggestion(name, self.defined)}")

    def _annotated(self, term: SmtTerm, attributes: Sequence[Sexp]) -> SmtTerm:
        if attributes and attributes[0].text[0] != ":":
            raise attributes[0].error(f"expected an attribute, not {attributes[0].brief()}")
        for key, value in pairwise(attributes):
            if key.text == ":named":
                if term.is_open:
                    raise key.error("a named term cannot hold a parameter")
                self.define(value, Definition(term))
        return term

    def _called(self, function: Definition, args: list[SmtTerm], written: Sexp) -> SmtTerm:
        _check_count(written, len(function.parameter_sorts), len(function.parameter_sorts))
        for arg, sort, part in zip(args, function.parameter_sorts, written.items[1:]):
            _of_sort(arg, sort, part)
        return self.terms.make("call", function.body, *args) if args else function.body

    def _applied(self, op: str, args: list[SmtTerm], written: Sexp) -> SmtTerm:
        terms, (sort, least, most) = self.terms, _FUNCTIONS[op]
        make = terms.make
        _check_count(written, least, most)
        for i, (arg, part) in enumerate(zip(args, written.items[1:])):
            _of_sort(arg, BOOL if (op, i) == ("ite", 0) else sort or args[op == "ite"].sort, part)
        if op in (">", ">="):
            op, args = op.replace(">", "<"), args[::-1]
        if op in ("<", "<=", "="):
            return make("and", *(make(op, a, b) for a, b in pairwise(args)))
        if op == "=>":
            return make("or", *(make("not", arg) for arg in args[:-1]), args[-1])
        if op == "xor":
            parity = terms.chain("=", args)
            return parity if len(args) % 2 else make("not", parity)
        if op == "-" and len(args) == 1:
            return make("neg", *args)
        if op in ("+", "-", "*", "/", "min", "max", "to_real"):
            return terms.chain(op, args)
        return make(op, *args)


def _of_sort(term: SmtTerm, sort: str | None, written: Sexp) -> SmtTerm:
    if sort not in (None, term.sort):
        raise written.error(f"expected a {sort} term, but {written.brief()} is {term.sort}")
    return term


def _check_count(written: Sexp, least: int, most: float) -> None:
    head, *args = written.items or [written]
    if not least <= len(args) <= most:
        count = f"{'at least ' * (least < most)}{least} argument{'s' * (least != 1)}"
        raise head.error(f"{head.brief()} takes {count}, not {len(args)}")


def _pairs(written: Sexp, usage: str) -> dict[str, Sexp]:
    pairs: dict[str, Sexp] = {}
    for pair in written.listed(f"a list of {usage}"):
        symbol, value = pair.listed(usage, 2)
        if (name := symbol.symbol()) in pairs:
            raise symbol.error(f"{quoted(name)} is bound twice")
        pairs[name] = value
    return pairs
