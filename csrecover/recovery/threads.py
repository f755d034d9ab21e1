"""How many threads compiled code and transforms use."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from threading import Lock
from typing import ParamSpec, TypeVar

from csrecover.machine import core_count

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_holding_blas = Lock()


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Use at most `count` threads for work that this thread starts; None is every core."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def one_blas_thread(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """For work in which BLAS's idle threads would spin while transforms and priors need the cores.

    The limit is the whole process's. Only one call at a time sets and lifts it, since a second
    would take the first's limit for the original, and leave it in place.
    """

    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        from threadpoolctl import threadpool_limits

        if not _holding_blas.acquire(blocking=False):
            return function(*arguments, **keywords)
        try:
            with threadpool_limits(1, "blas"):
                return function(*arguments, **keywords)
        finally:
            _holding_blas.release()

    return limited


def thread_count() -> int:
    return _limit.get() or core_count()


def map_in_threads(function: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """Results in the order of the items, so that sums do not depend on the thread count."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    # A pool for each call leaves no thread behind for a fork to trip over.
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Outcome]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 4 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
