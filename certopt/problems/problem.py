"""A question as the user posed it."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

from certopt.core.errors import InputError, brief
from certopt.core.numbers import Exact
from certopt.expr.complex_terms.splitting import real_and_imaginary, real_equations
from certopt.expr.declarations import declarations, is_integer, with_integer_powers
from certopt.expr.expression import Condition, Expr, variable
from certopt.expr.reading import (
    Bound,
    Comparison,
    as_expr,
    as_real,
    is_sequence,
    read_comparisons,
    read_formula,
    read_terms,
    real_comparisons,
)
from certopt.expr.terms import with_values
from certopt.problems.domain import Domain, enclose_bound, enclose_within
from certopt.problems.rectangles import check_complex_symbols, is_complex_number
from certopt.problems.sides import check_box, keys_of, read_bound, read_mixed_box
from certopt.results.box import Box
from certopt.results.interval import interval_of


@dataclass(frozen=True)
class Problem:
    """Functions, and constraints on their arguments, over a box. It pickles.

    `written` are the functions before their complex terms were split, if they had any.
    """

    domain: Domain
    functions: list[Expr]
    constraints: list[Comparison]
    written: Sequence[Expr] = ()


def without_parameters(problem: Problem) -> Problem:
    """With its fixed variables put in as constants, unless all are. It must have no constraints."""
    sides = dict(zip(problem.domain.names, problem.domain.sides))
    fixed = {x: as_expr(lo) for x, (lo, hi) in sides.items() if lo is hi}
    if len(fixed) in (0, len(sides)):
        return problem
    domain = Domain({x: side for x, side in sides.items() if x not in fixed})
    return Problem(domain, [with_values(f, fixed) for f in problem.functions], [])


def with_parameters(boxes: Sequence[Box], domain: Domain, tol: Exact) -> tuple[Box, ...]:
    """Boxes with the fixed variables of `domain` that they lack, as sides narrower than `tol`."""
    if not boxes or len(boxes[0]) == len(domain.names):
        return tuple(boxes)
    fixed = {
        x: interval_of(*enclose_within(lo, tol / 4))
        for x, (lo, _) in zip(domain.names, domain.sides)
        if x not in boxes[0].names
    }
    return tuple(Box({x: fixed[x] if x in fixed else b[x] for x in domain.names}) for b in boxes)


def read_domain(box: object, *sources: object) -> Domain:
    """A box without names takes them from the functions and conditions `sources`."""
    return Domain(*read_mixed_box(box, *sources))


def as_meant(problem: Problem, box: object, are_equations: bool = False) -> Problem:
    """A problem as it was written, as a real one that keeps to its SymPy symbols."""
    problem, names = _as_declared(problem, box), problem.domain.complex_names
    if are_equations:
        functions = [*map(as_expr, real_equations(problem.functions, names))]
    else:
        functions = as_real(problem.functions, complex_names=names)
    written = () if all(map(operator.is_, functions, problem.functions)) else problem.functions
    return Problem(problem.domain, functions, real_comparisons(problem.constraints, names), written)


def _as_declared(problem: Problem, box: object) -> Problem:
    """The problem as its SymPy symbols mean it, with those that are keys of the user's `box`.

    A box that contradicts a symbol is refused. An end at 0 that the symbol does not admit is left
    out by a constraint.
    """
    terms = [term for c in problem.constraints for term in (c.left, c.right)]
    declared = declarations([*problem.functions, *terms], keys_of(box))
    check_complex_symbols(declared, problem.domain.complex_names)
    sides = dict(zip(problem.domain.names, problem.domain.sides))
    ends = [Comparison(variable(x), op, as_expr(0)) for x, op in check_box(declared, sides).items()]
    whole = {
        d.name: as_expr(sides[d.name][0]) for d in declared if is_integer(d) and d.name in sides
    }

    def meant(formula: Expr) -> Expr:
        return with_integer_powers(formula, declared, whole)

    constraints = [Comparison(meant(c.left), c.symbol, meant(c.right)) for c in problem.constraints]
    return Problem(problem.domain, [*map(meant, problem.functions)], constraints + ends)


def read_problem(f: object, box: object, domain: Domain, constraints: object = ()) -> Problem:
    """Here and below, `domain` is what `read_domain` has made of the box."""
    conditions = read_comparisons(
        constraints, domain.given_names, "a constraint", domain.complex_names
    )
    return as_meant(
        Problem(domain, [read_formula(f, domain.given_names, domain.complex_names)], conditions),
        box,
    )


def read_equations(
    f: object, box: object, domain: Domain, constraints: object = (), value: object = 0
) -> Problem:
    """The problem whose functions are zero where `f`, one function or several, equals `value`."""
    if isinstance(f, list | tuple) and not f:
        raise InputError("the list of equations is empty")
    terms = read_terms(f, domain.given_names, domain.complex_names)
    values = list(value) if is_sequence(value) else [value] * len(terms)
    if not terms or len(values) != len(terms):
        raise InputError(f"there are {len(terms)} equations but {len(values)} values")
    functions = []
    for term, level in zip(terms, map(_read_level, values)):
        if isinstance(term, Condition):
            if term._op != "==":
                raise InputError(f"expected a formula or an equation with ==, not {brief(term)}")
            term = term._args[0] - term._args[1]
        functions.append(term - level if isinstance(level, Expr) or level else term)
    conditions = read_comparisons(
        constraints, domain.given_names, "a constraint", domain.complex_names
    )
    return as_meant(Problem(domain, functions, conditions), box, are_equations=True)


def _read_level(value: object) -> Bound:
    is_complex = is_complex_number(value)
    for part in real_and_imaginary(as_expr(value)) if is_complex else [value]:
        enclose_bound(level := read_bound(part, "the value"), 53)  # refuses one without a value
    return as_expr(value) if is_complex else level


def read_claims(
    claim: object, box: object, assuming: object, domain: Domain
) -> tuple[list[Comparison], Problem]:
    """The claims, and a problem without functions whose constraints are the assumptions."""
    claims = read_comparisons(claim, domain.given_names, "a claim", domain.complex_names)
    if not claims:
        raise InputError("there is no claim to prove")
    assumptions = read_comparisons(
        assuming, domain.given_names, "an assumption", domain.complex_names
    )
    both = _as_declared(Problem(domain, [], claims + assumptions), box).constraints
    claims, assumptions = (
        real_comparisons(part, domain.complex_names)
        for part in (both[: len(claims)], both[len(claims) :])
    )
    return claims, Problem(domain, [], assumptions)
