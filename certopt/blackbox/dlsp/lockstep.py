"""Many local searches run side by side, so that the function is asked for few large batches."""

from collections.abc import Callable, Generator, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from certopt.backends.base import Floats
from certopt.blackbox.sampling import BudgetSpent

T = TypeVar("T")
# A search yields points (N, n) of the cube, and is sent the values there.
Search: TypeAlias = Generator[Floats, Floats, T]


class Outcomes(NamedTuple, Generic[T]):
    """What each search returned. If the budget ran out there is a reason, and None for some."""

    results: list[T | None]
    reason: str | None


def run_together(
    searches: Sequence[Search[T]], function: Callable[[Floats], Floats], width: int
) -> Outcomes[T]:
    """At most `width` run at a time, the earliest first."""
    results: list[T | None] = [None] * len(searches)
    asking: dict[int, Floats] = {}

    def advance(k: int, values: Floats | None) -> None:
        try:
            asking[k] = next(searches[k]) if values is None else searches[k].send(values)
        except StopIteration as end:
            asking.pop(k, None)
            results[k] = end.value

    started = 0
    while True:
        while started < len(searches) and len(asking) < width:
            advance(started, None)
            started += 1
        if not asking:
            return Outcomes(results, None)
        try:
            values = function(np.concatenate(list(asking.values())))
        except BudgetSpent as spent:
            return Outcomes(results, str(spent))
        first = 0
        for k, points in list(asking.items()):
            advance(k, values[first : first + len(points)])
            first += len(points)
