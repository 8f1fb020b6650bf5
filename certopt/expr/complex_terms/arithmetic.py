"""Complex arithmetic on pairs of real nodes.

Each formula is right, and has a value, wherever the complex operation has one. It may have a value
elsewhere too: `domains` keeps the domain. Off a branch cut each is smooth to the guards.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from certopt.expr.graph import Node

_Item = TypeVar("_Item")


class Complex(NamedTuple):
    """`modulus` and its square `norm` are apart from `re` and `im`, which often give them badly."""

    re: Node
    im: Node
    modulus: Node
    norm: Node

    @property
    def is_real(self) -> bool:
        return self.im is self.re.graph.zero

    @property
    def is_imaginary(self) -> bool:
        return self.re is self.re.graph.zero

    @property
    def is_rational(self) -> bool:
        return self.re.value is not None and self.im.value is not None


def _cancelled(part: Node) -> Node:
    return part.graph.zero if part.op == "sub" and part.args[0] is part.args[1] else part


def _over(top: Node, bottom: Node) -> Node:
    top = _cancelled(top)
    return top if top is top.graph.zero else top / bottom


def pair(re: Node, im: Node) -> Complex:
    re, im, zero = _cancelled(re), _cancelled(im), re.graph.zero
    modulus = abs(re) if im is zero else abs(im) if re is zero else re.apply("hypot", im)
    return Complex(re, im, modulus, re**2 + im**2)


def real(x: Node) -> Complex:
    return pair(x, x.graph.zero)


def _sized(re: Node, im: Node, modulus: Node, norm: Node) -> Complex:
    plain = pair(re, im)
    return plain if plain.is_rational else Complex(plain.re, plain.im, modulus, norm)


def _polar(modulus: Node, angle: Node) -> Complex:
    return _sized(modulus * angle.apply("cos"), modulus * angle.apply("sin"), modulus, modulus**2)


def negative(z: Complex) -> Complex:
    return z._replace(re=-z.re, im=-z.im)


def conjugate(z: Complex) -> Complex:
    return z._replace(im=-z.im)


def times_i(z: Complex) -> Complex:
    return z._replace(re=-z.im, im=z.re)


def over_i(z: Complex) -> Complex:
    return z._replace(re=z.im, im=-z.re)


def add(z: Complex, w: Complex) -> Complex:
    for one, other in ((z, w), (w, z)):
        if other.is_real and other.is_imaginary:
            return one
    return pair(z.re + w.re, z.im + w.im)


def subtract(z: Complex, w: Complex) -> Complex:
    return add(z, negative(w))


def multiply(z: Complex, w: Complex) -> Complex:
    if z == w:
        return _sized(z.re**2 - z.im**2, 2 * (z.re * z.im), z.norm, z.norm**2)
    if z == conjugate(w):
        return Complex(z.norm, z.re.graph.zero, z.norm, z.norm**2)
    re, im = z.re * w.re - z.im * w.im, z.re * w.im + z.im * w.re
    return _sized(re, im, z.modulus * w.modulus, z.norm * w.norm)


def divide(z: Complex, w: Complex) -> Complex:
    if w.is_imaginary and not w.is_real:
        z, w = over_i(z), over_i(w)
    top, bottom = (z, w.re) if w.is_real else (multiply(z, conjugate(w)), w.norm)
    sizes = _over(z.modulus, w.modulus), _over(z.norm, w.norm)
    return _sized(_over(top.re, bottom), _over(top.im, bottom), *sizes)


def natural_power(z: Complex, n: int) -> Complex:
    if n < 2:
        return z if n else real(z.re.graph.one)
    x, y = z.re, z.im
    if z.is_real or z.is_imaginary:
        result = real((x + y) ** n)
        for _ in range(0 if z.is_real else n % 4):
            result = times_i(result)
    elif n == 3:
        result = pair(x * (x**2 - 3 * y**2), y * (3 * x**2 - y**2))
    else:
        result = z
        for bit in f"{n:b}"[1:]:
            result = multiply(result, result)
            result = multiply(result, z) if bit == "1" else result
    modulus = z.modulus**n if n % 2 else z.norm ** (n // 2)
    return _sized(result.re, result.im, modulus, z.norm**n)


def integer_power(z: Complex, n: int) -> Complex:
    result = natural_power(z, abs(n))
    return result if n >= 0 else divide(real(z.re.graph.one), result)


def argument(z: Complex) -> Node:
    """In (-pi, pi], where z is not 0."""
    graph = z.re.graph
    if z.is_real:
        return graph.select(z.re < 0, graph.node("pi", ()), 0)
    if z.is_imaginary:
        return z.im.apply("sign") * (graph.node("pi", ()) / 2)
    return z.im.apply("atan2", z.re)


def _or_zero_at_origin(value: Node, z: Complex) -> Node:
    is_clear = z.re.value or z.im.value or z.modulus.op == "exp"
    return value if is_clear else value.graph.select(z.modulus > 0, value, 0)


def _any_argument(z: Complex) -> Node:
    """`argument`, with some value at 0 too."""
    if z.is_real or z.is_imaginary:
        return argument(z)
    return _or_zero_at_origin(argument(z), pair(z.re, z.im))  # as the guards know it


def _log_modulus(z: Complex) -> Node:
    return z.modulus.args[0] if z.modulus.op == "exp" else z.modulus.apply("log")


def exp(z: Complex) -> Complex:
    return _polar(z.re.apply("exp"), z.im)


def log(z: Complex) -> Complex:
    return pair(_log_modulus(z), argument(z))


def sqrt(z: Complex) -> Complex:
    graph, root = z.re.graph, z.modulus.apply("sqrt")
    if z.is_real:
        re, im = graph.select(z.re < 0, 0, root), graph.select(z.re < 0, root, 0)
        return _sized(re, im, root, z.modulus)
    re, im, _, _ = _polar(root, _any_argument(z) / 2)
    # Rounding takes the cosine below 0 on the cut. Off it, the maximum is still smooth.
    return _sized(re.apply("max", 0), im, root, z.modulus)


def power(z: Complex, w: Complex, size: Node) -> Complex:
    """exp(w log z), and 0 at z = 0. `size` is |z| ** re(w), which has the same domain."""
    angle, zero = _any_argument(z), size.graph.zero
    turn = zero if w.is_real else w.im * _or_zero_at_origin(_log_modulus(z), z)
    return _polar(size * (-(w.im * angle)).apply("exp"), w.re * angle + turn)


def _wave(re: Node, im: Node, along: Node, across: Node) -> Complex:
    size = pair(along, across)
    return _sized(re, im, size.modulus, size.norm)


def _sines_and_cosines(z: Complex) -> tuple[Node, Node, Node, Node]:
    return z.re.apply("sin"), z.re.apply("cos"), z.im.apply("sinh"), z.im.apply("cosh")


def sin(z: Complex) -> Complex:
    sin_x, cos_x, sinh_y, cosh_y = _sines_and_cosines(z)
    return _wave(sin_x * cosh_y, cos_x * sinh_y, sin_x, sinh_y)


def cos(z: Complex) -> Complex:
    sin_x, cos_x, sinh_y, cosh_y = _sines_and_cosines(z)
    return _wave(cos_x * cosh_y, -(sin_x * sinh_y), cos_x, sinh_y)


def tan_as_quotient(z: Complex) -> tuple[Complex, Complex]:
    """sin z and cos z, both over cosh y, so that they are bounded."""
    sin_x, cos_x, _, cosh_y = _sines_and_cosines(z)
    tanh_y = z.im.apply("tanh")
    top = _wave(sin_x, cos_x * tanh_y, _over(sin_x, cosh_y), tanh_y)
    return top, _wave(cos_x, -(sin_x * tanh_y), _over(cos_x, cosh_y), tanh_y)


def tan(z: Complex) -> Complex:
    if z.is_real or z.is_imaginary:
        return pair(z.re.apply("tan"), z.im.apply("tanh"))
    # tan z = (sin x cos x + i sinh y cosh y) / (cos² x + sinh² y). Over cosh² y nothing overflows.
    top, bottom = tan_as_quotient(z)
    re = (2 * z.re).apply("sin") / 2 / cos(z).norm
    sizes = top.modulus / bottom.modulus, top.norm / bottom.norm
    return _sized(re, z.im.apply("tanh") / bottom.norm, *sizes)


def select(truth: Node, z: Complex, w: Complex) -> Complex:
    return Complex(*(a if a is b else truth.graph.select(truth, a, b) for a, b in zip(z, w)))


def balanced(join: Callable[[_Item, _Item], _Item], items: Sequence[_Item]) -> _Item:
    """Joins neighbours in rounds, so that the depth is the logarithm of their number."""
    while len(items) > 1:
        items = [*map(join, items[::2], items[1::2]), *items[len(items) & ~1 :]]
    return items[0]


FORMULAS: dict[str, Callable[..., Complex]] = {
    "neg": negative,
    "conj": conjugate,
    "add": add,
    "sub": subtract,
    "mul": multiply,
    "div": divide,
    "sqrt": sqrt,
    "exp": exp,
    "log": log,
    "sin": sin,
    "cos": cos,
    "tan": tan,
    "sinh": lambda z: over_i(sin(times_i(z))),
    "cosh": lambda z: cos(times_i(z)),
    "tanh": lambda z: over_i(tan(times_i(z))),
}
