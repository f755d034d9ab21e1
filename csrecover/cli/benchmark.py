"""`csrecover benchmark`: compare methods on suites of problems."""

from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csrecover.cli import options, terminal
from csrecover.cli.options import option
from csrecover.errors import InputError

if TYPE_CHECKING:
    from csrecover.benchmark.runs import Run
    from csrecover.benchmark.session import Session

_QUICK_SIZE = 1000


Suites = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="SUITE", help=f"See --list (default: standard, up to n = {_QUICK_SIZE})."
    ),
]
Added = Annotated[
    list[str] | None, option("--method", "NAME", "Add a method, such as mls:rho=0.3; repeatable.")
]
Only = Annotated[
    list[str] | None, option("--only", "NAME", "Run this method, not the suite's own; repeatable.")
]
Problems = Annotated[
    list[str] | None, option("--problem", "NAME", "Run only this problem; repeatable.")
]
Sizes = Annotated[
    list[int] | None, option("--size", "N", "Run only this many unknowns; repeatable.")
]
MaxSize = Annotated[int | None, option("--max-size", "N", "Leave out larger problems.")]
Tol = Annotated[float | None, option("--tol", "TOL", "In place of the suite's tolerance.")]
MaxIter = Annotated[int | None, option("--max-iter", "N", "In place of the suite's limits.")]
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
    tol: Tol = None,
    max_iter: MaxIter = None,
    spikes: options.Spikes = None,
    weight: options.L1Weight = None,
    stop: options.Stop = None,
    full_system: options.FullSystem = False,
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
    from csrecover.benchmark.l1_settings import L1Settings
    from csrecover.benchmark.plan import Selection, plan
    from csrecover.benchmark.session import Session, rebuild_report
    from csrecover.benchmark.suites.registry import get_suite

    if listing:
        return _list_suites(as_json)
    quick = not (suites or sizes or report) and max_size is None
    selection = Selection(
        only or (), problems or (), sizes or (), _QUICK_SIZE if quick else max_size
    )
    settings = L1Settings((), spikes, weight, tol, max_iter, stop, full_system)
    if report is not None:
        if added or workers or scheduler or settings != L1Settings():
            raise InputError("--report runs nothing; drop --method, --tol, --workers and the like")
        with terminal.progress_bar("report", quiet) as advance:
            rebuilt = rebuild_report(report, suites or [], selection, out, force, advance)
        return _show(*rebuilt, as_json)
    chosen = map(get_suite, dict.fromkeys(suites or ["standard"]))
    session = Session(plan(chosen, added or [], selection, settings), out, time_limit, force)
    runs = _run(session, workers, scheduler, quiet)
    # Files first, so that a reader who closes the pipe early costs none of them.
    with terminal.progress_bar("report", quiet or out is None) as advance:
        page = session.report(advance)
    _show(runs, page, as_json)
    if quick and not as_json:
        terminal.say(f"Sizes up to {_QUICK_SIZE}; `csrecover benchmark standard` runs them all.")
    _end_on_errors(runs)


def _list_suites(as_json: bool) -> None:
    from csrecover.benchmark.suites.registry import registered

    header = ["suite", "package", "cases", "summary"]
    rows = [
        [name, offer.package, len(offer.item.problems), offer.item.summary]
        for name, offer in registered().items()
    ]
    if not as_json:
        return terminal.say_table(header, rows, labels=4)
    for row in rows:
        terminal.say_json(dict(zip(header, row, strict=True)))


def _run(
    session: "Session", workers: int | None, scheduler: str | None, quiet: bool
) -> "list[Run]":
    total, saved = len(session.jobs), len(session.done)
    label = f"{total - saved} runs" + (f", after {saved} saved" if saved else "")
    try:
        with terminal.progress_bar(label, quiet) as advance:
            return session.run(advance, workers, scheduler)
    except KeyboardInterrupt:
        resume = "run it again, without --force, to resume"
        cure = resume if session.out else "--out would keep them"
        terminal.complain(f"interrupted after {len(session.done)} of {total} runs; {cure}")
        raise typer.Exit(130) from None


def _show(runs: "list[Run]", page: Path | None, as_json: bool) -> None:
    from csrecover.benchmark.report.tables import overview
    from csrecover.benchmark.runs import REQUIRED

    if as_json:
        names = [*REQUIRED, "quality", "measure", "message", "resets", "settings"]
        for run in runs:
            terminal.say_json({name: getattr(run, name) for name in names})
        return
    for table in overview(runs):
        terminal.say(table.title)
        terminal.say_table(
            table.header, [[c.text for c in row] for row in table.rows], table.labels
        )
        for sentence in table.note.removesuffix(".").split(". "):
            terminal.say(sentence + ".")
        terminal.say()
    if page:
        terminal.say(f"Report: {page}")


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
