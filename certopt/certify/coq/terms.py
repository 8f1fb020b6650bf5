"""The checker's terms as Coq text, and their derivatives with proofs."""

import re
from collections.abc import Sequence

from certopt.checker.terms import Term, Terms
from certopt.core.errors import InputError

_SUM, _PRODUCT, _POWER, _CALL, _ATOM = range(5)
_INFIX = {
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": (" * ", _PRODUCT),
    "div": (" / ", _PRODUCT),
}
_CALLS = {
    name: name for name in ("sqrt", "exp", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
}
_CALLS |= {"log": "ln", "abs": "Rabs", "min": "Rmin", "max": "Rmax", "pow": "Rpower"}
_STAIRS = {"floor": "Zfloor", "ceil": "Zceil"}
# The checker reads some functions as others.
_SPELLINGS = {"erf": "erf, erfc or ndtr", "jv": "j0, j1 or jv"}
RELATIONS = {"==": "=", "!=": "<>"}
# Coq's integer powers are unary numbers.
_LARGEST_POWER = 4000
_LONGEST_TEXT = 2_000_000

# The derivative of op(a) is that of a times this.
_FACTORS = {
    "exp": "exp {0}",
    "sin": "cos {0}",
    "cos": "- sin {0}",
    "sinh": "cosh {0}",
    "cosh": "sinh {0}",
    "atan": "/ (1 + {0} ^ 2)",
    "log": "/ {0}",
    "sqrt": "/ (2 * sqrt {0})",
    "abs": "{0} / Rabs {0}",
}
_BINARY_SLOPES = {
    "add": "{2} + {3}",
    "sub": "{2} - {3}",
    "mul": "{2} * {1} + {0} * {3}",
    "div": "({2} - {0} / {1} * {3}) / {1}",
}
# The same where only the left or the right operand moves: {0} is the other, and {1} the slope.
_ONE_SIDED = {"add_left": "{1}", "add_right": "{1}", "sub_left": "{1}", "sub_right": "- {1}"}
_ONE_SIDED |= {"mul_left": "{1} * {0}", "mul_right": "{0} * {1}", "div_left": "{1} / {0}"}
_SIDE_CONDITIONS = {"div": "{} <> 0", "abs": "{} <> 0", "log": "0 < {}", "sqrt": "0 < {}"}


def identifiers(names: Sequence[str]) -> list[str]:
    """Coq names for variables. No keyword or library name is a small letter with only digits."""
    return [
        name if re.fullmatch(r"[a-z][0-9]*", name) else f"v_{name}" if name.isascii() else f"var{i}"
        for i, name in enumerate(names)
    ]


def numeral(value: object) -> str:
    text = str(value).replace("/", " / ")
    return text if text.isdigit() else f"({text})"


def expanded(terms: Terms, root: Term) -> Term:
    """The term as the script's tactic `expand` leaves it."""
    done: dict[Term, Term] = {}

    def make(op: str, *args: Term, detail: object = None) -> Term:
        return terms.shared(op, args, detail)

    for term in terms.order((root,)):
        op, args = term.op, [done[arg] for arg in term.args]
        if op in ("min", "max"):
            twice = make(
                "sub" if op == "min" else "add", make("add", *args), make("abs", make("sub", *args))
            )
            done[term] = make("div", twice, terms.constant(2))
        elif op in ("tan", "tanh"):
            done[term] = make("div", make("sin" + op[3:], *args), make("cos" + op[3:], *args))
        elif op == "pow":
            done[term] = make("exp", make("mul", args[1], make("log", args[0])))
        else:
            made = make(op, *args, detail=term.detail)
            done[term] = terms.definition(made) or made
    return done[root]


class Printer:
    def __init__(self, terms: Terms, names: Sequence[str]) -> None:
        self.terms, self.names = terms, identifiers(names)
        self._known: dict[Term, tuple[str, int]] = {}

    def text(self, root: Term, least: int = _SUM) -> str:
        for term in () if root in self._known else self.terms.order((root,)):
            if term not in self._known:
                self._known[term] = self._piece(term)
                _limited(self._known[term][0])
        text, precedence = self._known[root]
        return text if precedence >= least else f"({text})"

    def _piece(self, term: Term) -> tuple[str, int]:
        op, args, text = term.op, term.args, self.text
        if not args:
            name = self.names[term.detail] if op == "variable" else "PI"
            return numeral(term.value) if op == "constant" else name, _ATOM
        if op in _INFIX:
            symbol, precedence = _INFIX[op]
            return text(args[0], precedence) + symbol + text(args[1], precedence + 1), precedence
        if op == "neg":
            return f"(- {text(args[0], _CALL)})", _ATOM
        if op == "pown" and term.detail <= _LARGEST_POWER:
            return f"{text(args[0], _CALL)} ^ {term.detail}", _POWER
        if op in _STAIRS:
            return f"IZR ({_STAIRS[op]} {text(args[0], _ATOM)})", _CALL
        if op in _CALLS:
            return " ".join([_CALLS[op], *(text(arg, _ATOM) for arg in args)]), _CALL
        if definition := self.terms.definition(term):
            text(definition)
            return self._known[definition]
        what = f"a power above {_LARGEST_POWER}" if op == "pown" else _SPELLINGS.get(op, op)
        raise InputError(f"Coq's Interval library cannot state a claim with {what}")

    def comparison(self, left: Term, relation: str, right: Term) -> str:
        return f"{self.text(left)} {RELATIONS.get(relation, relation)} {self.text(right)}"

    def side_conditions(self, root: Term) -> list[str]:
        """For an expanded term: what its derivatives need."""
        found = (self._side_condition(term) for term in self.terms.order((root,)))
        return [*dict.fromkeys(condition for condition in found if condition)]

    def _side_condition(self, term: Term) -> str | None:
        if term.op not in _SIDE_CONDITIONS or not term.variables or term.args[-1].value:
            return None
        return _SIDE_CONDITIONS[term.op].format(self.text(term.args[-1]))

    def derivative(self, root: Term, i: int) -> tuple[str, str]:
        """For an expanded term: its slope in variable i, and a proof with holes for conditions."""
        x, known = self.names[i], {}
        for term in self.terms.order((root,)):
            op = term.op
            if not term.variables >> i & 1:
                known[term] = "0", f"(d_constant {x} {self.text(term, _ATOM)})"
                continue
            texts = [self.text(arg, _ATOM) for arg in term.args]
            slopes, proofs = ([known[arg][k] for arg in term.args] for k in (0, 1))
            moves = [bool(arg.variables >> i & 1) for arg in term.args]
            one_sided = f"{op}_{'left' if moves[:1] == [True] else 'right'}"
            if one_sided in _ONE_SIDED and not all(moves):
                op, k = one_sided, moves.index(True)
                slope = _ONE_SIDED[op].format(texts[1 - k], slopes[k])
                proofs = [texts[1 - k], proofs[k]]
            elif op in _BINARY_SLOPES:
                slope = _BINARY_SLOPES[op].format(*texts, *slopes)
            elif op == "pown":
                slope = f"{slopes[0]} * ({term.detail} * {texts[0]} ^ {max(term.detail - 1, 0)})"
                proofs.insert(0, str(term.detail))
            elif op in _FACTORS:
                slope = f"{slopes[0]} * ({_FACTORS[op].format(*texts)})"
            else:
                slope = f"- {slopes[0]}" if op == "neg" else "1"
            proof = " ".join([f"d_{op} {x}", *proofs, *["_"] * (op in _SIDE_CONDITIONS)])
            slope = slope if slope in slopes else f"({slope})"
            known[term] = _limited(slope), _limited(f"({proof})")
        return known[root]


def _limited(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise InputError(
            f"in Coq a formula or its derivative would pass {_LONGEST_TEXT:,} characters"
        )
    return text
