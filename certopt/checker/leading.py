"""Leading terms at one face of a box, for tangencies, 0/0, 0*log(0) and infinite ends.

Let t > 0 be the distance from the face, or 1/|x| if the face is at infinity. A term is written
t**p * c, with a rational p and an interval that holds c wherever the term is defined off the face.
"""

from gmpy2 import mpq

from .arithmetic import INF, WHOLE_LINE, Interval, Number, always, intersect, size
from .errors import require
from .terms import Term
from .view import LIPSCHITZ, View

Leading = tuple[Number, Interval]
_DEGREES = {"neg": 1, "abs": 1, "sqrt": mpq(1, 2), "cbrt": mpq(1, 3)}


class Expansion:
    """At the lower (0) or upper (1) end of variable i, on a view with exact arithmetic."""

    def __init__(self, view: View, i: int, end: int, damps_logs: bool) -> None:
        ops, side = view.arithmetic, view.sides[i]
        self.view, self.ops, self.i, self.anchor = view, ops, i, side[end]
        self.direction, self.damps_logs = -1 if end else 1, damps_logs
        self.face = None if self.anchor in WHOLE_LINE else view.at({i: (self.anchor,) * 2})
        require(self.face or always(side, "!="), "a side that runs to infinity holds 0")
        reach = ops.sub(side, side) if self.face else ops.div(ops.constant(1), ops.abs(side))
        self.t = (ops.zero, reach[1])
        self.known: dict[Term, Leading] = {}

    def raised(self, p: Number) -> Interval:
        return self.ops.pow(self.t, self.ops.constant(p)) if p else self.ops.constant(1)

    def value(self, term: Term, order: int = 0) -> Interval:
        p, c = self.leading(term, order)
        return c and intersect(self.view.value(term), self.ops.mul(self.raised(p), c))

    def leading(self, root: Term, order: int) -> Leading:
        """`order` is how many times a term may still be differentiated."""
        for term in () if root in self.known else self.view.terms.order((root,)):
            if term not in self.known:
                p, c = self.combined(term, order)
                self.known[term] = (p, c) if size(p) <= 32 else (mpq(0), self.view.value(term))
                if order and p >= 0 and term.variables >> self.i & 1:
                    self.integrate(term, order)
        return self.known[root]

    def combined(self, term: Term, order: int) -> Leading:
        ops, view, op, nil = self.ops, self.view, term.op, mpq(0)
        if not term.variables >> self.i & 1 or (op == "variable" and self.face):
            return nil, view.value(term)
        if op == "variable":
            return mpq(-1), ops.constant(-self.direction)
        (p, a), (q, b) = self.known[term.args[0]], self.known[term.args[-1]]
        if op in ("where", "kink"):  # c has the sign of the term, which is all that these ask
            return nil, view.apply(term, a, *map(self.value, term.args[1:]))
        if a is None or b is None:
            return nil, None
        if op in ("add", "sub"):
            least = min(p, q)
            a, b = ops.mul(self.raised(p - least), a), ops.mul(self.raised(q - least), b)
            return least, view.apply(term, a, b)
        if op in ("mul", "div"):
            return p + q if op == "mul" else p - q, view.apply(term, a, b)
        if op in _DEGREES or op == "pown":
            return p * _DEGREES.get(op, term.detail), view.apply(term, a)
        if op == "pow" and term.args[1].value is not None:
            return p * term.args[1].value, ops.pow(a, b)
        if same := self.rewritten(term, p, a):
            return self.leading(same, order)
        if op == "log" and p and a[1] > 0 and self.damps_logs:
            # log(t**p c) = t**-d (p t**d log t + t**d log c), and t**d log t > -6 for d = 1/16.
            damping, log = self.raised(mpq(1, 16)), ops.increasing
            damped = intersect(ops.mul(damping, log("log", self.t)), (mpq(-6), INF))
            c = ops.add(ops.mul(ops.constant(p), damped), ops.mul(damping, log("log", a)))
            return mpq(-1, 16), c
        if op == "exp" and p < 0 and a[1] < 0:
            # 0 < exp(-s) < (6/s)**16 for s > 0.
            return -16 * p, (nil, ops.pown(ops.div(ops.constant(6), a), 16)[1])
        if op == "erfc" and p < 0 and a[0] > 0:
            # 0 < erfc(s) < exp(-s**2) < (6/s**2)**16 for s > 0.
            return -32 * p, (nil, ops.pown(ops.div(ops.constant(6), ops.pown(a, 2)), 16)[1])
        return nil, view.apply(term, *map(self.value, term.args))

    def rewritten(self, term: Term, p: Number, c: Interval) -> Term | None:
        """The same function, in operations that have rules. Its first argument is t**p c."""
        terms, op, u = self.view.terms, term.op, term.args[0]
        make = terms.make
        if op == "pow" and c[0] > 0:
            return make("exp", make("mul", term.args[1], make("log", u)))
        if op == "log1p" or (op in ("log2", "log10") and p):
            return terms.definition(term)
        if op == "gamma" and p > 0:
            return make("div", make("gamma", make("add", terms.one, u)), u)
        return None

    def integrate(self, term: Term, order: int) -> None:
        """If u = 0 on the face and du/dt = t**p c, then u = t**(p + 1) c / (p + 1)."""
        may_gain = term.op in ("add", "sub") or self.known[term][0] == 0
        vanishes = may_gain and self.face and self.face.value(term) == (0, 0)
        if vanishes and self.view.level(term) >= LIPSCHITZ:
            p, c = self.leading(self.view.terms.derivative(term, self.i), order - 1)
            if c and p >= 0 and p + 1 > self.known[term][0]:
                factor = self.ops.constant(self.direction / (p + 1))
                self.known[term] = p + 1, self.ops.mul(c, factor)
