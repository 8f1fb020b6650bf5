"""The steps of a tree. Each replaces a goal by goals that together imply it."""

from collections.abc import Callable, Sequence
from inspect import CO_VARARGS
from typing import NamedTuple

from .arithmetic import INF, OPPOSITE, WHOLE_LINE, Arithmetic, Number, always, hull, never
from .bounds import mean_value_bound, newton_image, taylor_bound
from .context import Context
from .errors import MAX_SERIES_ORDER, MAX_SPECIAL_PRECISION, MAX_TREE_DEPTH, Invalid, require
from .leading import Expansion
from .parser import number
from .polynomials import factored, peeled
from .series import refute_by_series
from .terms import Atom, Term, Terms
from .view import LIPSCHITZ, Box, View

MAX_ORDER = 12


class Listing(NamedTuple):
    """Roots of the first `equations` atoms: one in each isolated box, any in the unresolved."""

    equations: int
    isolated: list[Box]
    unresolved: list[Box]


class Case(NamedTuple):
    """It holds where all its atoms do, and some case of each of its choices."""

    atoms: tuple[Atom, ...]
    choices: tuple[tuple["Case", ...], ...] = ()


class Goal(NamedTuple):
    """No point of the cell satisfies the atoms and choices, unless the listing accounts for it.

    `ends` are further atoms, which say where the box's irrational ends are. A rule may forget them.
    """

    cell: Box
    atoms: tuple[Atom, ...]
    listing: Listing | None = None
    choices: tuple[tuple[Case, ...], ...] = ()
    ends: tuple[Atom, ...] = ()

    def only(self, atoms: tuple[Atom, ...]) -> "Goal":
        """The goal on the same points with other atoms, and with no listing or choices."""
        return Goal(self.cell, atoms, ends=self.ends)

    def with_side(self, i: int, lo: Number, hi: Number) -> "Goal":
        return self._replace(cell=(*self.cell[:i], (lo, hi), *self.cell[i + 1 :]))

    def with_atom(self, k: int, atom: Atom) -> "Goal":
        return self._replace(atoms=(*self.atoms[:k], atom, *self.atoms[k + 1 :]))


def _index(word: str, count: int) -> int:
    require(word.isdecimal() and len(word) < 10 and int(word) < count, "an index is out of range")
    return int(word)


def summands(terms: Terms, root: Term) -> list[Term]:
    """Terms that add up to the root: sums are opened, also under a constant factor or divisor."""
    found: list[Term] = []
    stack = [(root, terms.one)]
    while stack:
        term, scale = stack.pop()
        op, args = term.op, term.args
        require(len(found) < 100_000, "a sum is too long")
        if op in ("add", "sub", "neg"):
            stack.append((args[-1], scale if op == "add" else terms.make("neg", scale)))
            stack += [(arg, scale) for arg in args[:-1]]
        elif op in ("mul", "div") and not args[1].variables:
            stack.append((args[0], terms.make(op, scale, args[1])))
        elif op == "mul" and not args[0].variables:
            stack.append((args[1], terms.make(op, scale, args[0])))
        else:
            found.append(terms.times(scale, term))
    return found


class Rules(Context):
    def check_tree(self, goal: Goal, steps: Sequence[str], tick: Callable[[], object]) -> None:
        """The steps come in preorder, and must leave no goal open."""
        stack = [(goal, 0)]
        for position, step in enumerate(steps, 1):
            tick()
            try:
                require(stack, "the tree is already complete")
                goal, depth = stack.pop()
                require(depth < MAX_TREE_DEPTH, f"the tree is deeper than {MAX_TREE_DEPTH:,}")
                stack += [(child, depth + 1) for child in reversed(self.apply(goal, step))]
            except Invalid as error:
                raise Invalid(f"step {position}, {step[:50]!r}: {error}") from None
        require(not stack, "it ends before its leaves cover the box")

    def apply(self, goal: Goal, step: str) -> list[Goal]:
        name, *words = step.split(" ")
        rule = getattr(self, f"rule_{name}", None)
        if rule is None:
            raise Invalid("there is no such rule")
        needed = rule.__code__.co_argcount - 2
        is_variadic = rule.__code__.co_flags & CO_VARARGS
        require(len(words) >= needed if is_variadic else len(words) == needed, "wrong arguments")
        return rule(goal, *words) or []

    def _signed(self, goal: Goal, word: str) -> Atom:
        """An inequality that follows from atom k; or from the equation k negated, written -k."""
        term, relation = goal.atoms[_index(word.removeprefix("-"), len(goal.atoms))]
        require(relation == "==" or (relation != "!=" and word[0] != "-"), "it is no inequality")
        signed = self.terms.make("neg", term) if word[0] == "-" else term
        return Atom(signed, relation.replace("==", "<="))

    def _face(self, goal: Goal, name: str, end: str) -> tuple[int, int]:
        i = self.position(name)
        require(end in ("lo", "hi") and goal.cell[i][0] < goal.cell[i][1], "there is no such face")
        return i, int(end == "hi")

    def rule_split(self, goal: Goal, name: str, where: str) -> list[Goal]:
        i, cut = self.position(name), number(where)
        lo, hi = goal.cell[i]
        require(lo <= cut <= hi, "the cut is outside the cell")
        return [goal.with_side(i, lo, cut), goal.with_side(i, cut, hi)]

    def rule_bound(self, goal: Goal, k: str) -> None:
        term, relation = goal.atoms[_index(k, len(goal.atoms))]
        self.prove(goal.cell, lambda view: never(view.value(term), relation))

    def rule_gap(self, goal: Goal, k: str) -> None:
        """As `bound`, once on each side of the first pole or jump in the term."""
        term, relation = goal.atoms[_index(k, len(goal.atoms))]
        views = self.view(goal.cell, self.exact).across_gap(term)
        require(all(never(view.value(term), relation) for view in views), "it does not follow")

    def rule_nonzero(self, goal: Goal, k: str) -> None:
        """As `bound`, for a term that comes arbitrarily near to 0 and never takes that value."""
        term, relation = goal.atoms[_index(k, len(goal.atoms))]
        require(relation in ("<=", "=="), "the atom does not hold at 0")
        view = self.view(goal.cell, self.exact)
        require(relation == "==" or never(view.value(term), "<"), "the term may be negative")
        require(view.is_nonzero(term), "the term may be 0")

    def rule_cases(self, goal: Goal, k: str) -> list[Goal]:
        """The term's first choice between two branches is made each way, and the test assumed.

        The cases of `!=` are the two signs.
        """
        terms, view = self.terms, self.view(goal.cell, self.exact)
        root, relation = goal.atoms[_index(k, len(goal.atoms))]
        if relation == "!=":
            signed = (Atom(g, "<") for g in (root, terms.make("neg", root)))
            return [goal.only(goal.atoms).with_atom(int(k), atom) for atom in signed]
        jump, (test, holds), branches = view.first_choice(root)
        # Only in a branch that is not taken may a part of a term with a value have none.
        is_needed = all(term.op != "where" or term is jump for term in terms.order((root,)))
        require(is_needed or view.level(test), "the test may be undefined")
        goals = []
        for relation, branch in zip((holds, OPPOSITE[holds]), branches):
            atoms = [Atom(terms.rebuilt(g, {jump: branch}.get), r) for g, r in goal.atoms]
            goals.append(goal.only((*atoms, terms.atom(test, relation, terms.zero))))
        return goals

    def rule_choose(self, goal: Goal, k: str, place: str) -> list[Goal]:
        """Each case of a choice in turn, with its atoms put in at that place."""
        index, at = _index(k, len(goal.choices)), _index(place, len(goal.atoms) + 1)
        others = goal.choices[:index] + goal.choices[index + 1 :]
        return [
            goal.only(goal.atoms[:at] + atoms + goal.atoms[at:])._replace(choices=choices + others)
            for atoms, choices in goal.choices[index]
        ]

    def rule_slope(self, goal: Goal, k: str) -> None:
        term, relation = self._signed(goal, k)
        self.prove(goal.cell, lambda v: never((mean_value_bound(v, term), INF), relation))

    def rule_taylor(self, goal: Goal, k: str, *coordinates: str) -> None:
        (term, relation), point = self._signed(goal, k), [number(word) for word in coordinates]
        is_inside = all(lo <= c <= hi for c, (lo, hi) in zip(point, goal.cell))
        require(is_inside and len(point) in (0, len(self.names)), "the centre is not in the cell")

        def is_refuted(view: View) -> bool:
            ops = view.arithmetic
            thin = [ops.adopt((c, c)) for c in point] or [*map(ops.middle, view.sides)]
            centre = {i: thin[i] for i in view.free}
            return never((taylor_bound(view, term, centre), INF), relation)

        self.prove(goal.cell, is_refuted)

    def rule_series(self, goal: Goal, k: str, name: str, centre: str, n: str, bits: str) -> None:
        """Taylor polynomials of degree n in one variable, computed with so many bits."""
        atom, order = goal.atoms[_index(k, len(goal.atoms))], _index(n, MAX_SERIES_ORDER + 1)
        ops = Arithmetic(max(53, _index(bits, MAX_SPECIAL_PRECISION + 1)))
        cell = self.view(goal.cell, self.exact)
        refute_by_series(cell, ops, atom, self.position(name), number(centre), order)

    def rule_monotone(self, goal: Goal, k: str, name: str, end: str) -> list[Goal]:
        """If the term does not rise toward a face, the atom holds there if it holds anywhere."""
        atom, (i, upper) = self._signed(goal, k), self._face(goal, name, end)
        slope, face = self.terms.derivative(atom.term, i), goal.cell[i][upper]
        require(face not in WHOLE_LINE, "the face is at infinity")
        g, sign = atom.term, "<=" if upper else ">="
        self.prove(goal.cell, lambda v: v.level(g) >= LIPSCHITZ and always(v.value(slope), sign))
        return [Goal(goal.cell, (atom,)).with_side(i, face, face)]

    def rule_leading(self, goal: Goal, k: str, name: str, end: str, order: str) -> list[Goal]:
        """The atom is false off a face, so the face alone is left."""
        term, relation = goal.atoms[_index(k, len(goal.atoms))]
        i, upper = self._face(goal, name, end)
        for damps_logs in (True, False):
            expansion = Expansion(self.view(goal.cell, self.exact), i, upper, damps_logs)
            _, coefficient = expansion.leading(term, _index(order, MAX_ORDER + 1))
            if never(coefficient, relation) or never(expansion.value(term), relation):
                return [goal.with_side(i, *[expansion.anchor] * 2)] if expansion.face else []
        raise Invalid("it does not follow")

    def rule_combine(self, goal: Goal, *weights: str) -> list[Goal]:
        """A weighted sum of atoms. The weights join the cell as fixed variables."""
        require(len(weights) == len(goal.atoms), "there is not one weight for each atom")
        terms, cell = self.terms, list(goal.cell)
        total, is_strict = terms.zero, False
        for weight, (term, relation) in zip(map(number, weights), goal.atoms):
            if weight:
                require(relation == "==" or (relation != "!=" and weight > 0), "a bad weight")
                weighted = terms.times(terms.make("variable", detail=len(cell)), term)
                total = terms.plus(total, weighted)
                cell.append((weight, weight))
                is_strict |= relation == "<"
        return [Goal(tuple(cell), (Atom(total, "<" if is_strict else "<="),))]

    def rule_factor(self, goal: Goal, k: str, product: str) -> list[Goal]:
        index = _index(k, len(goal.atoms))
        weights = {i: side[0] for i, side in enumerate(goal.cell) if i >= len(self.names)}
        atom = factored(self.terms, goal.atoms[index], self.formula(product), weights)
        return [goal.with_atom(index, atom)]

    def rule_unfold(self, goal: Goal, k: str) -> list[Goal]:
        index = _index(k, len(goal.atoms))
        term, relation = goal.atoms[index]
        unfolded = self.terms.rebuilt(term, self.terms.definition)
        return [goal.with_atom(index, Atom(unfolded, relation))]

    def rule_peel(self, goal: Goal, k: str) -> list[Goal]:
        index = _index(k, len(goal.atoms))
        return [goal.with_atom(index, peeled(goal.atoms[index]))]

    def rule_part(self, goal: Goal, k: str, least: str, *names: str) -> list[Goal]:
        """If u + v < 0, then u < b or v + b < 0. Here u has the summands in the named variables."""
        terms, atom = self.terms, self._signed(goal, k)
        chosen = sum({1 << self.position(name) for name in names})
        bound = terms.constant(number(least))
        u, v = terms.zero, bound
        for term in summands(terms, atom.term):
            u, v = (terms.plus(u, term), v) if term.variables & chosen else (u, terms.plus(v, term))
        halves = terms.atom(u, "<", bound), Atom(v, atom.relation)
        return [Goal(goal.cell, goal.atoms).with_atom(abs(int(k)), half) for half in halves]

    def rule_unique(self, goal: Goal, k: str) -> None:
        """The hull of the cell and an isolated box holds no root but the one in that box."""
        count, isolated, _ = goal.listing or Listing(0, [], [])
        around = tuple(map(hull, goal.cell, isolated[_index(k, len(isolated))]))
        view = self.view(around, self.binary)
        if view.free:
            equations = [atom.term for atom in goal.atoms[:count]]
            if count > len(view.free):
                # If some of the equations have one solution at most, so have all together.
                exact = self.view(around, self.exact)
                equations = [g for g in equations if exact.value(g) != (0, 0)][: len(view.free)]
            newton_image(view, equations)

    def rule_inside(self, goal: Goal, k: str) -> None:
        boxes = goal.listing.unresolved if goal.listing else []
        box = boxes[_index(k, len(boxes))]
        require(tuple(map(hull, goal.cell, box)) == box, "the cell is not in that box")
