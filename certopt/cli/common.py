"""What the commands share: formulas and bounds as arguments, options, output and exit status."""

import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

import click

import certopt
from certopt.core.budget import BACKENDS
from certopt.core.errors import InputError, brief, suggestion
from certopt.core.limits import DEFAULT_TIMEOUT
from certopt.results.result import Result

DONE, FALSE, BAD_INPUT, UNDECIDED = range(4)

Decorator = Callable[[Any], Any]
_CONNECT_SECONDS = 10
_BOUNDS = re.compile(r"\s*([^\W\d]\w*)\s*=([^=].*|)", re.DOTALL)
_BOUNDS_HELP = """
\b
Give each variable as NAME=LO:HI, or as NAME=VALUE to fix it. Ends are exact,
and may be formulas such as pi/2, or -inf and inf. A formula given as - is read
from standard input."""


def _stacked(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def formula_command(name: str, usage: str = "FORMULA NAME=LO:HI...") -> Decorator:
    """A command whose function gets its formulas and bounds as `words`; see `read_words`."""
    return _stacked(
        click.command(name, context_settings={"ignore_unknown_options": True}, epilog=_BOUNDS_HELP),
        click.argument("words", nargs=-1, metavar=usage),
    )


json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")

plot_option = click.option(
    "--plot", "plot_path", metavar="FILE", help="Save a picture, as .png, .svg or .pdf."
)

certificate_option = click.option(
    "--certificate", "certificate_path", metavar="FILE", help="Save a proof for `certopt check`."
)


def comparisons_option(flag: str, name: str) -> Decorator:
    meaning = 'Such as "x + y <= 1". May be repeated.'
    return click.option(flag, name, multiple=True, metavar="COMPARISON", help=meaning)


def _connect(context: click.Context, _: click.Parameter, address: str | None) -> Any:
    if address is None:
        return None
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install certopt with its extra [cluster]"
        ) from None
    try:
        return context.with_resource(
            Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


# These reach the function under the names of the library's keywords, ready to be passed on.
search_options = _stacked(
    click.option("--backend", type=click.Choice(BACKENDS), help="The arithmetic.  [default: auto]"),
    click.option("--precision", type=int, metavar="BITS", help="Bits of the ball backend."),
    click.option(
        "--timeout",
        metavar="SECONDS",
        help=f"Stop then, with what is proved so far.  [default: {DEFAULT_TIMEOUT:g}]",
    ),
    click.option("--max-boxes", metavar="N", help="Stop after about this many boxes."),
    click.option("--workers", type=int, metavar="N", help="Threads to use.  [default: 1]"),
    click.option(
        "--scheduler",
        "executor",
        metavar="ADDRESS",
        callback=_connect,
        help="Share the work with a Dask cluster.",
    ),
    click.option(
        "--progress/--no-progress",
        default=lambda: sys.stderr.isatty(),
        help="Show progress during long work.  [default: on a terminal]",
    ),
)


def tol_option(default: str | None, meaning: str) -> Decorator:
    return click.option("--tol", default=default, show_default=True, metavar="TOL", help=meaning)


def read_words(words: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """The formulas, and the box. The first word that has no colon is always a formula."""
    formulas: list[str] = []
    box: dict[str, Any] = {}
    for word in words:
        if re.fullmatch(r"--[a-z][-a-z]+(=.*)?", word):
            known = [name for p in click.get_current_context().command.params for name in p.opts]
            raise InputError(f"unknown option {word}{suggestion(word.partition('=')[0], known)}")
        bounds = _BOUNDS.fullmatch(word) if formulas or ":" in word else None
        if bounds is None and ":" not in word:
            formulas.append(sys.stdin.read() if word == "-" else word)
            continue
        ends = bounds[2].split(":") if bounds else []
        is_pair = len(ends) == 1 and re.fullmatch(r"\s*([\[(].*|[^(]*)(,|\.\.).*", ends[0])
        if bounds is None or len(ends) > 2 or is_pair or not all(end.strip() for end in ends):
            raise InputError(f"write bounds as NAME=LO:HI, not {brief(word)}")
        if bounds[1] in box:
            raise InputError(f"the variable {bounds[1]} is given twice")
        box[bounds[1]] = tuple(ends) if len(ends) == 2 else ends[0]
    if not formulas:
        raise InputError("a formula is missing")
    return formulas, box


def read_one_formula(words: Sequence[str]) -> tuple[str, dict[str, Any]]:
    formulas, box = read_words(words)
    if len(formulas) > 1:
        raise InputError(
            f"unexpected {brief(formulas[1])}: quote the formula, and write bounds as NAME=LO:HI"
        )
    return formulas[0], box


def show(result: Result, as_json: bool, plot_path: str | None = None) -> int:
    """Print a result, and return the exit status that goes with it."""
    click.echo(json.dumps(result.to_dict(), indent=2) if as_json else result.summary())
    if plot_path is not None:
        certopt.plot(result, plot_path)
    return exit_status(result)


def check_outputs(*paths: str | None, plot_path: str | None = None) -> None:
    """Found out beforehand, a file that cannot be written does not cost the search."""
    for path in (*paths, plot_path):
        if path is not None and not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"cannot write {path}: there is no such folder")
    if plot_path is not None:
        from certopt.plotting import check_plot_path

        check_plot_path(plot_path)


def answer(job: Callable[..., Result], *arguments: Any, **options: Any) -> int:
    """Call a library function with a command's options, and deliver the result as they ask."""
    as_json, plot_path = options.pop("as_json"), options.pop("plot_path", None)
    certificate_path = options.pop("certificate_path", None)
    check_outputs(certificate_path, plot_path=plot_path)
    if certificate_path is not None:
        options["certificate"] = True
    result = job(*arguments, **options)
    status = show(result, as_json, plot_path)
    if (certificate := getattr(result, "certificate", None)) is not None:
        certificate.save(certificate_path)
    return status


def exit_status(result: Result) -> int:
    if getattr(result, "answer", None) is False:
        return FALSE
    return DONE if result.converged else UNDECIDED
