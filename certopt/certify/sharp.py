"""Tactics for cells in which a claim holds with nothing to spare."""

from collections.abc import Iterator
from contextlib import contextmanager

from certopt.certify.effort import Uncertified, limited_work
from certopt.certify.tactics import Move, Tactics
from certopt.checker.arithmetic import intersect, is_bounded, never
from certopt.checker.rules import Goal
from certopt.checker.sharp import SharpRules
from certopt.checker.view import Box
from certopt.core.budget import Budget
from certopt.engine import tuning
from certopt.solvers.decide.sharp.points import is_tight, view_at
from certopt.solvers.decide.sharp.prover import Prover

# The plain tactics may fail on so many cells with a point of contact, for each variable.
_PATIENCE, _REACH = 8, 64
# The checker's ticks for a whole goal, and at first for a cell. Each failure adds a share to that.
_OPENING_WORK, _CELL_WORK, _GROWTH = 40_000, 3_000, 1.15
_TRIAL_TICKS, _TRIAL_COST = 4_000, 4 * tuning.FIRST_PORTION


def _is_tight(rules: SharpRules, goal: Goal, domain: Box) -> bool:
    return len(goal.cell) == len(rules.names) and is_tight(rules, goal, goal.atoms, domain)


class WatchfulTactics(Tactics):
    """Gives up when it goes on failing at points of contact."""

    def __init__(self, rules: SharpRules, domain: Box) -> None:
        super().__init__(rules, domain)
        self.sharp_rules, self.patience = rules, _PATIENCE * (1 + len(domain))
        self.moves = 0

    def at_anchor(self, goal: Goal) -> Move | None:
        move = super().at_anchor(goal)
        if (move is None or move.goals) and _is_tight(self.sharp_rules, goal, self.domain):
            self.patience -= 1
            if self.patience < 0:
                raise Uncertified("the claim is sharp")
        return move

    def any_move(self, goal: Goal, depth: int) -> Move:
        """Rounding blurs the cells near such a point too."""
        self.moves += 1
        if self.moves % _PATIENCE**2 == 0 and all(map(is_bounded, goal.cell)):
            wider = [(lo - _REACH * (hi - lo), hi + _REACH * (hi - lo)) for lo, hi in goal.cell]
            near = goal._replace(
                cell=(*map(intersect, wider, self.domain), *wider[len(self.domain) :])
            )
            if all(near.cell) and _is_tight(self.sharp_rules, near, self.domain):
                raise Uncertified("the claim is sharp")
        return super().any_move(goal, depth)


class SharpTactics(Tactics):
    def __init__(self, rules: SharpRules, domain: Box) -> None:
        super().__init__(rules, domain)
        self.prover, self.work = Prover(rules), float(_CELL_WORK)

    @contextmanager
    def trial(self, goal: Goal, budget: Budget) -> Iterator[None]:
        """Limits the work of other tactics on a goal that looks sharp."""
        if not _is_tight(self.prover.rules, goal, self.domain):
            yield
            return
        precision = self.rules.binary.below.precision
        with budget.portion(_TRIAL_COST), limited_work(_TRIAL_TICKS, precision):
            yield

    def identity(self, goal: Goal) -> Move | None:
        """For a term that seems to be 0 everywhere, on which other tactics would be wasted."""
        view = view_at(self.prover.rules, goal, {})
        if not goal.atoms or never(view.value(goal.atoms[0].term), "=="):
            return None
        steps = self.prover.proof(goal, _CELL_WORK, by_algebra_alone=True)
        return Move(steps, []) if steps else None

    def opening(self, goal: Goal) -> Move | None:
        return self._outline(goal, _OPENING_WORK)

    def _outline(self, goal: Goal, work: float) -> Move | None:
        steps = self.prover.outline(goal, work) or [""]
        stack, left = [goal], []
        for step in steps if "" in steps else ():
            if step:
                stack += reversed(self.rules.apply(stack.pop(), step))
            else:
                left.append(stack.pop())
        return Move(steps, left) if steps[0] else None

    def at_anchor(self, goal: Goal) -> Move | None:
        if not _is_tight(self.prover.rules, goal, self.domain):
            return super().at_anchor(goal)
        if (move := super().at_anchor(goal)) and not move.goals:
            return move
        if move := self._outline(goal, self.work):
            return move
        self.work = min(self.work * _GROWTH, _OPENING_WORK)
        return None
