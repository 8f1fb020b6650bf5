"""Coq lemmas that refute a goal: one for each leaf of a tree, joined by one proof term."""

from collections.abc import Iterator, Sequence

from gmpy2 import mpq

from certopt.certify.coq.plan import plan_tree
from certopt.certify.coq.terms import RELATIONS, Printer, numeral
from certopt.checker.arithmetic import WHOLE_LINE, always, is_bounded
from certopt.checker.bounds import dot
from certopt.checker.parser import number
from certopt.checker.rules import Goal, Rules
from certopt.checker.terms import Atom, Term
from certopt.core.numbers import Exact

_CENTRE_GRID = 2**12


class Prover:
    """`lines` collects the definitions and lemmas."""

    def __init__(self, rules: Rules, printer: Printer, bits: int) -> None:
        self.rules, self.printer, self.bits = rules, printer, bits
        self.names = printer.names
        self.point = " ".join(self.names)
        self.binder = f"({self.point} : R)" if self.names else ""
        self.lines: list[str] = []
        self.needs_calculus = False
        self._count = 0
        self._functions: dict[Term, str] = {}
        self._forms: dict[tuple[Term, ...], tuple[str, list[int], str]] = {}
        self._derivatives: dict[Term, list[str]] = {}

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

    def refute(self, goal: Goal) -> str:
        """The name of a lemma from the goal's finite ends, and then its atoms, to False."""
        steps = plan_tree(self.rules, goal)
        defined = ", ".join(dict.fromkeys(self.function(term) for term, _ in goal.atoms))
        if steps == ["linear"]:
            return self._lemma("case", goal, f"unfold {defined} in *. lra.").split()[0]
        opening, inner = "", goal
        while steps[0].startswith("factor"):
            _, k, text = steps.pop(0).split()
            (old, relation), new = inner.atoms[int(k)], self.rules.formula(text)
            inner = inner.with_atom(int(k), Atom(new, relation))
            names = [*map(self.function, (old, new))]
            before, after = (f"({name} {self.point})" for name in names)
            opening += f"replace {before} with {after} in atom_{k} "
            opening += f"by (unfold {', '.join(names)}; field). "
        proof = f"{opening}exact ({self._tree(inner, iter(steps))})."
        return self._lemma("case", goal, proof).split()[0]

    def _tree(self, root: Goal, steps: Iterator[str]) -> str:
        written: list[str] = []
        stack: list[Goal | str] = [root]
        while stack:
            goal = stack.pop()
            if isinstance(goal, str):
                written.append(goal)
                continue
            rule, *words = next(steps).split()
            if rule == "split":
                i, (low, high) = self.rules.position(words[0]), self.rules.rule_split(goal, *words)
                cut = f"split_at {self.names[i]} {numeral(number(words[1]))}"
                stack += [")", high, f")\n(fun lo_{i} => ", low, f"{cut}\n(fun hi_{i} => "]
            elif rule == "bound":
                written.append(self._bound_leaf(goal, *words))
            else:
                weights = [mpq(0)] * len(goal.atoms)
                if rule == "combine":
                    weights, _ = [*map(number, words)], next(steps)
                else:
                    weights[abs(int(words[0]))] = mpq(-1 if words[0][0] == "-" else 1)
                written.append(self._slope_leaf(goal, weights))
        return "".join(written)

    def _interval(self, variables: Sequence[str], depth: int = 0) -> str:
        """Coq's enclosures are at times wider than the planner's, so it may bisect further."""
        options = [f"i_prec {self.bits}", f"i_depth {depth + 10 + 6 * len(variables)}"]
        return f"interval with ({', '.join([*options, *(f'i_bisect {x}' for x in variables)])})"

    def _bound_leaf(self, goal: Goal, k: str, depth: str = "0", polynomial: str = "") -> str:
        term, relation = goal.atoms[int(k)]
        name, used = self.function(term), []
        for i, x in enumerate(self.names):
            used += [x] if term.variables >> i & 1 and is_bounded(goal.cell[i]) else []
        value, opening = f"{name} {self.point}", f"unfold {name}"
        if polynomial:
            text = self.printer.text(self.rules.formula(polynomial))
            opening = f"replace ({value}) with ({text}) by ({opening}; field)"
        fact = {"<": "0 <= {}", "<=": "0 < {}", "==": "{} <> 0", "!=": "0 <= {} <= 0"}[relation]
        tactic = self._interval(used, int(depth))
        proof = f"assert (fact : {fact.format(value)}) by ({opening}; {tactic})."
        return self._lemma("leaf", goal, f"{proof} clear - fact atom_{k}. lra.")

    def _slope_leaf(self, goal: Goal, weights: Sequence[Exact]) -> str:
        used = [k for k, weight in enumerate(weights) if weight]
        roots = tuple(goal.atoms[k].term for k in used)
        lemma, axes, defined = self._form(roots)
        centre = self._centre(goal, roots, [weights[k] for k in used], axes)
        sides = (
            f"{numeral(goal.cell[i][0])} {numeral(goal.cell[i][1])} {numeral(c)}"
            for i, c in zip(axes, centre)
        )
        order = "Rle" if any(goal.atoms[k].relation == "<" for k in used) else "Rlt"
        given = " ".join([f"({order} 0)", self.point, *(numeral(weights[k]) for k in used), *sides])
        every_atom = " ".join(f"atom_{k}" for k in range(len(goal.atoms)))
        ranges = " ".join(f"(conj lo_{i} hi_{i})" for i in axes)
        between = " ".join(f"between_{i}" for i in axes)
        tactic = self._interval(between.split())
        last = self._interval([*between.split(), *(self.names[i] for i in axes)])
        proof = (
            f"refine ((fun fact => _) ({lemma} {given} {ranges} _ _ _)).\n"
            f"  - clear - fact {' '.join(f'atom_{k}' for k in used)}. lra.\n"
            f"  - clear. lra.\n"
            f"  - intros {between}; intros; repeat split; {tactic}.\n"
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

    def _partials(self, root: Term) -> list[str]:
        """Names for the slopes of a term. NAME_holds is the proof of each."""
        if root not in self._derivatives:
            function, found = self.function(root), []
            sides = " /\\ ".join([*self.printer.side_conditions(root), "True"])
            for i, x in enumerate(self.names):
                name, (slope, proof) = f"{function}_by_{i}", self.printer.derivative(root, i)
                found.append(name)
                self.lines.append(
                    f"Definition {name} {self.binder} := {slope}.\n"
                    f"Lemma {name}_holds {self.binder} : {sides} ->\n"
                    f"  derivable_pt_lim (fun {x} => {function} {self.point}) {x} "
                    f"({name} {self.point}).\n"
                    f"Proof. intro sides. decompose [and] sides.\n"
                    f"  refine {proof}; first [assumption | clear; lra]. Qed."
                )
            self._derivatives[root] = found
        return self._derivatives[root]

    def _form(self, roots: tuple[Term, ...]) -> tuple[str, list[int], str]:
        """The mean value theorem for a weighted sum of terms, applied one variable at a time."""
        if roots in self._forms:
            return self._forms[roots]
        self.needs_calculus = True
        axes = [i for i in range(len(self.names)) if any(g.variables >> i & 1 for g in roots)]
        functions, partials = [*map(self.function, roots)], [*map(self._partials, roots)]

        def place(i: int, value: str) -> str:
            """Earlier variables are at the centre."""
            return " ".join(
                value if j == i else f"centre_{j}" if j < i and j in axes else x
                for j, x in enumerate(self.names)
            )

        def total(names: Sequence[str], point: str) -> str:
            return " + ".join(f"weight_{k} * {name} {point}" for k, name in enumerate(names))

        slopes = {i: [names[i] for names in partials] for i in axes}
        form = total(functions, place(len(self.names), ""))
        for i in reversed(axes):
            slope = total(slopes[i], place(i, f"between_{i}"))
            form += f" + ({slope}) * ({self.names[i]} - centre_{i})"

        def within(values: Sequence[str], joint: str) -> str:
            return joint.join(f"least_{i} <= {value} <= most_{i}" for i, value in zip(axes, values))

        moving, between = [self.names[i] for i in axes], [f"between_{i}" for i in axes]
        conditions = [" /\\ ".join([*self.printer.side_conditions(g), "True"]) for g in roots]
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
        self._forms[roots] = name, axes, ", ".join(dict.fromkeys(defined))
        return self._forms[roots]
