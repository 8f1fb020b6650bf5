"""Steps for goals that hold with nothing to spare: identities, contact, changes of variables."""

from collections.abc import Sequence
from functools import reduce

from gmpy2 import mpq

from .arithmetic import INF, WHOLE_LINE, Number, hull
from .errors import MAX_CONTACT_ORDER, require
from .normal import NormalForms
from .ratios import ALLOWED, NEGATIVE, POSITIVE
from .rules import Goal, Rules, _index
from .terms import Atom, Term, Terms
from .view import CONTINUOUS, SMOOTH, View

_CORNERED = ("abs", "min", "max", "where", "kink", "atan2", "sign", "floor", "ceil")


class Coefficients:
    """Taylor coefficients in variable i, as terms. They have a meaning where the term is smooth."""

    def __init__(self, terms: Terms, i: int) -> None:
        self.terms, self.i = terms, i
        self._known: dict[tuple[Term, int], Term] = {}

    def __call__(self, term: Term, k: int) -> Term:
        if k == 0 or not term.variables >> self.i & 1:
            return self.terms.zero if k else term
        if (term, k) not in self._known:
            self._known[term, k] = self._step(term, k)
        return self._known[term, k]

    def _step(self, term: Term, k: int) -> Term:
        terms, op = self.terms, term.op
        make, plus, times = terms.make, terms.plus, terms.times
        if op in ("add", "sub", "neg"):
            first = terms.zero if op == "neg" else self(term.args[0], k)
            last = self(term.args[-1], k)
            return plus(first, last if op == "add" else make("neg", last))
        if op == "mul":
            a, b = term.args
            return reduce(plus, (times(self(a, j), self(b, k - j)) for j in range(k + 1)))
        if op == "div":
            a, b = term.args
            known = reduce(plus, (times(self(term, j), self(b, k - j)) for j in range(k)))
            return times(plus(self(a, k), make("neg", known)), make("div", terms.one, b))
        return times(terms.constant(mpq(1, k)), self(terms.derivative(term, self.i), k - 1))


class SharpRules(Rules):
    def normal_forms(self, goal: Goal) -> NormalForms:
        return NormalForms(self.view(goal.cell, self.exact), goal.atoms + goal.ends)

    def variable(self, i: int) -> Term:
        return self.terms.make("variable", detail=i)

    def irrational_ends(self, sides: Sequence[Sequence[Term | None]]) -> tuple[Atom, ...]:
        return tuple(
            self.terms.atom(self.variable(i), relation, end)
            for i, side in enumerate(sides)
            for relation, end in zip((">=", "<="), side)
            if end and end.value is None
        )

    def replaced(self, term: Term, values: dict[int, Term]) -> Term:
        """With all the values put in at once."""
        done: dict[Term, Term] = {}
        for t in self.terms.order((term,)):
            made = self.terms.make(t.op, *(done[arg] for arg in t.args), detail=t.detail)
            done[t] = values.get(t.detail, t) if t.op == "variable" else made
        return done[term]

    def _moved(self, goal: Goal, values: dict[int, Term], *more: Atom) -> Goal:
        atoms = (Atom(self.replaced(g, values), r) for g, r in goal.atoms + goal.ends)
        return Goal(goal.cell, (*atoms, *more))

    def _fixed(self, goal: Goal, values: dict[int, Term]) -> Goal:
        """The goal where some variables equal terms in the others."""
        atom, number = self.terms.atom, self.terms.constant
        inside = [
            atom(value, relation, number(end))
            for i, value in values.items()
            for relation, end in zip((">=", "<="), goal.cell[i])
            if end not in WHOLE_LINE
        ]
        return self._moved(goal, values, *inside)

    def rule_deduce(self, goal: Goal, formula: str, *pairs: str) -> list[Goal]:
        """The formula is a sum of atoms, each times a weight whose sign is known."""
        require(len(pairs) % 2 == 0, "an atom has no weight")
        terms, forms, atoms = self.terms, self.normal_forms(goal), goal.atoms + goal.ends
        total, relations = terms.zero, set()
        for k, text in zip(pairs[::2], pairs[1::2]):
            term, relation = atoms[_index(k, len(atoms))]
            signs = forms.signs(weight := forms.admit(self.formula(text)))
            is_sole = len(pairs) == 2 and 0 not in signs
            is_fit = relation == "==" or (is_sole if relation == "!=" else -1 not in signs)
            require(is_fit or forms.is_void, "a weight may have the wrong sign")
            relations.add("<=" if relation == "<" and 0 in signs else relation)
            total = terms.plus(total, terms.times(weight, term))
        result = forms.admit(self.formula(formula))
        require(forms.is_zero(terms.make("sub", total, result)), "the normal forms differ")
        relation = next((r for r in ("!=", "<", "<=") if r in relations), "==")
        forms.assume(result, ALLOWED[relation])
        return [] if forms.is_void else [goal.only((Atom(result, relation), *goal.atoms))]

    def rule_compare(self, goal: Goal, left: str, right: str) -> list[Goal]:
        """One term is less than, equal to or greater than another."""
        forms = self.normal_forms(goal)
        a, b = (forms.admit(self.formula(text)) for text in (left, right))
        tests = [self.terms.atom(a, relation, b) for relation in ("<", "==", ">")]
        cases = [goal.only((*goal.atoms, test)) for test in tests]
        if a.op == "variable" and not a.variables & b.variables:
            cases[1] = self._fixed(goal, {a.detail: b})
        return cases

    def rule_contact(self, goal: Goal, k: str, name: str, where: str, order: str) -> list[Goal]:
        """If g has a zero of order m at a, then g(x) = (x - a)**m c(z), for its m-th Taylor
        coefficient c and some z strictly between a and x. The new goal is about z."""
        terms, forms, i = self.terms, self.normal_forms(goal), self.position(name)
        (term, relation), x = goal.atoms[_index(k, len(goal.atoms))], self.variable(i)
        a, m = forms.admit(self.formula(where)), _index(order, MAX_CONTACT_ORDER + 1)
        side = forms.signs(terms.make("sub", x, a))
        require(side in (POSITIVE, NEGATIVE), "the variable is not on one side of the point")
        require(m and not a.variables & x.variables, "there is no such point of contact")
        cell = goal.with_side(i, *hull(goal.cell[i], forms.view.value(a))).cell
        others = [atom for atom in goal.atoms + goal.ends if not atom.term.variables & x.variables]
        between = Goal(cell, (*others, terms.atom(x, ">" if side == POSITIVE else "<", a)))
        view, coefficient = View(terms, self.exact, cell, [i]), Coefficients(terms, i)
        if view.level(term) < SMOOTH:
            # The mean value theorem needs a slope only between the two points.
            rough = [
                t for t in terms.order((term,)) if t.op in _CORNERED and view.level(t) < SMOOTH
            ]
            require(m == 1 and view.level(term) >= CONTINUOUS and not rough, "it is not smooth")
            inner = self.normal_forms(between)
            inner.ratio(term)
            inner.admit(coefficient(term, 1))
        for j in range(m):
            there = self.replaced(coefficient(term, j), {i: a})
            require(forms.is_zero(there), f"derivative {j} is not proved to be 0")
        last = coefficient(term, m)
        last = terms.make("neg", last) if side == NEGATIVE and m % 2 else last
        return [Goal(cell, (Atom(last, relation), *between.atoms))]

    def rule_zoom(self, goal: Goal, *words: str) -> list[Goal]:
        """Each point but a centre a is a + t**w u, for some t > 0 and some u on a face of a box
        about 0. On that face one u is a number, and its variable stands for t."""
        require(words and len(words) % 3 == 0, "wrong arguments")
        terms, forms, ops = self.terms, self.normal_forms(goal), self.exact
        axes = [self.position(name) for name in words[::3]]
        centre = {i: forms.admit(self.formula(text)) for i, text in zip(axes, words[1::3])}
        weights = {i: _index(word, MAX_CONTACT_ORDER + 1) for i, word in zip(axes, words[2::3])}
        is_free = not any(a.variables >> i & 1 for a in centre.values() for i in axes)
        require(is_free and len(centre) == len(axes) and all(weights.values()), "a bad centre")
        cell: list[Sequence[Number]] = list(goal.cell)
        reach: Number = mpq(1)
        for i, a in centre.items():
            lo, hi = hull(ops.sub(cell[i], forms.view.value(a) or WHOLE_LINE), ops.constant(0))
            reach = INF if lo in WHOLE_LINE or hi in WHOLE_LINE else reach
            cell[i] = mpq(-1) if lo in WHOLE_LINE else lo, mpq(1) if hi in WHOLE_LINE else hi
        goals, box = [self._fixed(goal, centre)], goal._replace(cell=tuple(cell))
        for j, end in [(i, end) for i in axes for end in cell[i] if end]:
            t, values = self.variable(j), {}
            for i, a in centre.items():
                scale = t if weights[i] == 1 else terms.make("pown", t, detail=weights[i])
                u = terms.constant(end) if i == j else self.variable(i)
                values[i] = terms.plus(a, terms.times(u, scale))
            face = box.with_side(j, mpq(0), reach)
            goals.append(self._moved(face, values, terms.atom(t, ">", terms.zero)))
        return goals

    def rule_invert(self, goal: Goal, name: str) -> list[Goal]:
        """A variable that keeps away from 0 gives way to its reciprocal."""
        terms, i = self.terms, self.position(name)
        (lo, hi), x = goal.cell[i], self.variable(i)
        require(lo > 0 or hi < 0, "the side holds 0")
        inverse = goal.with_side(i, *self.exact.div(self.exact.constant(1), (lo, hi)))
        sign = terms.atom(x, ">" if lo > 0 else "<", terms.zero)
        return [self._moved(inverse, {i: terms.make("div", terms.one, x)}, sign)]

    def vanishes(self, root: Term, point: Sequence[Term]) -> bool:
        """Whether identities show a term to be 0 at a point, at which it must have a value."""
        forms = NormalForms(self.view((), self.exact), ())
        return forms.is_zero(self.replaced(root, dict(enumerate(point))))
