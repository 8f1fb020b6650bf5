"""A statement: its words, and the goals and witnesses that it needs."""

from collections.abc import Sequence
from typing import Any

from .arithmetic import INF, MINUS_INF, OPPOSITE, Number, intersect
from .errors import MAX_PRECISION, MAX_VARIABLES, Invalid, require
from .existence import check_witness
from .parser import NAME, number
from .polynomials import factored
from .rules import Goal, Listing, Rules
from .terms import Atom, Term
from .view import Box

_INFINITIES = {"-inf": MINUS_INF, "inf": INF}
_FIELDS: dict[str, dict[str, Any]] = {
    "minimum": {"formula": str, "value": list, "defined": bool},
    "maximum": {"formula": str, "value": list, "defined": bool},
    "range": {"formula": str, "value": list, "attained": list, "defined": bool},
    "claim": {"claims": list, "answer": bool},
    "solvable": {"formulas": list, "answer": bool},
    "roots": {"formulas": list, "isolated": list, "unresolved": list},
}


def record(data: Any, what: str, **kinds: type) -> dict[str, Any]:
    """`data`, which must have exactly these fields, so that nothing in a file goes unchecked."""
    is_right = isinstance(data, dict) and {k: type(v) for k, v in data.items()} == kinds
    require(is_right, f"{what} must have exactly the fields {', '.join(kinds)}, each of its type")
    return dict(data)


def texts(data: Any, count: int | None = None) -> list[str]:
    is_right = isinstance(data, list) and all(isinstance(item, str) for item in data)
    require(
        is_right and count in (None, len(data)), f"expected a list of {count or 'some'} strings"
    )
    return list(data)


def _end(text: str) -> Number:
    return _INFINITIES[text] if text in _INFINITIES else number(text)


def _box_text(box: dict[str, list[str]]) -> str:
    return ", ".join(f"{name} in [{lo}, {hi}]" for name, (lo, hi) in box.items())


class Statement:
    """`goals` need a tree each. `wanted` need a witness each, for any one of their conjunctions."""

    def __init__(self, data: dict[str, Any], precision: int) -> None:
        kind = data.get("kind")
        if not isinstance(kind, str) or kind not in _FIELDS:
            raise Invalid(f"the kind of statement must be one of {', '.join(_FIELDS)}")
        self.data = record(
            data, "the statement", kind=str, box=dict, constraints=list, **_FIELDS[kind]
        )
        require(53 <= precision <= MAX_PRECISION, f"the precision is not in 53 to {MAX_PRECISION}")
        require(len(data["box"]) <= MAX_VARIABLES, f"it has more than {MAX_VARIABLES:,} variables")
        require(
            all(NAME.fullmatch(x) and x not in ("pi", "π") for x in data["box"]),
            "a variable has a bad name",
        )
        self.rules = Rules(list(data["box"]), precision)
        self.terms = self.rules.terms
        sides = [texts(side, 2) for side in data["box"].values()]
        self.ends = [
            [None if t in _INFINITIES else self.rules.formula(t, True) for t in s] for s in sides
        ]
        # Each end lies in its enclosure, so the outer ones hold the box and the inner ones are in it.
        around = [
            [self.rules.enclose(e) if e else (_end(t),) * 2 for e, t in zip(*pair)]
            for pair in zip(self.ends, sides)
        ]
        self.outer: Box = tuple((lo[0], hi[1]) for lo, hi in around)
        self.inner: Box = tuple((lo[1], hi[0]) for lo, hi in around)
        require(
            all(lo <= hi and lo < INF and hi > MINUS_INF for lo, hi in self.outer),
            "the box is empty",
        )
        self.constraints = [
            self.terms.atom(*c) for c in self.rules.comparisons(texts(data["constraints"]))
        ]
        self.goals: list[Goal] = []
        self.wanted: list[list[list[Atom]]] = []
        self.equations: list[Atom] = []
        self.limits: list[tuple[str, str]] = []  # f < or > it nowhere; f <= or >= it somewhere
        self._factored: dict[Atom, list[Atom]] = {}
        place = f"for {_box_text(data['box']) or 'no variables'}"
        place += f" with {' and '.join(data['constraints'])}" * bool(self.constraints)
        read = (
            self._claim if kind == "claim" else self._values if "value" in data else self._equations
        )
        self.text = " ".join(f"{place}: {read(data)}".split())

    def _refute(self, atoms: Sequence[Atom], listing: Listing | None = None) -> None:
        self.goals.append(Goal(self.outer, (*atoms, *self.constraints), listing))

    def _values(self, data: dict[str, Any]) -> str:
        f, kind, atom = self.rules.formula(data["formula"]), data["kind"], self.terms.atom
        if not data["value"]:
            require(not data.get("attained"), "an empty range attains nothing")
            self._refute([Atom(self.terms.make("pown", f, detail=0), "!=")])
            words = f"{data['formula']} has no value"
        else:
            lo, hi = texts(data["value"], 2)
            low, high = texts(data.get("attained") or ["inf", "-inf"], 2)
            require(not data.get("attained") or "inf" not in low + high, "it attains no infinity")
            limits = {"minimum": (lo, "inf", hi, "-inf"), "maximum": ("-inf", hi, "inf", lo)}
            for text, relation in zip(
                limits.get(kind, (lo, hi, low, high)), ("<", ">", "<=", ">=")
            ):
                if text != ("-inf" if relation in ("<", ">=") else "inf"):
                    self.limits.append((text, relation))
                    beyond = atom(f, relation, self.terms.constant(number(text)))
                    if "=" in relation:
                        self.wanted.append([[beyond]])
                    else:
                        self._refute([beyond])
            noun = {"minimum": "infimum", "maximum": "supremum"}.get(kind, "range")
            words = f"the {noun} of {data['formula']} lies in [{lo}, {hi}]"
            words += f"; it takes a value <= {low} and a value >= {high}" * bool(
                data.get("attained")
            )
        if not data["defined"]:
            return f"{words}, over the points where it is defined"
        self.goals += [Goal(self.outer, tuple(case)) for case in self.terms.undefined_cases([f])]
        return f"{words}; it is defined on the whole box"

    def _claim(self, data: dict[str, Any]) -> str:
        claims = [self.terms.atom(*c) for c in self.rules.comparisons(texts(data["claims"]))]
        require(claims, "there is no claim")
        negations = [self.terms.atom(term, OPPOSITE[r], self.terms.zero) for term, r in claims]
        if not data["answer"]:
            self.wanted.append([[negation] for negation in negations])
            return f"at some point it is false that {' and '.join(data['claims'])}"
        for case in [[n] for n in negations] + self.terms.undefined_cases([c.term for c in claims]):
            self._refute(case)
        return f"at every point {' and '.join(data['claims'])}"

    def _equations(self, data: dict[str, Any]) -> str:
        self.equations = [Atom(self.rules.formula(text), "==") for text in texts(data["formulas"])]
        require(self.equations, "there is no equation")
        system = " and ".join(f"{text} == 0" for text in data["formulas"])
        if data["kind"] == "solvable":
            if data["answer"]:
                self.wanted.append([self.equations])
            else:
                self._refute(self.equations)
            return f"at {'some' if data['answer'] else 'no'} point {system}"
        isolated, unresolved = (
            [tuple((_end(lo), _end(hi)) for lo, hi in self.sides(box)) for box in data[key]]
            for key in ("isolated", "unresolved")
        )
        self._refute(self.equations, Listing(len(self.equations), isolated, unresolved))
        earlier: list[Box] = []
        for box in sorted(isolated):
            earlier = [other for other in earlier if not box or other[0][1] >= box[0][0]]
            require(
                not any(all(map(intersect, box, other)) for other in earlier), "isolated boxes meet"
            )
            earlier.append(box)
        words = f"{system} has exactly one solution in each of {len(isolated)} disjoint boxes"
        words += "".join(f" ({_box_text(box)})" for box in data["isolated"])
        words += ", and any other lies in one of" if unresolved else ", and no other"
        return words + "".join(f" ({_box_text(box)})" for box in data["unresolved"])

    def sides(self, box: Any) -> list[list[str]]:
        require(
            isinstance(box, dict) and list(box) == list(self.rules.names),
            "a box has other variables",
        )
        return [texts(side, 2) for side in box.values()]

    def _is_inside(self, i: int, end: Term) -> bool:
        (lo, hi), (least, most), (first, last) = (
            self.rules.enclose(end),
            self.inner[i],
            self.ends[i],
        )
        return bool((end is first or least <= lo) and (end is last or hi <= most))

    def use_factors(self, products: Sequence[str]) -> None:
        """Let witnesses solve the equations as these products, whose roots may be simpler."""
        require(
            len(products) in (0, len(self.equations)), "the products and equations differ in number"
        )
        self._factored = {}
        for atom, text in zip(self.equations, products):
            # The equation's own term must still have a value: g**0 != 0 says just that.
            has_value = Atom(self.terms.make("pown", atom.term, detail=0), "!=")
            self._factored[atom] = [
                has_value,
                factored(self.terms, atom, self.rules.formula(text), {}),
            ]

    def check_witness(self, witness: Any, cases: list[list[Atom]]) -> None:
        witness = record(witness, "a witness", rule=str, case=int, ends=dict)
        require(witness["rule"] in ("box", "segment"), "a witness is a box or a segment")
        require(0 <= witness["case"] < len(cases), "a witness has no such case")
        read = self.rules.formula
        ends = [(read(a, True), read(b, True)) for a, b in self.sides(witness["ends"])]
        is_inside = all(self._is_inside(i, end) for i, pair in enumerate(ends) for end in pair)
        require(is_inside, "it is not proved to lie in the box")
        check_witness(
            self.rules, ends, self.atoms_for(cases[witness["case"]]), witness["rule"] == "segment"
        )

    def atoms_for(self, case: Sequence[Atom]) -> list[Atom]:
        """All that a witness of `case` must satisfy."""
        return [
            part for atom in case for part in self._factored.get(atom, [atom])
        ] + self.constraints
