"""The command run."""

import json
from pathlib import Path

import click

import certopt
from certopt.cli.common import (
    BAD_INPUT,
    DONE,
    FALSE,
    UNDECIDED,
    exit_status,
    json_option,
    save_certificate,
    search_options,
    solve,
)
from certopt.core.errors import InputError

# The run's status is the first of these that any problem has.
_OUTCOMES = {BAD_INPUT: "bad input", FALSE: "failed", UNDECIDED: "undecided", DONE: "passed"}


@click.command("run")
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
@json_option
@search_options
def run(path: Path, as_json: bool, **options: object) -> int:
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
    from certopt.formats.problem_files import VERSION, ProblemFile

    file = ProblemFile(path)
    overrides = {name: value for name, value in options.items() if value is not None}
    reports = []
    for index in range(len(file.problems)):
        name, result, error = file.name(index), None, None
        try:
            task = file.task(index)
            job, given = getattr(certopt, task.job), task.options | overrides
            result = solve(job, task.subject, task.box, given, task.certificate_path)
            save_certificate(result, task.certificate_path)
            status = exit_status(result, task.expected)
        except (InputError, OSError) as failure:
            status, error = BAD_INPUT, str(failure)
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
