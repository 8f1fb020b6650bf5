"""One round of a search on several workers: threads, or any executor's.

Each worker gets a fork of the search and a hand of the best cells, works on them for a short
while, and returns its findings and what is still open. The hand is kept here until then, so a
worker that fails loses nothing.
"""

import os
import pickle
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from certopt.backends.environment import shielded
from certopt.core.budget import Budget, Executor, Options
from certopt.engine.search import C, Search

# A round takes this share of the time so far, within these bounds.
_ROUND_SHARE, _SHORTEST_ROUND, _LONGEST_ROUND = 1.0, 0.25, 5.0
_HAND_BATCHES = 128
_POLL_SECONDS = 0.005
_PATIENCE_SECONDS = 30.0


@shielded
def _work(task: bytes) -> bytes:
    work_through, search, cells, options, room = pickle.loads(task)
    budget = Budget(options)
    waiting = work_through(search, cells, budget, len(cells) + room)
    return pickle.dumps((search, waiting, budget.boxes), pickle.HIGHEST_PROTOCOL)


def _worker_count(options: Options) -> int:
    executor = options.executor
    if options.workers > 1:
        return options.workers
    if nthreads := getattr(executor, "nthreads", None):  # a Dask client
        return max(1, sum(nthreads().values()))
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)


def _submit(executor: Executor, task: bytes) -> Future[bytes] | None:
    """A future, or None if the executor takes no more work."""
    try:
        if not hasattr(executor, "nthreads"):
            return executor.submit(_work, task)
        with warnings.catch_warnings():
            # Each task's boxes are new, so Dask's advice to send them only once does not apply.
            warnings.filterwarnings("ignore", "Sending large graph")
            # Without pure=False, Dask would hash the whole task to name it.
            return executor.submit(_work, task, pure=False)
    except Exception:
        return None


def _outcome(future: Future[bytes] | None, budget: Budget, deadline: float) -> bytes | None:
    """What a task returns; None if its worker failed or there is no time left to wait."""
    while future is not None and not future.done() and time.perf_counter() < deadline:
        if budget.seconds > budget.options.timeout + _SHORTEST_ROUND or budget.is_interrupted:
            future.cancel()
            return None
        time.sleep(_POLL_SECONDS)
    try:
        if future is not None and future.done():
            return future.result()
        problem = "it took no work" if future is None else "it did not answer"
    except Exception as error:
        problem = type(error).__name__
    if future is not None:
        future.cancel()
    warnings.warn(f"a worker failed ({problem}); the search goes on without workers", stacklevel=2)
    budget.options = replace(budget.options, executor=None, workers=1)
    return None


def share_out(
    search: Search[C],
    waiting: C,
    budget: Budget,
    last_box: float,
    room: int,
    work_through: Callable[[Search[C], C, Budget, float], C],
) -> list[C]:
    """Work on `waiting` for one round, and return the cells that are then open.

    Their number may grow by about `room`.
    """
    options = budget.options
    count = _worker_count(options)
    chosen, rest = waiting.leading(count * _HAND_BATCHES * search.backend.least_batch)
    order = chosen.ranks.argsort()
    hands = [chosen.take(order[i::count]) for i in range(min(count, len(chosen)))]
    seconds = min(max(_ROUND_SHARE * budget.seconds, _SHORTEST_ROUND), _LONGEST_ROUND)
    limits = Options(
        timeout=min(seconds, options.timeout - budget.seconds),
        max_boxes=min(budget.boxes_left, last_box - budget.boxes) / len(hands),
    )
    tasks = [
        pickle.dumps((work_through, search.fork(), hand, limits, room // count)) for hand in hands
    ]
    own = ThreadPoolExecutor(count, thread_name_prefix="certopt")  # it starts threads on demand
    futures = [_submit(options.executor or own, task) for task in tasks]
    own.shutdown(wait=False)
    parts = [rest]
    deadline = time.perf_counter() + _PATIENCE_SECONDS
    for hand, future in zip(hands, futures):
        outcome = _outcome(future, budget, deadline)
        if outcome is None:
            parts.append(hand)
            continue
        fork, left, boxes = pickle.loads(outcome)
        search.absorb(fork)
        for cells in fork.aside:
            search.set_aside(cells)
        search.is_done |= fork.is_done
        budget.spend(boxes, search.backend.label)
        parts.append(left)
    return parts
