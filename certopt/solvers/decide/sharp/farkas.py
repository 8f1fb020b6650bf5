"""Atoms that contradict each other by a sum of their products (Farkas, Handelman)."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gmpy2 import mpq

from certopt.checker.arithmetic import WHOLE_LINE
from certopt.checker.errors import TICK
from certopt.checker.ratios import ONE, Monomial, Polynomial, constant, scaled, total
from certopt.checker.terms import Atom
from certopt.core.numbers import bit_size
from certopt.solvers.decide.sharp.texts import Writer

_MOST_COLUMNS = 400
_LONGEST_END_BITS = 64


class _Factor(NamedTuple):
    """A polynomial that is at least 0; with an `atom`, it is `sign` times that atom's term."""

    polynomial: Polynomial
    is_strict: bool
    atom: int | None = None
    sign: int = -1


def nonnegative_solution(rows: list[dict[int, mpq]], goal: dict[int, mpq]) -> dict[int, mpq] | None:
    """Some w >= 0 with row . w = 0 for each row and goal . w > 0, by the simplex method.

    Every pivot is degenerate, so Bland's rule chooses them.
    """
    basis: dict[int, dict[int, mpq]] = {}  # each basic weight, as a sum over the others
    waiting = [dict(row) for row in rows]

    def pivot(row: dict[int, mpq], j: int) -> None:
        scale = -row.pop(j)
        solved = {k: c / scale for k, c in row.items()}
        for other in (goal, *waiting, *basis.values()):
            if factor := other.pop(j, None):
                TICK.get()()
                for k, c in solved.items():
                    other[k] = other.get(k, 0) + factor * c
                    if not other[k]:
                        del other[k]
        basis[j] = solved

    while waiting:
        if row := waiting.pop():
            pivot(row, min(row))
    while rising := [j for j, c in goal.items() if c > 0]:
        j = min(rising)
        blocking = [k for k, row in basis.items() if row.get(j, 0) < 0]
        if not blocking:
            return {j: mpq(1)} | {k: row[j] for k, row in basis.items() if j in row}
        pivot(basis.pop(min(blocking)) | {min(blocking): mpq(-1)}, j)
    return None


def _bounds(writer: Writer, monomials: Sequence[Monomial]) -> Iterator[_Factor]:
    """What the cell says of each unknown."""
    forms = writer.forms
    for pair in sorted({(j, e if e % 1 else 1) for m in monomials for j, e in m}):
        if forms.unknowns[pair[0]].kind == "phase":
            continue
        unknown: Polynomial = {(pair,): mpq(1)}
        for sign, end in zip((1, -1), forms.values_of(unknown)):
            if end not in WHOLE_LINE:
                short = end if bit_size(end) <= _LONGEST_END_BITS else sign * (sign * end // 1)
                polynomial = scaled(total([unknown, constant(-short)]), sign)
                yield _Factor(polynomial, 0 not in forms.signs_of(polynomial))


def contradiction(writer: Writer, atoms: dict[int, Atom], degree: int) -> str | None:
    """A `deduce` step that weighs the atoms with products of up to `degree` - 1 others."""
    forms, factors = writer.forms, []
    for k, (term, relation) in atoms.items():
        top, bottom = forms.ratio(term)
        if bottom == ONE and relation != "!=":
            for sign in (-1, 1) if relation == "==" else (-1,):
                factors.append(_Factor(scaled(top, sign), relation == "<", k, sign))
    if not factors:
        return None
    monomials = [m for factor in factors for m in factor.polynomial]
    factors += _bounds(writer, monomials)
    products: list[tuple[_Factor, ...]] = [(_Factor(ONE, True),), *((f,) for f in factors)]
    for count in range(2, degree + 1):
        more = itertools.combinations_with_replacement(factors, count)
        products += itertools.islice(more, _MOST_COLUMNS)
    if len(products) > _MOST_COLUMNS and degree > 1:
        return None
    columns = []
    for product in products:
        polynomial = ONE
        for factor in product:
            polynomial = forms.product(polynomial, factor.polynomial)
        columns.append(polynomial)
    rows: dict[Monomial, dict[int, mpq]] = {}
    for j, column in enumerate(columns):
        for m, c in column.items():
            rows.setdefault(m, {})[j] = c
    strict = {j: mpq(1) for j, p in enumerate(products) if all(f.is_strict for f in p)}
    if (weights := nonnegative_solution([*rows.values()], strict)) is None:
        return None
    rest, pairs = ["0"], []
    for j, weight in weights.items():
        first, *others = products[j]
        texts = [writer.text(factor.polynomial) for factor in others]
        if first.atom is None:
            rest.append("*".join([str(weight), writer.text(first.polynomial), *texts]))
        else:
            pairs += [str(first.atom), "*".join([str(-first.sign * weight), *texts])]
    return " ".join(["deduce", "+".join(rest), *pairs])
