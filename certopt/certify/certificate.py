"""A certificate as users hold it, and `check`."""

import json
import os
import secrets
from pathlib import Path
from typing import Any, Self, TypeAlias

from certopt.checker import Report, check_bytes, read_document
from certopt.checker.errors import MAX_BYTES, Invalid
from certopt.core.errors import InputError, brief

FilePath: TypeAlias = str | os.PathLike[str]


def write_atomically(path: FilePath, content: bytes) -> None:
    """A reader sees the old file or the whole new one. A link's target is what is replaced."""
    if Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
        Path(path).write_bytes(content)
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".certopt-{secrets.token_hex(8)}")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def read_bytes(path: FilePath) -> bytes:
    with open(path, "rb") as file:
        return file.read(MAX_BYTES + 1)


class Certificate:
    """A statement with its proof. Holding one proves nothing: `check` it."""

    __slots__ = ("_content", "_statement")

    def __init__(self, content: str | bytes) -> None:
        """From JSON text. Raises InputError unless it has the form of a certificate."""
        if not isinstance(content, str | bytes):
            raise InputError(f"a certificate is made from JSON text, not {brief(content)}")
        self._content = content.encode(errors="replace") if isinstance(content, str) else content
        try:
            self._statement = read_document(self._content)[0].text
        except Invalid as error:
            raise InputError(f"the certificate cannot be read: {error}") from None

    @classmethod
    def load(cls, path: FilePath) -> Self:
        return cls(read_bytes(path))

    @property
    def statement(self) -> str:
        """What it claims, in words."""
        return self._statement

    def save(self, path: FilePath) -> None:
        write_atomically(path, self._content)

    def to_json(self) -> str:
        return self._content.decode(json.detect_encoding(self._content))

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(self._content))

    def check(self) -> Report:
        return check_bytes(self._content)

    def to_coq(self, path: FilePath | None = None) -> str:
        """A Coq script that states and proves the same. With `path`, it is also saved there."""
        from certopt.certify.coq.plan import script_for

        if not (report := self.check()):
            raise InputError(f"the certificate is invalid: {report.reason}")
        script = script_for(self._content)
        if path is not None:
            write_atomically(path, script.encode())
        return script

    def __eq__(self, other: object) -> bool:
        return self._content == other._content if isinstance(other, Certificate) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Certificate, (self._content,)

    def __repr__(self) -> str:
        return f"Certificate({brief(self._statement, 200)}, {len(self._content):,} bytes)"
