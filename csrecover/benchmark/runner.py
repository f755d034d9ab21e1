"""Runs jobs one after another, in local processes or on a Dask cluster."""

import signal
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import dask
from threadpoolctl import threadpool_limits

from csrecover.benchmark.job import Job, run_job
from csrecover.benchmark.plan import own_methods, with_rule
from csrecover.benchmark.runs import Key, Run
from csrecover.benchmark.suites.registry import get_suite
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.methods.registry import get_method, registered
from csrecover.methods.settings import split_name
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
            _in_processes(jobs, finished, time_limit, count)
        else:
            for job in jobs:
                finished(*run_job(job, time_limit))


def _place(
    jobs: Sequence[Job], count: int | None, scheduler: str | None
) -> AbstractContextManager[Any]:
    names = {job.method.name for job in jobs}
    methods = sorted(name for name in names if {name, split_name(name)[0]} & set(registered()))
    return workers(1 if count is None and scheduler is None else count, scheduler, methods)


def _labels(job: Job) -> dict[str, Any]:
    suite = job.suite
    rule = {
        "tol": suite.tol if job.other_rule else None,
        "max_iter": suite.max_iter if job.other_rule and suite.max_evaluations is None else None,
    }
    return {"key": job.key._asdict(), "rule": rule}


def _run_named(labels: dict[str, Any], time_limit: float) -> tuple[Run, Vector | None]:
    """Jobs travel as labels and are looked up again, so a plugin's need not be picklable."""
    key = Key(**labels["key"])
    try:
        suite = get_suite(key.suite)
        method = own_methods(suite).get(key.method) or get_method(key.method)
        job = next(j for case in suite.problems if (j := Job(suite, case, method)).key == key)
    except (InputError, StopIteration):
        raise InputError(
            f"a worker lacks problem {key.problem} of suite {key.suite}, or method {key.method}; "
            "install the same plugins there and restart it"
        ) from None
    ruled = with_rule(suite, **labels["rule"])
    return run_job(replace(job, suite=ruled, other_rule=ruled is not suite), time_limit)


def _on_cluster(client: Any, jobs: Sequence[Job], finished: Finished, time_limit: float) -> None:
    from distributed import as_completed

    labels = [_labels(job) for job in jobs]
    futures = client.map(_run_named, labels, time_limit=time_limit, pure=False)
    for future in as_completed(futures, loop=client.loop):
        finished(*future.result())


def _start_process() -> None:
    import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)

    threadpool_limits(1)
    # The parent has given the warnings about plugins, and the rows tell of failures.
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _in_processes(jobs: Sequence[Job], finished: Finished, time_limit: float, count: int) -> None:
    # Threads would spend their time waiting for the interpreter's lock, and be timed doing so.
    tasks = [dask.delayed(_run_named)(_labels(job), time_limit) for job in jobs]
    try:
        dask.compute(
            *tasks,
            scheduler="processes",
            num_workers=count,
            chunksize=1,
            initializer=_start_process,
            callbacks=[(None, None, None, lambda key, result, *_: finished(*result), None)],
        )
    except BrokenProcessPool:
        raise InputError(
            "a worker process died; run again with fewer --workers, or with none to find the cause"
        ) from None
