"""Terms, shared so that equal ones are the same object; their derivatives and their domains."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gmpy2 import mpq

from .arithmetic import OPPOSITE, Number, size
from .errors import MAX_EXACT_BITS, MAX_TERMS, TICK, require

Detail = Any  # its type goes with the operation; see `Term`
_FOLDED: dict[str, Callable[..., Number]] = {
    "neg": operator.neg,
    "add": operator.add,
    "sub": operator.sub,
}
_FOLDED |= {"mul": operator.mul, "div": operator.truediv}
# Where a function of one argument has no value: `argument relation number`.
_OUTSIDE = {"sqrt": [("<", 0)], "log1p": [("<=", -1)], "acosh": [("<", 1)]}
_OUTSIDE |= {op: [("<=", 0)] for op in ("log", "log2", "log10", "yv")}
_OUTSIDE |= {op: [("<", -1), (">", 1)] for op in ("asin", "acos")}
_OUTSIDE |= {"atanh": [("<=", -1), (">=", 1)]}
GAMMAS = ("gamma", "lgamma", "digamma", "polygamma")


class Term:
    """`detail` is a constant's value, a variable's position, a power, an order or a relation.

    where(u, a, b) is a if `u detail 0`, and b if not. kink(u, a, b) occurs in derivatives: it is
    a where u > 0, b where u < 0, and anything between them where u = 0.
    """

    __slots__ = ("args", "detail", "index", "op", "value", "variables")

    def __init__(self, op: str, args: tuple["Term", ...], detail: Detail, index: int) -> None:
        self.op, self.args, self.detail, self.index = op, args, detail, index
        self.value = detail if op == "constant" else None
        self.variables: int = 1 << detail if op == "variable" else 0  # as a bit mask
        for arg in args:
            self.variables |= arg.variables


class Atom(NamedTuple):
    """True at a point if the term is defined there and `term relation 0`: <, <=, == or !=."""

    term: Term
    relation: str


class Terms:
    def __init__(self) -> None:
        self._shared: dict[tuple[str, tuple[Term, ...], object], Term] = {}
        self._orders: dict[tuple[Term, ...], list[Term]] = {}
        self._slopes: dict[tuple[Term, int], Term] = {}
        self._partials: dict[Term, list[tuple[Term, Term]]] = {}
        self.zero, self.one = self.constant(0), self.constant(1)

    def constant(self, value: Number) -> Term:
        return self.make("constant", detail=mpq(value))

    def make(self, op: str, *args: Term, detail: Detail = None) -> Term:
        """A term with exactly the values and the domain of `op` on `args`."""
        values = [arg.value for arg in args]
        if args and None not in values:
            bits = sum(map(size, values))
            if op in _FOLDED and bits <= MAX_EXACT_BITS and (op != "div" or values[1]):
                return self.constant(_FOLDED[op](*values))
            if op == "pown" and bits * detail <= MAX_EXACT_BITS:
                return self.constant(values[0] ** detail)
        if op == "mul" and args[0] is args[1]:
            return self.make("pown", args[0], detail=2)
        if op == "mul" and args[0].op == "mul" and args[0].args[1] is args[1]:
            return self.make("mul", args[0].args[0], self.make("pown", args[1], detail=2))
        return self.shared(op, args, detail)

    def shared(self, op: str, args: tuple[Term, ...], detail: Detail) -> Term:
        if (op, args, detail) not in self._shared:
            TICK.get()()
            require(len(self._shared) < MAX_TERMS, f"it needs more than {MAX_TERMS:,} terms")
            self._shared[op, args, detail] = Term(op, args, detail, len(self._shared))
        return self._shared[op, args, detail]

    def bessel(self, op: str, n: int, a: Term) -> Term:
        """J and Y of order -n are (-1)**n times those of order n."""
        term = self.make(op, a, detail=abs(n))
        return self.make("neg", term) if n < 0 and n % 2 else term

    def atom(self, left: Term, relation: str, right: Term) -> Atom:
        if relation[0] == ">":
            left, right = right, left
        term = left if right is self.zero else self.make("sub", left, right)
        return Atom(term, relation.replace(">", "<"))

    def order(self, roots: tuple[Term, ...]) -> list[Term]:
        """Every term under `roots`, each after its arguments."""
        TICK.get()()
        if roots not in self._orders:
            found, stack = set(roots), list(roots)
            while stack:
                fresh = set(stack.pop().args) - found
                found |= fresh
                stack += fresh
            if len(self._orders) > 256:
                self._orders.clear()
            self._orders[roots] = sorted(found, key=lambda term: term.index)
        return self._orders[roots]

    def rebuilt(self, root: Term, change: Callable[[Term], Term | None]) -> Term:
        """From the leaves up, with each term replaced by what `change` offers for it, if any."""
        done: dict[Term, Term] = {}
        for term in self.order((root,)):
            made = self.make(term.op, *(done[arg] for arg in term.args), detail=term.detail)
            done[term] = change(made) or made
        return done[root]

    def definition(self, term: Term) -> Term | None:
        """The same function with the same domain, in more basic operations that round worse."""
        make, one, op, args = self.make, self.one, term.op, term.args
        if op == "log1p":
            return make("log", make("add", one, *args))
        if op == "expm1":
            return make("sub", make("exp", *args), one)
        if op in ("log2", "log10"):
            return make("div", make("log", *args), make("log", self.constant(int(op[3:]))))
        if op in ("asinh", "acosh"):
            square = make("pown", *args, detail=2)
            square = make("add", one, square) if op == "asinh" else make("sub", square, one)
            return make("log", make("add", *args, make("sqrt", square)))
        if op == "atanh":
            logs = (make("log", make(sign, one, *args)) for sign in ("add", "sub"))
            return make("div", make("sub", *logs), self.constant(2))
        return make("sub", one, make("erf", *args)) if op == "erfc" else None

    # Unlike `make`, these two may enlarge the domain.
    def plus(self, a: Term, b: Term) -> Term:
        return a if b is self.zero else b if a is self.zero else self.make("add", a, b)

    def times(self, a: Term, b: Term) -> Term:
        if self.zero in (a, b):
            return self.zero
        return a if b is self.one else b if a is self.one else self.make("mul", a, b)

    def derivative(self, root: Term, i: int) -> Term:
        """The slope in variable i. It has a meaning on a box where `root` is Lipschitz."""
        if (root, i) not in self._slopes:
            for term in self.order((root,)):
                if (term, i) not in self._slopes:
                    slopes = [self._slopes[arg, i] for arg in term.args]
                    moves = term.variables >> i & 1
                    self._slopes[term, i] = self._chain(term, *slopes) if moves else self.zero
        return self._slopes[root, i]

    def partials(self, term: Term) -> list[tuple[Term, Term]]:
        """Each argument, with the term's derivative by it."""
        if term not in self._partials:
            places = range(len(term.args))
            units = [[self.one if j == k else self.zero for j in places] for k in places]
            self._partials[term] = [(a, self._chain(term, *u)) for a, u in zip(term.args, units)]
        return self._partials[term]

    def _chain(self, y: Term, *slopes: Term) -> Term:
        make, plus, times, op = self.make, self.plus, self.times, y.op
        if op in ("variable", "sign", "floor", "ceil"):
            return self.one if op == "variable" else self.zero
        a, b, da, db = y.args[0], y.args[-1], slopes[0], slopes[-1]
        if op in ("neg", "sub"):
            return plus(da if op == "sub" else self.zero, make("neg", db))
        if op in ("add", "mul"):
            return plus(da, db) if op == "add" else plus(times(da, b), times(a, db))
        if op == "div":
            return make("div", plus(da, make("neg", times(y, db))), b)
        if op in ("where", "kink"):
            return make(op, a, *slopes[1:], detail=y.detail)
        if op == "abs":
            return make("kink", a, da, make("neg", da))
        if op in ("min", "max"):
            return make("kink", make("sub", a, b), *(slopes if op == "max" else slopes[::-1]))
        if op == "pow":
            lowered = times(b, make("pow", a, make("sub", b, self.one)))
            return plus(times(lowered, da), times(times(y, make("log", a)), db))
        if op == "atan2":
            turn = plus(times(b, da), make("neg", times(a, db)))
            return make("div", turn, plus(times(a, a), times(b, b)))
        if op == "pown":
            lowered = a if y.detail == 2 else make("pown", a, detail=max(y.detail - 1, 0))
            return times(times(self.constant(y.detail), da), lowered)
        if op in ("jv", "yv"):
            twice = make("sub", *(self.bessel(op, y.detail + k, a) for k in (-1, 1)))
            return times(da, make("div", twice, self.constant(2)))
        if op in ("erf", "erfc"):
            scale = make("div", self.constant(2 if op == "erf" else -2), make("sqrt", make("pi")))
            return times(da, times(scale, make("exp", make("neg", times(a, a)))))
        factors = {
            "exp": lambda: y,
            "sin": lambda: make("cos", a),
            "cos": lambda: make("neg", make("sin", a)),
            "tan": lambda: plus(self.one, times(y, y)),
            "sinh": lambda: make("cosh", a),
            "cosh": lambda: make("sinh", a),
            "tanh": lambda: make("sub", self.one, times(y, y)),
            "expm1": lambda: make("exp", a),
            "gamma": lambda: times(y, make("digamma", a)),
            "lgamma": lambda: make("digamma", a),
            "digamma": lambda: make("polygamma", a, detail=1),
            "polygamma": lambda: make("polygamma", a, detail=y.detail + 1),
        }
        divisors: dict[str, Callable[[], Term]] = {
            "log": lambda: a,
            "sqrt": lambda: times(self.constant(2), y),
            "cbrt": lambda: times(self.constant(3), times(y, y)),
            "atan": lambda: plus(self.one, times(a, a)),
            "asin": lambda: make("sqrt", make("sub", self.one, times(a, a))),
            "acos": lambda: make("neg", divisors["asin"]()),
            "log1p": lambda: plus(self.one, a),
            "log2": lambda: times(a, make("log", self.constant(2))),
            "log10": lambda: times(a, make("log", self.constant(10))),
            "asinh": lambda: make("sqrt", plus(self.one, times(a, a))),
            "acosh": lambda: make("sqrt", make("sub", times(a, a), self.one)),
            "atanh": lambda: make("sub", self.one, times(a, a)),
        }
        return times(da, factors[op]()) if op in factors else make("div", da, divisors[op]())

    def faults(self, term: Term) -> list[list[Atom]]:
        """The cases, each a conjunction, in which the term has no value though its arguments do."""
        op, args = term.op, term.args
        if op in _OUTSIDE:
            return [[self.atom(args[0], r, self.constant(c))] for r, c in _OUTSIDE[op]]
        if op in GAMMAS:
            return [[Atom(args[0], "<="), self.atom(args[0], "==", self.make("floor", args[0]))]]
        if op == "div" and not args[1].value:
            return [[Atom(args[1], "==")]]
        if op == "tan":
            return [[Atom(self.make("cos", args[0]), "==")]]
        if op == "pow":
            return [[Atom(args[0], "<")], [Atom(args[0], "=="), Atom(args[1], "<=")]]
        return [[Atom(arg, "==") for arg in args]] if op == "atan2" else []

    def undefined_cases(self, roots: Sequence[Term]) -> list[list[Atom]]:
        """Conjunctions of which one holds at each point where some root has no value."""
        cases: list[list[Atom]] = []
        seen = set()
        stack: list[tuple[Term, tuple[Atom, ...]]] = [(root, ()) for root in reversed(roots)]
        while stack:
            term, path = visit = stack.pop()
            if visit not in seen:
                seen.add(visit)
                require(len(seen) < MAX_TERMS, "its branches are too many")
                cases += [[*path, *fault] for fault in self.faults(term)]
                paths = [path] * len(term.args)
                if term.op == "where":
                    for k, relation in ((1, term.detail), (2, OPPOSITE[term.detail])):
                        paths[k] = (*path, self.atom(term.args[0], relation, self.zero))
                stack += reversed(list(zip(term.args, paths)))
        return cases
