"""Taylor forms: the exact range of the low-degree terms, widened by the sizes of the others."""

from collections.abc import Sequence
from math import prod

from certopt.expr.graph import Node, is_rational
from certopt.forms.cell import Side, at_point, check_size, plus_minus
from certopt.forms.polynomial import Monomial, Polynomial, Terms, add_term, exponents
from certopt.forms.ranges import polynomial_range
from certopt.forms.series import Series
from certopt.forms.univariate import isolation_operations

# With exact coefficients algebra finds the roots, and the tape is short whatever the degree.
_MOST_EXACT_DEGREE = 200


def taylor_operations(series: Series) -> int:
    """About the length of the form's tape, less the range of its exact part."""
    return series.operations + 4 * series.term_count


def taylor(series: Series, sides: Sequence[Side], order: int, level: int) -> Node:
    """Valid where f is smooth. `series` reaches the degree `level`, or that of a polynomial.

    Terms below the level are taken at the centre. Those at the level are taken on the box, and
    are Lagrange's remainder. The excess width is O(r^order).
    """
    graph = series.f.graph
    check_size(taylor_operations(series), "give a lower level, or use mean_value")
    degree = min(order - 1, series.order)
    is_known = sides[0].radius.value is not None and is_rational([series.f])
    if not is_known or degree > _MOST_EXACT_DEGREE:
        check_size(isolation_operations(degree), "use a lower order")
    on_box = series.coefficients()
    central = [monomial for monomial in on_box if len(monomial) < level]
    values = at_point([on_box[m] for m in central], sides, [side.mid for side in sides])
    terms = on_box | dict(zip(central, values))
    exact = Polynomial(graph, {m: c * weight(m, sides) for m, c in terms.items() if len(m) < order})
    if not exact.is_rational:  # its numbers may have grown too long to stay exact
        check_size(isolation_operations(exact.degree), "use a lower order")
    # Terms that differ only in their last variable share the rest of their weight.
    groups: Terms = {}
    for monomial, c in terms.items():
        if len(monomial) >= order:
            at = monomial.index(monomial[-1])
            add_term(groups, monomial[:at], abs(c) * weight(monomial[at:], sides))
    excess = graph.sum(size * weight(head, sides) for head, size in groups.items())
    return polynomial_range(exact) + plus_minus(excess)


def weight(monomial: Monomial, sides: Sequence[Side]) -> Node:
    """The monomial at the radii, which scales its coefficient to the cube."""
    powers = (sides[variable].radius ** exponent for variable, exponent in exponents(monomial))
    return prod(powers, start=sides[0].radius.graph.one)
