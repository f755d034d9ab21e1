"""The command from its checked arguments to its exit status."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from csrecover.cli import terminal
from csrecover.cli.figures import check_figure
from csrecover.cli.restoring.batch import run_many, run_one
from csrecover.cli.restoring.outcome import Failure, Skipped
from csrecover.cli.restoring.plan import Job, is_batch, plan_jobs
from csrecover.cli.restoring.report import BatchReport, report_one
from csrecover.cli.restoring.settings import Settings
from csrecover.errors import InputError
from csrecover.files.arrays import split_spec
from csrecover.files.atomic import check_output
from csrecover.files.companions import read_kernel
from csrecover.files.guards import format_of_file
from csrecover.imaging.kernels import as_kernel, is_named_kernel
from csrecover.imaging.settings import check_numbers
from csrecover.methods.registry import get_method
from csrecover.pipeline.workers import check_shared, core_count, workers
from csrecover.recovery.priors.registry import get_prior


@dataclass(frozen=True)
class Conduct:
    """Options that do not change any result."""

    workers: int | None
    scheduler: str | None
    force: bool
    as_json: bool
    quiet: bool


def run(inputs: Sequence[str], output: str | None, settings: Settings, conduct: Conduct) -> bool:
    """Restore the inputs; true if every one converged or was already done."""
    _check_choices(settings)
    if settings.blur is not None and not is_named_kernel(settings.blur):
        settings = replace(settings, kernel=_kernel(settings.blur, settings.size_limit))
    companions = _companions(settings)
    batch = is_batch(inputs)
    if batch and settings.plot:
        raise InputError("--plot draws one image; give it a single input")
    if not batch:
        format_of_file(split_spec(inputs[0])[0])
    jobs = plan_jobs(inputs, output, companions, settings.kspace)
    with _tidy_termination():
        if batch:
            return _run_batch(jobs, settings, conduct, companions)
        return _run_single(jobs[0], settings, conduct, companions)


def _check_choices(settings: Settings) -> None:
    """A bad option is bad usage, and not a failure of each file in turn."""
    choices = settings.choices
    get_method(choices["method"])
    check_numbers(settings.upscale, choices["noise"], choices["strength"], settings.tile)
    if choices["prior"] is not None:
        get_prior(choices["prior"], 2)
    if settings.blur is not None and is_named_kernel(settings.blur):
        as_kernel(settings.blur, 2)


def _kernel(spec: str, size_limit: float | None) -> np.ndarray:
    if not split_spec(spec)[0].exists():
        raise InputError(
            f"--blur {spec}: no such file; name a kernel file, or one of gaussian:1.5, disk:3, "
            "box:9 and motion:15,30"
        )
    return read_kernel(spec, size_limit)


def _companions(settings: Settings) -> list[Path]:
    kernel = None if settings.kernel is None else settings.blur
    paths = [
        split_spec(s)[0] for s in (kernel, settings.missing, settings.reference) if s is not None
    ]
    for path in paths:
        format_of_file(path)
    return paths


def _run_single(job: Job, settings: Settings, conduct: Conduct, companions: list[Path]) -> bool:
    inputs = [split_spec(job.source)[0], *companions]
    check_output(job.output, force=conduct.force, inputs=inputs)
    if settings.plot:
        if settings.plot.resolve() == job.output.resolve():
            raise InputError(f"{settings.plot} is also the output; give --plot another name")
        check_output(settings.plot, force=conduct.force, inputs=inputs)
        check_figure(settings.plot, conduct.force)
    with (
        workers(conduct.workers, conduct.scheduler, _methods(settings)) as client,
        terminal.progress_bar(Path(job.source).name, conduct.quiet) as progress,
    ):
        check_shared(client, [*inputs, job.output.parent])
        outcome = run_one(job, settings, client, conduct.workers or core_count(), progress)
    report_one(job, outcome, conduct.as_json, noise_given=settings.choices["noise"] is not None)
    return outcome.success


def _run_batch(
    jobs: list[Job], settings: Settings, conduct: Conduct, companions: list[Path]
) -> bool:
    report, pending = BatchReport(jobs, conduct.as_json), []
    with workers(conduct.workers, conduct.scheduler, _methods(settings)) as client:
        for job in jobs:
            if verdict := _without_work(job, conduct.force, companions):
                report.add(job, verdict)
            else:
                pending.append(job)
        if pending:
            sources = {split_spec(job.source)[0].parent for job in pending}
            check_shared(client, [*sources, *{job.output.parent for job in pending}, *companions])
            with terminal.progress_bar(f"{len(pending)} files", conduct.quiet) as progress:
                cores = conduct.workers or core_count()
                run_many(pending, settings, client, cores, progress, report.add)
    report.close()
    return report.success


def _without_work(job: Job, force: bool, companions: list[Path]) -> Skipped | Failure | None:
    source = split_spec(job.source)[0]
    try:
        format_of_file(source)
        check_output(job.output, force=True, inputs=[source, *companions])
    except InputError as error:
        return Failure(str(error))
    # Writes are atomic, so an output that exists is complete.
    return Skipped() if job.output.exists() and not force else None


def _methods(settings: Settings) -> list[str]:
    return [name] if (name := settings.choices["method"]) else []


@contextmanager
def _tidy_termination() -> Iterator[None]:
    """Let `kill`, or a job scheduler's time limit, remove temporary files as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
