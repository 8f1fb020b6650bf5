"""The one door from the lower layers to the backends, which lie above them.

`Interval("pi")`, `Interval(2) ** 0.5` and the question whether a constant exponent is an integer
all need rounding. The backends register here the function that does it.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from certopt.results.interval import Interval

Evaluator: TypeAlias = Callable[[object, Mapping[str, "Interval"]], "Interval"]

_registered: list[Evaluator] = []


def register(evaluator: Evaluator) -> None:
    _registered[:] = [evaluator]


def evaluate(formula: object, values: Mapping[str, "Interval"]) -> "Interval":
    """Enclose a formula on intervals, exactly as far as its operations are rational."""
    import certopt.backends  # noqa: F401

    return _registered[0](formula, values)
