"""What terms do on one box: the intervals that hold them, and how regular they are."""

from collections.abc import Sequence

from .arithmetic import (
    INF,
    MINUS_INF,
    OPPOSITE,
    Arithmetic,
    Interval,
    always,
    hull,
    is_bounded,
    never,
)
from .errors import TICK, Invalid
from .special import SPECIAL, straddles_pole
from .terms import GAMMAS, Atom, Term, Terms

Box = tuple[Interval, ...]
# Each implies those before it. They describe a term restricted to the box.
UNKNOWN, DEFINED, CONTINUOUS, LIPSCHITZ, SMOOTH = range(5)
_SMOOTH_WHERE_DEFINED = {"div", "tan", "log", "log1p", "log2", "log10", "atanh", "yv", *GAMMAS}
_IRREGULAR = {"sqrt", "cbrt", "pow", "asin", "acos", "acosh", "atan2", "where", "kink"}
_IRREGULAR |= {"abs", "min", "max", "sign", "floor", "ceil", *_SMOOTH_WHERE_DEFINED}
# These are 0 only where their first argument is.
_KEEPS_NONZERO = {"neg", "abs", "div", "pown", "pow", "sqrt", "cbrt", "log1p", "expm1"}


class View:
    """`free` lists the variables that vary. The others are fixed, each somewhere in its side."""

    def __init__(self, terms: Terms, arithmetic: Arithmetic, sides: Box, free: list[int]) -> None:
        self.terms, self.arithmetic, self.sides, self.free = terms, arithmetic, sides, free
        self._values: dict[Term, Interval] = {}
        self._levels: dict[Term, int] = {}

    def at(self, sides: dict[int, Interval]) -> "View":
        """The view with some free variables fixed."""
        box = tuple(sides.get(i, side) for i, side in enumerate(self.sides))
        return View(self.terms, self.arithmetic, box, [i for i in self.free if i not in sides])

    def values(self, roots: Sequence[Term]) -> list[Interval]:
        known, arithmetic = self._values, self.arithmetic
        for term in self.terms.order(tuple(roots)):
            if term in known:
                continue
            if len(known) % 32 == 31:
                TICK.get()()
            op, args = term.op, term.args
            if len(args) == 2:
                a, b = known[args[0]], known[args[1]]
                known[term] = a and b and getattr(arithmetic, op)(a, b)
            elif op == "constant":
                known[term] = arithmetic.constant(term.value)
            elif op == "variable":
                known[term] = self.sides[term.detail]
            else:
                known[term] = self.apply(term, *[known[arg] for arg in args])
        return [known[root] for root in roots]

    def value(self, term: Term) -> Interval:
        return self._values[term] if term in self._values else self.values([term])[0]

    def apply(self, term: Term, *args: Interval) -> Interval:
        """The term's operation on other arguments."""
        if args and args[0] is None:
            return None
        if term.op in ("where", "kink"):
            u, a, b = args
            relations = (">=", "<=") if term.op == "kink" else (term.detail, OPPOSITE[term.detail])
            first, second = (always(u, relation) for relation in relations)
            return hull(a, b) if first == second else a if first else b
        if term.op == "pown":
            return self.arithmetic.pown(args[0], term.detail)
        if term.op in SPECIAL:
            order = () if term.detail is None else (term.detail,)
            return SPECIAL[term.op](self.arithmetic, args[0], *order)
        return None if None in args else getattr(self.arithmetic, term.op)(*args)

    def across_gap(self, root: Term) -> list["View"]:
        """Views in which the first subterm with a gap in its values keeps to one side of it."""
        ops = self.arithmetic
        for term in self.terms.order((root,)):
            y, args, parts = self.value(term), self.values(term.args), []
            if y and term.op == "div" and args[1][0] < 0 < args[1][1]:
                parts = [ops.div(args[0], hull((end, end), ops.constant(0))) for end in args[1]]
            elif y and term.op == "tan" and ops.quarter_turns(args[0]) in ({1}, {3}):
                before, after = (ops.tan((end, end)) for end in args[0])
                parts = [(before[0], INF), (MINUS_INF, after[1])]
            elif is_bounded(y) and term.op in ("sign", "floor", "ceil") and y[0] < y[1]:
                parts = [(y[0], y[0]), (ops.add(y, ops.constant(1))[0], y[1])]
            elif term.op in GAMMAS and is_bounded(args[0]) and straddles_pole(*args[0]):
                pole = ops.add(ops.floor(args[0]), ops.constant(1))[0]
                parts = [self.apply(term, hull((end, end), (pole, pole))) for end in args[0]]
            elif y and term.op == "where" and y not in args[1:]:
                parts = args[1:]
            if parts:
                views = [self.at({}), self.at({})]
                views[0]._values[term], views[1]._values[term] = parts
                return views
        return [self]

    def first_choice(self, root: Term) -> tuple[Term, Atom, Sequence[Term]]:
        """A subterm, a test, and the two terms that it equals where the test holds and fails."""
        terms = self.terms
        for term in terms.order((root,)):
            op, args, y = term.op, term.args, self.value(term)
            if op == "where" and not any(
                f(self.value(args[0]), term.detail) for f in (always, never)
            ):
                return term, Atom(args[0], term.detail), args[1:]
            if op in ("floor", "ceil") and is_bounded(y) and y[1] - y[0] == 1:
                low, high = map(terms.constant, y)
                relation, edge = ("<", high) if op == "floor" else ("<=", low)
                return term, terms.atom(args[0], relation, edge), (low, high)
        for term in terms.order((root,)):
            op, args = term.op, term.args
            if op == "abs" and term.variables:
                return term, Atom(args[0], "<"), (terms.make("neg", args[0]), args[0])
            if op in ("min", "max") and term.variables:
                return term, terms.atom(args[0], "<", args[1]), args[:: 1 if op == "min" else -1]
            if op == "sign" and term.variables:
                unit = terms.make("div", args[0], terms.make("abs", args[0]))
                return term, Atom(args[0], "=="), (terms.zero, unit)
        raise Invalid("the term makes no choice between two branches")

    def is_nonzero(self, root: Term) -> bool:
        """Whether the term is 0 nowhere in the box."""
        found: set[Term] = set()
        for term in self.terms.order((root,)):
            op, given = term.op, [arg in found for arg in term.args]
            follows = given[0] if op in _KEEPS_NONZERO else op == "mul" and all(given)
            if op in ("add", "sub") and any(given):  # and the two cannot cancel
                a, b = self.values(term.args)
                pairs = zip((">=", "<="), (">=", "<=") if op == "add" else ("<=", ">="))
                follows = any(always(a, first) and always(b, second) for first, second in pairs)
            if follows or op in ("exp", "erfc", "gamma") or never(self.value(term), "=="):
                found.add(term)
        return root in found

    def continue_smoothly(self, term: Term, values: Interval) -> None:
        """From now on the term stands for a smooth function that equals it where it is defined."""
        self._values[term], self._levels[term] = values, SMOOTH

    def gradient(self, term: Term) -> list[Interval]:
        return self.values([self.terms.derivative(term, i) for i in self.free])

    def level(self, root: Term) -> int:
        """The regularity that is proved."""
        levels, moving = self._levels, sum(1 << i for i in self.free)
        self.value(root)
        for term in () if root in levels else self.terms.order((root,)):
            if term in levels:
                continue
            level = SMOOTH
            for arg in term.args:
                if levels[arg] < level:
                    level = levels[arg]
            if term.op in _IRREGULAR:
                level = self._irregular_level(term, level)
            levels[term] = SMOOTH if level and not term.variables & moving else level
        return levels[root]

    def _irregular_level(self, term: Term, inherited: int) -> int:
        op, args = term.op, term.args
        a, b = self.value(args[0]), self.value(args[-1])
        if op == "where" and self._levels[args[0]]:
            if always(a, term.detail) or never(a, term.detail):
                return self._levels[args[1 if always(a, term.detail) else 2]]
            return min(inherited, DEFINED)
        for fault in self.terms.faults(term) if inherited else ():
            if not any(never(self.value(u), relation) for u, relation in fault):
                return UNKNOWN
        if not inherited or op in _SMOOTH_WHERE_DEFINED:
            return inherited
        if op in ("sign", "floor", "ceil"):
            steps = self.value(term)
            return SMOOTH if is_bounded(steps) and steps[0] == steps[1] else DEFINED
        if op in ("asin", "acos"):
            return inherited if a[0] > -1 and a[1] < 1 else min(inherited, CONTINUOUS)
        if op == "acosh":
            return inherited if a[0] > 1 else min(inherited, CONTINUOUS)
        if op == "atan2":
            is_off_cut = b[0] > 0 or always(a, "!=")
            return inherited if is_off_cut else min(inherited, CONTINUOUS if a[0] >= 0 else DEFINED)
        # The rest are singular only where a, or a - b, is zero.
        if always(self.arithmetic.sub(a, b) if op in ("min", "max") else a, "!="):
            return inherited
        rough = LIPSCHITZ if op in ("abs", "min", "max") else CONTINUOUS
        return min(inherited, DEFINED if op == "kink" else rough)
