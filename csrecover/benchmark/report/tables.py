"""The report's tables, as text that is not yet marked up."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from csrecover.benchmark.report.compare import Comparison, comparable
from csrecover.benchmark.report.published import printed
from csrecover.benchmark.report.transition import Transition, l1_limit, transitions
from csrecover.benchmark.runs import FAR, OTHER_RULE, SNR, Key, Run, grouped

# Characters that the labels which stay in view may take in all. Chosen by hand, for a laptop.
_WIDEST_HELD = 48
_FAR_NOTE = (
    "† marks a run that its rule stopped far from the minimiser: another point has an objective "
    "more than 1% lower. Such a run counts as failed."
)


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
        return widths[: sum(total <= _WIDEST_HELD for total in accumulate(widths))]


def _cells(*values: object) -> list[Cell]:
    return [Cell(str(value)) for value in values]


def _seconds(value: float) -> str:
    return f"{value:.4f}" if value < 0.1 else f"{value:.2f}"


def _count(value: float) -> str:
    return f"{value:.1f}".removesuffix(".0")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def summary(suite: str, comparison: Comparison) -> Table:
    """A row for each method, best first."""
    count, costs = len(comparison.runs), comparison.measures
    every = [run for case in comparison.runs for run in case]
    measures = list(dict.fromkeys(run.measure for run in every if run.measure))
    medians = {cost: np.median(comparison.costs(cost), axis=0) for cost in costs}
    wins = [comparison.wins(cost) for cost in costs]
    has_cpu = all(run.cpu_seconds is not None for run in every)
    has_snr = any(run.snr is not None for run in every)
    rows = []
    for index in comparison.ranking("evaluations"):
        runs = [case[index] for case in comparison.runs]
        cpu = np.median([(run.cpu_seconds or 0) if run.converged else np.inf for run in runs])
        rows.append(
            _cells(
                comparison.methods[index],
                f"{sum(run.converged for run in runs)}/{count}",
                *((_seconds if cost == "time" else _count)(medians[cost][index]) for cost in costs),
                *[_seconds(float(cpu))] * has_cpu,
                "/".join(str(won[index]) for won in wins),
                _resets(runs),
                *(_mean([run.quality for run in runs if run.measure == one]) for one in measures),
                *[_mean([run.snr for run in runs])] * has_snr,
            )
        )
    note = (
        "Ranked by cases solved, then by the geometric mean of evaluations, each relative to the "
        "fewest for its case. Medians over the cases, a failed run counting as infinite. "
        f"Wins are in {'/'.join(costs)}. "
        "Resets are the share of iterations in which −F replaced the method's direction."
    )
    if comparison.unfinished:
        note += (
            f" Left out: {counted(comparison.unfinished, 'case')} that not every method has run."
        )
    if far := sum(run.status == FAR for run in every):
        note += f" Counted as failed: {counted(far, 'run')} that stopped far from the minimiser."
    for column, fault in (
        ("protocol", "stop by the same rule"),
        ("data_hash", "get the same data"),
    ):
        if any(len({getattr(run, column) for run in case} - {""}) > 1 for case in comparison.runs):
            note += f" The methods did not all {fault}, so the comparison is unfair."
    header = ["method", "solved", *costs[:-1], "seconds", *["CPU seconds"] * has_cpu]
    header += ["wins", "resets", *(f"mean {name}" for name in measures + [SNR] * has_snr)]
    caption = f"Summary of {counted(count, 'case')} of the {suite} suite"
    return Table(f"{suite}: summary", note + _work_note(every), header, rows, caption=caption)


def _work_note(runs: list[Run]) -> str:
    """How the work of a baseline compares with that of a method."""
    note = ""
    if any(run.products is not None for run in runs):
        note = " Products are those with A and with its adjoint."
    if not any(run.is_baseline for run in runs):
        return note
    if note:
        return note + " A baseline counts one evaluation for two products."
    return " Beside a baseline, every call of F counts as an evaluation, for the methods too."


def _resets(runs: list[Run]) -> str:
    known = [run for run in runs if run.resets is not None]
    iterations = sum(run.iterations for run in known)
    return f"{sum(run.resets or 0 for run in known) / iterations:.1%}" if iterations else "-"


def settings(suite: str, runs: list[Run]) -> list[Table]:
    """What each method ran with; no table if no row says."""
    pairs = dict.fromkeys(
        (run.name, f"{run.method}: " * bool(run.method_label) + run.settings)
        for run in runs
        if run.settings
    )
    note = "The rule's parameters come first, then those of the line search and the projection."
    caption = f"Settings of the methods on the {suite} suite"
    rows = [_cells(*pair) for pair in pairs]
    return [Table(f"{suite}: settings", note, ["method", "settings"], rows, 2, caption)] * bool(
        rows
    )


def setup(suite: str, runs: list[Run]) -> list[Table]:
    """All that a paper must say for the runs to be repeated; no table if no row says."""
    first = [run for run in runs if not run.draw]
    described = grouped((run for run in first if run.setup), attrgetter("setup"))
    rows = [_cells(_some_of(members), f"{words}.") for words, members in described.items()]
    for label, column in (
        ("stopping", "protocol"),
        ("machine", "versions"),
        ("command", "command"),
    ):
        texts = dict.fromkeys(filter(None, map(attrgetter(column), runs)))
        rows += [_cells(label, text) for text in texts]
    note = "Times leave out the making of the data and the scoring of the results."
    if any(run.draw for run in runs):
        note += " Numbers that depend on the data are those of the first draw."
    caption = f"Set-up of the {suite} suite"
    return [Table(f"{suite}: set-up", note, ["of", "set-up"], rows, 2, caption)] * bool(rows)


def _some_of(runs: list[Run]) -> str:
    first, *others = dict.fromkeys(map(case_name, runs))
    return first + f" and {len(others)} more" * bool(others)


def case_name(run: Run | Key) -> str:
    return ", ".join(filter(None, [run.problem, run.table, run.start, f"n = {run.n}"]))


def _mean(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    return f"{np.mean(known):.4g}" if known and len(known) == len(values) else "-"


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
    counts = np.array([comparison.wins(measure) for measure in comparison.measures]).T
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
    return Table(f"{suite}: wins", note, ["method", *comparison.measures], rows, caption=caption)


def _by_case_and_method(runs: list[Run]) -> dict[Key, dict[str, list[Run]]]:
    """The draws of each."""
    cases = grouped(runs, attrgetter("repeated"))
    return {case: grouped(members, attrgetter("name")) for case, members in cases.items()}


def _is_cheapest(draws: list[Run], rivals: list[list[Run]], column: str) -> bool:
    """On average, among the methods that converged in every draw."""

    def cost(runs: list[Run]) -> float:
        values = [getattr(run, column) for run in runs if run.converged]
        known = [value for value in values if value is not None]
        return sum(known) / len(runs) if len(known) == len(runs) else np.inf

    return len(rivals) > 1 and cost(draws) == min(map(cost, rivals)) < np.inf


def _grid(
    title: str, note: str, runs: list[Run], cell: Callable[[list[Run], list[list[Run]]], Cell]
) -> Table:
    """A row for each case and a column for each method. `cell` gets its draws, and the others'."""
    methods = list(grouped(runs, attrgetter("name")))
    rows = []
    for case, rivals in _by_case_and_method(runs).items():
        found = {name: cell(draws, list(rivals.values())) for name, draws in rivals.items()}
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
    """Every run, laid out as papers do: equations in a grid, and recoveries a method to a row."""
    runs = comparable(runs)
    scored = {run.repeated for run in runs if run.mse is not None or run.objective is not None}
    recoveries = [run for run in runs if run.repeated in scored]
    others = [run for run in runs if run.repeated not in scored]
    parts = _titled(suite, others).items()
    grids = [_grid(title, _grid_note(part), part, _grid_cell) for title, part in parts]
    repeated = others if any(run.draw for run in others) and not transitions(others) else []
    return grids + [by_method(suite, part) for part in (repeated, recoveries) if part]


def _grid_cell(draws: list[Run], rivals: list[list[Run]]) -> Cell:
    if not all(run.converged for run in draws):
        return Cell(_status(draws), "failed")

    def mean(column: str) -> float:
        return float(np.mean([getattr(run, column) for run in draws]))

    has_quality, has_snr = (
        all(getattr(r, key) is not None for r in draws) for key in ("quality", "snr")
    )
    last = f"{mean('quality'):.4g}" if has_quality else f"{mean('residual'):.1e}"
    last += f"/{mean('snr'):.4g}" if has_snr else ""
    costs = _count(mean("iterations")), _count(mean("evaluations")), _seconds(mean("seconds"))
    return Cell("/".join([*costs, last]), "best" * _is_cheapest(draws, rivals, "evaluations"))


def _grid_note(runs: list[Run]) -> str:
    last = " or ".join(dict.fromkeys(run.measure or "residual" for run in runs))
    last += f"/{SNR}" * any(run.snr is not None for run in runs)
    cells = f"Each cell gives iterations/evaluations/seconds/{last}"
    cells += ", as means over the repeats" * any(run.draw for run in runs)
    note = ". ".join([*_protocols(runs), cells, "The fewest evaluations are in bold."])
    return note + _work_note(runs)


def _protocols(runs: list[Run]) -> list[str]:
    return list(
        dict.fromkeys(run.protocol.removesuffix(OTHER_RULE) for run in runs if run.protocol)
    )


def _status(draws: list[Run]) -> str:
    failed = [run.status for run in draws if not run.converged]
    if not failed:
        return "converged"
    words = "far off" if FAR in failed else failed[0].replace("_", " ")
    return words if len(draws) == 1 else f"{words} in {len(failed)} of {len(draws)}"


# The columns of `by_method`: the attribute of a run, its heading, and how to write a value.
_FIGURES: list[tuple[str, str, Callable[[float], str]]] = [
    ("input_psnr", "input PSNR", "{:.2f}".format),
    ("psnr", "PSNR", "{:.2f}".format),
    ("snr", "SNR", "{:.2f}".format),
    ("ssim", "SSIM", "{:.4f}".format),
    ("mse", "MSE", "{:.2e}".format),
    ("objective", "objective", "{:.6g}".format),
    ("gap", "gap", "{:.1e}".format),
    ("residual", "residual", "{:.1e}".format),
    ("iterations", "iterations", _count),
    ("evaluations", "evaluations", _count),
    ("products", "products", _count),
    ("seconds", "seconds", _seconds),
    ("cpu_seconds", "CPU seconds", _seconds),
]
_COSTS = ("iterations", "evaluations", "products", "seconds")
# Means over several pictures are given for these. The others depend on a picture's units.
_AVERAGED = ("input_psnr", "psnr", "snr", "ssim", *_COSTS, "cpu_seconds")


def by_method(suite: str, runs: list[Run]) -> Table:
    """A row for each method on each case, with means and standard deviations over its draws."""
    runs = comparable(runs)
    cases = _by_case_and_method(runs)
    columns = [one for one in _FIGURES if any(getattr(run, one[0]) is not None for run in runs)]
    if any(run.mse is not None or run.gap is not None for run in runs):
        columns = [one for one in columns if one[0] != "residual"]
    varying = [key for key in ("table", "start", "n") if len({getattr(c, key) for c in cases}) > 1]
    rows = []
    for case, rivals in cases.items():
        labels = _cells(case.problem, *(getattr(case, key) for key in varying))
        for name, draws in rivals.items():
            cells = [
                Cell(
                    _spread([getattr(run, key) for run in draws], written),
                    "best" * (key in _COSTS and _is_cheapest(draws, list(rivals.values()), key)),
                )
                for key, _, written in columns
            ]
            mark = "" if all(run.converged for run in draws) else "failed"
            rows.append([*labels, Cell(_marked(name, draws)), *cells, Cell(_status(draws), mark)])
    if len(cases) > 1 and all(run.psnr is not None for run in runs):
        for name, members in grouped(runs, attrgetter("name")).items():
            if len({run.repeated for run in members}) == len(cases):
                means = [_overall(members, key, written) for key, _, written in columns]
                labels = _cells("mean", *[""] * len(varying), _marked(name, members))
                rows.append(labels + _cells(*means, _status(members)))
    header = ["problem", *varying, "method", *(heading for _, heading, _ in columns), "status"]
    title, caption = (
        f"{suite}: results by method",
        f"Results on the {suite} suite, a method to a row",
    )
    return Table(title, _by_method_note(runs), header, rows, len(varying) + 2, caption)


def _marked(name: str, runs: list[Run]) -> str:
    return name + "†" * any(run.status == FAR for run in runs)


def _spread(values: list[float | None], written: Callable[[float], str]) -> str:
    """The mean, and the standard deviation of a sample of several."""
    known = np.array([value for value in values if value is not None], float)
    if not known.size or np.isnan(known).any():
        return "-"
    mean = written(float(known.mean()))
    if not (np.isfinite(known).all() and np.ptp(known)):
        return mean
    # The deviation is written to the last digit of the mean.
    digits, _, exponent = mean.partition("e")
    deviation = known.std(ddof=1) / 10.0 ** int(exponent or 0)
    both = f"{digits} ± {deviation:.{len(digits.partition('.')[2])}f}"
    return f"({both})e{exponent}" if exponent else both


def _overall(runs: list[Run], key: str, written: Callable[[float], str]) -> str:
    values = [getattr(run, key) for run in runs]
    return written(float(np.mean(values))) if key in _AVERAGED and None not in values else "-"


def _by_method_note(runs: list[Run]) -> str:
    sentences = _protocols(runs)
    if draws := max(run.draw or 0 for run in runs):
        sentences.append(f"Means ± standard deviations over {draws} repeats")
    if any(run.snr is not None for run in runs):
        has_psnr = any(run.psnr is not None for run in runs)
        sentences.append("PSNR and SNR are in dB" if has_psnr else "SNR is in dB")
    note = "".join(f"{sentence}. " for sentence in sentences) + "The least costs are in bold."
    return note + _work_note(runs) + f" {_FAR_NOTE}" * any(run.status == FAR for run in runs)


def _in_print(runs: list[Run]) -> list[Run]:
    return [run for run in runs if run.key in printed() and OTHER_RULE not in run.protocol]


def beside_print(suite: str, runs: list[Run]) -> list[Table]:
    """Our counts beside the printed ones, for the runs that a paper has."""

    def cell(draws: list[Run], rivals: list[list[Run]]) -> Cell:
        (run,) = draws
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
    """Each suite's means over its repeats and its summary, and the agreement with print."""
    suites = grouped(runs, attrgetter("suite"))
    comparisons = {name: Comparison.of(members) for name, members in suites.items()}
    summaries = [summary(name, found) for name, found in comparisons.items() if found.runs]
    planes = [transition(name, one) for name in suites for one in transitions(suites[name])]
    spreads = [
        by_method(name, members)
        for name, members in suites.items()
        if any(run.draw for run in members) and not transitions(members)
    ]
    return list(filter(None, [*spreads, *summaries, *planes, agreement(runs)]))


def errors(runs: list[Run]) -> Table | None:
    """What the runs that raised said; None if none did."""
    groups = grouped((run for run in runs if run.message), attrgetter("name", "message"))
    rows = [_cells(*labels, len(part)) for labels, part in groups.items()]
    header = ["method", "error", "runs"]
    return Table("Errors", "These runs count as failed.", header, rows, labels=2) if rows else None
