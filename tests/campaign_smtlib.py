"""Random SMT-LIB scripts against z3.

    python tests/campaign_smtlib.py [COUNT [FIRST SEED [KIND]]]

Our answer must not contradict z3's, and z3 must accept each exact model of ours.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import z3

import certopt as co

KINDS = ("linear", "polynomial", "touching", "logic", "division")
COMPARISONS = ("<", "<=", "<=", "=", ">=", ">=", ">", "distinct")


def number(rng):
    size = rng.choice(["0", "1", "1", "2", "2", "3", "5", "0.5", "(/ 1 3)"])
    return size if rng.random() < 0.6 else f"(- {size})"


def polynomial(rng, names, degree, count):
    monomials = (
        f"(* {number(rng)} 1 {' '.join(rng.choices(names, k=rng.randint(1, degree)))})"
        for _ in range(rng.randint(1, count))
    )
    return f"(+ {number(rng)} {' '.join(monomials)})"


def real(rng, names, depth, kind):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(names) if rng.random() < 0.7 else number(rng)
    op = rng.choice(["+", "-", "*", "ite", "f", "let"] + ["/"] * 4 * (kind == "division"))
    a, b = (real(rng, names, depth - 1, kind) for _ in range(2))
    if op == "ite":
        return f"(ite {condition(rng, names, depth - 1, kind)} {a} {b})"
    return f"(let ((x {a}) (y x)) {b})" if op == "let" else f"({op} {a} {b})"


def condition(rng, names, depth, kind):
    if depth == 0 or rng.random() < 0.35:
        if rng.random() < 0.2:
            return rng.choice("pq")
        sides = (real(rng, names, min(depth, 2), kind) for _ in range(rng.choice([2, 2, 2, 3])))
        return f"({rng.choice(COMPARISONS)} {' '.join(sides)})"
    op = rng.choice(["and", "or", "not", "=>", "xor", "=", "ite", "distinct"])
    count = {"not": 1, "ite": 3}.get(op, rng.choice([2, 2, 3]))
    return f"({op} {' '.join(condition(rng, names, depth - 1, kind) for _ in range(count))})"


def script(seed, kind):
    """Declarations, and assertions."""
    rng = random.Random(f"{kind} {seed}")
    names = list("xyzuvw"[: rng.randint(2, 6 if kind == "linear" else 3)])

    def atom(degree, count):
        return f"({rng.choice(COMPARISONS)} {polynomial(rng, names, degree, count)} 0)"

    if kind == "linear":
        clauses = ([atom(1, 3) for _ in range(rng.randint(1, 2))] for _ in range(3 * len(names)))
        parts = [f"(or false {' '.join(clause)})" for clause in clauses]
    elif kind == "polynomial":
        parts = [atom(rng.randint(2, 3), 3) for _ in range(rng.randint(2, 5))]
    elif kind == "touching":  # the solutions lie where squares are zero
        factors = [polynomial(rng, names, 2, 2) for _ in range(rng.randint(1, 2))]
        parts = [
            f"(<= (+ 0 {' '.join(f'(* {p} {p})' for p in factors)}) 0)",
            atom(2, 3),
            atom(2, 2),
        ]
    else:
        parts = [condition(rng, names, 2, kind) for _ in range(rng.randint(2, 5))]
    head = [f"(declare-const {x} Real)" for x in names]
    head += ["(declare-const p Bool) (declare-fun q () Bool)"]
    head += ["(define-fun f ((y Real) (x Real)) Real (- (* 2 y) x))"]
    return "\n".join([*head, *(f"(assert {part})" for part in parts)])


def by_z3(text, seconds):
    solver = z3.Solver()
    solver.set(timeout=round(1000 * seconds))
    solver.from_string(text)
    return str(solver.check())


def compare(text, folder, seconds=3):
    """Our status and z3's."""
    path = Path(folder, "random.smt2")
    path.write_text(f"{text}\n(check-sat)\n")
    result, theirs = co.load(path)[0].solve(timeout=seconds), by_z3(text, seconds)
    assert {result.status, theirs} != {"sat", "unsat"}, f"z3 says {theirs}:\n{text}"
    if result.model:
        facts = [f"(= {x} {value})" for x, value in result.model.items() if "?" not in value]
        for x in (x for x, value in result.model.items() if "?" in value):
            side = result.witness.box[x]
            lo, hi = (f"(/ (- 0 {-end.numerator}) {end.denominator})" for end in (side.lo, side.hi))
            facts.append(f"(<= {lo} {x} {hi})")
        pinned = f"{text}\n(assert (and {' '.join(facts)}))"
        assert by_z3(pinned, seconds) != "unsat", f"z3 rejects the model:\n{pinned}"
    return result.status, theirs


def main(count=1000, first=0, *kinds):
    with tempfile.TemporaryDirectory() as folder:
        for kind in kinds or KINDS:
            outcomes, start = Counter(), time.process_time()
            for seed in range(int(first), int(first) + int(count)):
                ours, theirs = compare(script(seed, kind), folder)
                outcomes[ours] += 1
                if ours == "unknown":
                    print(f"{kind} {seed}: unknown; z3 says {theirs}", flush=True)
            print(f"{kind}: {dict(outcomes)}, {time.process_time() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
