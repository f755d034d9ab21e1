"""`csrecover benchmark`: compare methods on suites of problems."""

from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csrecover.cli import experiments, options, terminal
from csrecover.cli.options import option
from csrecover.errors import InputError

if TYPE_CHECKING:
    from csrecover.benchmark.plan import Wishes
    from csrecover.benchmark.runs import Run
    from csrecover.benchmark.session import Session

# Unknowns in the largest problems that the bare command runs, so that it ends within a minute.
_QUICK_SIZE = 1000
_OF_RECOVERIES = ("products", "weight", "objective", "gap", "mse", "snr", "psnr", "ssim")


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
    baselines: experiments.Baselines = None,
    problems: Problems = None,
    sizes: Sizes = None,
    max_size: MaxSize = None,
    repeats: experiments.Repeats = 1,
    tol: Tol = None,
    max_iter: MaxIter = None,
    spikes: experiments.Spikes = None,
    weight: experiments.Weight = None,
    stop: experiments.Stop = None,
    full_system: experiments.FullSystem = False,
    continuation: experiments.Continuation = False,
    labels: experiments.Labels = None,
    own: experiments.Own = None,
    out: experiments.Out = None,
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
    from csrecover.benchmark.baselines import get_baseline
    from csrecover.benchmark.l1_settings import L1Settings
    from csrecover.benchmark.labels import Labelling
    from csrecover.benchmark.plan import Selection, Wishes, plan
    from csrecover.benchmark.session import Session, rebuild_report
    from csrecover.benchmark.suites.registry import get_suite

    if listing:
        return _list_suites(as_json)
    quick = not (suites or sizes or report) and max_size is None
    selection = Selection(
        only or (), problems or (), sizes or (), _QUICK_SIZE if quick else max_size
    )
    settings = L1Settings((), spikes, weight, tol, max_iter, stop, full_system, continuation)
    labelling = Labelling(labels or (), own or ())
    if report is not None:
        if added or baselines or workers or scheduler or repeats != 1 or settings != L1Settings():
            raise InputError("--report runs nothing; drop --method, --tol, --workers and the like")
        with terminal.progress_bar("report", quiet) as advance:
            rebuilt = rebuild_report(
                report, suites or [], selection, labelling, out, force, advance
            )
        return _show(*rebuilt, as_json)
    names = list(dict.fromkeys(suites or ["standard"]))
    solvers = [get_baseline(name) for name in dict.fromkeys(baselines or [])]
    wishes = Wishes(added or [], solvers, selection, settings, repeats)
    jobs = plan(map(get_suite, names), wishes)
    session = Session(jobs, out, time_limit, force, labelling, experiments.command_line())
    _run(session, workers, scheduler, (names, wishes), quiet)
    # Files first, so that a reader who closes the pipe early costs none of them.
    with terminal.progress_bar("report", quiet or out is None) as advance:
        page = session.report(advance)
    runs = session.rows()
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
    session: "Session",
    workers: int | None,
    scheduler: str | None,
    asked: "tuple[list[str], Wishes]",
    quiet: bool,
) -> None:
    from csrecover.benchmark.report.tables import counted

    total, saved = len(session.jobs), len(session.done)
    label = counted(total - saved, "run") + (f", after {saved} saved" if saved else "")
    try:
        with terminal.progress_bar(label, quiet) as advance:
            session.run(advance, workers, scheduler, asked)
    except KeyboardInterrupt:
        resume = "run it again, without --force, to resume"
        cure = resume if session.out else "--out would keep them"
        terminal.complain(f"interrupted after {len(session.done)} of {total} runs; {cure}")
        raise typer.Exit(130) from None


def _show(runs: "list[Run]", page: Path | None, as_json: bool) -> None:
    from csrecover.benchmark.report.tables import overview
    from csrecover.benchmark.runs import REQUIRED

    if as_json:
        names = [*REQUIRED, "quality", "measure", "message", "resets", "settings", "cpu_seconds"]
        for run in runs:
            row = {name: getattr(run, name) for name in [*names, *_OF_RECOVERIES]}
            terminal.say_json({**row, "draw": run.draw or 1, "label": run.name})
        return
    for table in overview(runs):
        terminal.say(table.title)
        experiments.say_table(table)
        terminal.say()
    if page:
        terminal.say(f"Report: {page}")


def _end_on_errors(runs: "list[Run]") -> None:
    from csrecover.benchmark.report.tables import counted
    from csrecover.benchmark.runs import ERROR, grouped

    failed = grouped((run for run in runs if run.status == ERROR), attrgetter("method"))
    for method, members in failed.items():
        first = members[0]
        terminal.complain(
            f"{method} raised in {counted(len(members), 'run')}, first on problem {first.problem}: "
            f"{first.message}"
        )
    if failed:
        raise typer.Exit(1)
