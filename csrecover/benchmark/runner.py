"""Runs jobs one after another, in local processes or on a Dask cluster."""

import pickle
import signal
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import dask
from threadpoolctl import threadpool_limits

from csrecover.benchmark.equations import previous_point
from csrecover.benchmark.job import Job, run_job
from csrecover.benchmark.plan import Wishes, plan
from csrecover.benchmark.runs import Key, Run
from csrecover.benchmark.suite import Outcome, Problem
from csrecover.benchmark.suites.registry import get_suite
from csrecover.errors import InputError
from csrecover.methods.registry import registered
from csrecover.methods.settings import split_name
from csrecover.pipeline.workers import workers

Finished = Callable[[Run, Outcome], None]
Work = Callable[[tuple[Any, ...]], tuple[Run, Outcome]]


def run_jobs(
    jobs: Sequence[Job],
    finished: Finished,
    time_limit: float,
    count: int | None = None,
    scheduler: str | None = None,
    asked: tuple[Sequence[str], Wishes] | None = None,
) -> None:
    """Call `finished` as each run ends. With no `count` or `scheduler`, one runs at a time.

    Workers need what was `asked`: the names of the suites, and the wishes.
    """
    with _place(jobs, count, scheduler) as client:
        if client is None and (count or 1) == 1:
            for job in jobs:
                finished(*run_job(job, time_limit))
            return
        work = partial(_run_order, request=pickle.dumps(asked), time_limit=time_limit)
        if client is not None:
            _on_cluster(client, jobs, finished, work)
        else:
            _in_processes(jobs, finished, work, count)


def _place(
    jobs: Sequence[Job], count: int | None, scheduler: str | None
) -> AbstractContextManager[Any]:
    names = {job.method.name for job in jobs}
    methods = sorted(name for name in names if {name, split_name(name)[0]} & set(registered()))
    return workers(1 if count is None and scheduler is None else count, scheduler, methods)


def _order(job: Job) -> tuple[Any, ...]:
    """A job as its key, with its starting points, which a worker must not draw again."""
    case, starts = job.case, {}
    # A start that raises does so again in the worker, which makes a row of it.
    with suppress(Exception):
        if isinstance(case, Problem) and (callable(case.x0) or callable(case.previous_x)):
            starts = {"x0": case.first_point(), "previous_x": previous_point(case)}
    return tuple(job.key), starts


@lru_cache(maxsize=1)
def _planned(request: bytes) -> dict[Key, Job]:
    """Workers make the plan for themselves, so that a plugin's objects need not be picklable."""
    suites, wishes = pickle.loads(request)
    return {job.key: job for job in plan(map(get_suite, suites), wishes)}


def _run_order(order: tuple[Any, ...], request: bytes, time_limit: float) -> tuple[Run, Outcome]:
    key, starts = Key(*order[0]), order[1]
    try:
        job = _planned(request)[key]
    except (InputError, KeyError):
        raise InputError(
            f"a worker lacks problem {key.problem} of suite {key.suite}, or one of the methods; "
            "install the same plugins there and restart it"
        ) from None
    run, outcome = run_job(
        replace(job, case=replace(job.case, **starts)) if starts else job, time_limit
    )
    return run, replace(outcome, estimate=None, trace=(), history=None)


def _on_cluster(client: Any, jobs: Sequence[Job], finished: Finished, work: Work) -> None:
    from distributed import as_completed

    futures = client.map(work, [_order(job) for job in jobs], pure=False)
    for future in as_completed(futures, loop=client.loop):
        finished(*future.result())


def _start_process() -> None:
    import scipy.linalg  # noqa: F401  (only a BLAS that is already loaded can be limited)

    threadpool_limits(1)
    # The parent has given the warnings about plugins, and the rows tell of failures.
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _in_processes(jobs: Sequence[Job], finished: Finished, work: Work, count: int | None) -> None:
    # Threads would spend their time waiting for the interpreter's lock, and be timed doing so.
    tasks = [dask.delayed(partial(work, _order(job)), pure=False)() for job in jobs]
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
