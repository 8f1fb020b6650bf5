"""The ways in which building a certificate can end early."""

from collections.abc import Iterator
from contextlib import contextmanager

from certopt.checker.errors import TICK
from certopt.core.budget import Budget


class Uncertified(Exception):
    """No certificate was found, for the reason given."""


class NeedsPrecision(Uncertified):
    """More bits may help."""


def keep_to(budget: Budget) -> None:
    if reason := budget.exhausted():
        raise Uncertified(reason)


@contextmanager
def limited_work(ticks: float, precision: int, budget: Budget | None = None) -> Iterator[None]:
    """Raises Uncertified within, once the checker has done so much work or the time is up.

    Unlike seconds, ticks are the same in every run. Each counts for more at a high `precision`.
    """
    outer, cost = TICK.get(), 1 + (precision / 512) ** 1.5

    def tick() -> None:
        nonlocal ticks
        outer()
        ticks -= cost
        if budget and not budget.has_time:
            keep_to(budget)
        if ticks < 0:
            raise Uncertified("it takes too much work")

    token = TICK.set(tick)
    try:
        yield
    finally:
        TICK.reset(token)
