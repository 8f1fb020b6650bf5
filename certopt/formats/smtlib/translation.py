"""A script's terms as formulas and conditions, and what they mean where a function has no value."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from operator import attrgetter

from gmpy2 import mpq

from certopt.core.clock import check_deadline
from certopt.expr.parser import is_variable_name
from certopt.expr.terms import PI, Relation, Term, constant, negated, postorder, variable
from certopt.formats.smtlib.terms import BOOL, SmtTerm, Terms

_ZERO, _ONE = constant(mpq(0)), constant(mpq(1))
_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}


def _matan(x: Term) -> Term:
    """Flyspeck's atan(sqrt(x))/sqrt(x), continued analytically to x > -1."""
    above, below = Term("sqrt", (x,)), Term("sqrt", (-x,))
    rest = Term("where", (x, _ZERO, Term("atanh", (below,)) / below, _ONE), "<")
    return Term("where", (x, _ZERO, Term("atan", (above,)) / above, rest), ">")


_COMPOSITES: dict[str, Callable[[Term], Term]] = {
    "sec": lambda x: 1 / Term("cos", (x,)),
    "csc": lambda x: 1 / Term("sin", (x,)),
    "cot": lambda x: Term("cos", (x,)) / Term("sin", (x,)),
    "matan": _matan,
}


def subterms(*roots: SmtTerm) -> list[SmtTerm]:
    return postorder(roots, attrgetter("args"))


def domain_of(term: SmtTerm, terms: Terms) -> SmtTerm:
    """That the arguments lie where the term's function has the value that all agree on."""
    op, make, zero, one = term.op, terms.make, terms.zero, terms.one
    if not term.args:
        return terms.true
    a, b = term.args[0], term.args[-1]
    if op == "/":
        return terms.differ(b, zero)
    if op in ("sqrt", "log"):
        return make("<=" if op == "sqrt" else "<", zero, a)
    if op in ("asin", "acos", "atanh"):
        symbol = "<" if op == "atanh" else "<="
        return make("and", make(symbol, make("neg", one), a), make(symbol, a, one))
    if op in ("acosh", "matan"):
        return make("<=", one, a) if op == "acosh" else make("<", make("neg", one), a)
    if op in ("tan", "sec", "csc", "cot"):
        return terms.differ(make("cos" if op in ("tan", "sec") else "sin", a), zero)
    if op == "atan2":
        return make("or", terms.differ(a, zero), terms.differ(b, zero))
    if op != "^":
        return terms.true
    if b.value is None:
        return make("or", make("<", zero, a), make("and", make("=", a, zero), make("<", zero, b)))
    if b.value.denominator == 1:
        return terms.true if b.value > 0 else terms.differ(a, zero)
    return make("<=" if b.value > 0 else "<", zero, a)


class Translation:
    """Of expanded terms. `names` are the variables' in the formulas, and `box` has their sides.

    A Boolean variable is a number of [0, 1], which is true if it is positive. Conditions ask for
    one end or the other, so that a choice fixes the side. A point that meets them with the number
    in between therefore meets them at either end.
    """

    def __init__(self, *roots: SmtTerm) -> None:
        self.names: dict[SmtTerm, str] = {}
        self.box: dict[str, tuple[float, float]] = {}
        # For a Boolean term, `formulas` has the one that is positive just if it is true.
        self.formulas: dict[SmtTerm, Term] = {}
        self.holds: dict[SmtTerm, Relation] = {}
        self._fails: dict[SmtTerm, Relation] = {}
        self._tests: dict[SmtTerm, Relation] = {}  # one comparison, for `where`
        for term in subterms(*roots):
            check_deadline()
            if term.op == "variable":
                self._add_variable(term)
            elif term.sort == BOOL:
                self._add_condition(term)
            else:
                self.formulas[term] = self._formula(term, [self.formulas[a] for a in term.args])

    def _add_variable(self, term: SmtTerm) -> None:
        name = term.label
        if not (name.isascii() and is_variable_name(name)) or name in ("pi", "e"):
            name = f"v{len(self.box)}"
        while name in self.box:
            name += "_"
        self.names[term] = name
        self.box[name] = (0, 1) if term.sort == BOOL else (-math.inf, math.inf)
        self.formulas[term] = x = variable(name)
        if term.sort == BOOL:
            self.holds[term], self._fails[term], self._tests[term] = x >= 1, x <= 0, x > 0

    def _where(self, condition: SmtTerm, if_true: Term, if_false: Term) -> Term:
        test = self._tests[condition]
        return Term("where", (*test._args, if_true, if_false), test._op)

    def _formula(self, term: SmtTerm, args: Sequence[Term]) -> Term:
        op = term.op
        if term.value is not None:
            return constant(term.value)
        if op == "pi":
            return PI
        if op == "ite":
            return self._where(term.args[0], *args[1:])
        if op in _COMPOSITES:
            return _COMPOSITES[op](*args)
        if op == "^":
            exponent = term.args[1].value
            if exponent == 0:  # solvers differ on 0^0
                return args[0] / args[0]
            op = "pow" if exponent is None else "power"
        return Term(_OPERATIONS.get(op, op), tuple(args))

    def _add_condition(self, term: SmtTerm) -> None:
        op, args, formulas = term.op, term.args, self.formulas
        test: Relation | None = None
        if not args or args[0].sort != BOOL:
            sides = [formulas[arg] for arg in args] or [_ONE if op == "true" else _ZERO, _ONE]
            test = Relation(op if op[0] == "<" else "==", (sides[0], sides[1]))
            holds, fails = test, negated(test)
        else:
            yes, no = [self.holds[a] for a in args], [self._fails[a] for a in args]
            if op == "not":
                holds, fails, test = no[0], yes[0], negated(self._tests[args[0]])
            elif op in ("and", "or"):
                joins = (operator.and_, operator.or_)[:: 1 if op == "and" else -1]
                holds, fails = reduce(joins[0], yes), reduce(joins[1], no)
                value = formulas[args[-1]]
                for arg in args[-2::-1]:
                    value = self._where(arg, *((value, _ZERO) if op == "and" else (_ONE, value)))
            else:
                if op == "=":  # as (ite a b (not b))
                    yes, no = [*yes, no[1]], [*no, yes[1]]
                holds, fails = ((yes[0] & way[1]) | (no[0] & way[2]) for way in (yes, no))
                other = self._where(args[1], _ZERO, _ONE) if op == "=" else formulas[args[2]]
                value = self._where(args[0], formulas[args[1]], other)
        self.holds[term], self._fails[term] = holds, fails
        self._tests[term] = value > 0 if test is None else test
        formulas[term] = value if test is None else self._where(term, _ONE, _ZERO)
