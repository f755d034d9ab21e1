"""Spreading jobs over the workers: small files one to a task, large ones tile by tile."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from csrecover.cli.restoring.job import open_job
from csrecover.cli.restoring.outcome import Failure, Outcome
from csrecover.cli.restoring.plan import Job
from csrecover.cli.restoring.settings import Settings
from csrecover.pipeline.workers import run_each
from csrecover.progress import Progress
from csrecover.recovery.threads import limit_threads


def run_one(job: Job, settings: Settings, client: Any, cores: int, progress: Progress) -> Outcome:
    """Give one file all the workers."""
    opened = open_job(job, settings)
    if client is not None or opened.in_pieces:
        return opened.run_in_pieces(client, progress)
    with limit_threads(cores):
        return opened.run_whole(progress)


def run_many(
    jobs: Sequence[Job],
    settings: Settings,
    client: Any,
    cores: int,
    progress: Progress,
    finished: Callable[[Job, Outcome | Failure], None],
) -> None:
    """Restore every file that can be restored."""
    shares = [0.0] * len(jobs)
    stopped = threading.Event()
    large: list[int] = []

    def advance(index: int, share: float) -> None:
        # Ctrl-C reaches the main thread only; this ends the others.
        if stopped.is_set():
            raise _Stopped
        shares[index] = share
        progress(sum(shares) / len(shares))

    def conclude(index: int, outcome: Outcome | Failure | None) -> None:
        if outcome is None:
            large.append(index)
        else:
            advance(index, 1.0)
            finished(jobs[index], outcome)

    if client is None:
        threads = max(1, cores // len(jobs))
        tasks = [
            partial(_run_if_small, job, settings, threads, partial(advance, index))
            for index, job in enumerate(jobs)
        ]
    else:
        remote = _for_workers(settings)
        tasks = [
            partial(
                _run_if_small, Job(_absolute(job.source), job.output.absolute()), remote, 1, _ignore
            )
            for job in jobs
        ]
    try:
        run_each(tasks, client, conclude)
        for index in sorted(large):
            run = partial(run_one, jobs[index], settings, client, cores, partial(advance, index))
            conclude(index, _attempt(jobs[index], run))
    finally:
        stopped.set()


class _Stopped(BaseException):
    """The command is ending, so a task should too."""


def _run_if_small(
    job: Job, settings: Settings, threads: int, progress: Progress
) -> Outcome | Failure | None:
    def run() -> Outcome | None:
        opened = open_job(job, settings)
        with limit_threads(threads):
            return None if opened.in_pieces else opened.run_whole(progress)

    return _attempt(job, run)


def _attempt(job: Job, run: Callable[[], Outcome | None]) -> Outcome | Failure | None:
    try:
        return run()
    except (ValueError, ArithmeticError) as error:  # InputError, or numbers that a solver chokes on
        named = Path(job.source).name.partition(":")[0] in str(error)
        return Failure(str(error) if named else f"{job.source}: {error}")
    except MemoryError:
        return Failure(f"{job.source}: out of memory; use a smaller --tile or fewer --workers")


def _for_workers(settings: Settings) -> Settings:
    """Workers have working folders of their own."""
    return replace(
        settings,
        missing=settings.missing and _absolute(settings.missing),
        reference=settings.reference and _absolute(settings.reference),
    )


def _absolute(spec: str) -> str:
    return str(Path(spec).absolute())


def _ignore(share: float) -> None:
    """A worker has no progress bar."""
