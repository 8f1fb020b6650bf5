"""The range forms by name."""

import math
import re
from collections.abc import Sequence
from numbers import Integral

from gmpy2 import mpq

from certopt.core.errors import InputError, brief, suggestion
from certopt.expr import guards
from certopt.expr.graph import Node
from certopt.forms.auto import automatic
from certopt.forms.bernstein import bernstein
from certopt.forms.cell import MAX_FORM_DEGREE, side_of, where_valid
from certopt.forms.centred import mean_value
from certopt.forms.interpolation import RULES, Interpolation
from certopt.forms.series import Series, polynomial_degree
from certopt.forms.taylor import taylor

_WITHOUT_LEVEL = ("auto", "natural", "mean_value", "bernstein")
_NAMES = (*_WITHOUT_LEVEL[:3], "taylor2", "taylor3", "taylor4", *RULES, "bernstein")
_TAYLOR = re.compile(r"taylor([2-9]|[1-9][0-9]{1,17})")


def build_form(
    name: str,
    f: Node,
    box: Sequence[Node],
    level: int | None = None,
    *,
    ends: Sequence[Sequence[mpq]] | None = None,
) -> Node:
    """The form `name` of f.

    Given the rational `ends` of the box, the form is for that box alone. Its rational part is
    then worked out as it is built, with the stationary points found by exact algebra.
    """
    used = _variables(f, box)
    _check(name, f, used, level)
    if name == "natural" or not used:
        return f
    if name == "auto":
        return automatic(f, used)
    if name == "mean_value":
        return where_valid(f.graph.one, mean_value(f, used), f)
    known = dict(zip(box, ends or ()))
    sides = [side_of(x, known.get(x)) for x in used]
    if name in RULES:
        form, _ = interpolation_of(name, f, used, level).on_box(sides)
    elif name == "bernstein":
        form = bernstein(Series(f, used, _reach(polynomial_degree(f, used))), sides)
    else:
        degree, order = polynomial_degree(f, used), _taylor_order(name)
        level = int(level or (order if degree == math.inf else _reach(degree) + 1))
        form = taylor(Series(f, used, _reach(min(level, degree))), sides, order, level)
    return where_valid(guards.smooth(f), form, f)


def interpolation_of(name: str, f: Node, box: Sequence[Node], level: int | None) -> Interpolation:
    """A Lagrange or Hermite form to place on any box, for arguments that `build_form` accepts."""
    rule, degree = RULES[name], polynomial_degree(f, box)
    if degree == math.inf:
        level = int(level or 1)
    else:
        level = int(min(level or math.inf, degree // rule.order + 1))
    _reach(min(rule.order * level, degree))
    return Interpolation(f, box, rule, level)


def _variables(f: Node, box: Sequence[Node]) -> list[Node]:
    return [x for x in box if x.inputs & f.inputs]


def _taylor_order(name: str) -> int:
    """0 for any other form."""
    match = _TAYLOR.fullmatch(name)
    return int(match[1]) if match else 0


def _reach(degree: float) -> int:
    if degree > MAX_FORM_DEGREE:
        raise InputError(
            f"this form needs derivatives past the limit of order {MAX_FORM_DEGREE:,}: "
            "use a Taylor, Lagrange or Hermite form with a low level"
        )
    return int(degree)


def _obstacle(name: str, f: Node, used: Sequence[Node]) -> str | None:
    """Why a known form does not exist for f."""
    if name in RULES and len(used) > 2:
        return f"is for one or two variables, not {len(used)}"
    if _taylor_order(name) > 4 and len(used) > 1:
        return f"is for one variable, not {len(used)}"
    if name == "bernstein" and polynomial_degree(f, used) == math.inf:
        return "is for polynomials"
    return None


def _offered(f: Node, used: Sequence[Node]) -> str:
    names = ", ".join(name for name in _NAMES if not _obstacle(name, f, used))
    return names + ", or taylor5, taylor6 and so on" * (len(used) <= 1)


def _check(name: str, f: Node, used: Sequence[Node], level: int | None) -> None:
    if not isinstance(name, str) or not (name in _NAMES or _taylor_order(name)):
        hint = suggestion(name[:100], _NAMES) if isinstance(name, str) else ""
        raise InputError(f"unknown form {brief(name)}{hint}: use {_offered(f, used)}")
    if obstacle := _obstacle(name, f, used):
        raise InputError(f"the form {name} {obstacle}: use {_offered(f, used)}")
    if level is None:
        return
    if name in _WITHOUT_LEVEL:
        raise InputError(f"the form {name} has no level; the Taylor, Lagrange and Hermite forms do")
    least = _taylor_order(name) or 1
    if isinstance(level, bool) or not isinstance(level, Integral) or int(level) < least:
        raise InputError(
            f"the level of {name} must be an integer of at least {least}, not {brief(level)}"
        )
