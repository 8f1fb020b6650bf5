"""Options as users give them. A number may be a constant formula, such as "pi/1000"."""

from collections.abc import Mapping
from dataclasses import fields

from gmpy2 import mpq

from certopt.backends.formulas import enclose_constant
from certopt.core.budget import Budget, Options, checked_positive
from certopt.core.errors import InputError
from certopt.core.numbers import Exact, try_exact


def _rounded_down(value: object, name: str) -> Exact | None:
    number = try_exact(value, name)
    if number is not None:
        return number
    try:
        enclosure = enclose_constant(value)
    except InputError:
        return None
    return None if enclosure is None else enclosure[0]


def positive_number(value: object, name: str) -> mpq:
    """A finite option that must be above zero; rounded down if it is irrational."""
    return checked_positive(_rounded_down(value, name), value, name)


def read_options(keywords: Mapping[str, object]) -> Options:
    return Options.read(keywords, _rounded_down)


def read_budget(*values: object) -> Budget:
    """From the options in the order of the fields of `Options`."""
    return Budget(read_options({field.name: v for field, v in zip(fields(Options), values)}))
