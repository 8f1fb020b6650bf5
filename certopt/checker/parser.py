"""Formula text, by precedence climbing. Decimals are exact."""

import re
from collections.abc import Callable, Collection
from functools import reduce

from gmpy2 import mpq, mpz

from .arithmetic import Number
from .errors import MAX_DECIMAL_EXPONENT, MAX_DIGITS, MAX_NESTING, Invalid, require
from .terms import Term

Chain = list[tuple[Term, str, Term]]  # of comparisons (left, relation, right)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED, "0123456789")
_PASTED = str.maketrans("−–‐‑×·⋅∗∙÷∕\ufeff\u200b", "----*****//  ")
_SYNONYMS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "=": "==", "π": "pi"}
NAME = re.compile(rf"[^\W\d{_RAISED}][^\W{_RAISED}]*")
_DECIMAL = re.compile(r"(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([-+]?[0-9]+))?")
_TOKEN = re.compile(rf"{_DECIMAL.pattern}|{NAME.pattern}|⁻?[{_RAISED}]+|\*\*|[<>=!]=|\S")
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_INFIX = {"+": (1, "add"), "-": (1, "sub"), "*": (2, "mul"), "/": (2, "div"), "**": (3, "power")}
_UNARY = "sqrt cbrt exp log ln sin cos tan asin acos atan sinh cosh tanh abs sign floor ceil"
_ARITY = dict.fromkeys(_UNARY.split(), 1) | {"pow": 2, "atan2": 2, "min": 2, "max": 2, "where": 3}
_LATER = "log1p expm1 log2 log10 exp2 asinh acosh atanh erf erfc ndtr gamma lgamma gammaln digamma"
SINCE_VERSION_2 = dict.fromkeys([*_LATER.split(), "j0", "j1"], 1)
SINCE_VERSION_2 |= dict.fromkeys(("hypot", "polygamma", "jv", "yv"), 2)
_ARITY |= SINCE_VERSION_2
_ALIASES = {"ln": "log", "gammaln": "lgamma"}


def is_number(text: str) -> bool:
    return all(map(_DECIMAL.fullmatch, text.removeprefix("-").split("/", 1)))


def number(text: str) -> Number:
    """A signed decimal, or a ratio of two."""
    values = []
    for part in text.removeprefix("-").split("/", 1):
        match = _DECIMAL.fullmatch(part) if len(part) <= MAX_DIGITS else None
        if match is None:
            raise Invalid(f"{text[:40]!r} is not a number of at most {MAX_DIGITS:,} digits")
        whole, fraction, exponent = match.groups("")
        scale = mpz(exponent.lstrip("+") or 0)
        require(abs(scale) <= MAX_DECIMAL_EXPONENT, f"the exponent of {text[:40]} is too large")
        values.append(mpz(whole + fraction) * mpq(10) ** (scale - len(fraction)))
    require(all(values[1:]), "a ratio has the denominator 0")
    value = values[0] / values[1] if values[1:] else values[0]
    return -value if text[0] == "-" else value


def parse(text: str, names: Collection[str], build: Callable[..., Term]) -> Term | Chain:
    """A term made by `build(op, *arguments, detail=...)`, or a chain."""
    parser = _Parser(text, names, build)
    result = parser.comparisons(0)
    parser.expect("")
    return result


def _term(parsed: Term | Chain) -> Term:
    if isinstance(parsed, list):
        raise Invalid("a comparison is used as a number")
    return parsed


class _Parser:
    def __init__(self, text: str, names: Collection[str], build: Callable[..., Term]) -> None:
        self.tokens = (match[0] for match in _TOKEN.finditer(text.translate(_PASTED)))
        self.names, self.build, self.next = names, build, ""
        self.take()

    def take(self) -> str:
        taken, token = self.next, next(self.tokens, "")
        self.next = _SYNONYMS.get(token, token)
        return taken

    def expect(self, token: str) -> None:
        require(self.next == token, f"a formula has {self.next[:40]!r} in place of {token!r}")
        self.take()

    def apply(self, op: str, *arguments: Term | Chain, detail: object = None) -> Term:
        return self.build(op, *map(_term, arguments), detail=detail)

    def comparisons(self, depth: int) -> Term | Chain:
        left, chain = self.operation(1, depth), []
        while self.next in _RELATIONS:
            relation, right = self.take(), self.operation(1, depth)
            chain.append((_term(left), relation, _term(right)))
            left = right
        return chain or left

    def operation(self, least: int, depth: int) -> Term | Chain:
        """Operands joined by operators of precedence `least` or more."""
        require(depth <= MAX_NESTING, f"a formula is nested more than {MAX_NESTING} deep")
        left: Term | Chain
        while self.next == "+":
            self.take()
        if self.next == "-":
            self.take()
            left = self.apply("neg", self.operation(3, depth + 1))
        else:
            left = self.operand(depth + 1)
        while self.next and self.next[-1] in _RAISED:
            token = self.take()
            power = self.apply("constant", detail=number(token.lstrip("⁻").translate(_LOWERED)))
            left = self.apply("power", left, self.apply("neg", power) if token[0] == "⁻" else power)
        while self.next in _INFIX and _INFIX[self.next][0] >= least:
            precedence, op = _INFIX[self.take()]
            # ** groups to the right, and the others to the left.
            left = self.apply(op, left, self.operation(min(precedence + 1, 3), depth + 1))
        return left

    def operand(self, depth: int) -> Term | Chain:
        token = self.take()
        if token == "(":
            inner = self.comparisons(depth)
            self.expect(")")
            return inner
        if _DECIMAL.fullmatch(token):
            return self.apply("constant", detail=number(token))
        if self.next != "(":
            if token in self.names:
                return self.apply("variable", detail=token)
            require(token in ("pi", "e"), f"{token[:40]!r} is no number and no variable of the box")
            one = self.apply("constant", detail=mpq(1))
            return self.apply("pi") if token == "pi" else self.apply("exp", one)
        require(token in _ARITY, f"the checker has no function {token[:40]!r}")
        given: list[Term | Chain] = []
        while self.next == ("," if given else "("):
            self.take()
            given.append(self.comparisons(depth))
        self.expect(")")
        if token in ("min", "max") and len(given) > 2:
            return reduce(lambda a, b: self.apply(token, a, b), given)
        require(len(given) == _ARITY[token], f"{token} has the wrong number of arguments")
        if token != "where":
            return self.apply(_ALIASES.get(token, token), *given)
        chain, result, otherwise = given
        if not isinstance(chain, list):
            raise Invalid("the first argument of where is no comparison")
        for left, relation, right in reversed(chain):
            result = self.apply("where", left, right, result, otherwise, detail=relation)
        return result
