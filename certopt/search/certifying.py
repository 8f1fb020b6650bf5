"""Handing a finished result to the certificate builder, which is loaded only when asked for."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from certopt.core.budget import Budget


def certified(builder: str, budget: Budget, *problem_and_result: Any) -> Any:
    """The result from `certopt.certify`'s function of that name, with all the work counted."""
    result = getattr(import_module("certopt.certify"), builder)(*problem_and_result, budget)
    return replace(result, work=budget.work())
