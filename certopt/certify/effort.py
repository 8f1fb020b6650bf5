"""The ways in which building a certificate can end early."""

from certopt.core.budget import Budget


class Uncertified(Exception):
    """No certificate was found, for the reason given."""


class NeedsPrecision(Uncertified):
    """More bits may help."""


def keep_to(budget: Budget) -> None:
    if reason := budget.exhausted():
        raise Uncertified(reason)
