"""A whole benchmark: the runs that are still to make, and the report."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from csrecover.benchmark.baselines import get_baseline
from csrecover.benchmark.folder import RUNS, Folder
from csrecover.benchmark.job import Job, forget_cases
from csrecover.benchmark.l1_settings import L1Settings
from csrecover.benchmark.labels import Labelling, role_of
from csrecover.benchmark.plan import Selection, Wishes, plan
from csrecover.benchmark.runs import Key, Run, read_runs
from csrecover.benchmark.suite import Outcome, Suite
from csrecover.benchmark.suites.registry import get_suite
from csrecover.engine.method import Method
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.progress import Progress

Solver = str | Callable[..., Any]


def run_benchmark(
    *suites: str | Suite,
    methods: Sequence[str | Method] = (),
    baselines: Sequence[Solver] | Mapping[str, Solver] = (),
    problems: Sequence[str] = (),
    sizes: Sequence[int] = (),
    repeats: int = 1,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float = 60.0,
    out: str | Path | None = None,
    force: bool = False,
    labels: Mapping[str, str] | None = None,
    own: Sequence[str] = (),
    spikes: int | None = None,
    weight: float | str | None = None,
    stop: str | None = None,
    full_system: bool = False,
    continuation: bool = False,
) -> list[Run]:
    """Run methods on suites, as `csrecover benchmark` does. Nothing need be installed as a plugin.

    Args:
        suites: names, such as "standard" or "hu2014", or `Suite`s of `Problem`s or `Model`s.
        methods: names or `Method`s, in place of each suite's own.
        baselines: whole solvers to run under the same stopping rule: "fista" and "admm" for ℓ1
            problems, "df-sane" and "krylov" for equations, or functions `solver(A, b, weight, x0)`
            and `solver(F, x0)`. A dict gives each a name.
        problems: run only the problems of these names.
        sizes: run only these numbers of unknowns.
        repeats: run each case so often, with new random starts and data.
        tol: in place of each suite's own tolerance.
        max_iter: in place of each suite's own limits.
        time_limit: a run fails after this many seconds.
        out: a folder for runs.csv, the tables, the figures and report.html. Runs that it already
            holds are not made again, unless `force` is set.
        force: make every run again.
        labels: what the report calls a method, by its name.
        own: the names of the methods to draw thick. By default, those that are not published.
        spikes: the number of non-zeros in each signal of the `sparse` suite.
        weight: that of ℓ1 problems. Text such as "0.5%" is a share of the one that gives zero.
        stop: how ℓ1 problems end: "gap", "objective" or "residual".
        full_system: solve ℓ1 problems in one run on all the unknowns, as papers do.
        continuation: lower the weight to its value in ten stages, on the full system.

    Returns:
        A row for each run, with the columns of runs.csv as attributes.

    Examples:
        >>> cubic = Problem("cubic", lambda x: x**3 + x - 1, 5, n=100)
        >>> runs = run_benchmark(Suite("mine", [cubic]), methods=["mls"], baselines=["df-sane"])
        >>> [(run.method, run.converged) for run in runs]
        [('mls', True), ('df-sane', True)]
    """
    given = dict(locals())
    if not suites or not all(isinstance(suite, str | Suite) for suite in suites):
        raise InputError('give suites by name or as csrecover.Suite, as in run_benchmark("hu2014")')
    for name in ("methods", "baselines", "problems", "sizes", "own"):
        if isinstance(given[name], str | Method | int) or callable(given[name]):
            raise InputError(f"{name} must be a list; put it in square brackets")
    if not isinstance(labels, Mapping | None):
        raise InputError('labels must be a dict, such as {"mls": "Algorithm 1"}')
    chosen = [get_suite(suite) if isinstance(suite, str) else suite for suite in suites]
    chosen = [replace(suite, methods=methods or suite.methods) for suite in chosen]
    if isinstance(baselines, Mapping):
        solvers = [get_baseline(solver, str(name)) for name, solver in baselines.items()]
    else:
        solvers = [get_baseline(solver) for solver in baselines]
    settings = L1Settings((), spikes, weight, tol, max_iter, stop, full_system, continuation)
    jobs = plan(chosen, Wishes((), solvers, Selection((), problems, sizes), settings, repeats))
    folder, labelling = None if out is None else Path(out), Labelling(labels or {}, own)
    session = Session(jobs, folder, time_limit, force, labelling, _as_call(given))
    session.run(lambda share: None)
    session.report(lambda share: None)
    return session.rows()


def _as_call(given: dict[str, Any]) -> str:
    """The call of `run_benchmark`, with its objects by name."""

    def shown(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{key!r}: {shown(one)}" for key, one in value.items()) + "}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(shown, value))}]"
        if isinstance(value, Suite | Method) or callable(value):
            return getattr(value, "name", None) or getattr(value, "__name__", type(value).__name__)
        return repr(str(value) if isinstance(value, Path) else value)

    defaults = run_benchmark.__kwdefaults__ or {}
    named = [f"{k}={shown(given[k])}" for k in defaults if given[k] is not defaults[k]]
    return f"csrecover.run_benchmark({', '.join([*map(shown, given['suites']), *named])})"


@dataclass
class Session:
    """Jobs, and the folder that keeps their rows.

    Attributes:
        again: make the runs that the folder holds again. `force` implies it, and also lets the
            report replace files that are not its own.
        command: what asked for the runs, for the record.
        done: the rows so far.
    """

    jobs: list[Job]
    out: Path | None
    time_limit: float
    force: bool
    labelling: Labelling = field(default_factory=Labelling)
    command: str = ""
    again: bool = False
    done: dict[Key, Run] = field(init=False)

    def __post_init__(self) -> None:
        if not self.time_limit > 0:
            raise InputError(f"the time limit must be positive seconds, not {self.time_limit}")
        is_new = self.out is None or not (self.out / RUNS).exists()
        if self.out is not None and is_new:
            _protect(self.out, self.force)
        names = [job.method.name for job in self.jobs]
        # A mistaken label should leave no new folder behind.
        if is_new:
            self.labelling.by_name(list(dict.fromkeys(names)))
        self._folder = folder = None if self.out is None else Folder(self.out)
        self.labelling.by_name(list(dict.fromkeys([*names, *(folder.methods if folder else [])])))
        self._by_key = {job.key: job for job in self.jobs}
        forget_cases()
        # A hash is taken before any run, as a run with limited threads may round differently.
        self._hashes = {job.key: job.data_hash for job in self.jobs if folder}
        resumed = self.jobs if folder and not (self.force or self.again) else []
        saved = (folder.saved(job, self.time_limit) for job in resumed if folder)
        self.done = {run.key: run for run in saved if run}

    @property
    def pending(self) -> list[Job]:
        return [job for job in self.jobs if job.key not in self.done]

    def record(self, run: Run, outcome: Outcome) -> None:
        role, data_hash = role_of(self._by_key[run.key].method), self._hashes.get(run.key, "")
        run = replace(run, method_role=role, data_hash=data_hash, command=self.command)
        if self._folder:
            run = self._folder.save(run, outcome.picture, outcome.references)
        self.done[run.key] = run

    def run(self, progress: Progress, *workers: Any) -> None:
        """Make the runs that are not done. `workers` are the last arguments of `run_jobs`."""
        # Dask is slow to import, and `simulate` does without it.
        from csrecover.benchmark.runner import run_jobs

        def finished(run: Run, outcome: Outcome) -> None:
            self.record(run, outcome)
            progress(len(self.done) / len(self.jobs))

        progress(len(self.done) / len(self.jobs))
        try:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                run_jobs(self.pending, finished, self.time_limit, *workers)
        finally:
            forget_cases()

    def report(self, progress: Progress) -> Path | None:
        """Label the rows, write the report on all that the folder holds, and return its page."""
        if self._folder is None:
            runs = self.labelling.applied(list(self.done.values()))
        else:
            runs = self._folder.tidy(self.jobs, self.labelling)
        self.done = {run.key: run for run in runs if run.key in self._by_key}
        if self._folder is None:
            return None
        return _write_report(runs, self._folder.path / RUNS, self._folder.path, progress)

    def rows(self) -> list[Run]:
        """One for every job."""
        return [self.done[job.key] for job in self.jobs]


def rebuild_report(
    source: Path,
    suites: Sequence[str],
    selection: Selection,
    labelling: Labelling,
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
    runs = [run for run in labelling.applied(runs) if run.key in chosen]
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
