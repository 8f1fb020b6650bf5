"""An independent checker of certopt's certificates. It needs gmpy2 and nothing else.

Copy this folder anywhere and run `python -m checker FILE`. It trusts no number in the file.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike

from gmpy2 import InvalidOperationError

from .errors import MAX_BYTES, Invalid, UntrustedError, require
from .selftest import require_directed_rounding
from .statement import Record, Statement, record, texts

__all__ = ["FORMAT", "VERSION", "Report", "UntrustedError", "check_bytes", "check_file"]
FORMAT, VERSION = "certopt-certificate", 2


@dataclass(frozen=True)
class Report:
    """If `valid`, `statement` is what was verified. If not, `reason` says why."""

    valid: bool
    statement: str | None = None
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.valid

    def __str__(self) -> str:
        return f"valid      {self.statement}" if self.valid else f"invalid    {self.reason}"


def _object(pairs: list[tuple[str, object]]) -> Record:
    require(len(dict(pairs)) == len(pairs), "an object has a field twice")
    return dict(pairs)


def read_document(content: bytes) -> tuple[Statement, Record]:
    """The statement, and its proof, which is not yet checked, with the file's version."""
    require(len(content) <= MAX_BYTES, f"it is larger than {MAX_BYTES:,} bytes")
    require(content.count(b"[") + content.count(b"{") <= MAX_BYTES // 50, "it has too many lists")
    try:
        data = json.loads(content, object_pairs_hook=_object)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"it is cut short, nested too deep or not JSON: {error}") from None
    require(isinstance(data, dict) and data.get("format") == FORMAT, "it is not a certificate")
    version = data.get("version")
    require(version in (1, 2), f"it has version {version!r:.20}; this checker reads 1 and 2")
    record(data, "the file", format=str, version=int, statement=dict, precision=int, proof=dict)
    proof = record(data["proof"], "the proof", witnesses=list, factors=list, trees=list)
    return Statement(data["statement"], data["precision"]), proof | {"version": version}


def check_bytes(content: bytes, tick: Callable[[], object] = lambda: None) -> Report:
    """`tick` is called before each step. It may raise to end the check.

    Raises UntrustedError, whatever the content, if this gmpy2 does not round as it is told to.
    """
    require_directed_rounding()
    part = ""
    try:
        statement, proof = read_document(content)
        for key, count in (("trees", len(statement.goals)), ("witnesses", len(statement.wanted))):
            require(len(proof[key]) == count, f"the statement needs {count} {key}")
        witnesses = list(zip(proof["witnesses"], statement.wanted))
        witnesses += [(root, [statement.equations]) for root in statement.root_witnesses()]
        statement.use_factors(texts(proof["factors"]))
        for count, (witness, cases) in enumerate(witnesses, 1):
            tick()
            part = f"{'root' if 'isolated' in statement.data else 'witness'} {count}: "
            statement.check_witness(witness, cases)
        for count, (goal, steps) in enumerate(zip(statement.goals, proof["trees"]), 1):
            part = f"tree {count}: "
            statement.rules.check_tree(goal, texts(steps), tick)
        part, needed = "", statement.least_version(proof)
        require(needed <= proof["version"], f"it uses a function or a rule of version {needed}")
    except (Invalid, InvalidOperationError) as error:  # the latter in place of any NaN
        return Report(False, reason=f"{part}{error}")
    except RecursionError:
        return Report(False, reason=f"{part}a term is nested too deep")
    return Report(True, statement.text)


def check_file(path: str | PathLike[str]) -> Report:
    with open(path, "rb") as file:
        return check_bytes(file.read(MAX_BYTES + 1))
