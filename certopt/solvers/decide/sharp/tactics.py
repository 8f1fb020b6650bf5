"""What all tactics share: a count of work, ways to chain steps, and the plain bounds."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress

from certopt.checker.arithmetic import INF, always, never
from certopt.checker.bounds import mean_value_bound, taylor_bound
from certopt.checker.errors import TICK, Invalid
from certopt.checker.rules import Goal
from certopt.checker.sharp import SharpRules
from certopt.checker.terms import Atom, Term
from certopt.checker.view import LIPSCHITZ
from certopt.core.clock import check_deadline
from certopt.solvers.decide.sharp.points import (
    moving,
    near_ends,
    view_at,
)
from certopt.solvers.decide.sharp.texts import term_text

Steps = list[str]
Tactic = Callable[[Goal], Steps]
_MOST_CURVED, _MOST_CORNERS = 12, 16


class Stuck(Exception):
    """A tactic has failed, or has used up its work."""


class Satisfied(Stuck):
    """The goal is false, so no other tactic need try it."""


def stuck(_: Goal) -> Steps:
    raise Stuck


class Tactics:
    """A tactic returns steps in preorder that close a goal, or raises Stuck or Invalid.

    Work is counted in the checker's ticks, so every run makes the same choices.
    """

    def __init__(self, rules: SharpRules) -> None:
        self.rules, self.terms, self.names = rules, rules.terms, list(rules.names)
        self.ticks, self.limit = 0, math.inf
        self._successors: dict[Atom, set[Atom]] = {}

    def _run(self, tactic: Tactic, goal: Goal, work: float) -> Steps | None:
        outer = TICK.get()

        def tick() -> None:
            self.ticks += 1
            if not self.ticks % 64:
                outer()
                check_deadline()
            if self.ticks > self.limit:
                raise Stuck

        token, self.limit = TICK.set(tick), self.ticks + work
        try:
            return tactic(goal)
        except (Stuck, Invalid, RecursionError):
            return None
        finally:
            TICK.reset(token)

    def _attempt(self, tactic: Callable[[], Steps], share: float = 0.5) -> Steps | None:
        """The tactic's steps, if it finds them with a share of the work that is left."""
        limit, self.limit = self.limit, self.ticks + (self.limit - self.ticks) * share
        try:
            return tactic()
        except (Stuck, Invalid):
            return None
        finally:
            self.limit = limit

    def _then(self, goal: Goal, step: str, *tactics: Tactic) -> Steps:
        """A step, and a tactic for each goal that it leaves. The last serves for the rest too."""
        steps = [step]
        for k, child in enumerate(self.rules.apply(goal, step)):
            steps += (tactics or (stuck,))[min(k, len(tactics) - 1)](child)
        return steps

    def _text(self, term: Term) -> str:
        return term_text(term, self.names)

    def live(self, goal: Goal) -> dict[int, Atom]:
        """The atoms that say something on the cell, and that no other has been deduced from."""
        view = self.rules.view(goal.cell, self.rules.binary)
        return {
            k: atom
            for k, atom in enumerate(goal.atoms)
            if self._successors.get(atom, set()).isdisjoint(a for a in goal.atoms if a != atom)
            and not (always(view.value(atom.term), atom.relation) and view.level(atom.term))
        }

    def _closing(self, goal: Goal, is_exact: bool, is_plain: bool = False) -> Steps | None:
        """A bound of order 0, 1 or 2 that refutes one atom on the whole cell."""
        rules = self.rules
        view = rules.view(goal.cell, rules.exact if is_exact else rules.binary)
        for k, (term, relation) in enumerate(goal.atoms):
            if never(view.value(term), relation):
                return [f"bound {k}"]
        for k, (term, relation) in () if is_plain else self.live(goal).items():
            free = [i for i in view.free if term.variables >> i & 1]
            if relation == "!=" or not free or view.level(term) < LIPSCHITZ:
                continue
            for sign in ("", "-") if relation == "==" else ("",):
                signed = self.terms.make("neg", term) if sign else term
                weak = relation.replace("==", "<=")
                if not never((view_at(rules, goal, {}).value(signed)[1], INF), weak):
                    continue
                with suppress(Invalid):
                    if never((mean_value_bound(view, signed), INF), weak):
                        return [f"slope {sign}{k}"]
                    centre = {i: view.arithmetic.middle(view.sides[i]) for i in view.free}
                    if len(view.free) <= _MOST_CURVED and never(
                        (taylor_bound(view, signed, centre), INF), weak
                    ):
                        return [f"taylor {sign}{k}"]
        return None

    def _sample(self, goal: Goal, near_corners: bool = False) -> None:
        """Gives up a goal whose atoms all hold at a point of the cell."""
        axes = moving(goal, goal.atoms) if near_corners else []
        choices = [near_ends(goal.cell[i]) for i in axes]
        corners = itertools.islice(itertools.product(*choices), _MOST_CORNERS if axes else 0)
        for corner in ((), *corners):
            view = view_at(self.rules, goal, dict(zip(axes, map(self.terms.constant, corner))))
            if all(always(view.value(g), r) and view.level(g) for g, r in goal.atoms + goal.ends):
                raise Satisfied
