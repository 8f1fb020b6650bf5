"""Looking for a point that meets conditions with `or` and with kinks, one smooth case at a time.

The cases form a tree. Each gets a portion of the work in turn, and a larger one if that was too
little, so that a hard case does not hide an easy solution of another.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from certopt.backends.base import is_true
from certopt.core.budget import Budget
from certopt.engine import tuning
from certopt.expr.reading import Comparison, as_expr
from certopt.expr.terms import COMPARISONS, Relation, subterms
from certopt.problems.kinks import Kinks
from certopt.problems.model import Model
from certopt.problems.narrowed import narrowed
from certopt.problems.probes import Probe
from certopt.problems.problem import Problem
from certopt.results.box import Box
from certopt.results.verdict import Witness
from certopt.solvers.decide.claims import find_zero, refute
from certopt.solvers.decide.outcome import Outcome

# More kinks than this are split only if the search is stuck, since the cases would be too many.
_FEW_KINKS = 6


@dataclass(eq=False)
class _Case:
    """`is_led` says that the first constraint is the one that matters, such as a claim's opposite.

    `outcome` is its own search's, once that has run.
    """

    problem: Problem
    is_led: bool
    parent: "_Case | None" = None
    splits: int = 0  # of kinks, above it
    turns: int = 0
    outcome: Outcome | None = None
    is_refuted: bool = False
    children: list["_Case"] = field(default_factory=list)

    @cached_property
    def kinks(self) -> Kinks:
        return Kinks(self.problem)

    @property
    def is_open(self) -> bool:
        case: _Case | None = self
        while case is not None and not case.is_refuted:
            case = case.parent
        return case is None

    def refute(self) -> None:
        case: _Case | None = self
        while case is not None and (case is self or all(c.is_refuted for c in case.children)):
            case.is_refuted, case = True, case.parent


class _Tree:
    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.waiting: list[tuple[float, int, _Case]] = []
        self._tickets = itertools.count(0, -1)  # the newest first, which is depth first
        self.has_split_kinks = False

    def plant(self, problems: Sequence[Problem], is_led: bool, parent: _Case | None) -> list[_Case]:
        splits = 0 if parent is None else parent.splits + (not parent.problem.disjunctions)
        smaller = (narrowed(problem, kept=is_led) for problem in problems)
        cases = [_Case(problem, is_led, parent, splits) for problem in smaller if problem]
        for case in reversed(cases):
            self.queue(case)
        if parent is not None:
            parent.children = cases
            if not cases:
                parent.refute()
        return cases

    def queue(self, case: _Case) -> None:
        # Each level of kinks gets about as much work in all as the level above it.
        rank = tuning.PORTION_GROWTH**case.turns * 2**case.splits
        heapq.heappush(self.waiting, (rank, next(self._tickets), case))

    def search(self) -> Witness | None:
        while self.waiting and not self.budget.exhausted():
            case = heapq.heappop(self.waiting)[-1]
            step = self.choose if case.problem.disjunctions else self.examine
            if case.is_open and (witness := step(case)) is not None:
                return witness
        return None

    def choose(self, case: _Case) -> Witness | None:
        """Opens a disjunction, unless the constraints so far already decide."""
        problem = case.problem
        model = Model(replace(problem, disjunctions=()))
        if len(problem.disjunctions) > 1 and (problem.constraints or problem.functions):
            with self.budget.portion(tuning.FIRST_PORTION):
                found = _conjunction(model.problem, case.is_led, self.budget)
            if found.witness is None and found.reason is None:
                case.refute()
                return None
            if found.witness is not None:
                probe = Probe(model, model.truths(problem.disjunctions))
                box = probe.backend.enclose(side._ends() for side in found.witness.box)
                is_met = is_true(probe(box[None] if len(box) else probe.frame.outer[None])[0])
                if is_met.all():
                    return found.witness
                self.plant(problem.alternatives(int(is_met.argmin())), case.is_led, case)
                return None
        self.plant(problem.alternatives(0), case.is_led, case)
        return None

    def examine(self, case: _Case) -> Witness | None:
        budget, has_few_kinks = self.budget, 0 < len(case.kinks) <= _FEW_KINKS
        is_last = not self.waiting or case.turns >= tuning.MOST_PORTIONS
        portion = tuning.FIRST_PORTION * tuning.PORTION_GROWTH**case.turns
        with budget.portion(math.inf if is_last and not has_few_kinks else portion):
            outcome = _conjunction(case.problem, case.is_led, budget)
            is_cut_short = budget.exhausted() is not None
        if outcome.reason is None:
            if outcome.witness is None:
                case.refute()
            return outcome.witness
        case.outcome, case.turns = outcome, case.turns + 1
        if is_cut_short:
            self.queue(case)
        if not case.children and (has_few_kinks or (len(case.kinks) and not is_cut_short)):
            self.has_split_kinks = True
            self.plant(case.kinks.split(), case.is_led, case)
        return None


def _conjunction(problem: Problem, is_led: bool, budget: Budget) -> Outcome:
    """Equations are solved. Without any, one inequality's margin is minimised under the rest."""
    constraints = problem.constraints
    if problem.functions:
        return find_zero(problem, budget)
    chosen = constraints[:1] if is_led else [c for c in constraints if c.symbol == "=="]
    if not chosen:
        bounds = [c for c in constraints if c.symbol != "!="]
        chosen = sorted(bounds, key=lambda c: len(subterms([c.left, c.right])))[-1:]
    if constraints and not chosen:  # where a != b, their squared difference is positive
        chosen = [Comparison((constraints[0].left - constraints[0].right) ** 2, ">", as_expr(0))]
    rest = [c for c in constraints if c not in chosen]
    margins = [c.right - c.left if ">" in c.symbol else c.left - c.right for c in chosen]
    if not chosen or chosen[0].symbol == "==":
        return find_zero(Problem(problem.domain, margins or [as_expr(0)], rest), budget)
    symbol = ">" if "=" in chosen[0].symbol else ">="
    return refute(Problem(problem.domain, margins, rest), symbol, budget)


def find_point(
    problem: Problem, budget: Budget, one_of: Sequence[Relation] | None = None
) -> Outcome:
    """A point at which the problem's functions are zero and its conditions hold; and, if they are
    given, `one_of` some further conditions."""
    tree = _Tree(budget)
    roots: list[_Case] = []
    for goal in reversed(one_of or ()):
        is_led = goal._op in COMPARISONS
        symbols = ("<", ">") if goal._op == "!=" else (goal._op,)
        cases = [
            problem.subject_to([Relation(s, goal._args), *problem.conditions]) for s in symbols
        ]
        roots = tree.plant(cases, is_led, None) + roots
    if one_of is None:
        roots = tree.plant([problem], False, None)
    witness = budget.attempt(tree.search, lambda _: None)
    if witness is not None:
        return Outcome(witness)
    unresolved: list[Box] = []
    reason, stack = None, roots[::-1]
    while stack:
        if (case := stack.pop()).is_refuted:
            continue
        if case.outcome is not None:
            unresolved += case.outcome.unresolved
            reason = reason or case.outcome.reason
        else:
            stack += case.children[::-1]
            unresolved += [] if case.children else [case.problem.domain.whole]
    if not all(root.is_refuted for root in roots):
        return Outcome(None, unresolved, budget.exhausted() or reason)
    return Outcome(None, has_split_kinks=tree.has_split_kinks)
