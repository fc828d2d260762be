"""Work on every core, for functions that release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 16  # each may hold a few copies of a tile
_ITEMS_AHEAD_PER_THREAD = 2  # one at work and one waiting, so that no thread idles


def on_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """As `map`. Few items run ahead, so that memory is bounded and a caller that stops early waits for little."""
    threads = min(_usable_cores(), _MOST_THREADS)
    pool = ThreadPoolExecutor(threads)
    ahead: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) > _ITEMS_AHEAD_PER_THREAD * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # a cluster's job may have only some of the machine's
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
