"""Coq lemmas that refute a goal: one for each leaf of a tree, joined by one proof term."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

from gmpy2 import mpq

from certopt.certify.coq.calls import Aim, Caller, sides_of
from certopt.certify.coq.facts import Fact, written
from certopt.certify.coq.model.cells import Target
from certopt.certify.coq.plan import plan_tree
from certopt.certify.coq.slopes import derivative, side_conditions
from certopt.certify.coq.terms import RELATIONS, Printer, numeral, substituted, variable
from certopt.certify.effort import Uncertified
from certopt.checker.arithmetic import OPPOSITE, WHOLE_LINE, always, is_bounded
from certopt.checker.bounds import dot
from certopt.checker.parser import number
from certopt.checker.rules import Goal, Rules
from certopt.checker.terms import Atom, Term
from certopt.checker.view import Box
from certopt.core.numbers import Exact

_CENTRE_GRID = 2**12
_LEAF_EFFORT, _MOST_EXTRA_SPLITS = 0.5, 200


class _Form(NamedTuple):
    """A lemma that bounds a weighted sum, and what must be unfolded to see the `term` in it.

    The term's variables are the n of the box, n points between, n centres, and the weights.
    """

    lemma: str
    axes: list[int]
    defined: str
    term: Term


class TreeProver:
    """`lines` collects the definitions and lemmas."""

    def __init__(self, rules: Rules, printer: Printer, caller: Caller) -> None:
        self.rules, self.terms, self.printer, self.caller = rules, rules.terms, printer, caller
        self.names = printer.names
        self.point = " ".join(self.names)
        self.binder = f"({self.point} : R)" if self.names else ""
        self.lines: list[str] = []
        self._count = 0
        self._functions: dict[Term, str] = {}
        self._forms: dict[tuple[Term, ...], _Form] = {}
        self._derivatives: dict[Term, list[tuple[str, Term]]] = {}

    def _fresh(self, stem: str) -> str:
        self._count += 1
        return f"{stem}_{self._count}"

    def function(self, term: Term) -> str:
        if term not in self._functions:
            name = self._functions[term] = self._fresh("term")
            self.lines.append(f"Definition {name} {self.binder} := {self.printer.text(term)}.")
        return self._functions[term]

    def _hypotheses(self, goal: Goal) -> dict[str, str]:
        found: dict[str, str] = {}
        for i, (x, (lo, hi)) in enumerate(zip(self.names, goal.cell)):
            found |= {} if lo in WHOLE_LINE else {f"lo_{i}": f"{numeral(lo)} <= {x}"}
            found |= {} if hi in WHOLE_LINE else {f"hi_{i}": f"{x} <= {numeral(hi)}"}
        for k, (term, relation) in enumerate(goal.atoms):
            found[f"atom_{k}"] = (
                f"{self.function(term)} {self.point} {RELATIONS.get(relation, relation)} 0"
            )
        return found

    def _lemma(self, stem: str, goal: Goal, proof: str) -> str:
        """Returns the lemma, applied to the variables and hypotheses in scope."""
        name, given = self._fresh(stem), self._hypotheses(goal)
        binders = " ".join(f"({label} : {text})" for label, text in given.items())
        self.lines.append(f"Lemma {name} {self.binder} {binders} : False.\nProof. {proof} Qed.")
        return f"{name} {self.point} {' '.join(given)}"

    def refute(self, goal: Goal) -> tuple[str, str]:
        """A lemma from the goal's finite ends, and then its atoms, to False; and its definitions.

        Raises Uncertified, and then adds no line.
        """
        known = self.lines, self._functions, self._forms, self._derivatives
        saved = [part.copy() for part in known]
        try:
            return self._refute(goal)
        except Uncertified:
            self.lines, self._functions, self._forms, self._derivatives = saved  # type: ignore[assignment]
            raise

    def _refute(self, goal: Goal) -> tuple[str, str]:
        steps = plan_tree(self.rules, goal)
        defined = ", ".join(dict.fromkeys(self.function(term) for term, _ in goal.atoms))
        opening, inner = "", goal
        while steps[0].startswith("factor"):
            _, k, text = steps.pop(0).split()
            (old, relation), new = inner.atoms[int(k)], self.rules.formula(text)
            inner = inner.with_atom(int(k), Atom(new, relation))
            names = [*map(self.function, (old, new))]
            before, after = (f"({name} {self.point})" for name in names)
            opening += f"replace {before} with {after} in atom_{k} "
            opening += f"by (unfold {', '.join(names)}; field). "
        proof = f"{opening}exact ({self._tree(inner, steps[::-1])})."
        return self._lemma("case", goal, proof).split()[0], defined

    def _tree(self, root: Goal, steps: list[str]) -> str:
        """The steps come last to first. A leaf that Coq would not close is halved."""
        parts: list[str] = []
        stack: list[Goal | str] = [root]
        extra_splits = 0
        while stack:
            goal = stack.pop()
            if isinstance(goal, str):
                parts.append(goal)
                continue
            taken = [steps.pop()]
            rule, *words = taken[0].split()
            if rule == "split":
                i, (low, high) = self.rules.position(words[0]), self.rules.rule_split(goal, *words)
                cut = f"split_at {self.names[i]} {numeral(number(words[1]))}"
                stack += [")", high, f")\n(fun lo_{i} => ", low, f"{cut}\n(fun hi_{i} => "]
                continue
            if rule == "bound":
                leaf = self._bound_leaf(goal, *words)
            elif rule == "combine":
                taken.insert(0, steps.pop())
                leaf = self._slope_leaf(goal, [*map(number, words)])
            else:
                weights = [mpq(0)] * len(goal.atoms)
                weights[abs(int(words[0]))] = mpq(-1 if words[0][0] == "-" else 1)
                leaf = self._slope_leaf(goal, weights)
            if leaf:
                parts.append(leaf)
                continue
            extra_splits += 1
            if extra_splits > _MOST_EXTRA_SPLITS:
                raise Uncertified("Interval's bounds are too wide for some of its leaves")
            steps += [*taken, *taken, self._halving(goal)]
            stack.append(goal)
        return "".join(parts)

    def _halving(self, goal: Goal) -> str:
        widths = {
            name: goal.cell[i][1] - goal.cell[i][0]
            for name, i in self.rules.names.items()
            if is_bounded(goal.cell[i]) and any(g.variables >> i & 1 for g, _ in goal.atoms)
        }
        if not any(widths.values()):
            raise Uncertified("Interval's bounds are too wide for some of its leaves")
        name = max(widths, key=widths.__getitem__)
        return f"split {name} {sum(goal.cell[self.rules.names[name]]) / 2}"

    def _call(self, target: Target, cell: Box, names: Sequence[str], is_plain: bool) -> str | None:
        sides = sides_of(self.terms, cell)
        steps = self.caller.steps([Aim(target, ())], sides, names, _LEAF_EFFORT, is_plain)
        return steps[0] if steps else None

    def _bound_leaf(self, goal: Goal, k: str, polynomial: str = "") -> str | None:
        term, relation = goal.atoms[int(k)]
        name = self.function(term)
        value, opening = f"{name} {self.point}", f"unfold {name}"
        if polynomial:
            term = self.rules.formula(polynomial)
            opening = f"replace ({value}) with ({self.printer.text(term)}) by ({opening}; field)"
        target = Target(term, "within" if relation == "!=" else OPPOSITE[relation], self.terms.zero)
        if not (tactic := self._call(target, goal.cell, self.names, is_plain=False)):
            return None
        fact = {"<": "0 <= {}", "<=": "0 < {}", "==": "{} <> 0", "!=": "0 <= {} <= 0"}[relation]
        proof = f"assert (fact : {fact.format(value)}) by ({opening}; {tactic})."
        return self._lemma("leaf", goal, f"{proof} clear - fact atom_{k}. lra.")

    def _slope_leaf(self, goal: Goal, weights: Sequence[Exact]) -> str | None:
        used = [k for k, weight in enumerate(weights) if weight]
        roots, weights = tuple(goal.atoms[k].term for k in used), [weights[k] for k in used]
        lemma, axes, defined, form = self._form(roots)
        centre = dict(zip(axes, self._centre(goal, roots, weights, axes)))
        is_strict = all(goal.atoms[k].relation != "<" for k in used)
        betweens = [f"between_{i}" for i in range(len(self.names))]
        fixed = [*(centre.get(i, 0) for i in range(len(self.names))), *weights]
        cell = (*goal.cell, *goal.cell, *((c, c) for c in fixed))
        target = Target(form, ">" if is_strict else ">=", self.terms.zero)
        last = self._call(target, cell, [*self.names, *betweens], is_plain=True)
        tactics = [
            self._call(Target(*fact), goal.cell, betweens, is_plain=False) or ""
            for root in (roots if last else ())
            for fact in side_conditions(self.terms, root)
        ]
        if not last or not all(tactics):
            return None
        sides = (" ".join(map(numeral, (*goal.cell[i], centre[i]))) for i in axes)
        order = "Rlt" if is_strict else "Rle"
        given = " ".join([f"({order} 0)", self.point, *map(numeral, weights), *sides])
        every_atom = " ".join(f"atom_{k}" for k in range(len(goal.atoms)))
        ranges = " ".join(f"(conj lo_{i} hi_{i})" for i in axes)
        between = " ".join(betweens[i] for i in axes)
        conditions = f"; [{' | '.join(tactics)}]" if tactics else ""
        proof = (
            f"refine ((fun fact => _) ({lemma} {given} {ranges} _ _ _)).\n"
            f"  - clear - fact {' '.join(f'atom_{k}' for k in used)}. lra.\n"
            f"  - clear. lra.\n"
            f"  - intros {between}; intros; repeat split{conditions}.\n"
            f"  - clear {every_atom}. intros {between}; intros; unfold {defined}; {last}."
        )
        return self._lemma("leaf", goal, proof)

    def _centre(
        self, goal: Goal, roots: Sequence[Term], weights: Sequence[Exact], axes: Sequence[int]
    ) -> list[Exact]:
        """Baumann's centre, as the checker takes it, on a grid."""
        view, centre = self.rules.view(goal.cell, self.rules.binary), []
        ops = view.arithmetic
        for i in axes:
            parts = view.values([view.terms.derivative(g, i) for g in roots])
            slope = dot(ops, [*map(ops.constant, weights)], parts)
            share = mpq(int(not always(slope, ">=")))
            if slope[0] < 0 < slope[1]:
                least, most = map(mpq, slope)
                share = mpq(round(_CENTRE_GRID * least / (least - most)), _CENTRE_GRID)
            lo, hi = goal.cell[i]
            centre.append(lo + share * (hi - lo))
        return centre

    def _conditions(self, root: Term) -> str:
        facts = side_conditions(self.terms, root)
        return " /\\ ".join([*(written(self.printer, _ordered(fact)) for fact in facts), "True"])

    def partials(self, root: Term) -> list[tuple[str, Term]]:
        """The slopes of a term, with their names. NAME_holds is the proof of each."""
        if root not in self._derivatives:
            function, sides, found = self.function(root), self._conditions(root), []
            for i, x in enumerate(self.names):
                name, (slope, proof) = f"{function}_by_{i}", derivative(self.printer, root, i)
                found.append((name, slope))
                self.lines.append(
                    f"Definition {name} {self.binder} := {self.printer.text(slope)}.\n"
                    f"Lemma {name}_holds {self.binder} : {sides} ->\n"
                    f"  derivable_pt_lim (fun {x} => {function} {self.point}) {x} "
                    f"({name} {self.point}).\n"
                    f"Proof. intro sides. decompose [and] sides.\n"
                    f"  refine {proof}; first [assumption | clear; lra]. Qed."
                )
            self._derivatives[root] = found
        return self._derivatives[root]

    def _form(self, roots: tuple[Term, ...]) -> _Form:
        """The mean value theorem for a weighted sum of terms, applied one variable at a time."""
        if roots in self._forms:
            return self._forms[roots]
        axes = [i for i in range(len(self.names)) if any(g.variables >> i & 1 for g in roots)]
        functions, partials = [*map(self.function, roots)], [*map(self.partials, roots)]

        def place(i: int, value: str) -> str:
            """Earlier variables are at the centre."""
            return " ".join(
                value if j == i else f"centre_{j}" if j < i and j in axes else x
                for j, x in enumerate(self.names)
            )

        def total(names: Sequence[str], point: str) -> str:
            return " + ".join(f"weight_{k} * {name} {point}" for k, name in enumerate(names))

        slopes = {i: [row[i][0] for row in partials] for i in axes}
        form = total(functions, place(len(self.names), ""))
        for i in reversed(axes):
            slope = total(slopes[i], place(i, f"between_{i}"))
            form += f" + ({slope}) * ({self.names[i]} - centre_{i})"

        def within(values: Sequence[str], joint: str) -> str:
            return joint.join(f"least_{i} <= {value} <= most_{i}" for i, value in zip(axes, values))

        moving, between = [self.names[i] for i in axes], [f"between_{i}" for i in axes]
        conditions = [*map(self._conditions, roots)]
        name = self._fresh("form")
        lines = [
            f"Lemma {name} (goal : R -> Prop) {self.binder} "
            f"({' '.join(f'weight_{k}' for k in range(len(roots)))} "
            f"{' '.join(f'least_{i} most_{i} centre_{i}' for i in axes)} : R) :",
            f"  {within(moving, ' -> ')} ->",
            "  " + within([f"centre_{i}" for i in axes], " /\\ ") + " ->",
            f"  (forall {' '.join(moving)}, {within(moving, ' -> ')} -> "
            + " /\\ ".join(f"({c})" for c in conditions)
            + ") ->",
            f"  (forall {' '.join(between)}, {within(between, ' -> ')} -> goal ({form})) ->",
            f"  goal ({total(functions, self.point)}).",
            f"Proof. intros {'? ' * len(axes)}centres sides bound.",
        ]
        for i in axes:
            at = place(i, "moved")
            on_axes = " ".join(word for j, word in enumerate(at.split()) if j in axes)
            proof = ""
            for k, slope in enumerate(slopes[i]):
                scaled = f"(d_mul_right moved weight_{k} ({slope}_holds {at} _))"
                proof = f"(d_add moved {proof} {scaled})" if k else scaled
            lines += [
                f"  destruct (mean_value (fun moved => {total(functions, at)})",
                f"    (fun moved => {total(slopes[i], at)})",
                f"    least_{i} most_{i} centre_{i} {self.names[i]})",
                f"    as [between_{i} [? ->]]; [easy | easy | |].",
                f"  {{ intros moved ?. refine {proof}; apply (sides {on_axes}); easy. }}",
            ]
        self.lines.append("\n".join([*lines, "  now apply bound.", "Qed."]))
        defined = [*functions, *(slope for names in slopes.values() for slope in names)]
        term = self._form_term(roots, axes)
        self._forms[roots] = _Form(name, axes, ", ".join(dict.fromkeys(defined)), term)
        return self._forms[roots]

    def _form_term(self, roots: Sequence[Term], axes: Sequence[int]) -> Term:
        terms, n = self.terms, len(self.names)

        x = partial(variable, terms)

        def total(parts: Sequence[Term], i: int) -> Term:
            place = {x(j): x(2 * n + j) for j in range(i)} | {x(i): x(n + i)}
            placed = (substituted(terms, part, place) for part in parts)
            return reduce(terms.plus, (terms.times(x(k), g) for k, g in enumerate(placed, 3 * n)))

        form = total(roots, n)
        for i in reversed(axes):
            slope = total([self.partials(root)[i][1] for root in roots], i)
            step = terms.make("sub", x(i), x(2 * n + i))
            form = terms.plus(form, terms.times(slope, step))
        return form


def _ordered(fact: Fact) -> Fact:
    """As the lemmas of calculus have it."""
    return fact.mirrored if fact.relation == ">" else fact
