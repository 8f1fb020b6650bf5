"""The command approximate."""

import csv
import os
from typing import Any

import click

from certopt.api import splines
from certopt.cli.common import (
    answer,
    formula_command,
    json_option,
    plot_option,
    read_one_formula,
    search_options,
    tol_option,
)
from certopt.core.errors import InputError
from certopt.solvers.spline.spline import Spline


def _save_table(spline: Spline, path: str) -> None:
    data = spline.to_dict()
    with open(path, "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["node", "value", "error"])
        table.writerows(zip(data["nodes"], data["values"], [*data["errors"], ""]))


@formula_command("approximate", "FORMULA NAME=LO:HI")
@tol_option("1e-6", "Largest distance of the spline from the formula.")
@click.option(
    "--csv",
    "csv_path",
    metavar="FILE",
    help="Save each node, its value, and the error up to the next node.",
)
@json_option
@plot_option
@search_options
def approximate(words: tuple[str, ...], csv_path: str | None, **options: Any) -> int:
    """Approximate a formula by a linear spline, with a proved error.

    \b
    Examples:
      certopt approximate "sin(5*x)" x=-1:1 --tol 1e-4 --csv table.csv
      certopt approximate "sqrt(abs(x))" x=-1:1 --tol 0.02 --plot spline.png
    """

    def job(*arguments: Any, **keywords: Any) -> Spline:
        spline = splines.approximate(*arguments, **keywords)
        if csv_path is not None:
            _save_table(spline, csv_path)
        return spline

    if csv_path is not None and not os.path.isdir(os.path.dirname(csv_path) or "."):
        raise InputError(f"cannot write {csv_path}: there is no such folder")
    return answer(job, *read_one_formula(words), **options)
