"""The variables and arithmetics of one certificate, and the meaning of its formulas."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from .arithmetic import Arithmetic, ExactArithmetic, Interval, Number, is_bounded
from .errors import MAX_INTEGER_POWER, MAX_ORDERS, MAX_SPECIAL_PRECISION, Invalid, require
from .parser import SINCE_VERSION_2, parse
from .selftest import require_directed_rounding
from .terms import Detail, Term, Terms
from .view import Box, View


class Context:
    def __init__(self, names: Sequence[str], precision: int) -> None:
        self.names = {name: i for i, name in enumerate(names)}
        self.terms = Terms()
        self.has_later_functions = False  # whether a formula read so far needs version 2
        require_directed_rounding()
        self.binary, self.exact = Arithmetic(precision), ExactArithmetic(precision)

    def position(self, name: str) -> int:
        require(name in self.names, f"{name[:40]!r} is not a variable of the box")
        return self.names[name]

    def view(self, box: Box, arithmetic: Arithmetic) -> View:
        free = [i for i, (lo, hi) in enumerate(box) if lo != hi]
        return View(self.terms, arithmetic, tuple(map(arithmetic.adopt, box)), free)

    def prove(self, box: Box, holds: Callable[[View], bool]) -> None:
        """Either arithmetic may show it. The quicker one is tried first."""
        with suppress(Invalid):
            if holds(self.view(box, self.binary)):
                return
        require(holds(self.view(box, self.exact)), "it does not follow")

    def enclose(self, term: Term) -> Interval:
        """A term that must be a real number."""
        if term.value is not None:
            return term.value, term.value
        view = self.view((), self.exact)
        is_real = not term.variables and view.level(term) and is_bounded(view.value(term))
        require(is_real, "a constant is not proved to be a real number of tolerable size")
        return view.value(term)

    def formula(self, text: str, is_constant: bool = False) -> Term:
        term = parse(text, () if is_constant else self.names, self._build)
        if not isinstance(term, Term):
            raise Invalid(f"{text[:40]!r} is a comparison, not a formula")
        return term

    def comparisons(self, texts: Sequence[str]) -> list[tuple[Term, str, Term]]:
        found = []
        for text in texts:
            chain = parse(text, self.names, self._build)
            if isinstance(chain, Term):
                raise Invalid("a condition has no comparison")
            found += chain
        return found

    def _build(self, op: str, *args: Term, detail: Detail) -> Term:
        if op == "where":
            test, relation = self.terms.atom(args[0], detail, args[1])
            return self.terms.make(op, test, *args[2:], detail=relation)
        if op == "power":
            return self._power(*args)
        if op in SINCE_VERSION_2:
            self.has_later_functions = True
            return self._later_function(op, args[0], args[-1])
        return self.terms.make(op, *args, detail=self.names[detail] if op == "variable" else detail)

    def _later_function(self, op: str, a: Term, b: Term) -> Term:
        """Some are defined by others. `a` is the first argument and `b` the last."""
        make, two = self.terms.make, self.terms.constant(2)
        if op == "exp2":
            return make("pow", two, a)
        if op == "hypot":
            return make("sqrt", make("add", make("mul", a, a), make("mul", b, b)))
        if op in ("erfc", "ndtr", "yv"):
            is_quick = self.binary.below.precision <= MAX_SPECIAL_PRECISION
            require(is_quick, f"the checker has {op} only to {MAX_SPECIAL_PRECISION:,} bits")
        if op == "ndtr":
            return make("div", make("erfc", make("div", make("neg", a), make("sqrt", two))), two)
        if op in ("j0", "j1"):
            return make("jv", a, detail=int(op[1]))
        if op not in MAX_ORDERS:
            return make(op, a)
        n: Number = a.value
        most = MAX_ORDERS[op]
        least = 0 if op == "polygamma" else -most
        is_known = n is not None and n.denominator == 1 and least <= n <= most
        require(is_known, f"the checker has {op} only of an integer order from {least} to {most}")
        if op == "polygamma":
            return make(op, b, detail=int(n)) if n else make("digamma", b)
        return self.terms.bessel(op, int(n), b)

    def _power(self, base: Term, exponent: Term) -> Term:
        """A constant exponent that is an integer makes an integer power, and any other `pow`."""
        terms, view = self.terms, self.view((), self.exact)
        value = None if exponent.variables else view.value(exponent)
        if value is None or self.exact.ceil(value)[0] > value[1]:
            if base.op == "exp" and base.args[0] is terms.one:
                return terms.make("exp", exponent)
            is_half = exponent is terms.constant(0.5)
            return terms.make("sqrt", base) if is_half else terms.make("pow", base, exponent)
        lo, hi = self.enclose(exponent)
        require(lo == hi, "it cannot be told whether an exponent is an integer")
        require(abs(lo) <= MAX_INTEGER_POWER, f"an exponent is past {MAX_INTEGER_POWER:,}")
        power = terms.make("pown", base, detail=abs(int(lo)))
        return terms.make("div", terms.one, power) if lo < 0 else power
