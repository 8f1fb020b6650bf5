"""Propositional satisfiability, by conflict-driven clause learning.

Variables count from 1, and a negative literal is a variable's negation.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable

from certopt.core.clock import check_deadline

# Each conflict counts so many times more than the one before, until the counts are scaled down.
_GROWTH, _LARGEST_BUMP = 1.05, 1e100


class Clauses:
    def __init__(self) -> None:
        self._is_refuted = False
        self._true: dict[int, int] = {}  # each assigned literal's level
        self._reasons: dict[int, list[int]] = {}
        self._trail: list[int] = []
        self._starts: list[int] = []  # of each level, on the trail
        self._propagated = 0
        # A clause is watched by its first two literals.
        self._watches: dict[int, list[list[int]]] = defaultdict(list)
        self._activity, self._bump = [0.0], 1.0
        self._phases = [0]
        self._free: list[tuple[float, int]] = []  # a heap, the most active first

    def new_variable(self) -> int:
        x = len(self._phases)
        self._activity.append(0.0)
        self._phases.append(-x)
        heapq.heappush(self._free, (0.0, x))
        return x

    def add(self, literals: Iterable[int]) -> None:
        self._backtrack(0)
        clause = [x for x in dict.fromkeys(literals) if -x not in self._true]
        if not clause:
            self._is_refuted = True
        elif not any(x in self._true for x in clause):
            self._watch(clause)
            if len(clause) == 1:
                self._assign(clause)

    def solution(self) -> set[int] | None:
        """The literals that are true in one, or None if there is none."""
        while not self._is_refuted:
            check_deadline()
            if (conflict := self._propagate()) is not None:
                self._learn(conflict)
                continue
            while self._free and {self._free[0][1], -self._free[0][1]} & self._true.keys():
                heapq.heappop(self._free)
            if not self._free:
                return set(self._true)
            self._starts.append(len(self._trail))
            self._assign([self._phases[heapq.heappop(self._free)[1]]])
        return None

    def _watch(self, clause: list[int]) -> None:
        for x in clause[:2] if len(clause) > 1 else ():
            self._watches[x].append(clause)

    def _assign(self, reason: list[int]) -> None:
        """Its first literal, since the others are false."""
        self._true[reason[0]], self._reasons[reason[0]] = len(self._starts), reason
        self._trail.append(reason[0])

    def _backtrack(self, level: int) -> None:
        if level < len(self._starts):
            self._propagated = self._starts[level]
            for x in self._trail[self._propagated :]:
                del self._true[x]
                self._phases[abs(x)] = x
                heapq.heappush(self._free, (-self._activity[abs(x)], abs(x)))
            del self._trail[self._propagated :], self._starts[level:]

    def _propagate(self) -> list[int] | None:
        """Assigns what is forced. Returns a clause if one has become false."""
        true, watches = self._true, self._watches
        while self._propagated < len(self._trail):
            false = -self._trail[self._propagated]
            self._propagated += 1
            waiting, watches[false] = watches[false], []
            for i, clause in enumerate(waiting):
                if clause[0] == false:
                    clause[0], clause[1] = clause[1], false
                if clause[0] not in true:
                    k = next((k for k in range(2, len(clause)) if -clause[k] not in true), 1)
                    clause[1], clause[k] = clause[k], clause[1]
                    if k == 1 and -clause[0] in true:
                        watches[false] += waiting[i:]
                        return clause
                    if k == 1:
                        self._assign(clause)
                watches[clause[1]].append(clause)
        return None

    def _learn(self, conflict: list[int]) -> None:
        """Resolves until one literal of the last level is left, and jumps back to assign it."""
        if not (level := len(self._starts)):
            self._is_refuted = True
            return
        seen: set[int] = set()
        clause, latest, pending = [], reversed(self._trail), 0
        while True:
            for x in conflict:
                if x not in seen and self._true.get(-x):
                    seen.add(x)
                    self._activity[abs(x)] += self._bump
                    if self._true[-x] == level:
                        pending += 1
                    else:
                        clause.append(x)
            last = next(x for x in latest if -x in seen)
            if not (pending := pending - 1):
                break
            conflict = self._reasons[last]
        clause.sort(key=lambda x: -self._true[-x])
        self._backtrack(self._true[-clause[0]] if clause else 0)
        self._watch(learnt := [-last, *clause])
        self._assign(learnt)
        self._bump *= _GROWTH
        if self._bump > _LARGEST_BUMP:
            self._activity, self._bump = [a / self._bump for a in self._activity], 1.0
            self._free = sorted((-a, x) for x, a in enumerate(self._activity) if x)
