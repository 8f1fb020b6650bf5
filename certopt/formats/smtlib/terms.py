"""The terms of a script, each kept once however often it is written."""

import operator
from collections.abc import Callable, Generator, Sequence
from functools import reduce
from typing import TypeAlias

from gmpy2 import mpq

from certopt.core.clock import check_deadline
from certopt.core.errors import InputError
from certopt.core.limits import MAX_EXACT_BITS, MAX_NODES
from certopt.core.numbers import bit_size

REAL, BOOL = "Real", "Bool"
_ARITHMETIC: dict[str, Callable[..., mpq]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
_TESTS = {"<": operator.lt, "<=": operator.le, "=": operator.eq}
_PREDICATES = {*_TESTS, "not", "and", "or", "distinct", "true", "false"}


class SmtTerm:
    """`op` is a function, or "number", "variable", "parameter" or "call".

    A number has a `value`. The `label` is a variable's name or a parameter's position. A call's
    first argument is the body of the function.
    """

    __slots__ = ("args", "is_open", "label", "op", "sort", "value")

    def __init__(
        self, op: str, sort: str, args: tuple["SmtTerm", ...] = (), label: str = ""
    ) -> None:
        self.op, self.sort, self.args, self.label = op, sort, args, label
        self.value: mpq | None = None
        # Whether it depends on the parameters of a function.
        self.is_open: bool = op == "parameter" or any(a.is_open for a in args[op == "call" :])


# A recursive computation, which yields its recursive calls and is sent their results.
Steps: TypeAlias = Generator["Steps", SmtTerm, SmtTerm]


def run_steps(steps: Steps) -> SmtTerm:
    """With a stack of its own, so that nesting has no limit."""
    stack, result, count = [steps], None, 0
    while True:
        count += 1
        if not count & 1023:
            check_deadline()
        try:
            stack.append(next(stack[-1]) if result is None else stack[-1].send(result))
            result = None
        except StopIteration as stop:
            stack.pop()
            done: SmtTerm = stop.value
            if not stack:
                return done
            result = done


class Terms:
    """Makes terms, and folds their constants."""

    def __init__(self) -> None:
        self._made: dict[object, SmtTerm] = {}
        self.true, self.false = SmtTerm("true", BOOL), SmtTerm("false", BOOL)
        self.zero, self.one = self.number(mpq(0)), self.number(mpq(1))

    def number(self, value: mpq) -> SmtTerm:
        if (term := self._made.get(value)) is None:
            term = self._made[value] = SmtTerm("number", REAL)
            term.value = value
        return term

    def make(self, op: str, *args: SmtTerm) -> SmtTerm:
        """Arithmetic and comparisons take two arguments; "and" and "or" any number."""
        if op in ("and", "or"):
            neutral, decisive = (self.true, self.false) if op == "and" else (self.false, self.true)
            args = tuple(dict.fromkeys(arg for arg in args if arg is not neutral))
            if decisive in args or len(args) < 2:
                return decisive if decisive in args else args[0] if args else neutral
        if (term := self._made.get((op, args))) is None:
            check_deadline()
            if len(self._made) >= MAX_NODES:
                raise InputError(f"this needs more than the limit of {MAX_NODES:,} operations")
            sort = args[1].sort if op == "ite" else args[0].sort if op == "call" else REAL
            term = self._folded(op, args) or SmtTerm(op, BOOL if op in _PREDICATES else sort, args)
            self._made[op, args] = term
        return term

    def chain(self, op: str, args: Sequence[SmtTerm]) -> SmtTerm:
        return reduce(lambda a, b: self.make(op, a, b), args)

    def differ(self, a: SmtTerm, b: SmtTerm) -> SmtTerm:
        return self.make("not", self.make("=", a, b))

    def _folded(self, op: str, args: tuple[SmtTerm, ...]) -> SmtTerm | None:
        if op == "not":
            opposites = {self.true: self.false, self.false: self.true}
            return args[0].args[0] if args[0].op == "not" else opposites.get(args[0])
        if op == "ite":
            return {self.true: args[1], self.false: args[2]}.get(args[0])
        values = [arg.value for arg in args if arg.value is not None]
        if len(values) < len(args):
            return None
        if op in _TESTS:
            return self.true if _TESTS[op](*values) else self.false
        is_short = sum(map(bit_size, values)) <= MAX_EXACT_BITS
        if op in _ARITHMETIC and is_short and (op != "/" or values[1]):
            return self.number(_ARITHMETIC[op](*values))
        return None

    def expanded(self, root: SmtTerm) -> SmtTerm:
        """With no "call" and no "distinct", which can be far longer when written out."""
        done: dict[tuple[SmtTerm, tuple[SmtTerm, ...]], SmtTerm] = {}

        def expand(term: SmtTerm, given: tuple[SmtTerm, ...]) -> Steps:
            if not term.args:
                return given[int(term.label)] if term.is_open else term
            key = term, given if term.is_open else ()
            if key not in done:
                args = []
                for arg in term.args[term.op == "call" :]:
                    args.append((yield expand(arg, given)))
                if term.op == "call":
                    done[key] = yield expand(term.args[0], tuple(args))
                elif term.op == "distinct":
                    pairs = (self.differ(a, b) for i, b in enumerate(args) for a in args[:i])
                    done[key] = self.make("and", *pairs)
                else:
                    done[key] = self.make(term.op, *args)
            return done[key]

        return run_steps(expand(root, ()))
