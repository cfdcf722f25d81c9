"""Using every core, with results in order and only a few items in hand at once."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import polars as pl

Item = TypeVar("Item")
Result = TypeVar("Result")

# Polars heeds a container's limits and POLARS_MAX_THREADS. A partition in hand needs some hundreds
# of megabytes.
WORKERS = min(pl.thread_pool_size(), 4)
# Set while Numba compiles, so that a progress line can say why nothing moves.
COMPILING = threading.Event()


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int = WORKERS
) -> Iterator[Result]:
    """The next item is made while the earlier ones are worked on."""
    if workers <= 1:
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
