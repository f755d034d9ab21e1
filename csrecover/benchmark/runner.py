"""Runs jobs one after another, in local processes or on a Dask cluster."""

import signal
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager
from typing import Any

import dask
from dask.callbacks import Callback
from threadpoolctl import threadpool_limits

from csrecover.benchmark.job import Job, run_job
from csrecover.benchmark.plan import own_methods
from csrecover.benchmark.registry import get_suite
from csrecover.benchmark.runs import Key, Run
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.methods.registry import get_method, registered
from csrecover.pipeline.workers import workers

Finished = Callable[[Run, Vector | None], None]


def run_jobs(
    jobs: Sequence[Job],
    finished: Finished,
    time_limit: float,
    count: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Call `finished` as each run ends. With no `count` or `scheduler`, one runs at a time."""
    with _place(jobs, count, scheduler) as client:
        if client is not None:
            _on_cluster(client, jobs, finished, time_limit)
        elif count is not None and count > 1:
            _in_processes(jobs, finished, time_limit)
        else:
            for job in jobs:
                finished(*run_job(job, time_limit))


def _place(
    jobs: Sequence[Job], count: int | None, scheduler: str | None
) -> AbstractContextManager[Any]:
    methods = sorted({job.method.name for job in jobs} & set(registered()))
    return workers(1 if count is None and scheduler is None else count, scheduler, methods)


def _run_named(labels: dict[str, Any], time_limit: float) -> tuple[Run, Vector | None]:
    """Jobs travel as labels and are looked up again, so a plugin's need not be picklable."""
    key = Key(**labels)
    try:
        suite = get_suite(key.suite)
        method = own_methods(suite).get(key.method) or get_method(key.method)
        job = next(j for case in suite.problems if (j := Job(suite, case, method)).key == key)
    except (InputError, StopIteration):
        raise InputError(
            f"a worker lacks problem {key.problem} of suite {key.suite}, or method {key.method}; "
            "install the same plugins there and restart it"
        ) from None
    return run_job(job, time_limit)


def _on_cluster(client: Any, jobs: Sequence[Job], finished: Finished, time_limit: float) -> None:
    from distributed import as_completed

    labels = [job.key._asdict() for job in jobs]
    futures = client.map(_run_named, labels, time_limit=time_limit, pure=False)
    for future in as_completed(futures):
        finished(*future.result())


def _start_process() -> None:
    import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)

    threadpool_limits(1)
    # The parent has given the warnings about plugins, and the rows tell of failures.
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _in_processes(jobs: Sequence[Job], finished: Finished, time_limit: float) -> None:
    # Threads would spend their time waiting for the interpreter's lock, and be timed doing so.
    tasks = [dask.delayed(_run_named)(job.key._asdict(), time_limit) for job in jobs]
    try:
        with Callback(posttask=lambda key, result, *_: finished(*result)):
            dask.compute(*tasks, scheduler="processes", chunksize=1, initializer=_start_process)
    except BrokenProcessPool:
        raise InputError(
            "a worker process died; run again with fewer --workers, or with none to find the cause"
        ) from None
