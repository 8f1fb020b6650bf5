"""Long complex sums, products and Horner schemes as shallow trees, with the same domain.

Both parts of a product use both parts of each factor. So with each level of nested products an
enclosure may widen by sqrt(2), and the text of a part, which a certificate states, doubles.
"""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from certopt.expr.complex_terms.arithmetic import balanced
from certopt.expr.terms import Term, postorder

_LEAST_OPERANDS = 4
_FAMILIES = (("add", "sub"), ("mul", "div"))


class _Plan(NamedTuple):
    operands: Sequence[Term]
    build: Callable[[Sequence[Term]], Term]


def regrouped(roots: Sequence[Term], order: Sequence[Term], complex_ids: set[int]) -> list[Term]:
    """`order` is the postorder of `roots`. Terms that are used twice stay whole."""
    uses = Counter(map(id, [*roots, *(arg for term in order for arg in term._args)]))
    loose = {key for key in complex_ids if uses[key] == 1}
    plans: dict[int, _Plan | None] = {}

    def operands(term: Term) -> Sequence[Term]:
        is_complex = id(term) in complex_ids
        plan = plans[id(term)] = _horner(term, loose) or _chain(term, loose) if is_complex else None
        return plan.operands if plan else term._args

    made: dict[int, Term] = {}
    for term in postorder(roots, operands):
        if plan := plans[id(term)]:
            made[id(term)] = plan.build([made[id(operand)] for operand in plan.operands])
        else:
            made[id(term)] = term._with_args([made[id(arg)] for arg in term._args])
    return [made[id(root)] for root in roots]


def _chain(term: Term, loose: set[int]) -> _Plan | None:
    """a + b - c + d as (a + b + d) - c, and likewise for * and /."""
    family = next((ops for ops in _FAMILIES if term._op in ops), None)
    if family is None:
        return None
    kept, inverted, stack = [], [], [term]
    while stack:
        part = stack.pop()
        if part._op not in family or (part is not term and id(part) not in loose):
            kept.append(part)
        elif part._op == family[0]:
            stack += reversed(part._args)
        else:
            stack.append(part._args[0])
            inverted.append(part._args[1])

    def build(operands: Sequence[Term]) -> Term:
        groups = filter(None, (operands[: len(kept)], operands[len(kept) :]))
        joined = tuple(balanced(lambda a, b: Term(family[0], (a, b)), group) for group in groups)
        return Term(family[1], joined) if inverted else joined[0]

    return _Plan(kept + inverted, build) if len(kept + inverted) >= _LEAST_OPERANDS else None


def _horner(term: Term, loose: set[int]) -> _Plan | None:
    """(a*z + b)*z + c as c + b*z + a*z**2."""
    coefficients: list[Term] = []
    signs, sign = [], 1
    base = None
    while term._op in ("add", "sub") and (base is None or id(term) in loose):
        steps = [
            (side, product._args[k], product._args[1 - k])
            for side, product in enumerate(term._args)
            if product._op == "mul" and id(product) in loose
            for k in (0, 1)
            if product._args[k] is base or (base is None and id(product._args[k]) not in loose)
        ]
        if not steps:
            break
        side, base, inner = max(steps, key=lambda step: id(step[2]) in loose)
        coefficients.append(term._args[1 - side])
        signs.append(-sign if term._op == "sub" and side == 0 else sign)
        term, sign = inner, -sign if term._op == "sub" and side == 1 else sign
    if base is None or len(coefficients) < _LEAST_OPERANDS:
        return None

    def build(operands: Sequence[Term]) -> Term:
        z, *factors = operands
        signed = (c if s > 0 else -c for c, s in zip(factors, [*signs, sign]))
        return balanced(operator.add, [c * z**k for k, c in enumerate(signed)])

    return _Plan([base, *coefficients, term], build)
