"""The report's tables, as text that is not yet marked up."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from csrecover.benchmark.report.compare import MEASURES, Comparison
from csrecover.benchmark.report.published import printed
from csrecover.benchmark.report.transition import Transition, l1_limit, transitions
from csrecover.benchmark.runs import OTHER_RULE, SNR, Run, grouped

_WIDEST_HELD = 32


class Cell(NamedTuple):
    """`mark` is "best", "failed", a verdict on agreement with print, or nothing."""

    text: str
    mark: str = ""


@dataclass(frozen=True)
class Table:
    """The first `labels` columns name the rows. In print, `caption` replaces the title."""

    title: str
    note: str
    header: list[str]
    rows: list[list[Cell]]
    labels: int = 1
    caption: str = ""

    @cached_property
    def held_widths(self) -> list[int]:
        """In characters, of the leading labels that are short enough to stay in view on a page."""
        rows = [self.header, *([cell.text for cell in row] for row in self.rows)]
        widths = [max(len(row[i]) for row in rows) + 1 for i in range(self.labels)]
        return [min(widths[0], _WIDEST_HELD), *takewhile(lambda n: n <= _WIDEST_HELD, widths[1:])]


def _cells(*values: object) -> list[Cell]:
    return [Cell(str(value)) for value in values]


def _seconds(value: float) -> str:
    return f"{value:.4f}" if value < 0.1 else f"{value:.2f}"


def summary(suite: str, comparison: Comparison) -> Table:
    """A row for each method, best first."""
    count = len(comparison.runs)
    measures = list(dict.fromkeys(case[0].measure for case in comparison.runs if case[0].measure))
    medians = [np.median(comparison.costs(measure), axis=0) for measure in MEASURES]
    wins = [comparison.wins(measure) for measure in MEASURES]
    has_snr = any(run.others.get(SNR) for case in comparison.runs for run in case)
    rows = []
    for index in comparison.ranking("evaluations"):
        runs = [case[index] for case in comparison.runs]
        iterations, evaluations, seconds = (median[index] for median in medians)
        rows.append(
            _cells(
                comparison.methods[index],
                f"{sum(run.converged for run in runs)}/{count}",
                f"{iterations:g}",
                f"{evaluations:g}",
                _seconds(seconds),
                "/".join(str(won[index]) for won in wins),
                _resets(runs),
                *(_mean_quality(runs, measure) for measure in measures),
                *[_mean_snr(runs)] * has_snr,
            )
        )
    note = (
        "Ranked by cases solved, then by the geometric mean of evaluations, each relative to the "
        "fewest for its case. Medians over the cases, a failed run counting as infinite. "
        "Wins are in iterations/evaluations/time. "
        "Resets are the share of iterations in which −F replaced the method's direction."
    )
    if comparison.unfinished:
        note += f" Left out: {comparison.unfinished} cases that not every method has run."
    if any(len({run.protocol for run in case} - {""}) > 1 for case in comparison.runs):
        note += " The methods did not all stop by the same rule, so the comparison is unfair."
    header = ["method", "solved", "iterations", "evaluations", "seconds", "wins", "resets"]
    header += [f"mean {name}" for name in measures + [SNR] * has_snr]
    caption = f"Summary of {count} cases of the {suite} suite"
    return Table(f"{suite}: summary", note, header, rows, caption=caption)


def _resets(runs: list[Run]) -> str:
    known = [run for run in runs if run.resets is not None]
    iterations = sum(run.iterations for run in known)
    return f"{sum(run.resets or 0 for run in known) / iterations:.1%}" if iterations else "-"


def settings(suite: str, runs: list[Run]) -> list[Table]:
    """What each method ran with; no table if no row says."""
    pairs = dict.fromkeys((run.method, run.settings) for run in runs if run.settings)
    note = "The rule's parameters come first, then those of the line search and the projection."
    caption = f"Settings of the methods on the {suite} suite"
    rows = [_cells(*pair) for pair in pairs]
    return [Table(f"{suite}: settings", note, ["method", "settings"], rows, 2, caption)] * bool(
        rows
    )


def _mean_quality(runs: list[Run], measure: str) -> str:
    values = [run.quality for run in runs if run.measure == measure]
    known = [value for value in values if value is not None]
    return f"{np.mean(known):.4g}" if known and known == values else "-"


def _mean_snr(runs: list[Run]) -> str:
    try:
        return f"{np.mean([float(run.others.get(SNR, '')) for run in runs]):.4g}"
    except ValueError:
        return "-"


def transition(suite: str, found: Transition) -> Table:
    """The percentage recovered in each cell of the plane, over Donoho and Tanner's limit."""
    rows = [
        _cells(f"{load:g}", *(f"{100 * share:.0f}".replace("nan", "-") for share in shares))
        for load, shares in zip(found.spikes_per_row[::-1], found.shares[::-1], strict=True)
    ]
    limits = l1_limit(np.array(found.rows_per_unknown))
    rows.append(_cells("ℓ1 limit", *(f"{limit:.2f}" for limit in limits)))
    note = (
        "The percentage recovered, with k/m down and m/n across. The last row is the k/m up to "
        "which ℓ1 recovers large signals, by Donoho and Tanner. With --out it is also drawn."
    )
    header = ["k/m", *(f"{share:g}" for share in found.rows_per_unknown)]
    return Table(f"{suite}: {found.title}", note, header, rows)


def wins(suite: str, comparison: Comparison) -> Table:
    """How often each method was the best."""
    counts = np.array([comparison.wins(measure) for measure in MEASURES]).T
    most = counts.max(axis=0)
    rows = [
        [
            Cell(method),
            *(Cell(str(n), "best" * int(0 < n == top)) for n, top in zip(row, most, strict=True)),
        ]
        for method, row in zip(comparison.methods, counts, strict=True)
    ]
    note = f"Cases, of {len(comparison.runs)}, in which each method cost least. Ties count for all."
    caption = f"Wins on the {suite} suite"
    return Table(f"{suite}: wins", note, ["method", *MEASURES], rows, caption=caption)


def _grid(title: str, note: str, runs: list[Run], cell: Callable[[Run, list[Run]], Cell]) -> Table:
    """A row for each case and a column for each method."""
    methods = list(grouped(runs, attrgetter("method")))
    rows = []
    for case, rivals in grouped(runs, attrgetter("case")).items():
        found = {run.method: cell(run, rivals) for run in rivals}
        labels = _cells(case.problem, case.start, case.n)
        rows.append(labels + [found.get(method, Cell("not run")) for method in methods])
    suite, table = runs[0].suite, runs[0].table
    group = f"the problems of its Table {table}" if table[:1].isdigit() else table
    caption = f"Results on the {suite} suite" + f" ({group})" * bool(group)
    return Table(title, note, ["problem", "start", "n", *methods], rows, 3, caption)


def _titled(suite: str, runs: list[Run]) -> dict[str, list[Run]]:
    def title(run: Run) -> str:
        label = f"Table {run.table}" if run.table[:1].isdigit() else run.table
        return f"{suite}: {label or 'results'}"

    return grouped(runs, title)


def results(suite: str, runs: list[Run]) -> list[Table]:
    """Every run, laid out as papers do."""

    def cell(run: Run, rivals: list[Run]) -> Cell:
        if not run.converged:
            return Cell(run.status.replace("_", " "), "failed")
        last = f"{run.residual:.1e}" if run.quality is None else f"{run.quality:.4g}"
        last += f"/{snr}" if (snr := run.others.get(SNR)) else ""
        best = run.evaluations == min(rival.evaluations for rival in rivals if rival.converged)
        text = f"{run.iterations}/{run.evaluations}/{_seconds(run.seconds)}/{last}"
        return Cell(text, "best" * (best and len(rivals) > 1))

    def note(members: list[Run]) -> str:
        last = " or ".join(dict.fromkeys(run.measure or "residual" for run in members))
        last += f"/{SNR}" * any(run.others.get(SNR) for run in members)
        cells = f"Each cell gives iterations/evaluations/seconds/{last}"
        rules = (run.protocol.removesuffix(OTHER_RULE) for run in members)
        protocols = dict.fromkeys(filter(None, rules))
        return ". ".join([*protocols, cells, "The fewest evaluations are in bold."])

    return [_grid(title, note(part), part, cell) for title, part in _titled(suite, runs).items()]


def _in_print(runs: list[Run]) -> list[Run]:
    return [run for run in runs if run.key in printed() and OTHER_RULE not in run.protocol]


def beside_print(suite: str, runs: list[Run]) -> list[Table]:
    """Our counts beside the printed ones, for the runs that a paper has."""

    def cell(run: Run, rivals: list[Run]) -> Cell:
        theirs = printed()[run.key]
        ours = f"{run.iterations}/{run.evaluations}" if run.converged else "failed"
        verdict = theirs.verdict(run)
        return Cell(f"{ours} ({theirs.iterations}/{theirs.evaluations}) {verdict}", verdict)

    note = "Our iterations/evaluations, the printed ones in brackets, and how the iterations agree."
    parts = _titled(suite, _in_print(runs))
    return [_grid(f"{title} beside print", note, part, cell) for title, part in parts.items()]


def agreement(runs: list[Run]) -> Table | None:
    """Totals of exact, close and far for each printed table; None if no run is in print."""
    runs = _in_print(runs)
    if not runs:
        return None
    rows = []
    for labels, part in (grouped(runs, attrgetter("suite", "table")) | {("all", ""): runs}).items():
        verdicts = Counter(printed()[run.key].verdict(run) for run in part)
        both = sum(printed()[run.key].matches(run) for run in part)
        totals = verdicts["exact"], verdicts["close"], verdicts["far"], both
        rows.append(_cells(*labels, len(part), sum(run.converged for run in part), *totals))
    note = (
        "Iterations against the printed count: close is within 2 or 15%, and a failed run is far. "
        "Under both, the evaluations are exact too."
    )
    header = ["suite", "table", "runs", "converged", "exact", "close", "far", "both"]
    return Table("Agreement with print", note, header, rows, labels=2)


def overview(runs: list[Run]) -> list[Table]:
    """Each suite's summary, and the agreement with print."""
    suites = grouped(runs, attrgetter("suite"))
    comparisons = {name: Comparison.of(members) for name, members in suites.items()}
    summaries = [summary(name, found) for name, found in comparisons.items() if found.runs]
    planes = [transition(name, one) for name in suites for one in transitions(suites[name])]
    return list(filter(None, [*summaries, *planes, agreement(runs)]))


def errors(runs: list[Run]) -> Table | None:
    """What the runs that raised said; None if none did."""
    groups = grouped((run for run in runs if run.message), attrgetter("method", "message"))
    rows = [_cells(*labels, len(part)) for labels, part in groups.items()]
    header = ["method", "error", "runs"]
    return Table("Errors", "These runs count as failed.", header, rows, labels=2) if rows else None
