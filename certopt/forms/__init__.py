"""Range forms: transformations of a function's graph into one that encloses its range.

A form takes the node of f and the input nodes that stand for the box, and returns a node. On a
box where its hypotheses are not proved it gives the natural enclosure.
"""

from collections.abc import Callable, Sequence

from certopt.core.errors import InputError, brief
from certopt.expr.graph import Node
from certopt.forms.centred import mean_value


def _auto(f: Node, box: Sequence[Node]) -> Node:
    return f.apply("intersect", mean_value(f, box))


_FORMS: dict[str, Callable[[Node, Sequence[Node]], Node]] = {
    "auto": _auto,
    "natural": lambda f, box: f,
    "mean_value": mean_value,
}


def build_form(name: str, f: Node, box: Sequence[Node], level: int | None = None) -> Node:
    if not isinstance(name, str) or name not in _FORMS:
        raise InputError(f"unknown form {brief(name)}: use {', '.join(_FORMS)}")
    if level is not None:
        raise InputError(f"the form {name} has no level")
    return _FORMS[name](f, box)
