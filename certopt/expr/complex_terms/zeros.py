"""A complex equation without its denominators, repeated factors and exponential factors.

Around a pole a quotient takes every value, so no box there could be excluded. Its numerator can.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from certopt.expr.complex_terms import arithmetic
from certopt.expr.complex_terms.arithmetic import Complex
from certopt.expr.terms import Term, postorder

# On a term's domain it is the product of these powers, and no base with a negative exponent is 0.
_Factors: TypeAlias = Counter[Complex]


def numerators(
    roots: Sequence[Term], values: Mapping[int, Complex], exponents: Mapping[int, int]
) -> list[Complex]:
    """For each root a value that, on its domain, has the same zeros.

    `values` and the `exponents` of integer powers go by the ids of terms.
    """
    made: dict[int, _Factors] = {}
    never_zero: set[Complex] = set()
    one = arithmetic.real(values[id(roots[0])].re.graph.one)

    def product(powers: Iterable[tuple[Complex, int]]) -> Complex:
        kept = [arithmetic.natural_power(base, n) for base, n in powers if n > 0]
        return arithmetic.balanced(arithmetic.multiply, kept or [one])

    for term in postorder(roots):
        op, value = term._op, values[id(term)]
        args = [made[id(arg)] for arg in term._args]
        factors = Counter({value: 1})
        if op == "exp" or (value.is_rational and value.norm.value):
            never_zero.add(value)
        elif op == "div" and not (divisor := values[id(term._args[1])]).norm.inputs:
            never_zero.add(reciprocal := arithmetic.divide(one, divisor))
            factors = args[0].copy()
            factors[reciprocal] += 1
        elif op in ("mul", "div"):
            factors = args[0].copy()
            (factors.update if op == "mul" else factors.subtract)(args[1])
        elif op == "neg":
            never_zero.add(minus_one := arithmetic.negative(one))
            factors = args[0].copy()
            factors[minus_one] += 1
        elif id(term) in exponents:
            factors = Counter({base: n * exponents[id(term)] for base, n in args[0].items()})
        elif op in ("add", "sub") and (common := -args[0] | -args[1]):
            parts = (product((factors + common).items()) for factors in args)
            factors = Counter({arithmetic.FORMULAS[op](*parts): 1})
            factors.subtract(common)
        elif op in ("tan", "tanh"):
            z = values[id(term._args[0])]
            top, bottom = arithmetic.tan_as_quotient(z if op == "tan" else arithmetic.times_i(z))
            factors = Counter({top if op == "tan" else arithmetic.over_i(top): 1})
            factors[bottom] -= 1
        made[id(term)] = factors
    tops = (+made[id(_radicand(root))] for root in roots)
    return [product((z, 1) for z in factors if z not in never_zero) for factors in tops]


def _radicand(term: Term) -> Term:
    while term._op == "sqrt":
        (term,) = term._args
    return term
