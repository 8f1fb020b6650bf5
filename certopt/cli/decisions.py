"""The commands solvable, prove, roots and local-minima."""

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
    read_words,
    search_options,
    tol_option,
)

_box_tolerance = tol_option("1e-12", "Width of each isolating box.")


@formula_command("solvable", "FORMULA... NAME=LO:HI...")
@click.option("--value", default="0", show_default=True, metavar="C", help="The right-hand side.")
@comparisons_option("--constraint", "constraints")
@json_option
@certificate_option
@search_options
def solvable(words: tuple[str, ...], **options: Any) -> int:
    """Decide whether formulas take a value together, somewhere in a box.

    \b
    Examples:
      certopt solvable "x*exp(x)" x=0:1 --value 2
      certopt solvable "x**2 + y**2 == 1" "y == exp(x) + 1" x=-2:2 y=-2:2
    """
    return answer(certopt.solvable, *read_words(words), **options)


@formula_command("prove", "CLAIM... NAME=LO:HI...")
@comparisons_option("--assuming", "assuming")
@json_option
@certificate_option
@search_options
def prove(words: tuple[str, ...], **options: Any) -> int:
    """Prove an inequality on a box, or find a counterexample.

    \b
    Examples:
      certopt prove "exp(x) >= 1 + x" x=-1:1
      certopt prove "0 < sin(x) < x" x=0:3 --assuming "x > 0"
    """
    return answer(certopt.prove, *read_words(words), **options)


@formula_command("roots", "FORMULA... NAME=LO:HI...")
@_box_tolerance
@json_option
@certificate_option
@plot_option
@search_options
def roots(words: tuple[str, ...], **options: Any) -> int:
    """Find every root of an equation or a system in a box.

    \b
    Examples:
      certopt roots "cos(x) - x/10" x=-20:20
      certopt roots "x**2 + y**2 - 1" "y - sin(3*x)" x=-2:2 y=-2:2 --tol 1e-30
    """
    return answer(certopt.roots, *read_words(words), **options)


@formula_command("local-minima")
@_box_tolerance
@click.option("--method", type=click.Choice(["auto", "dlsp"]), default="auto", show_default=True)
@click.option("--all", "lists_all", is_flag=True, help="List maxima and saddles too.")
@json_option
@plot_option
@search_options
def local_minima(words: tuple[str, ...], lists_all: bool, **options: Any) -> int:
    """Find every local minimiser inside a box.

    \b
    Examples:
      certopt local-minima "sin(x) + sin(10*x/3)" x=2.7:7.5
      certopt local-minima "x**4 + y**4 - 4*x*y" x=-2:2 y=-2:2 --all
    """
    job = certopt.critical_points if lists_all else certopt.local_minima
    return answer(job, *read_one_formula(words), **options)
