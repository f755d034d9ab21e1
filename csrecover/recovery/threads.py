"""How many threads the work uses, and pools of them that leave nothing behind."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import wraps
from threading import Lock
from typing import Any, ParamSpec, TypeVar

from csrecover.machine import core_count
from csrecover.progress import Progress

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Use at most `count` threads for work that this thread starts; None is every core."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def thread_count() -> int:
    return _limit.get() or core_count()


class SharedSetting:
    """A change to the whole process, which is undone when the last of its overlapping users ends.

    If each undid its own, the second would take the first's change for the original, and leave it.
    `change` does what is not done yet, and pushes the undoing onto the stack that it is given.
    """

    def __init__(self, change: Callable[[ExitStack], None]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._change(self._undo)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


def _limit_blas(undo: ExitStack) -> None:
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    if any(library["num_threads"] != 1 for library in blas.info()):
        undo.enter_context(blas.limit(limits=1))


# Only a BLAS that is already loaded can be limited.
serial_blas = SharedSetting(_limit_blas)


def one_blas_thread(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """For work in which BLAS's idle threads would spin while others need the cores."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        with serial_blas:
            return function(*arguments, **keywords)

    return limited


@contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool for one call. A forked child would wait for ever on the threads of a lasting one.

    After an error or Ctrl-C, running tasks are not waited for, so that files are tidied at once.
    """
    pool = ThreadPoolExecutor(count, initializer=_limit.set, initargs=(_limit.get(),))
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()


def map_in_threads(function: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """Results in the order of the items, so that sums do not depend on the thread count."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    with thread_pool(threads) as pool:
        running: deque[Future[Outcome]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 4 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def get_in_threads(graph: Any, keys: Any, progress: Progress | None = None, **_: Any) -> Any:
    """A Dask scheduler that neither reads nor changes the caller's Dask settings."""
    from dask.threaded import get

    with thread_pool(thread_count()) as pool:
        return get(graph, keys, pool=pool, callbacks=_reporting(progress))


def compute_tiles(lazy: Sequence[Any], progress: Progress | None) -> tuple[Any, ...]:
    """`dask.compute` on the scheduler that the caller chose, or else on threads of this call."""
    import dask

    chosen = dask.config.get("scheduler", None)
    if chosen not in (None, "threads", "threading") or dask.config.get("pool", None):
        return dask.compute(*lazy, callbacks=_reporting(progress))
    with limit_threads(_limit.get() or dask.config.get("num_workers", None)):
        return dask.compute(*lazy, scheduler=get_in_threads, progress=progress)


def _reporting(progress: Progress | None) -> list[tuple[Any, ...]]:
    """Callbacks for one computation. A `dask.callbacks.Callback` would hear every thread's."""

    def after_task(key: object, value: object, graph: object, state: dict, worker: object) -> None:
        if progress:
            left = sum(len(state[kind]) for kind in ("waiting", "ready", "running"))
            progress(1 - left / (left + len(state["finished"])))

    return [(None, None, None, after_task, None)]
