"""A whole benchmark: the runs that are still to make, and the report."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from csrecover.benchmark.folder import RUNS, Folder
from csrecover.benchmark.job import Job
from csrecover.benchmark.l1_settings import L1Settings
from csrecover.benchmark.plan import Selection, plan
from csrecover.benchmark.runner import run_jobs
from csrecover.benchmark.runs import Key, Run, read_runs
from csrecover.benchmark.suite import Suite
from csrecover.benchmark.suites.registry import get_suite
from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.progress import Progress


def run_benchmark(
    *suites: str | Suite,
    methods: Sequence[str | Method] = (),
    problems: Sequence[str] = (),
    sizes: Sequence[int] = (),
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float = 60.0,
    out: str | Path | None = None,
    force: bool = False,
    spikes: int | None = None,
    weight: float | str | None = None,
    stop: str | None = None,
    full_system: bool = False,
) -> list[Run]:
    """Run methods on suites, as `csrecover benchmark` does. Nothing need be installed as a plugin.

    Args:
        suites: names, such as "standard" or "hu2014", or `Suite`s.
        methods: names or `Method`s, in place of each suite's own.
        problems, sizes: run only these.
        tol, max_iter: in place of each suite's own.
        time_limit: a run fails after this many seconds.
        out: a folder for runs.csv, the tables, the figures and report.html. Runs that it already
            holds are not made again, unless `force` is set.
        spikes, weight, stop, full_system: for the `sparse` and `images` suites, as the command's
            flags are. A weight such as "0.5%" is a share of the one that gives zero.

    Returns:
        A row for each run, with the columns of runs.csv as attributes.

    Examples:
        >>> cubic = Problem("cubic", lambda x: x**3 + x - 1, 5, n=100)
        >>> runs = run_benchmark(Suite("mine", [cubic]), methods=["mls", "cgd_xz"])
        >>> [(run.method, run.converged) for run in runs]
        [('mls', True), ('cgd_xz', True)]
    """
    if not suites or not all(isinstance(suite, str | Suite) for suite in suites):
        raise InputError('give suites by name or as csrecover.Suite, as in run_benchmark("hu2014")')
    for name, value in (("methods", methods), ("problems", problems), ("sizes", sizes)):
        if isinstance(value, str | Method | int):
            raise InputError(f"{name} must be a list; put it in square brackets")
    chosen = [get_suite(suite) if isinstance(suite, str) else suite for suite in suites]
    chosen = [replace(suite, methods=methods or suite.methods) for suite in chosen]
    settings = L1Settings((), spikes, weight, tol, max_iter, stop, full_system)
    jobs = plan(chosen, (), Selection((), problems, sizes), settings)
    session = Session(jobs, None if out is None else Path(out), time_limit, force)
    runs = session.run(lambda share: None)
    session.report(lambda share: None)
    return runs


@dataclass
class Session:
    """Jobs, and the folder that keeps their rows. `done` holds the rows so far."""

    jobs: list[Job]
    out: Path | None
    time_limit: float
    force: bool
    done: dict[Key, Run] = field(init=False)

    def __post_init__(self) -> None:
        if not self.time_limit > 0:
            raise InputError(f"the time limit must be positive seconds, not {self.time_limit}")
        if self.out is not None and not (self.out / RUNS).exists():
            _protect(self.out, self.force)
        self._folder = folder = None if self.out is None else Folder(self.out)
        resumed = self.jobs if folder and not self.force else []
        saved = (folder.saved(job, self.time_limit) for job in resumed if folder)
        self.done = {run.key: run for run in saved if run}

    def run(
        self, progress: Progress, workers: int | None = None, scheduler: str | None = None
    ) -> list[Run]:
        """Make the runs that are not done, and return a row for every job."""

        def finished(run: Run, picture: Vector | None) -> None:
            self.done[run.key] = self._folder.save(run, picture) if self._folder else run
            progress(len(self.done) / len(self.jobs))

        progress(len(self.done) / len(self.jobs))
        pending = [job for job in self.jobs if job.key not in self.done]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            run_jobs(pending, finished, self.time_limit, workers, scheduler)
        return [self.done[job.key] for job in self.jobs]

    def report(self, progress: Progress) -> Path | None:
        """Write the report on all that the folder holds, and return its page."""
        if self._folder is None:
            return None
        path = self._folder.path
        return _write_report(self._folder.tidy(self.jobs), path / RUNS, path, progress)


def rebuild_report(
    source: Path,
    suites: Sequence[str],
    selection: Selection,
    out: Path | None,
    force: bool,
    progress: Progress,
) -> tuple[list[Run], Path]:
    """Report on the chosen rows of a runs.csv or its folder. Returns them, and the page."""
    file = source / RUNS if source.is_dir() else source
    runs = read_runs(file)
    if not runs:
        raise InputError(f"{file} holds no runs; make some with `csrecover benchmark --out`")
    if absent := set(suites) - {run.suite for run in runs}:
        raise InputError(f"{file} has no run of suite {min(absent)}; leave it out")
    chosen = selection.choose([run.key for run in runs if not suites or run.suite in suites])
    runs = [run for run in runs if run.key in chosen]
    if out is not None and out.resolve() != file.parent.resolve():
        _protect(out, force)
    return runs, _write_report(runs, file, out or file.parent, progress)


def _protect(out: Path, force: bool) -> None:
    """A report's files may be replaced where they belong to a runs.csv, and nowhere else."""
    if out.is_file():
        raise InputError(f"{out} is a file; give --out a folder")
    for path in (out / name for name in ("report.html", "tables.md", "tables.tex")):
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another --out, or pass --force to replace it")


def _write_report(runs: list[Run], file: Path, out: Path, progress: Progress) -> Path:
    # Matplotlib is slow to import.
    from csrecover.benchmark.report.write import write_report

    return write_report(runs, file.parent, out, progress, file.name)
