"""Everything that Python knows about each operation, one entry apiece.

Rules take graph nodes: `partials` gets the node itself and then its arguments, and the guards
get the arguments. An entry with `monotone` needs no code in the exact backends; the float64
backend needs a C routine of the same name.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from gmpy2 import iroot, mpq

from certopt.core.limits import MAX_EXACT_BITS
from certopt.core.numbers import bit_size

if TYPE_CHECKING:
    from certopt.expr.graph import Node, Operand

Rule: TypeAlias = Callable[..., "Node"]


@dataclass(frozen=True)
class Monotone:
    """A strictly monotone function that Arb has under the operation's name."""

    domain: tuple[float, float] = (-math.inf, math.inf)
    image: tuple[float, float] = (-math.inf, math.inf)  # a superset of the range will do
    increasing: bool = True


@dataclass(frozen=True)
class Operation:
    name: str
    arity: int
    # Whether formulas may call it by name, and its names in SymPy and NumPy.
    public: bool = False
    sympy: str = ""
    numpy: str = ""
    # The exact value on rationals; None if it is irrational, undefined or too long.
    fold: Callable[..., mpq | None] = lambda *_: None
    # The derivative by each argument; across a kink, the hull of the one-sided ones.
    partials: Callable[..., Sequence["Operand"]] | None = None
    # Where it is defined; continuous on the arguments' sets; Lipschitz around them; and analytic
    # around them. A missing guard is the same as the one before it.
    defined: Rule | None = None
    continuous: Rule | None = None
    lipschitz: Rule | None = None
    smooth: Rule | None = None
    monotone: Monotone | None = None
    # For one argument: given the set y of results and the set x of arguments, the x that remain.
    preimage: Rule | None = None


def exact_root(value: mpq, degree: int) -> mpq | None:
    """The real root of a rational, if it is rational."""
    if value < 0:
        root = exact_root(-value, degree) if degree % 2 else None
        return None if root is None else -root
    if degree > MAX_EXACT_BITS:
        return value if value in (0, 1) else None
    (top, top_exact), (bottom, bottom_exact) = (iroot(n, degree) for n in value.as_integer_ratio())
    return mpq(top, bottom) if top_exact and bottom_exact else None


def _fold_integer_power(base: mpq, exponent: mpq | int) -> mpq | None:
    if base in (0, 1, -1):
        return base if exponent % 2 else base * base
    return base ** int(exponent) if bit_size(base) * abs(int(exponent)) <= MAX_EXACT_BITS else None


def _fold_pow(base: mpq, exponent: mpq) -> mpq | None:
    if base <= 0:
        return base if base == 0 and exponent > 0 else None
    root = exact_root(base, exponent.denominator)
    return None if root is None else _fold_integer_power(root, exponent.numerator)


def _only_at(argument: int, value: int) -> Callable[[mpq], mpq | None]:
    """The fold of a function with just one rational point on its graph."""
    return lambda a: mpq(value) if a == argument else None


def _nonzero(a: "Node") -> "Node":
    return abs(a) > 0


def _apart(a: "Node", b: "Node") -> "Node":
    return (a < b) | (b < a)


def _is_constant(step: "Node") -> "Node":
    return step.apply("hi") <= step.apply("lo")


def _no_integer(a: "Node") -> "Node":
    return a.apply("floor") < a.apply("ceil")


def _inside_unit(a: "Node") -> "Node":
    return abs(a) < 1


def _off_cut(y: "Node", x: "Node") -> "Node":
    return (x > 0) | _nonzero(y)


def _off_origin(y: "Node", x: "Node") -> "Node":
    return _nonzero(x) | _nonzero(y)


def either_sign(size: "Node", x: "Node") -> "Node":
    return size.apply("intersect", x).apply("hull", (-size).apply("intersect", x))


def _within(inverse: Rule) -> Rule:
    return lambda y, x: inverse(y).apply("intersect", x)


def _shares(first_wins: "Node") -> tuple["Node", "Node"]:
    return first_wins, 1 - first_wins


def _pow_partials(y: "Node", a: "Node", b: "Node") -> tuple["Node", "Node"]:
    return b * a.apply("pow", b - 1), y * a.apply("log")


def _pow_defined(a: "Node", b: "Node") -> "Node":
    return (a > 0) | ((a >= 0) & (b > 0))


def _power_partials(_: "Node", a: "Node", c: "Node") -> tuple["Node", int]:
    return a.graph.select(_nonzero(c), c * a.apply("power", c - 1), 0), 0


def _power_defined(a: "Node", c: "Node") -> "Node":
    is_integer = c.apply("ceil") <= c.apply("floor")
    return _pow_defined(a, c) | (is_integer & ((c >= 0) | _nonzero(a)))


def _atan2_partials(_: "Node", y: "Node", x: "Node") -> tuple["Node", "Node"]:
    radius_squared = x**2 + y**2
    return x / radius_squared, -y / radius_squared


def _function(name: str, arity: int = 1, **rules: Any) -> Operation:
    return Operation(name, arity, public=True, **{"sympy": name, "numpy": name, **rules})


def _comparison(name: str, holds: Callable[[mpq, mpq], bool]) -> Operation:
    return Operation(
        name,
        2,
        fold=lambda a, b: mpq(int(holds(a, b))),
        partials=lambda *_: (0, 0),
        continuous=lambda a, b: _is_constant(a.apply(name, b)),
        lipschitz=_apart,
    )


def _integers_in(y: "Node") -> "Node":
    return y.apply("ceil").apply("join", y.apply("floor"))


def _floor_preimage(y: "Node") -> "Node":
    return _integers_in(y).apply("join", _integers_in(y) + 1)


def _sign_preimage(y: "Node") -> "Node":
    return _integers_in(y) * y.graph.at_least(0)


def _staircase(name: str, step: Callable[[mpq], int], lipschitz: Rule, **names: Any) -> Operation:
    return _function(
        name,
        fold=lambda a: mpq(step(a)),
        partials=lambda *_: (0,),
        continuous=lambda a: _is_constant(a.apply(name)),
        lipschitz=lipschitz,
        **names,
    )


_ARITHMETIC = [
    Operation("pi", 0),
    Operation(
        "neg", 1, numpy="negative", partials=lambda y, a: (-1,), preimage=_within(lambda y: -y)
    ),
    Operation("add", 2, numpy="add", partials=lambda y, a, b: (1, 1)),
    Operation("sub", 2, numpy="subtract", partials=lambda y, a, b: (1, -1)),
    Operation("mul", 2, numpy="multiply", partials=lambda y, a, b: (b, a)),
    Operation(
        "div",
        2,
        numpy="divide",
        partials=lambda y, a, b: (1 / b, -y / b),
        defined=lambda a, b: _nonzero(b),
    ),
    Operation(
        "sqr",
        1,
        fold=lambda a: a * a,
        partials=lambda y, a: (2 * a,),
        preimage=lambda y, x: either_sign(y.apply("sqrt"), x),
    ),
    # The second argument is a constant integer, at least 3.
    Operation(
        "pown",
        2,
        fold=_fold_integer_power,
        partials=lambda y, a, n: (n * a ** int(n.value - 1), 0),
    ),
]

_FUNCTIONS = [
    _function(
        "sqrt",
        fold=lambda a: exact_root(a, 2),
        partials=lambda y, a: (mpq(1, 2) / y,),
        defined=lambda a: a >= 0,
        lipschitz=lambda a: a > 0,
        preimage=_within(lambda y: y**2),
    ),
    _function(
        "cbrt",
        sympy="",
        fold=lambda a: exact_root(a, 3),
        partials=lambda y, a: (mpq(1, 3) / y**2,),
        lipschitz=_nonzero,
        preimage=_within(lambda y: y**3),
    ),
    _function(
        "exp",
        fold=_only_at(0, 1),
        partials=lambda y, a: (y,),
        monotone=Monotone(image=(0, math.inf)),
        preimage=_within(lambda y: y.apply("log")),
    ),
    _function(
        "log",
        fold=_only_at(1, 0),
        partials=lambda y, a: (1 / a,),
        defined=lambda a: a > 0,
        preimage=_within(lambda y: y.apply("exp")),
    ),
    _function(
        "pow",
        2,
        sympy="",
        numpy="",
        fold=_fold_pow,
        partials=_pow_partials,
        defined=_pow_defined,
        lipschitz=lambda a, b: a > 0,
    ),
    _function("sin", fold=_only_at(0, 0), partials=lambda y, a: (a.apply("cos"),)),
    _function("cos", fold=_only_at(0, 1), partials=lambda y, a: (-a.apply("sin"),)),
    _function(
        "tan",
        fold=_only_at(0, 0),
        partials=lambda y, a: (1 + y**2,),
        defined=lambda a: _nonzero(a.apply("cos")),
        # sin x = y cos x rules out a pole too, where tan x itself may be anything.
        preimage=lambda y, x: x.apply(
            "restrict", x.apply("sin").apply("intersect", y * x.apply("cos"))
        ),
    ),
    _function(
        "asin",
        numpy="arcsin",
        fold=_only_at(0, 0),
        partials=lambda y, a: (1 / (1 - a**2).apply("sqrt"),),
        defined=lambda a: abs(a) <= 1,
        lipschitz=_inside_unit,
        monotone=Monotone(domain=(-1, 1)),
        preimage=_within(lambda y: y.apply("sin")),
    ),
    _function(
        "acos",
        numpy="arccos",
        fold=_only_at(1, 0),
        partials=lambda y, a: (-1 / (1 - a**2).apply("sqrt"),),
        defined=lambda a: abs(a) <= 1,
        lipschitz=_inside_unit,
        monotone=Monotone(domain=(-1, 1), image=(0, math.inf), increasing=False),
        preimage=_within(lambda y: y.apply("cos")),
    ),
    _function(
        "atan",
        numpy="arctan",
        fold=_only_at(0, 0),
        partials=lambda y, a: (1 / (1 + a**2),),
        monotone=Monotone(),
        preimage=_within(lambda y: y.apply("tan")),
    ),
    _function(
        "atan2",
        2,
        numpy="arctan2",
        fold=lambda y, x: y if y == 0 and x > 0 else None,
        partials=_atan2_partials,
        defined=_off_origin,
        continuous=lambda y, x: _off_cut(y, x) | ((y >= 0) & _off_origin(y, x)),
        lipschitz=_off_cut,
    ),
    _function(
        "sinh", fold=_only_at(0, 0), partials=lambda y, a: (a.apply("cosh"),), monotone=Monotone()
    ),
    _function("cosh", fold=_only_at(0, 1), partials=lambda y, a: (a.apply("sinh"),)),
    _function(
        "tanh",
        fold=_only_at(0, 0),
        partials=lambda y, a: (1 - y**2,),
        monotone=Monotone(image=(-1, 1)),
    ),
    _function(
        "abs",
        sympy="Abs",
        numpy="absolute",
        fold=abs,
        partials=lambda y, a: (1 - 2 * a.apply("below", 0),),
        smooth=_nonzero,
        preimage=either_sign,
    ),
    _function(
        "min",
        2,
        sympy="Min",
        numpy="minimum",
        fold=min,
        partials=lambda y, a, b: _shares(a.apply("below", b)),
        smooth=_apart,
    ),
    _function(
        "max",
        2,
        sympy="Max",
        numpy="maximum",
        fold=max,
        partials=lambda y, a, b: _shares(b.apply("below", a)),
        smooth=_apart,
    ),
    _staircase("sign", lambda a: (a > 0) - (a < 0), _nonzero, preimage=_within(_sign_preimage)),
    _staircase("floor", math.floor, _no_integer, preimage=_within(_floor_preimage)),
    _staircase(
        "ceil",
        math.ceil,
        _no_integer,
        sympy="ceiling",
        preimage=_within(lambda y: -_floor_preimage(-y)),
    ),
]

_LOGIC = [
    _comparison("lt", lambda a, b: a < b),
    _comparison("le", lambda a, b: a <= b),
    # a < b, but undecided whenever the two sets touch: which side of a kink a box lies on.
    Operation("below", 2, partials=lambda *_: (0, 0), continuous=_apart),
    Operation("certain", 1, fold=lambda t: t),
    Operation("select", 3),
]

# These act on sets, not on points, and have no derivative.
_SETS = [
    Operation("hull", 2, fold=lambda a, b: a if a == b else None),
    Operation("intersect", 2),
    Operation("join", 2),  # [a.lo, b.hi]
    Operation("solve", 3),  # solve(c, b, x): the hull of the t in x for which b t = c can hold
    Operation("lo", 1, fold=lambda a: a),  # the end as a point; the whole line if it is infinite
    Operation("hi", 1, fold=lambda a: a),
    Operation("mid", 1, fold=lambda a: a),  # a point of the set, central if it is bounded
    Operation("shorten", 1),  # outward to the working precision, lest rationals grow
    # restrict(a, w) is a where w has a value: it keeps the domain of a term that was dropped.
    Operation("restrict", 2, fold=lambda a, w: a, partials=lambda *_: (1, 0)),
]

OPERATIONS = {entry.name: entry for entry in (*_ARITHMETIC, *_FUNCTIONS, *_LOGIC, *_SETS)}
FUNCTIONS = {name: entry for name, entry in OPERATIONS.items() if entry.public}

# What derivatives and guards know: also a**c for a constant c that may or may not be an integer.
# No backend runs that; see `lowering.lower`.
_POWER = Operation(
    "power", 2, partials=_power_partials, defined=_power_defined, lipschitz=lambda a, c: a > 0
)
GRAPH_OPERATIONS = {**OPERATIONS, "power": _POWER}
