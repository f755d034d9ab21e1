"""Where Dask runs the work: on this machine's cores, or on a cluster."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from csrecover.errors import InputError
from csrecover.machine import core_count
from csrecover.progress import Progress

_CONNECT_SECONDS = 4
_REPLY_SECONDS = 30
_FIRST_WORKER_SECONDS = 15


@contextmanager
def workers(
    count: int | None,
    scheduler: str | None,
    methods: Iterable[str] = (),
    priors: Iterable[str] = (),
) -> Iterator[Any]:
    """Send Dask's work to `count` local threads (default: all cores), or to a cluster.

    Yields the `distributed.Client`, or None locally.
    Every worker of a cluster must know `methods` and `priors`.
    """
    import dask
    import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)
    from threadpoolctl import threadpool_limits

    _check_count(count)
    if count is not None and scheduler is not None:
        raise InputError("--workers counts local cores and a cluster has its own; give only one")
    with threadpool_limits(1):
        if scheduler is None:
            with dask.config.set(scheduler="threads", num_workers=count or core_count()):
                yield None
        else:
            with _silenced("distributed"), _connect(scheduler) as client:
                _prepare(client, scheduler, list(methods), list(priors))
                with _cluster_failures(scheduler):
                    yield client


@contextmanager
def this_thread(count: int | None) -> Iterator[None]:
    """In place of `workers`, for work that needs no Dask, which is slow to load."""
    from threadpoolctl import threadpool_limits

    _check_count(count)
    with threadpool_limits(1):
        yield


def _check_count(count: int | None) -> None:
    if count is not None and count < 1:
        raise InputError(f"--workers must be at least 1, not {count}")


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
    import dask

    calls = [dask.delayed(task, name="csrecover", pure=False)() for task in tasks]
    indices = {call.key: index for index, call in enumerate(calls)}
    if client is not None:
        from distributed import as_completed

        for future in as_completed(client.compute(calls, optimize_graph=False)):
            finished(indices[future.key], future.result())
        return

    def after_task(key: Any, result: Any, *_: Any) -> None:
        if key in indices:
            finished(indices[key], result)

    dask.compute(calls, optimize_graph=False, callbacks=[(None, None, None, after_task, None)])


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
        results = _get_locally(graph, keys, progress)
    else:
        results = _get_from_cluster(client, graph, keys, progress)
    finishers = (one.__dask_postcompute__() for one in collections)
    pairs = zip(results, finishers, strict=True)
    return repack([finish(result, *arguments) for result, (finish, arguments) in pairs])[0]


def _get_locally(graph: Any, keys: list[Any], progress: Progress) -> Any:
    from dask.core import flatten
    from dask.threaded import get

    wanted = set(flatten(keys))
    left = set(wanted)

    def after_task(key: Any, *_: Any) -> None:
        left.discard(key)
        progress(1 - len(left) / len(wanted))

    return get(graph, keys, callbacks=[(None, None, None, after_task, None)])


def _get_from_cluster(client: Any, graph: Any, keys: list[Any], progress: Progress) -> Any:
    from dask.core import flatten
    from distributed import as_completed

    nested = client.get(graph, keys, sync=False)
    futures = list(flatten(nested))
    for done, future in enumerate(as_completed(futures), start=1):
        if future.status != "finished":
            future.result()
        progress(done / len(futures))
    return client.gather(nested)


@contextmanager
def _silenced(library: str) -> Iterator[None]:
    """Failures reach the user as one line; the library would log each with a traceback too."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def _connect(address: str) -> Any:
    import asyncio

    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask's cluster support; install csrecover[cluster]"
        ) from error
    # Importing it sets its logging up afresh.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    try:
        # A client waits for ever on a port that accepts its connection and then says nothing.
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS))
        return distributed.Client(address, timeout=_REPLY_SECONDS)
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


def _prepare(client: Any, address: str, methods: list[str], priors: list[str]) -> None:
    """Limit each worker's BLAS, and check that it has what the work needs."""

    # Nested, so that it travels by value and runs where csrecover is not installed.
    def lacking(methods: list[str], priors: list[str]) -> str | None:
        try:
            import scipy.linalg  # noqa: F401
            from threadpoolctl import threadpool_limits

            import csrecover
        except ImportError:
            return "csrecover; install it"
        threadpool_limits(1)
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
    if problem := client.run_on_scheduler(lacking, [], []):
        raise InputError(f"the scheduler at {address} lacks {problem} there and restart it")
    # A worker that dies just now is the scheduler's business, not an error.
    for worker, problem in sorted(client.run(lacking, methods, priors, on_error="ignore").items()):
        if problem:
            raise InputError(f"the worker at {worker} lacks {problem} there and restart the worker")


@contextmanager
def _cluster_failures(address: str) -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise InputError(
            "one piece of work killed several workers in turn, probably for lack of memory; "
            "use a smaller --tile or give the workers more"
        ) from error
    except (CancelledError, CommClosedError) as error:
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
