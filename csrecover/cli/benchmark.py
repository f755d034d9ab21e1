"""`csrecover benchmark`: compare methods on suites of problems."""

import warnings
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csrecover.cli import options, terminal
from csrecover.cli.options import option
from csrecover.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from csrecover.benchmark.folder import Folder
    from csrecover.benchmark.job import Job
    from csrecover.benchmark.plan import Selection
    from csrecover.benchmark.runs import Run

_QUICK_SIZE = 1000


Suites = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="SUITE", help=f"See --list (default: standard, up to n = {_QUICK_SIZE})."
    ),
]
Added = Annotated[
    list[str] | None, option("--method", "NAME", "Add this method to the suite's own; repeatable.")
]
Only = Annotated[
    list[str] | None, option("--only", "NAME", "Run this method, not the suite's own; repeatable.")
]
Problems = Annotated[
    list[str] | None, option("--problem", "NAME", "Run only this problem; repeatable.")
]
Sizes = Annotated[list[int] | None, option("--size", "N", "Run only this size; repeatable.")]
MaxSize = Annotated[int | None, option("--max-size", "N", "Leave out larger problems.")]
Out = Annotated[
    Path | None,
    option("--out", "DIR", "Write runs.csv, tables, figures and report.html; resumes."),
]
Report = Annotated[
    Path | None, option("--report", "RUNS", "Run nothing: report on a runs.csv or its folder.")
]
TimeLimit = Annotated[
    float, option("--time-limit", "SECONDS", "Fail a run that takes longer (default: 60).")
]
Workers = Annotated[
    int | None, option("--workers", "N", "Run in N processes (default: 1, for the truest times).")
]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on a Dask cluster.")]
Listing = Annotated[bool, typer.Option("--list", help="List the suites.")]
Force = Annotated[bool, typer.Option("--force", help="Run again what --out already holds.")]


def benchmark(
    suites: Suites = None,
    added: Added = None,
    only: Only = None,
    problems: Problems = None,
    sizes: Sizes = None,
    max_size: MaxSize = None,
    out: Out = None,
    report: Report = None,
    time_limit: TimeLimit = 60.0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    listing: Listing = False,
    force: Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Compare methods on test problems, or reproduce a paper's tables.

    A run that does not converge is a result like any other; the exit status is 1 if one raised.
    """
    from csrecover.benchmark.folder import Folder
    from csrecover.benchmark.plan import Selection, plan
    from csrecover.benchmark.registry import get_suite

    if listing:
        return _list_suites(as_json)
    if not time_limit > 0:
        raise InputError(f"--time-limit must be a positive number of seconds, not {time_limit}")
    if out is not None and out.is_file():
        raise InputError(f"{out} is a file; give --out a folder")
    quick = not (suites or sizes or report) and max_size is None
    selection = Selection(
        only or (), problems or (), sizes or (), _QUICK_SIZE if quick else max_size
    )
    if report is not None:
        if added or workers or scheduler:
            raise InputError("--report runs nothing; drop --method, --workers and --scheduler")
        return _rebuild(report, suites or [], selection, out, force, as_json, quiet)
    jobs = plan(map(get_suite, dict.fromkeys(suites or ["standard"])), added or [], selection)
    if out is not None and not (out / "runs.csv").exists():
        _protect(out, force)
    folder = Folder(out) if out is not None else None
    runs = _run(jobs, folder, time_limit, workers, scheduler, force, quiet)
    # Files first, so that a reader who closes the pipe early costs none of them.
    page = _write_report(folder.tidy(jobs), folder.path, folder.path, quiet) if folder else None
    _show(runs, page, as_json)
    if quick and not as_json:
        terminal.say(f"Sizes up to {_QUICK_SIZE}; `csrecover benchmark standard` runs them all.")
    _end_on_errors(runs)


def _list_suites(as_json: bool) -> None:
    from csrecover.benchmark.registry import registered

    header = ["suite", "package", "cases", "summary"]
    rows = [
        [name, offer.package, len(offer.item.problems), offer.item.summary]
        for name, offer in registered().items()
    ]
    if not as_json:
        return terminal.say_table(header, rows, labels=4)
    for row in rows:
        terminal.say_json(dict(zip(header, row, strict=True)))


def _protect(out: Path, force: bool) -> None:
    """A report's files may be replaced where they belong to a runs.csv, and nowhere else."""
    for path in (out / name for name in ("report.html", "tables.md", "tables.tex")):
        if path.exists() and not force:
            raise InputError(f"{path} exists; choose another --out, or pass --force to replace it")


def _run(
    jobs: "list[Job]",
    folder: "Folder | None",
    time_limit: float,
    workers: int | None,
    scheduler: str | None,
    force: bool,
    quiet: bool,
) -> "list[Run]":
    from csrecover.benchmark.runner import run_jobs

    saved = (folder.saved(job, time_limit) for job in jobs) if folder and not force else ()
    runs = {run.key: run for run in saved if run}
    pending = [job for job in jobs if job.key not in runs]
    label = f"{len(pending)} runs" + (f", after {len(runs)} saved" if runs else "")
    try:
        with terminal.progress_bar(label, quiet) as advance, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)

            def finished(run: "Run", picture: Any) -> None:
                runs[run.key] = folder.save(run, picture) if folder else run
                advance(len(runs) / len(jobs))

            advance(len(runs) / len(jobs))
            run_jobs(pending, finished, time_limit, workers, scheduler)
    except KeyboardInterrupt:
        cure = "run it again, without --force, to resume" if folder else "--out would keep them"
        terminal.complain(f"interrupted after {len(runs)} of {len(jobs)} runs; {cure}")
        raise typer.Exit(130) from None
    return [runs[job.key] for job in jobs]


def _rebuild(
    report: Path,
    suites: list[str],
    selection: "Selection",
    out: Path | None,
    force: bool,
    as_json: bool,
    quiet: bool,
) -> None:
    from csrecover.benchmark.folder import RUNS
    from csrecover.benchmark.runs import read_runs

    file = report / RUNS if report.is_dir() else report
    runs = read_runs(file)
    if not runs:
        raise InputError(f"{file} holds no runs; make some with `csrecover benchmark --out`")
    if absent := set(suites) - {run.suite for run in runs}:
        raise InputError(f"{file} has no run of suite {min(absent)}; leave it out")
    chosen = selection.choose([run.key for run in runs if not suites or run.suite in suites])
    runs = [run for run in runs if run.key in chosen]
    if out is not None and out.resolve() != file.parent.resolve():
        _protect(out, force)
    _show(runs, _write_report(runs, file.parent, out or file.parent, quiet), as_json)


def _show(runs: "list[Run]", page: Path | None, as_json: bool) -> None:
    from csrecover.benchmark import tables
    from csrecover.benchmark.compare import Comparison
    from csrecover.benchmark.runs import REQUIRED, grouped

    if as_json:
        names = [*REQUIRED, "quality", "measure", "message"]
        for run in runs:
            terminal.say_json({name: getattr(run, name) for name in names})
        return
    suites = grouped(runs, attrgetter("suite"))
    comparisons = {name: Comparison.of(members) for name, members in suites.items()}
    summaries = [tables.summary(name, found) for name, found in comparisons.items() if found.runs]
    for table in filter(None, [*summaries, tables.agreement(runs)]):
        terminal.say(table.title)
        terminal.say_table(
            table.header, [[c.text for c in row] for row in table.rows], table.labels
        )
        for sentence in table.note.removesuffix(".").split(". "):
            terminal.say(sentence + ".")
        terminal.say()
    if page:
        terminal.say(f"Report: {page}")


def _write_report(runs: "list[Run]", source: Path, out: Path, quiet: bool) -> Path:
    with terminal.progress_bar("report", quiet) as advance:
        from csrecover.benchmark.report import write_report

        return write_report(runs, source, out, advance)


def _end_on_errors(runs: "list[Run]") -> None:
    from csrecover.benchmark.runs import ERROR, grouped

    failed = grouped((run for run in runs if run.status == ERROR), attrgetter("method"))
    for method, members in failed.items():
        first = members[0]
        terminal.complain(
            f"{method} raised in {len(members)} runs, first on problem {first.problem}: "
            f"{first.message}"
        )
    if failed:
        raise typer.Exit(1)
