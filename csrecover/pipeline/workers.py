"""Where Dask runs the work: on this machine's cores, or on a cluster."""

import logging
import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from csrecover.errors import InputError
from csrecover.progress import Progress
from csrecover.recovery import threads

# How long to wait, all chosen by hand. A scheduler that is running greets at once.
_CONNECT_SECONDS = 4
# A busy scheduler may be slow to reply.
_REPLY_SECONDS = 30
# Workers that were started with the scheduler have joined by then.
_FIRST_WORKER_SECONDS = 15
# A worker that was killed is usually restarted sooner than this.
_NO_WORKER_SECONDS = 6


@contextmanager
def workers(
    count: int | None,
    scheduler: str | None,
    methods: Iterable[str] = (),
    priors: Iterable[str] = (),
    plugins: Iterable[str] = (),
) -> Iterator[Any]:
    """Send Dask's work to `count` local threads (default: all cores), or to a cluster.

    Yields the `distributed.Client`, or None locally.
    Every worker of a cluster must know `methods` and `priors`, and have the packages `plugins`.
    """
    import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)

    if count is not None and scheduler is not None:
        raise InputError("--workers counts local cores and a cluster has its own; give only one")
    with local_cores(count):
        if scheduler is None:
            yield None
            return
        with _connected(scheduler) as client:
            _prepare(client, scheduler, list(methods), list(priors), sorted(plugins))
            with _cluster_failures(scheduler), _watching_workers(client, scheduler):
                yield client


@contextmanager
def local_cores(count: int | None, threads_blas: bool = False) -> Iterator[None]:
    """The local half of `workers`, which starts sooner. BLAS gets one thread, or the cores."""
    from threadpoolctl import ThreadpoolController, threadpool_limits

    if count is not None and count < 1:
        raise InputError(f"--workers must be at least 1, not {count}")
    # OpenMP's limit belongs to this thread, and BLAS's to the process.
    openmp = ThreadpoolController().select(user_api="openmp")
    blas = threadpool_limits(count, "blas") if threads_blas else threads.serial_blas
    with threads.limit_threads(count), blas, openmp.limit(limits=1):
        yield


def check_shared(client: Any, paths: Iterable[Path]) -> None:
    """Refuse a cluster whose workers cannot see these files and folders."""
    for path in {str(path.resolve()) for path in paths} if client is not None else ():
        for worker, seen in sorted(client.run(os.path.exists, path, on_error="ignore").items()):
            if not seen:
                raise InputError(
                    f"the worker at {worker} cannot see {path}; inputs and outputs must be on a "
                    "file system that every worker mounts at the same place"
                )


def run_each(
    tasks: Sequence[Callable[[], Any]], client: Any, finished: Callable[[int, Any], None]
) -> None:
    """Run independent tasks, and pass each one's index and result on as soon as it ends."""
    if client is None:
        with threads.thread_pool(threads.thread_count()) as pool:
            running = {pool.submit(task): index for index, task in enumerate(tasks)}
            for ended in futures.as_completed(running):
                finished(running.pop(ended), ended.result())
        return
    import dask
    from distributed import as_completed

    calls = [dask.delayed(task, name="csrecover", pure=False)() for task in tasks]
    indices = {call.key: index for index, call in enumerate(calls)}
    for future in as_completed(client.compute(calls, optimize_graph=False), loop=client.loop):
        finished(indices[future.key], future.result())


def compute(lazy: Any, client: Any, progress: Progress) -> Any:
    """`dask.compute` of a structure of lazy values, reporting the share that is done."""
    from dask.base import unpack_collections
    from dask.core import flatten
    from dask.highlevelgraph import HighLevelGraph

    # One graph, made here: `dask.persist` mixes up the order of arrays and delayed values, and
    # optimising the two kinds apart would do the work that they share twice.
    collections, repack = unpack_collections(lazy)
    keys = [one.__dask_keys__() for one in collections]
    graph = HighLevelGraph.merge(*(one.__dask_graph__() for one in collections))
    graph = graph.cull(set(flatten(keys)))
    if client is None:
        results = threads.get_in_threads(graph, keys, progress)
    else:
        results = _get_from_cluster(client, graph, keys, progress)
    finishers = (one.__dask_postcompute__() for one in collections)
    pairs = zip(results, finishers, strict=True)
    return repack([finish(result, *arguments) for result, (finish, arguments) in pairs])[0]


def _get_from_cluster(client: Any, graph: Any, keys: list[Any], progress: Progress) -> Any:
    from dask.core import flatten
    from distributed import as_completed

    nested = client.get(graph, keys, sync=False)
    wanted = list(flatten(nested))
    for done, future in enumerate(as_completed(wanted, loop=client.loop), start=1):
        if future.status != "finished":
            future.result()
        progress(done / len(wanted))
    return client.gather(nested)


def _silence_distributed(undo: ExitStack) -> None:
    """Failures reach the user as one line; the library would log each with a traceback too."""
    logger = logging.getLogger("distributed")
    if logger.level <= logging.CRITICAL:
        undo.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)


_quiet_distributed = threads.SharedSetting(_silence_distributed)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed  # noqa: F401  (importing it sets its logging up, so that comes first)
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask's cluster support; install csrecover[cluster]"
        ) from error
    with _quiet_distributed:
        client = _connect(address)
        # Entering the client's own context would make it the default for the caller's threads.
        try:
            yield client
        finally:
            client.close()


def _connect(address: str) -> Any:
    import asyncio

    from distributed import Client

    try:
        # A client waits for ever on a port that accepts its connection and then says nothing.
        # The greeting gets a thread, since a notebook's own already runs an event loop.
        with threads.thread_pool(1) as pool:
            pool.submit(asyncio.run, asyncio.wait_for(_greet(address), _CONNECT_SECONDS)).result()
        return Client(address, timeout=_REPLY_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f'"{address}" is not a scheduler address; it looks like tcp://HOST:8786'
        ) from error
    except Exception as error:  # Whatever listens there may answer with anything.
        raise InputError(
            f"the Dask scheduler at {address} did not answer within {_CONNECT_SECONDS} s; "
            "check the address, and that `dask scheduler` is running there"
        ) from error


async def _greet(address: str) -> None:
    from distributed import Security
    from distributed.comm import connect

    comm = await connect(address, _CONNECT_SECONDS, **Security().get_connection_args("client"))
    await comm.close()


def _prepare(
    client: Any, address: str, methods: list[str], priors: list[str], plugins: list[str]
) -> None:
    """Limit each worker's BLAS, and check that it has what the work needs."""

    # Nested, so that it travels by value and runs where csrecover is not installed.
    def lacking(methods: list[str], priors: list[str], plugins: list[str]) -> str | None:
        from importlib import metadata

        try:
            import scipy.linalg  # noqa: F401
            from threadpoolctl import threadpool_limits

            import csrecover
        except ImportError:
            return "csrecover; install it"
        threadpool_limits(1)
        for name in plugins:
            if not any(metadata.distributions(name=name)):
                return f'the plugin "{name}"; install it'
        for name in methods:
            try:
                csrecover.get_method(name)
            except csrecover.InputError:
                return f'the method "{name}"; install its plugin'
        absent = [name for name in priors if name not in csrecover.prior_names()]
        return f'the prior "{absent[0]}"; install its plugin' if absent else None

    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError as error:
        raise InputError(
            f"the scheduler at {address} has no workers; start one with `dask worker {address}`"
        ) from error
    if problem := client.run_on_scheduler(lacking, [], [], []):
        raise InputError(f"the scheduler at {address} lacks {problem} there and restart it")
    # A worker that dies during this call is ignored, since the scheduler will not use it.
    problems = client.run(lacking, methods, priors, plugins, on_error="ignore")
    for worker, problem in sorted(problems.items()):
        if problem:
            raise InputError(f"the worker at {worker} lacks {problem} there and restart the worker")


@contextmanager
def _watching_workers(client: Any, address: str) -> Iterator[None]:
    """Warn when no worker is left. The run waits on, since a queue may be about to start more."""
    ended = threading.Event()

    def count() -> int | None:
        with suppress(Exception):  # A lost scheduler is reported by whoever waits for a result.
            return len(client.nthreads())
        return None

    def watch() -> None:
        last_seen = time.monotonic()
        while not ended.wait(_NO_WORKER_SECONDS / 4):
            if count() != 0:
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _NO_WORKER_SECONDS:
                last_seen = math.inf  # Once, until a worker has come back.
                warnings.warn(
                    f"the scheduler at {address} has no worker left, so the run is waiting; "
                    f"start one with `dask worker {address}`, or press Ctrl-C",
                    RuntimeWarning,
                    stacklevel=1,
                )

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextmanager
def _cluster_failures(address: str) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise InputError(
            "one piece of work killed several workers in turn, probably for lack of memory; "
            "give the workers more, or fewer threads each"
        ) from error
    except (futures.CancelledError, CommClosedError) as error:
        raise InputError(
            f"lost the scheduler at {address}; restart it and run the same command again"
        ) from error
    except RuntimeError as error:
        if not isinstance(error.__cause__, ImportError):
            raise
        raise InputError(
            f"the scheduler at {address} cannot load the work ({error.__cause__}); install the "
            "same csrecover and plugins there as here, and restart it"
        ) from error
