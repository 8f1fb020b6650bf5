"""The command run."""

import json
from pathlib import Path
from typing import Any

import click

import certopt
from certopt.cli.common import (
    BAD_INPUT,
    DONE,
    FALSE,
    UNDECIDED,
    check_outputs,
    json_option,
    search_options,
)
from certopt.core.errors import InputError
from certopt.formats.problem_files import VERSION, ProblemFile
from certopt.results.result import Result

# The run's status is the first of these that any problem has.
_OUTCOMES = {BAD_INPUT: "bad input", FALSE: "failed", UNDECIDED: "undecided", DONE: "passed"}


def _solve(
    file: ProblemFile, index: int, overrides: dict[str, Any]
) -> tuple[int, Result | None, str | None]:
    """The status, the result and the error, of which either may be missing."""
    result = None
    try:
        task = file.task(index)
        check_outputs(None if task.certificate_path is None else str(task.certificate_path))
        options = (
            task.options | overrides | ({"certificate": True} if task.certificate_path else {})
        )
        result = getattr(certopt, task.job)(task.subject, task.box, **options)
        if getattr(result, "certificate", None) is not None:
            result.certificate.save(task.certificate_path)
    except (InputError, OSError) as error:
        return BAD_INPUT, result, str(error)
    answer = getattr(result, "answer", None)
    if answer is not None and answer != task.expected:
        return FALSE, result, None
    return DONE if result.converged else UNDECIDED, result, None


@click.command("run")
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
@json_option
@search_options
def run(path: Path, as_json: bool, **options: Any) -> int:
    """Solve the problems of a TOML file. Options given here override the file's.

    \b
    Example:
      certopt run problems.toml --json

    \b
    where problems.toml holds:
      version = 1
      [[problem]]
      job = "prove"
      claim = "exp(x) >= 1 + x"
      box = { x = [-1, 1] }
    """
    file = ProblemFile(path)
    overrides = {name: value for name, value in options.items() if value is not None}
    reports = []
    for index in range(len(file.problems)):
        name = file.name(index)
        status, result, error = _solve(file, index, overrides)
        data = None if result is None or not as_json else result.to_dict()
        reports.append({"name": name, "status": status, "error": error, "result": data})
        if not as_json:
            summary = "" if result is None else f"{result.summary()}\n"
            click.echo(f"== {name}: {_OUTCOMES[status]}\n{summary}")
        if error:
            click.echo(f"certopt: error: {name}: {error}", err=True)
    statuses = [report["status"] for report in reports]
    overall = next(status for status in _OUTCOMES if status in statuses)
    if as_json:
        click.echo(
            json.dumps({"version": VERSION, "status": overall, "problems": reports}, indent=2)
        )
    else:
        counts = ((statuses.count(status), word) for status, word in reversed(_OUTCOMES.items()))
        click.echo(", ".join(f"{count} {word}" for count, word in counts if count))
    return overall
