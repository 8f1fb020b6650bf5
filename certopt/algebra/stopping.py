"""How a caller ends a long exact computation."""

from collections.abc import Callable
from typing import TypeAlias

from certopt.core.clock import check_deadline

Stop: TypeAlias = Callable[[], object] | None


class Stopped(Exception):
    """The computation was given up; the argument is the reason."""


class TooLarge(Stopped):
    """The input is past a limit of size, as was known before the long work began."""


def poll(stop: Stop) -> None:
    """Raise `Stopped` if `stop` returns something true. The thread's deadline holds too."""
    check_deadline()
    if stop is not None and (reason := stop()):
        raise Stopped(reason)
