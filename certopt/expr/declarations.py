"""SymPy's assumptions on a symbol, and whether a side of a box keeps to them.

SymPy rewrites a formula by them as it is built: `Abs(p)` is `p` if p is declared positive. So
the formula that arrives is the one that was meant only where they hold.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from certopt.core.errors import InputError, brief
from certopt.core.numbers import End, Exact
from certopt.expr.expression import (
    Condition,
    Declaration,
    DeclaredVariable,
    Expr,
    branch,
    postorder,
    with_values,
)
from certopt.results.interval import Interval

# Of the many facts that one declaration implies, a message names the first of these that fails.
_TELLING = ["imaginary", "zero", "prime", "composite", "even", "odd", "integer", "rational"]
_TELLING += ["transcendental", "irrational", "noninteger", "positive", "negative", "nonnegative"]
_TELLING += ["nonpositive", "nonzero", "infinite", "real"]
_MOST_INTEGERS = 64

# A kind of real number. SymPy's assumptions cannot tell two numbers of one kind apart: they are
# equal integers, or else both fractions, algebraic irrationals or transcendental, of one sign.
_Kind = int | tuple[int, str]
_FAMILIES = ("fraction", "algebraic", "transcendental")


def declaration_of(symbol: Any) -> Declaration | None:
    """That of a SymPy symbol, and None for any other way to name a variable."""
    if isinstance(symbol, DeclaredVariable):
        return symbol._declaration
    if not getattr(symbol, "is_Symbol", False):
        return None
    facts = tuple(sorted((fact, bool(truth)) for fact, truth in symbol.assumptions0.items()))
    return Declaration(str(symbol.name), facts, getattr(symbol, "dummy_index", None))


def declarations(formulas: Iterable[Expr | Condition], keys: Any = ()) -> list[Declaration]:
    """Those of the symbols in `formulas`, and of the symbols among `keys`, which name variables."""
    found: dict[str, Declaration] = {}
    for term in postorder(formulas):
        if isinstance(term, DeclaredVariable):
            _require_same(found.setdefault(term._detail, term._declaration), term._declaration)
    is_listed = isinstance(keys, Iterable) and not isinstance(keys, Expr)
    named = [key for key in map(declaration_of, keys if is_listed else [keys]) if key]
    for key in named:
        if key.dummy_index is not None:
            _require_same(found.get(key.name, key), key)
    return list(dict.fromkeys([*found.values(), *named]))


def _require_same(one: Declaration, other: Declaration) -> None:
    if one != other:
        raise InputError(f"two different SymPy symbols are both named {one.name}")


def _failed_facts(declared: Declaration, number: Any) -> list[tuple[str, bool]]:
    """The facts that SymPy does not confirm of one of its numbers. It ignores unknown ones."""
    return [
        (fact, truth)
        for fact, truth in declared.facts
        if getattr(number, f"is_{fact}", truth) is not truth and (fact, truth) != ("polar", False)
    ]


@cache
def _failed_by_kind(declared: Declaration, kind: _Kind) -> list[tuple[str, bool]]:
    import sympy

    if isinstance(kind, int):
        return _failed_facts(declared, sympy.Integer(kind))
    example = dict(zip(_FAMILIES, (sympy.S.Half, sympy.sqrt(2), sympy.pi)))[kind[1]]
    return _failed_facts(declared, kind[0] * example)


def _kinds(lo: End, hi: End) -> list[_Kind]:
    """Kinds that between them fail every fact that some nonzero number from lo to hi fails."""
    kinds: list[_Kind] = []
    for sign, near, far in ((1, max(lo, 0), hi), (-1, max(-hi, 0), -lo)):
        if far > 0:
            kinds += [(sign, family) for family in _FAMILIES]
            is_few = far != math.inf and far - near <= _MOST_INTEGERS
            # 1, 2, 3, 4 and 9 are odd and even, and prime, composite and neither.
            sizes = range(math.ceil(near), math.floor(far) + 1) if is_few else (1, 2, 3, 4, 9)
            kinds += [sign * size for size in sizes if size]
    return kinds


def _failed_between(declared: Declaration, lo: End, hi: End) -> list[tuple[str, bool]]:
    """The facts that fail somewhere from lo to hi, other than at an end that is 0."""
    kinds = _kinds(lo, hi) + [0] * (lo < 0 < hi or lo == hi == 0)
    return [fact for kind in kinds for fact in _failed_by_kind(declared, kind)]


def is_restrictive(declared: Declaration) -> bool:
    """Whether it rules out some real number."""
    return bool(_failed_between(declared, -math.inf, math.inf))


def is_integer(declared: Declaration) -> bool:
    return ("integer", True) in declared.facts


def admitted_signs(declared: Declaration) -> set[int] | None:
    """The signs of the real numbers that it admits; None if there is more to it than signs."""
    parts: dict[int, list[_Kind]] = {1: _kinds(0, math.inf), 0: [0], -1: _kinds(-math.inf, 0)}
    fails = {s: {bool(_failed_by_kind(declared, k)) for k in kinds} for s, kinds in parts.items()}
    signs = {sign for sign, outcomes in fails.items() if outcomes == {False}}
    return signs if signs and all(len(outcomes) == 1 for outcomes in fails.values()) else None


def description(declared: Declaration, failed: list[tuple[str, bool]] | None = None) -> str:
    """In words, the most telling of the `failed` facts, or of those that a real number fails."""
    fact, truth = min(
        failed or _failed_between(declared, -math.inf, math.inf),
        key=lambda f: (not f[1], (*_TELLING, f[0]).index(f[0]), f[0].startswith("extended")),
    )
    return f"the SymPy symbol {declared.name} is declared {fact}{'=False' * (not truth)}"


def check_side(declared: Declaration, lo: Exact | Expr, hi: Exact | Expr) -> str | None:
    """Raise unless the symbol admits every number from lo to hi, but for an end that is 0.

    If it does not admit that end, the rest of the side is `> 0` or `< 0`: return that comparison.
    """
    if not is_restrictive(declared):
        return None
    side = Interval(lo, hi)
    failed = _failed_between(declared, *side)
    if failed and (lo is hi or side.width == 0):
        import sympy

        failed = _failed_facts(
            declared, lo.to_sympy() if isinstance(lo, Expr) else sympy.S(side.lo)
        )
    if failed:
        shown = f"of {brief(lo)}" if lo is hi and isinstance(lo, Expr) else f"throughout {side}"
        raise InputError(
            f"{description(declared, failed)}, which does not hold {shown}: "
            "give bounds that agree with it, or use a symbol without assumptions"
        )
    if side.width and 0 in (side.lo, side.hi) and _failed_by_kind(declared, 0):
        return ">" if side.lo == 0 else "<"
    return None


def check_box(
    declared: Iterable[Declaration], sides: Mapping[str, tuple[Exact | Expr, Exact | Expr]]
) -> dict[str, str]:
    """`check_side` for each variable with a side, and the comparisons that it returns."""
    found = [(d.name, check_side(d, *sides[d.name])) for d in declared if d.name in sides]
    return {name: symbol for name, symbol in found if symbol}


def check_sides(declared: Declaration, sides: Any) -> bool:
    """`check_side` for an array (N, 2) of doubles; whether an end that is 0 is not admitted."""
    if len(sides) == 0:
        return False
    try:
        return check_side(declared, sides[:, 0].min(), sides[:, 1].max()) is not None
    except InputError:
        if (sides == sides[0]).all():
            raise
    # The hull is too wide. Sorted, the sides that it wrongly joins soon fall into different halves.
    sides = sides[sides[:, 0].argsort()]
    return check_sides(declared, sides[: len(sides) // 2]) | check_sides(
        declared, sides[len(sides) // 2 :]
    )


def with_integer_powers(
    formula: Expr, declared: Iterable[Declaration], values: Mapping[str, Expr]
) -> Expr:
    """The formula with SymPy's meaning of `a**n` for symbols n declared integers: a may be
    negative. `values` has those of them that are known."""
    known = {d.name for d in declared if is_integer(d)}
    if not known:
        return formula
    terms: dict[int, Expr] = {}
    for term in postorder([formula]):
        args = tuple(terms[id(arg)] for arg in term._args)
        made = Expr(term._op, args, term._detail) if args else term
        used = set(args[1].variables) if term._op == "power" else set()
        if used and used <= values.keys():
            made = args[0] ** with_values(args[1], values)
        elif used and used <= known:
            a, n = args
            whole = branch(a < 0, (1 - 2 * (n % 2)) * (-a) ** n, branch(n == 0, 1 + 0 * a, made))
            made = branch(n == math.floor(n), whole, made)
        terms[id(term)] = made
    return terms[id(formula)]
