"""Running work on several threads. The kernel releases the GIL, so tapes run side by side."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from certopt.backends.environment import shielded

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def run_in_threads(
    workers: int, function: Callable[[_Item], _Result], items: Iterable[_Item]
) -> list[_Result]:
    """`function` of each item, in order. An exception or Ctrl-C cancels the items not begun."""
    items = list(items)
    if workers == 1 or len(items) < 2:
        return [function(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(min(workers, len(items)), thread_name_prefix="certopt")
    try:
        return list(pool.map(shielded(function), items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
