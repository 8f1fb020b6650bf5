"""Tactics on normal forms: identities, sums of products of atoms, and the signs of factors."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from gmpy2 import mpq

from certopt.checker.errors import Invalid
from certopt.checker.normal import NormalForms
from certopt.checker.ratios import ALLOWED, NONZERO, ONE, Polynomial, divided
from certopt.checker.rules import Goal
from certopt.checker.terms import Atom, Term
from certopt.solvers.decide.sharp.farkas import contradiction
from certopt.solvers.decide.sharp.tactics import Steps, Stuck, Tactic, Tactics
from certopt.solvers.decide.sharp.texts import Writer, factors_of

_MOST_FACTORS = 3


class Algebra(Tactics, ABC):
    @abstractmethod
    def _solve(self, goal: Goal, level: int) -> Steps:
        """By any means, with at most `level` more changes of the goal one after the other."""

    def _by_algebra(self, goal: Goal, level: int) -> Steps:
        forms, live = self.rules.normal_forms(goal), self.live(goal)
        if steps := self._by_signs(goal, forms):
            return steps
        for k in live:
            if steps := self._attempt(partial(self._by_factors, goal, forms, k, level)):
                return steps
        for atom in live.values() if level else ():
            if steps := self._attempt(partial(self._by_logarithms, goal, forms, atom, level), 0.8):
                return steps
        atoms = live | dict(enumerate(goal.ends, len(goal.atoms)))
        for atom in live.values() if len(atoms) > 1 else ():
            if forms.ratio(atom.term)[1] != ONE and atom.relation != "!=":
                retry = partial(self._by_products, degrees=(1, 2))
                if steps := self._attempt(partial(self._cleared, goal, [*live], retry)):
                    return steps
                break
        if len(atoms) > 1 and (steps := self._attempt(lambda: self._by_products(goal, (2, 3)))):
            return steps
        for term, relation in live.values() if level else ():
            for i, value in self._solved(forms, term) if relation == "==" else ():
                rest = partial(self._solve, level=level - 1)
                aside = partial(self._by_products, degrees=(1,))
                return self._then(goal, f"compare {self.names[i]} {value}", aside, rest, aside)
        raise Stuck

    def _by_signs(self, goal: Goal, forms: NormalForms) -> Steps | None:
        """Known signs, an identity, or a linear combination of the atoms."""
        if forms.is_void:
            return ["deduce 0"]
        live = self.live(goal)
        for k, (term, relation) in live.items():
            with suppress(Invalid):
                if relation in ("<", "!=") and forms.is_zero(term):
                    return self._then(goal, f"deduce 0 {k} 1")
        if len(live) + len(goal.ends) > 1:
            return self._attempt(lambda: self._by_products(goal, (1,), forms))
        return None

    def _by_products(
        self, goal: Goal, degrees: Sequence[int], forms: NormalForms | None = None
    ) -> Steps:
        writer = Writer(forms or self.rules.normal_forms(goal), self.names)
        if writer.forms.is_void:
            return ["deduce 0"]
        atoms = self.live(goal) | dict(enumerate(goal.ends, len(goal.atoms)))
        for degree in degrees:
            if step := contradiction(writer, atoms, degree):
                return self._then(goal, step)
        raise Stuck

    def _by_logarithms(self, goal: Goal, forms: NormalForms, atom: Atom, level: int) -> Steps:
        """Two exponentials compare as their exponents do, and logarithms as their arguments."""
        if (logs := forms.same_sign(forms.ratio(atom.term)[0])) is None:
            raise Stuck

        def by_case(case: Goal) -> Steps:
            if steps := self._by_signs(case, self.rules.normal_forms(case)):
                return steps
            self._successors.setdefault(atom, set()).add(case.atoms[-1])
            return self._solve(case, level - 1)

        return self._then(goal, f"compare {Writer(forms, self.names).ratio_text(logs)} 0", by_case)

    def _solved(self, forms: NormalForms, term: Term) -> Iterator[tuple[int, str]]:
        """Variables, each with the formula that it equals where a term linear in it is 0."""
        writer, top = Writer(forms, self.names), forms.ratio(term)[0]
        for m, c in top.items():
            x = forms.unknowns[m[0][0]].term if len(m) == 1 and m[0][1] == 1 else None
            if x is not None and x.op == "variable":
                text = writer.text({n: -d / c for n, d in top.items() if n != m})
                if not self.rules.formula(text).variables & x.variables:
                    yield x.detail, text

    def _weight(self, forms: NormalForms, bottom: Polynomial) -> tuple[str, str]:
        """A positive multiple of a denominator, and what it leaves of that denominator."""
        text, signs = Writer(forms, self.names).text(bottom), forms.signs_of(bottom) & NONZERO
        return (
            (f"{min(signs)}*{text}", f"{min(signs)}") if len(signs) == 1 else (f"{text}**2", text)
        )

    def _deduced(self, goal: Goal, k: int, formula: str, weight: str, tactic: Tactic) -> Steps:
        def marked(child: Goal) -> Steps:
            if child.atoms[0].relation == goal.atoms[k].relation:
                self._successors.setdefault(goal.atoms[k], set()).add(child.atoms[0])
            return tactic(child)

        return self._then(goal, f"deduce {formula} {k} {weight}", marked)

    def _cleared(self, goal: Goal, atoms: Sequence[int], tactic: Tactic) -> Steps:
        """Goes on with those atoms expanded, less their denominators and positive monomials."""
        if not atoms:
            return tactic(goal)
        forms = self.rules.normal_forms(goal)
        if forms.is_void:
            return ["deduce 0"]
        writer, (top, bottom) = Writer(forms, self.names), forms.ratio(goal.atoms[atoms[-1]].term)
        weight, left = self._weight(forms, bottom)
        shared = tuple(
            pair
            for pair in forms.common(top)
            if forms.unknowns[pair[0]].kind != "exp" and forms.signs_of({(pair,): mpq(1)}) == {1}
        )
        formula = f"{left}*{writer.text(divided(top, shared))}"
        rest = partial(self._cleared, atoms=[k + 1 for k in atoms[:-1]], tactic=tactic)
        return self._deduced(
            goal, atoms[-1], formula, f"{weight}/{writer.text({shared: mpq(1)})}", rest
        )

    def _by_factors(self, goal: Goal, forms: NormalForms, k: int, level: int) -> Steps:
        """An atom as a product, with a case for each sign of a factor."""
        writer, (top, bottom) = Writer(forms, self.names), forms.ratio(goal.atoms[k].term)
        if not any(top):
            raise Stuck
        scale, factors = factors_of(writer.written(top, splits_roots=True))
        weight, left = self._weight(forms, bottom)
        formula = "*".join([left, f"({scale})", *(f"{text}**{n}" for text, n in factors)])
        product, is_strict = forms.admit(self.rules.formula(formula)), goal.atoms[k].relation == "<"
        if not forms.signs(product) & ALLOWED[goal.atoms[k].relation]:
            return self._then(goal, f"deduce {formula} {k} {weight}")
        signs = {text: forms.signs(forms.admit(self.rules.formula(text))) for text, _ in factors}
        doubtful = [
            text
            for text, n in factors
            if (n % 2 and signs[text] >= NONZERO) or (0 in signs[text] and not is_strict)
        ]
        doubtful = [left] * (not left.lstrip("-").isdigit()) + doubtful
        is_product = sum(n for _, n in factors) > 1
        if not is_product or not level or not 0 < len(doubtful) <= _MOST_FACTORS:
            raise Stuck

        def by_cases(case: Goal, texts: Sequence[str]) -> Steps:
            if steps := self._by_signs(case, self.rules.normal_forms(case)):
                return steps
            if texts:
                return self._then(case, f"compare {texts[0]} 0", partial(by_cases, texts=texts[1:]))
            # The signs of the factors now say all that the product does.
            self._successors.setdefault(case.atoms[0], set()).add(case.atoms[-1])
            return self._solve(case, level - 1)

        return self._deduced(goal, k, formula, weight, partial(by_cases, texts=doubtful))
