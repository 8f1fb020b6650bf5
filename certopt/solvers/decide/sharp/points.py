"""Guessing the exact points at which a goal's atoms only just fail."""

import itertools
from collections.abc import Iterator, Sequence

from gmpy2 import mpq

from certopt.checker.arithmetic import WHOLE_LINE, Interval, always, intersect, is_bounded, never
from certopt.checker.rules import Goal
from certopt.checker.sharp import SharpRules
from certopt.checker.terms import Atom, Term
from certopt.checker.view import View
from certopt.core.numbers import bit_size, simplest_between

Point = dict[int, Term]
_SIMPLE_BITS, _MOST_POINTS, _MOST_WRITTEN = 24, 24, 6
# The function that makes a coordinate of a rational, and its inverse.
_FAMILIES = (("log", "exp"), ("exp", "log"), ("atan", "tan"), ("asin", "sin"))


def moving(goal: Goal, atoms: Sequence[Atom]) -> list[int]:
    used = 0
    for atom in atoms:
        used |= atom.term.variables
    return [i for i, (lo, hi) in enumerate(goal.cell) if lo != hi and used >> i & 1]


def _simplest(side: Interval) -> mpq | None:
    if side is None or side[0] == side[1] in WHOLE_LINE:
        return None
    found = simplest_between(*(float(end) if end in WHOLE_LINE else mpq(end) for end in side))
    return found if bit_size(found) <= _SIMPLE_BITS else None


def inner_point(side: Interval, k: int = 0) -> mpq:
    """A point of a side that is unlikely to be special."""
    (lo, hi), share = side, mpq(37 + 11 * (k % 5), 101)
    if is_bounded(side):
        return mpq(lo + (hi - lo) * share)
    if lo in WHOLE_LINE and hi in WHOLE_LINE:
        return share
    return mpq(hi - (1 + abs(hi)) * share if lo in WHOLE_LINE else lo + (1 + abs(lo)) * share)


def near_ends(side: Interval) -> list[mpq]:
    """Points inside a side, close to its ends or far along it."""
    if not is_bounded(side):
        return (
            [inner_point(side), 1000 * inner_point(side, 1)]
            if always(side, "!=")
            else [inner_point(side)]
        )
    return [side[0] + (side[1] - side[0]) * share for share in (mpq(2, 101), mpq(100, 101))]


def coordinates(rules: SharpRules, goal: Goal, i: int, domain: Interval) -> list[Term]:
    """Numbers in a side of the cell: any c in x - c, the domain's ends, and the simplest ones."""
    terms, ops, side = rules.terms, rules.exact, goal.cell[i]
    make, number, pi = terms.make, terms.constant, terms.make("pi")
    found: list[Term] = []
    for term in terms.order(tuple(term for term, _ in goal.ends + goal.atoms)):
        if term.op == "sub" and rules.variable(i) in term.args and len(found) < _MOST_WRITTEN:
            found += [arg for arg in term.args if not arg.variables]
    found += [number(e) for e in domain if e not in WHOLE_LINE and bit_size(e) <= 4 * _SIMPLE_BITS]
    guesses: list[tuple[int, Term]] = []
    if (q := _simplest(side)) is not None:
        guesses.append((0, number(q)))
    if is_bounded(side):
        if q := _simplest(ops.div(side, ops.pi())):
            guesses.append((bit_size(q), make("mul", number(q), pi)))
        if q := _simplest(ops.pown(side, 2)):
            root = make("sqrt", number(q))
            guesses.append((bit_size(q) + 1, root if side[0] > 0 else make("neg", root)))
        for function, inverse in _FAMILIES:
            if max(map(abs, side)) < 40 and (q := _simplest(getattr(ops, inverse)(side))):
                guesses.append((bit_size(q) + 2, make(function, number(q))))
    found += [term for _, term in sorted(guesses, key=lambda guess: guess[0])]
    view = rules.view((), ops)
    inside = {view.value(term): term for term in reversed(found)}
    return [term for value, term in reversed(inside.items()) if intersect(value, side)]


def view_at(rules: SharpRules, goal: Goal, point: Point) -> View:
    """At a point, whose missing coordinates are arbitrary ones. The others may depend on those."""
    ops = rules.binary
    sides = [ops.constant(inner_point(side, i)) for i, side in enumerate(goal.cell)]
    arbitrary = View(rules.terms, ops, tuple(sides), [])
    for i, term in point.items():
        sides[i] = arbitrary.value(term) or WHOLE_LINE
    return View(rules.terms, ops, tuple(sides), [])


def is_borderline(view: View, term: Term) -> bool:
    """Whether a term may be 0, or may have no value, at the view's point."""
    return not never(view.value(term), "==") or not view.level(term)


def _may_hold(view: View, atom: Atom) -> bool:
    return is_borderline(view, atom.term) or not never(view.value(atom.term), atom.relation)


def touching(
    rules: SharpRules, goal: Goal, atoms: Sequence[Atom], domain: Sequence[Interval]
) -> Iterator[Point]:
    """Simple points of the cell at which no atom fails with room to spare."""
    axes = moving(goal, atoms)
    choices = [coordinates(rules, goal, i, domain[i]) for i in axes]
    if not all(choices):
        return
    alike = (
        [c[min(k, len(c) - 1)] for c in choices] for k in range(max(map(len, choices), default=0))
    )
    mixed = itertools.islice(itertools.product(*(c[:3] for c in choices)), _MOST_POINTS)
    for values in dict.fromkeys(map(tuple, itertools.chain(alike, mixed))):
        view = view_at(rules, goal, point := dict(zip(axes, values)))
        if all(_may_hold(view, atom) for atom in (*atoms, *goal.ends)):
            yield point


def is_tight(
    rules: SharpRules, goal: Goal, atoms: Sequence[Atom], domain: Sequence[Interval]
) -> bool:
    """Whether the atoms touch at a simple point, or the cell has no end."""
    is_far = not all(is_bounded(goal.cell[i]) for i in moving(goal, atoms))
    return is_far or next(touching(rules, goal, atoms, domain), None) is not None


def holds_at(rules: SharpRules, goal: Goal, point: Point) -> bool:
    """Whether all the atoms are proved to hold at a point, with arbitrary other coordinates."""
    full = {i: rules.terms.constant(inner_point(side, i)) for i, side in enumerate(goal.cell)}
    view = rules.view((), rules.exact)
    for term, relation in goal.ends + goal.atoms:
        there = rules.replaced(term, full | point)
        if not view.level(there):
            return False
        if not always(view.value(there), relation):
            may_be_zero = relation in ("<=", "==") and not never(view.value(there), "==")
            if not (may_be_zero and rules.vanishes(there, ())):
                return False
    return True
