"""Trees for Coq, which gets fewer rules than the checker: splits, bounds and slopes."""

from contextlib import suppress

from certopt.backends.environment import shielded
from certopt.certify.effort import Uncertified
from certopt.certify.openings import cancelled, expanded_polynomial, product_text
from certopt.certify.tree import grow_plain_tree, grow_tree
from certopt.checker import read_document
from certopt.checker.errors import Invalid
from certopt.checker.rules import Goal, Rules
from certopt.checker.terms import Atom, Term, Terms
from certopt.core.budget import Budget, Options
from certopt.core.errors import InputError
from certopt.export.coq import coq_script

_MOST_BOXES = 100_000
_LINEAR_BOXES = 500


@shielded
def script_for(content: bytes) -> str:
    """The Coq script for a certificate that has been checked."""
    try:
        return coq_script(*read_document(content), _plan)
    except Invalid as error:
        raise InputError(f"it cannot be exported to Coq: {error}") from None


def _is_polynomial(rules: Rules, atom: Atom) -> bool:
    allowed = ("constant", "variable", "neg", "add", "sub", "mul", "pown")
    order = rules.terms.order((atom.term,))
    return all(t.op in allowed or (t.op == "div" and t.args[1].value) for t in order)


def _is_affine(rules: Rules, atom: Atom) -> bool:
    polynomial = expanded_polynomial(rules, atom) if _is_polynomial(rules, atom) else None
    return polynomial is not None and all(sum(powers) <= 1 for powers in polynomial)


def _is_linear(rules: Rules, goal: Goal) -> bool:
    """Whether linear arithmetic refutes it. Coq decides that, even where there is no slack."""
    if affine := tuple(atom for atom in goal.atoms if _is_affine(rules, atom)):
        with suppress(Uncertified):
            budget = Budget(Options(max_boxes=_LINEAR_BOXES))
            return bool(grow_tree(rules, Goal(goal.cell, affine), budget))
    goal = Goal(goal.cell, tuple(atom for atom in goal.atoms if _is_polynomial(rules, atom)))
    if (move := cancelled(rules, goal)) is None:
        return False
    # Coq takes each monomial for an unknown, so it agrees only if those of higher degree cancel.
    (total,) = rules.apply(goal, move.steps[0])
    polynomial = expanded_polynomial(rules, total.atoms[0], total)
    return polynomial is not None and all(sum(powers) <= 1 for powers in polynomial)


def _total(terms: Terms, root: Term) -> Term:
    """In Coq the square root of a negative number is 0."""
    done: dict[Term, Term] = {}
    for term in terms.order((root,)):
        args = [done[arg] for arg in term.args]
        args = [terms.make("max", *args, terms.zero)] if term.op == "sqrt" else args
        done[term] = terms.make(term.op, *args, detail=term.detail)
    return done[root]


def _plan(rules: Rules, goal: Goal) -> list[str]:
    if _is_linear(rules, goal):
        return ["linear"]
    steps, atoms = [], []
    for k, atom in enumerate(goal.atoms):
        if _is_polynomial(rules, atom) and (text := product_text(rules, atom)):
            steps.append(f"factor {k} {text}")
            atom = Atom(rules.formula(text), atom.relation)
        atoms.append(Atom(_total(rules.terms, atom.term), atom.relation))
    try:
        budget = Budget(Options(max_boxes=_MOST_BOXES))
        return steps + grow_plain_tree(rules, Goal(goal.cell, tuple(atoms)), budget)
    except Uncertified as error:
        raise InputError(
            "Coq's Interval library needs some slack in each inequality, away from singular "
            f"points, and this statement leaves too little: {error}"
        ) from None
