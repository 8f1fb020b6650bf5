"""Witnesses: proofs that some point of the box satisfies all of a list of atoms."""

from collections.abc import Sequence

from .arithmetic import always, hull
from .bounds import newton_image
from .context import Context
from .errors import require
from .terms import Atom, Term
from .view import CONTINUOUS, DEFINED, View

# For each variable, two real constants.
Ends = Sequence[tuple[Term, Term]]


def check_witness(context: Context, ends: Ends, atoms: Sequence[Atom], is_segment: bool) -> None:
    """A box holds exactly one such point. A segment, from one end to the other, holds some."""
    pairs = [(context.enclose(a), context.enclose(b)) for a, b in ends]
    free = [i for i, (a, b) in enumerate(ends) if a is not b]
    require(is_segment or all(pairs[i][0][1] < pairs[i][1][0] for i in free), "a side is reversed")

    def holds(view: View) -> bool:
        ops = view.arithmetic
        view = View(view.terms, ops, view.sides, free)
        require(all(view.level(atom.term) >= DEFINED for atom in atoms), "a term may be undefined")
        left = [atom for atom in atoms if not always(view.value(atom.term), atom.relation)]
        require(all(atom.relation == "==" for atom in left), "an inequality is not proved")
        if is_segment and left:
            require(len(left) == 1, "a segment can solve only one equation")
            g = left[0].term
            first, last = (
                view.at({i: ops.adopt(pairs[i][k]) for i in free}).value(g) for k in (0, 1)
            )
            return view.level(g) >= CONTINUOUS and bool(first[1] <= 0 <= last[0])
        image = [] if is_segment else newton_image(view, [atom.term for atom in left])
        return all(
            pairs[i][0][1] <= lo and hi <= pairs[i][1][0] for i, (lo, hi) in zip(free, image)
        )

    context.prove(tuple(hull(a, b) for a, b in pairs), holds)
