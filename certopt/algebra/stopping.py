"""How a long exact computation ends early. Each calls `check_deadline` every few milliseconds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from certopt.core.clock import clock


class Stopped(Exception):
    """The computation was given up; the argument is the reason."""


class TooLarge(Stopped):
    """The input is past a limit of size, as was known before the long work began."""


@contextmanager
def until(stop: Callable[[], object]) -> Iterator[None]:
    """Within, `check_deadline` also raises `Stopped` once `stop` returns something true."""
    outer = clock.on_check

    def check() -> None:
        if outer is not None:
            outer()
        if reason := stop():
            raise Stopped(reason)

    clock.on_check = check
    try:
        yield
    finally:
        clock.on_check = outer
