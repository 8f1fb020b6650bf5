"""The commands of a script, read into one query for each (check-sat)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from certopt.core.errors import InputError, suggestion
from certopt.formats.smtlib.reader import Definition, Reader
from certopt.formats.smtlib.syntax import ScriptError, Sexp, commands_in, with_plain_syntax
from certopt.formats.smtlib.terms import BOOL, REAL, SmtTerm, Terms

_STATUSES = {"sat": True, "unsat": False, "unknown": None}
_UNANSWERED = "assertions assignment proof unsat-assumptions unsat-core"
# Each command's arguments. Those in brackets may be left out.
_USAGES = {
    "assert": "TERM",
    "check-sat": "",
    "check-sat-assuming": "(TERM...)",
    "declare-const": "NAME SORT [BOUNDS]",
    "declare-fun": "NAME () SORT [BOUNDS]",
    "define-const": "NAME SORT TERM",
    "define-fun": "NAME (PARAMETER...) SORT TERM",
    "define-sort": "NAME () SORT",
    "echo": "STRING",
    "exit": "",
    "get-info": "KEYWORD",
    "get-model": "",
    "get-option": "KEYWORD",
    "get-value": "(TERM...)",
    "pop": "[NUMERAL]",
    "push": "[NUMERAL]",
    "reset": "",
    "reset-assertions": "",
    "set-info": "KEYWORD [VALUE]",
    "set-logic": "NAME",
    "set-option": "KEYWORD [VALUE]",
    **{f"get-{what}": "" for what in _UNANSWERED.split()},
}
_REFUSED = "declare-sort declare-datatype declare-datatypes define-fun-rec define-funs-rec"
_REFUSED += " define-ode minimize maximize"


class Request(NamedTuple):
    """A command that prints something. `terms` are those of (get-value), with their text."""

    command: str
    text: str = ""
    terms: Sequence[tuple[str, SmtTerm]] = ()


class _Declared(NamedTuple):
    """The variables so far, as a chain that later queries share; and all their bounds."""

    variable: SmtTerm
    bounds: SmtTerm
    earlier: "_Declared | None"


@dataclass(frozen=True)
class Query:
    """Is the `formula` satisfiable? The `requests` are those up to the next query."""

    terms: Terms
    formula: SmtTerm
    declared: _Declared | None
    expected: bool | None
    requests: list[Request] = field(default_factory=list)

    @property
    def variables(self) -> list[SmtTerm]:
        found, link = [], self.declared
        while link is not None:
            found.append(link.variable)
            link = link.earlier
        return found[::-1]


# What (pop) restores: the depth, the assertions, the variables, and how many names of each kind.
_Level: TypeAlias = tuple[int, SmtTerm, _Declared | None, int, int]


class Script:
    """`opening` are the requests before the first query."""

    def __init__(self, text: str, name: str) -> None:
        self.queries: list[Query] = []
        self.opening: list[Request] = []
        self._reset()
        text = with_plain_syntax(text)
        try:
            for command in commands_in(text):
                if self._run(command) == "exit":
                    break
        except ScriptError as error:
            line = text.count("\n", 0, error.offset) + 1
            raise InputError(f"{name}, line {line}: {error.problem}") from None
        if not self.queries:
            raise InputError(f"{name} has no (check-sat)")

    def _reset(self) -> None:
        self._reader = Reader()
        self._asserted = self._reader.terms.true
        self._declared: _Declared | None = None
        self._expected: bool | None = None
        self._depth, self._keeps_names = 0, False
        self._levels: list[_Level] = []

    def _run(self, command: Sexp) -> str:
        if not command.items:
            raise command.error("expected a command, not ()")
        head, *args = command.items
        name, reader = head.text, self._reader
        if name in _REFUSED.split():
            raise head.error(f"the command {name} is not supported")
        if name not in _USAGES:
            raise head.error(f"unknown command {head.brief()}{suggestion(name, _USAGES)}")
        usage = _USAGES[name].split()
        if not len(usage) - _USAGES[name].count("[") <= len(args) <= len(usage) or (
            usage[:1] == ["KEYWORD"] and args[0].text[0] != ":"
        ):
            raise head.error(f"expected ({' '.join([name, *usage])}), not {command.brief()}")
        if name == "assert":
            self._asserted = reader.terms.make("and", self._asserted, reader.term(args[0], BOOL))
        elif name.startswith("check-sat"):
            self._check(args[0].listed("a list of terms") if args else ())
        elif name.startswith(("declare", "define")):
            self._define(name, args)
        elif name in ("push", "pop"):
            self._move(name, args[0] if args else Sexp("1", head.offset))
        elif name == "reset":
            self._reset()
        elif name == "reset-assertions":
            self._levels.clear()
            self._restore((0, reader.terms.true, None, 0, 0))
        elif name.startswith("set-"):
            self._set(args[0].text, args[-1])
        elif name != "exit":
            self._request(name, args)
        return name

    def _check(self, assumptions: Sequence[Sexp]) -> None:
        terms, parts = self._reader.terms, [self._reader.term(a, BOOL) for a in assumptions]
        bounds = terms.true if self._declared is None else self._declared.bounds
        formula = terms.make("and", bounds, self._asserted, *parts)
        self.queries.append(Query(terms, formula, self._declared, self._expected))
        self._expected = None

    def _define(self, command: str, args: list[Sexp]) -> None:
        reader = self._reader
        if command.endswith("const"):
            args.insert(1, Sexp("(", args[0].offset))
        symbol, parameters, sort, *rest = args
        if command in ("define-fun", "define-const"):
            reader.define(symbol, reader.function(parameters, sort, rest[0]))
        elif parameters.listed("()"):
            kind = "sort" if command == "define-sort" else "uninterpreted function"
            raise symbol.error(f"the {kind} {symbol.brief()} has arguments: that is not supported")
        elif command == "define-sort":
            if symbol.symbol() in (REAL, BOOL, *reader.aliases):
                raise symbol.error(f"the sort {symbol.brief()} is already defined")
            reader.aliases[symbol.symbol()] = reader.sort(sort)
        else:
            variable = SmtTerm("variable", reader.sort(sort), label=symbol.symbol())
            bounds = [bound for written in rest for bound in self._bounds(variable, written)]
            bounds += [] if self._declared is None else [self._declared.bounds]
            reader.define(symbol, Definition(variable))
            self._declared = _Declared(variable, reader.terms.make("and", *bounds), self._declared)

    def _bounds(self, variable: SmtTerm, written: Sexp) -> list[SmtTerm]:
        """dReal's [LOWER, UPPER] after the sort."""
        items, reader = written.items, self._reader
        if (written.text, variable.sort, len(items)) != ("[", REAL, 3) or items[1].text != ",":
            raise written.error(f"expected [LOWER, UPPER] after Real, not {written.brief()}")
        endless = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "oo")}
        lower, upper = (
            []
            if end.text in endless
            and (end.text[0] == "-") == is_lower
            and end.text not in reader.defined
            else [reader.term(end, REAL)]
            for end, is_lower in ((items[0], True), (items[2], False))
        )
        return [reader.terms.make("<=", a, b) for a, b in pairwise([*lower, variable, *upper])]

    def _move(self, command: str, numeral: Sexp) -> None:
        if not (numeral.text.isascii() and numeral.text.isdigit() and len(numeral.text) < 20):
            raise numeral.error(f"expected a number of levels, not {numeral.brief()}")
        count, reader = int(numeral.text), self._reader
        if command == "push":
            names = len(reader.defined), len(reader.aliases)
            self._levels.append((self._depth, self._asserted, self._declared, *names))
            self._depth += count
        elif count > self._depth:
            raise numeral.error(f"cannot pop {count}: only {self._depth} pushed")
        elif count:
            depth = self._depth - count
            while self._levels[-1][0] > depth:
                self._levels.pop()
            self._restore(self._levels[-1])
            self._depth = depth

    def _restore(self, level: _Level) -> None:
        self._depth, self._asserted, declared, functions, sorts = level
        if not self._keeps_names:
            self._declared = declared
            for names, count in ((self._reader.defined, functions), (self._reader.aliases, sorts)):
                while len(names) > count:
                    names.popitem()

    def _set(self, keyword: str, value: Sexp) -> None:
        if keyword == ":status":
            if (status := value.text.strip('|"').lower()) not in _STATUSES:
                raise value.error(f"a status is sat, unsat or unknown, not {value.brief()}")
            self._expected = _STATUSES[status]
        elif keyword in (":global-declarations", ":global-decls"):
            self._keeps_names = value.text == "true"

    def _request(self, command: str, args: Sequence[Sexp]) -> None:
        asked = args[0].listed("a list of terms") if command == "get-value" else ()
        terms = [(str(written), self._reader.term(written)) for written in asked]
        requests = self.queries[-1].requests if self.queries else self.opening
        requests.append(Request(command, args[0].text if args else "", terms))
