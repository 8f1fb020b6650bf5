"""What to say about a call of an unknown function.

A name that merely looks like a known one is often another function: sinc, log3, erfi. So a known
name is offered only for another spelling of the same function.
"""

import re
from collections.abc import Collection, Iterator

_SPELLINGS = {
    "absolute": "abs",
    "fabs": "abs",
    "ceiling": "ceil",
    "sgn": "sign",
    "signum": "sign",
    "maximum": "max",
    "minimum": "min",
    "power": "pow",
    "sine": "sin",
    "cosine": "cos",
    "tgamma": "gamma",
    "psi": "digamma",
    "normcdf": "ndtr",
    "inverf": "erfinv",
    "productlog": "lambertw",
    "besselj": "jv",
    "bessely": "yv",
    "besseli": "iv",
    "besselk": "kv",
    "arctan2": "atan2",
}
_SPELLINGS |= {f"arc{f}{h}": f"a{f}{h}" for f in ("sin", "cos", "tan") for h in ("", "h")}
_SPELLINGS |= {f"ar{f}h": f"a{f}h" for f in ("sin", "cos", "tan")}
_FORMULAS = {
    "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "coth": "1/tanh(x)",
    "sech": "1/cosh(x)",
    "csch": "1/sinh(x)",
    "sqr": "x**2",
    "square": "x**2",
    "exp10": "10**x",
    "expit": "1/(1 + exp(-x))",
    "logit": "log(x/(1 - x))",
    "erfcx": "exp(x**2)*erfc(x)",
    "erfcinv": "erfinv(1 - x)",
    "ndtri": "sqrt(2)*erfinv(2*x - 1)",
    "factorial": "gamma(x + 1)",
    "trigamma": "polygamma(1, x)",
}
_FORMULAS |= {f"{kind}{n}": f"{kind}v({n}, x)" for kind in "yik" for n in (0, 1)}
_LONGEST = 20


def _slips(name: str) -> Iterator[str]:
    """The name with a doubled letter typed once, or with two neighbouring letters swapped."""
    for i in range(len(name) - 1):
        first, second = name[i], name[i + 1]
        if first.isalpha() and second.isalpha():
            yield name[:i] + (first if first == second else second + first) + name[i + 2 :]


def advice(name: str, functions: Collection[str], is_number: bool) -> str:
    """The end of the message. `is_number` says that the name is also a variable or a constant."""
    lower = name.lower()
    if is_number or len(name) == 1:
        return f" (for a product write {name}*(...))"
    if lower in _FORMULAS:
        return f" (for {lower}(x) write {_FORMULAS[lower]})"
    base = lower.removeprefix("log")
    if lower not in functions and re.fullmatch(r"log([2-9]|[1-9][0-9]{1,9})", lower):
        return f" (for the logarithm to base {base} write log(x)/log({base}))"
    # In a name of two letters, any change gives another function.
    slips = _slips(lower) if 2 < len(name) < _LONGEST else ()
    for spelling in (lower, _SPELLINGS.get(lower), *slips):
        if spelling in functions:
            return f" (did you mean {spelling}?)"
    return f" (the functions are {' '.join(sorted(functions))})"
