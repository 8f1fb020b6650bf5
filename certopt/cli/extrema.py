"""The commands enclose, minimize and maximize."""

from typing import Any

import click

import certopt
from certopt.cli.common import (
    answer,
    certificate_option,
    comparisons_option,
    formula_command,
    json_option,
    plot_option,
    read_one_formula,
    search_options,
    tol_option,
)

_constraints_option = comparisons_option("--constraint", "constraints")
_method_option = click.option(
    "--method", type=click.Choice(["auto", "level_bisection"]), default="auto", show_default=True
)
_value_tolerance = tol_option("1e-9", "Absolute width of the enclosure of the value.")


@formula_command("enclose")
@tol_option(None, "Subdivide until each end is this near the true range's.")
@click.option("--form", default="auto", show_default=True, metavar="NAME", help="The range form.")
@click.option(
    "--level", type=int, metavar="N", help="The level of a Taylor, Lagrange or Hermite form."
)
@json_option
@certificate_option
@plot_option
@search_options
def enclose(words: tuple[str, ...], **options: Any) -> int:
    """Enclose the range of a formula on a box.

    \b
    Examples:
      certopt enclose "x*(1 - x)" x=0:1
      certopt enclose "x*(1 - x)" x=0:1 --tol 1e-12 --json
    """
    return answer(certopt.enclose, *read_one_formula(words), **options)


@formula_command("minimize")
@_value_tolerance
@_constraints_option
@_method_option
@json_option
@certificate_option
@plot_option
@search_options
def minimize(words: tuple[str, ...], **options: Any) -> int:
    """Enclose the global minimum of a formula on a box.

    \b
    Examples:
      certopt minimize "sin(x) + sin(10*x/3)" x=2.7:7.5 --tol 1e-30
      certopt minimize "x + y" x=-2:2 y=-2:2 --constraint "x**2 + y**2 <= 1"
    """
    return answer(certopt.minimize, *read_one_formula(words), **options)


@formula_command("maximize")
@_value_tolerance
@_constraints_option
@_method_option
@json_option
@certificate_option
@plot_option
@search_options
def maximize(words: tuple[str, ...], **options: Any) -> int:
    """Enclose the global maximum of a formula on a box.

    \b
    Examples:
      certopt maximize "-x*log(x)" x=0:1
      certopt maximize "x*sin(y)" x=0:1 y=0:pi --json
    """
    return answer(certopt.maximize, *read_one_formula(words), **options)
