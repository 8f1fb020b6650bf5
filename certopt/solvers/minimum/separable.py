"""Splitting a sum whose groups of terms share no variable into problems of their own."""

from collections.abc import Iterable
from functools import reduce
from operator import add

from gmpy2 import mpq

from certopt.expr.expression import Expr, constant
from certopt.expr.terms import Term, subterms
from certopt.problems.domain import Domain
from certopt.problems.problem import BoxProblem


def independent_parts(problem: BoxProblem) -> list[BoxProblem]:
    """Problems on disjoint variables whose functions add up to this one's, or just this one."""
    names, (f,) = problem.domain.names, problem.functions
    sides = [side for c in problem.constraints for side in (c.left, c.right)]
    bits = {name: 1 << i for i, name in enumerate(names)}
    masks: dict[int, int] = {}
    every_term = subterms([f, *sides])
    for term in every_term:
        mask = bits.get(term._detail, 0) if term._op == "variable" else 0
        for arg in term._args:
            mask |= masks[id(arg)]
        masks[id(term)] = mask
    terms = _terms(f, masks, 4 * len(every_term))
    links = [masks[id(c.left)] | masks[id(c.right)] for c in problem.constraints]
    groups = linked_groups([*bits.values(), *links, *(mask for mask, _ in terms)])
    if not terms or len(groups) < 2:
        return [problem]

    def belongs(mask: int, group: int) -> bool:
        return bool(mask & group) or (not mask and group == groups[0])

    zero = constant(mpq(0))
    return [
        BoxProblem(
            Domain(
                {
                    name: side
                    for name, side in zip(names, problem.domain.sides)
                    if bits[name] & group
                }
            ),
            [reduce(add, [term for mask, term in terms if belongs(mask, group)], zero)],
            [c for c, mask in zip(problem.constraints, links) if belongs(mask, group)],
        )
        for group in groups
    ]


def _terms(f: Expr, masks: dict[int, int], most_visits: int) -> list[tuple[int, Expr]]:
    """The terms of f, each with its variables; none if sharing makes them too many."""
    terms = []
    stack: list[tuple[Term, Expr]] = [(f, constant(mpq(1)))]
    for _ in range(most_visits):
        term, scale = stack.pop()
        op, args, mask = term._op, term._args, masks[id(term)]
        is_mixed = mask & (mask - 1)
        if is_mixed and op in ("add", "sub"):
            stack += [(args[1], -scale if op == "sub" else scale), (args[0], scale)]
        elif is_mixed and op == "neg":
            stack.append((args[0], -scale))
        elif is_mixed and op in ("mul", "div") and not masks[id(args[1])]:
            stack.append((args[0], Expr(op, (scale, args[1]))))
        elif is_mixed and op == "mul" and not masks[id(args[0])]:
            stack.append((args[1], scale * args[0]))
        else:
            terms.append((mask, scale * term))
        if not stack:
            return terms
    return []


def linked_groups(masks: Iterable[int]) -> list[int]:
    """The unions of masks that overlap, ordered by their first variable."""
    groups: list[int] = []
    for mask in set(masks) - {0}:
        groups = [g for g in groups if not g & mask] + [mask | sum(g for g in groups if g & mask)]
    return sorted(groups, key=lambda group: group & -group)
