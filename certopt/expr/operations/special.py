"""The entries of the relatives of exp and log, the error and gamma functions, and Lambert's W."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import gmpy2
from gmpy2 import mpq

from certopt.core.errors import InputError
from certopt.core.limits import MAX_EXACT_BITS, MAX_POLYGAMMA_ORDER
from certopt.expr.operations.elementary import exact_root
from certopt.expr.operations.entry import (
    Monotone,
    Operation,
    function,
    inside_unit,
    no_integer,
    off_origin,
    only_at,
    within,
)

if TYPE_CHECKING:
    from certopt.expr.graph import Node

_LONGEST_FACTORIAL = 10_000  # it has fewer than MAX_EXACT_BITS
_POSITIVE = (0, math.inf)


def _fold_logarithm(base: int) -> Callable[[mpq], mpq | None]:
    def fold(a: mpq) -> mpq | None:
        if a <= 0 or 1 not in (a.numerator, a.denominator):
            return None
        rest, count = gmpy2.remove(a.numerator * a.denominator, base)
        return mpq(count if a > 1 else -count) if rest == 1 else None

    return fold


def _fold_exp2(a: mpq) -> mpq | None:
    return mpq(2) ** int(a) if a.denominator == 1 and abs(a) < MAX_EXACT_BITS else None


def _fold_gamma(a: mpq) -> mpq | None:
    is_factorial = a.denominator == 1 and 0 < a <= _LONGEST_FACTORIAL
    return mpq(gmpy2.fac(int(a) - 1)) if is_factorial else None


def _logarithm(base: int, inverse: Callable[["Node"], "Node"]) -> Operation:
    return function(
        f"log{base}",
        sympy="",
        fold=_fold_logarithm(base),
        partials=lambda y, a: (1 / a.graph.apply("log", base) / a,),
        defined=lambda a: a > 0,
        monotone=Monotone(domain=_POSITIVE),
        preimage=within(inverse),
        composed=lambda a: a.apply("log") / a.graph.apply("log", base),
    )


def _exp10(a: "Node") -> "Node":
    return a.graph.apply("pow", 10, a)


def _root_of_pi(a: "Node", factor: int = 1) -> "Node":
    return (factor * a.graph.apply("pi")).apply("sqrt")


def _erf_slope(a: "Node") -> "Node":
    return 2 / _root_of_pi(a) * (-(a**2)).apply("exp")


def _rough_erfinv(y: "Node") -> "Node":
    """Holds erfinv(y) within an eighth, by operations that the kernel has."""
    # 1 - exp(-x**2) <= erf(x)**2 <= 1 - exp(-4 x**2/pi), by Polya, and pi/4 > (7/8)**2.
    up, down = ((-(-(part.apply("max", 0) ** 2)).apply("log1p")).apply("sqrt") for part in (y, -y))
    return (up - down) * y.graph.apply("hull", mpq(7, 8), 1)


def _off_poles(a: "Node") -> "Node":
    return (a > 0) | no_integer(a)


def _if_positive(x: "Node", allowed: "Node") -> "Node":
    """x, with its positive part cut down to `allowed`."""
    return x.apply("intersect", x.graph.at_most(0)).apply("hull", x.apply("intersect", allowed))


def _lgamma_preimage(y: "Node", x: "Node") -> "Node":
    # For x > 0: gamma(x) = gamma(x + 1)/x > 7/(8x), and lgamma(x) > x - 12/5.
    return _if_positive(x, (mpq(7, 8) * (-y).apply("exp")).apply("join", y + mpq(12, 5)))


def _digamma_preimage(y: "Node", x: "Node") -> "Node":
    # For x > 0: x - 1/2 < exp(digamma(x)) < x.
    return _if_positive(x, y.apply("exp") + x.graph.apply("hull", 0, mpq(1, 2)))


def _lower_polygamma(order: "Node", a: "Node") -> "Node":
    n = order.value
    if n is None or n.denominator != 1 or not 0 <= n <= MAX_POLYGAMMA_ORDER:
        raise InputError(
            f"the order of polygamma must be a whole number from 0 to {MAX_POLYGAMMA_ORDER:,}"
        )
    return order.apply("polygamma", a) if n else a.apply("digamma")


def _branch_point(a: "Node") -> "Node":
    return -a.graph.apply("exp", -1)


def _lower_lambertw(a: "Node") -> "Node":
    """No enclosure can show that -1/e is in the domain, so its usual spellings are known."""
    graph = a.graph
    e = graph.apply("exp", 1)
    is_branch_point = any(a is spelling for spelling in (_branch_point(a), -1 / e, -(1 / e)))
    return graph.constant(-1) if is_branch_point else a.apply("lambertw")


def _lambertw_inverse(y: "Node") -> "Node":
    # w exp(w) increases from w = -1 on.
    y = y.apply("intersect", y.graph.at_least(-1))
    least, most = (w * w.apply("exp") for w in (y.apply("lo"), y.apply("hi")))
    return least.apply("join", most)


_RELATIVES = [
    function(
        "log1p",
        sympy="",
        fold=only_at(0, 0),
        partials=lambda y, a: (1 / (1 + a),),
        defined=lambda a: a > -1,
        monotone=Monotone(domain=(-1, math.inf)),
        preimage=within(lambda y: y.apply("expm1")),
        composed=lambda a: (1 + a).apply("log"),
    ),
    function(
        "expm1",
        sympy="",
        fold=only_at(0, 0),
        partials=lambda y, a: (a.apply("exp"),),
        monotone=Monotone(image=(-1, math.inf)),
        preimage=within(lambda y: y.apply("log1p")),
        composed=lambda a: a.apply("exp") - 1,
    ),
    _logarithm(2, lambda y: y.apply("exp2")),
    _logarithm(10, _exp10),
    function(
        "exp2",
        sympy="",
        fold=_fold_exp2,
        partials=lambda y, a: (a.graph.apply("log", 2) * y,),
        monotone=Monotone(image=_POSITIVE),
        preimage=within(lambda y: y.apply("log2")),
        composed=lambda a: a.graph.apply("pow", 2, a),
    ),
    function(
        "hypot",
        2,
        sympy="",
        fold=lambda a, b: exact_root(a * a + b * b, 2),
        partials=lambda y, a, b: (a / y, b / y),
        lipschitz=off_origin,
        composed=lambda a, b: (a**2 + b**2).apply("sqrt"),
    ),
    function(
        "asinh",
        numpy="arcsinh",
        fold=only_at(0, 0),
        partials=lambda y, a: (1 / (1 + a**2).apply("sqrt"),),
        monotone=Monotone(),
        preimage=within(lambda y: y.apply("sinh")),
        composed=lambda a: (a + (1 + a**2).apply("sqrt")).apply("log"),
    ),
    function(
        "acosh",
        numpy="arccosh",
        fold=only_at(1, 0),
        partials=lambda y, a: (1 / ((a - 1) * (a + 1)).apply("sqrt"),),
        defined=lambda a: a >= 1,
        lipschitz=lambda a: a > 1,
        monotone=Monotone(domain=(1, math.inf), image=_POSITIVE),
        preimage=within(lambda y: y.apply("cosh")),
        composed=lambda a: (a + (a**2 - 1).apply("sqrt")).apply("log"),
    ),
    function(
        "atanh",
        numpy="arctanh",
        fold=only_at(0, 0),
        partials=lambda y, a: (1 / (1 - a**2),),
        defined=inside_unit,
        monotone=Monotone(domain=(-1, 1)),
        preimage=within(lambda y: y.apply("tanh")),
        composed=lambda a: ((1 + a).apply("log") - (1 - a).apply("log")) / 2,
    ),
]

_ERROR_FUNCTIONS = [
    function(
        "erf",
        fold=only_at(0, 0),
        partials=lambda y, a: (_erf_slope(a),),
        monotone=Monotone(image=(-1, 1)),
        preimage=within(_rough_erfinv),
    ),
    function(
        "erfc",
        fold=only_at(0, 1),
        partials=lambda y, a: (-_erf_slope(a),),
        monotone=Monotone(image=(0, 2), increasing=False),
        preimage=within(lambda y: _rough_erfinv(1 - y)),
        composed=lambda a: 1 - a.apply("erf"),
    ),
    function(
        "erfinv",
        fold=only_at(0, 0),
        partials=lambda y, a: (_root_of_pi(a) / 2 * (y**2).apply("exp"),),
        defined=inside_unit,
        monotone=Monotone(domain=(-1, 1)),
        preimage=within(lambda y: y.apply("erf")),
        extra_cost=40_000,
    ),
    function(
        "ndtr",
        sympy="",
        fold=lambda a: None if a else mpq(1, 2),
        partials=lambda y, a: ((-(a**2) / 2).apply("exp") / _root_of_pi(a, 2),),
        monotone=Monotone(image=(0, 1)),
        preimage=within(lambda y: y.graph.apply("sqrt", 2) * (2 * y - 1).apply("erfinv")),
        composed=lambda a: (-a / a.graph.apply("sqrt", 2)).apply("erfc") / 2,
        extra_cost=40_000,
    ),
]

_GAMMA_FUNCTIONS = [
    function(
        "gamma",
        fold=_fold_gamma,
        partials=lambda y, a: (y * a.apply("digamma"),),
        defined=_off_poles,
        preimage=lambda y, x: _lgamma_preimage(abs(y).apply("log"), x),
    ),
    # log |gamma|, which SymPy's loggamma is not.
    function(
        "lgamma",
        sympy="",
        numpy="gammaln",
        fold=lambda a: mpq(0) if a in (1, 2) else None,
        partials=lambda y, a: (a.apply("digamma"),),
        defined=_off_poles,
        preimage=_lgamma_preimage,
        composed=lambda a: abs(a.apply("gamma")).apply("log"),
    ),
    function(
        "digamma",
        numpy="psi",
        partials=lambda y, a: (a.graph.apply("polygamma", 1, a),),
        defined=_off_poles,
        preimage=_digamma_preimage,
        extra_cost=40_000,
    ),
    # The derivatives of digamma. In a graph the order is a constant integer, at least 1.
    function(
        "polygamma",
        2,
        numpy="",
        partials=lambda y, n, a: (0, (n + 1).apply("polygamma", a)),
        defined=lambda n, a: _off_poles(a),
        lowered=_lower_polygamma,
        extra_cost=100_000,
    ),
]

_LAMBERT = function(
    "lambertw",
    sympy="LambertW",
    fold=only_at(0, 0),
    # Unlike y/(a (1 + y)), this holds at 0, and both of its factors decrease.
    partials=lambda y, a: ((-y).apply("exp") / (1 + y),),
    defined=lambda a: a >= _branch_point(a),
    lipschitz=lambda a: a > _branch_point(a),
    preimage=within(_lambertw_inverse),
    lowered=_lower_lambertw,
)

SPECIAL = (*_RELATIVES, *_ERROR_FUNCTIONS, *_GAMMA_FUNCTIONS, _LAMBERT)
