"""Performance profiles and convergence plots, drawn so that twenty methods can be told apart."""

import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D

from csrecover.benchmark.report.compare import Comparison, own_names
from csrecover.benchmark.report.tables import counted
from csrecover.benchmark.runs import Run, grouped
from csrecover.engine.step import Vector

# Names are text, not mathematics; journals refuse Type 3 fonts.
_SETTINGS: dict[Any, Any] = {"text.parse_math": False, "pdf.fonttype": 42, "font.size": 9}
# With more methods than this, a profile is also drawn with a panel for each.
CROWD = 8
_MOST_PANELS = 16
# Residuals are clipped to this, since zero and overflow have no place on a logarithmic axis.
_RESIDUAL_RANGE = (1e-12, 1e100)
# Okabe and Ito's colours, which stay distinct to the colour-blind. There is one marker more than
# colours, so no two methods look alike.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
_MARKERS = "os^vDP*X"
_DASHES = [
    "-",
    (0, (4, 1.5)),
    (0, (1, 1)),
    (0, (5, 1, 1, 1)),
    (0, (2, 2.5)),
    (0, (3, 1, 1, 1, 1, 1)),
]


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save the figures inside this."""
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def style(
    methods: Sequence[str], own: Collection[str], index: int, **changes: Any
) -> dict[str, Any]:
    """The user's `own` methods are thick.

    Curves of one thickness take the dashes in turn, which tells them apart in grey.
    """
    is_new = [name in own for name in methods]
    turn = is_new[:index].count(is_new[index])
    colour = _COLOURS[index % len(_COLOURS)]
    newcomer = {"linewidth": 2.4, "markersize": 7, "markerfacecolor": colour, "zorder": 4}
    return {
        "color": colour,
        "linestyle": _DASHES[turn % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
        "markerfacecolor": "white",
        "linewidth": 1.2,
        **(newcomer if is_new[index] else {}),
        **changes,
    }


def add_legend(
    figure: FigureBase, methods: Sequence[str], own: Collection[str], order: Sequence[int]
) -> None:
    handles = [Line2D([], [], **style(methods, own, index)) for index in order]
    legend = figure.legend(
        handles, ["m"] * len(order), frameon=False, handlelength=5, loc="outside right center"
    )
    # Set afterwards, since a legend drops a label that starts with an underscore.
    for text, index in zip(legend.get_texts(), order, strict=True):
        text.set_text(shortened(methods[index]))


def shortened(name: str) -> str:
    name = " ".join(name.split())
    # A swept setting comes last, and is what tells two names apart.
    return name if len(name) <= 36 else f"{name[:17]}…{name[-18:]}"


def log_ticks(axis: Any) -> None:
    """Plain labels for a logarithmic axis, and enough of them where it spans under two decades."""
    low, high = axis.get_view_interval()
    decades = math.log10(high / low) if low > 0 else math.inf
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        axis.set_major_locator(
            ticker.LogLocator(10, (1, 2, 5) if decades < 2 else (1,), numticks=7)
        )
    axis.set_major_formatter(lambda x, _: _plain(x))
    axis.set_minor_locator(ticker.NullLocator())


def _plain(x: float) -> str:
    if 0.01 <= x < 1e5:
        return f"{x:.5g}"
    digits, _, exponent = f"{x:.3e}".partition("e")
    return f"{float(digits):g}e{int(exponent)}"


def _curves(comparison: Comparison, measure: str) -> tuple[Vector, Vector]:
    """The profile, carried on past its last step so that the share solved shows."""
    factors, shares = comparison.profile(measure)
    end = max(2.0, factors[-1] ** 1.08)
    return np.append(factors, end), np.column_stack([shares, shares[:, -1]])


def _profile_axes(axes: Axes, end: float, ticks: int) -> None:
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, end), ylim=(-0.02, 1.02))
    axes.xaxis.set_major_locator(ticker.LogLocator(2, numticks=ticks))
    axes.xaxis.set_major_formatter(lambda x, _: f"{x:.7g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    if end < 8 and ticks > 6:
        axes.set_xticks([tick for tick in (1, 1.5, 2, 3, 4, 6) if tick <= end])
    axes.grid(color="0.92")


def profile(suite: str, comparison: Comparison, measure: str) -> Figure:
    """Every method's curve on one pair of axes; the legend is in order of merit."""
    factors, shares = _curves(comparison, measure)
    methods, own, count = comparison.methods, comparison.own, len(comparison.methods)
    figure = Figure((7, max(4.2, 0.21 * count + 0.6)), layout="constrained")
    axes = figure.add_subplot()
    for index, share in enumerate(shares):
        axes.plot(factors, share, drawstyle="steps-post", **style(methods, own, index, marker=""))
        # Staggered, so that curves which coincide still show each marker.
        marked = factors[-1] ** ((np.arange(5) + (index + 0.5) / count) / 5)
        heights = share[np.searchsorted(factors, marked, side="right") - 1]
        axes.plot(marked, heights, **style(methods, own, index, linestyle="", zorder=5))
    _profile_axes(axes, factors[-1], 12)
    axes.set_xlabel(f"factor τ over the best method's {measure}")
    axes.set_ylabel("share of cases solved within τ")
    axes.set_title(f"{shortened(suite)}: {measure}, {counted(len(comparison.runs), 'case')}")
    add_legend(figure, methods, own, comparison.ranking(measure))
    return figure


def _panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((max(7, 2 + 2.2 * columns), 0.7 + height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def profile_panels(suite: str, comparison: Comparison, measure: str) -> Figure:
    """The same profile with a panel for each method, best first, against the rest in grey."""
    factors, shares = _curves(comparison, measure)
    figure, panels = _panels(len(shares), 5, 1.6)
    for axes, index in zip(panels, comparison.ranking(measure), strict=True):
        axes.plot(factors, shares.T, drawstyle="steps-post", color="0.8", linewidth=0.6)
        axes.plot(factors, shares[index], drawstyle="steps-post", color=_COLOURS[0], linewidth=2)
        _profile_axes(axes, factors[-1], 6)
        axes.set_title(shortened(comparison.methods[index]))
    figure.supxlabel(f"{shortened(suite)}: factor τ over the best method's {measure}")
    figure.supylabel("share of cases solved within τ")
    return figure


def draw_residuals(axes: Axes, runs: list[Run], methods: list[str], own: Collection[str]) -> None:
    for run in (run for run in runs if run.history):
        nfev, residuals = np.array(run.history).T
        look = style(methods, own, methods.index(run.name), markevery=[-1])
        axes.plot(nfev, np.clip(residuals, *_RESIDUAL_RANGE), **look)
    axes.set(xscale="log", yscale="log")
    log_ticks(axes.xaxis)
    log_ticks(axes.yaxis)
    axes.grid(color="0.92")


def convergence(runs: list[Run]) -> Figure | None:
    """Residual against calls of F, for one case of each problem: the last at its largest size."""
    methods, own = list(grouped(runs, attrgetter("name"))), own_names(runs)
    problems = grouped((run for run in runs if run.history and not run.draw), attrgetter("problem"))
    if not problems:
        return None
    shown = list(problems.values())[:_MOST_PANELS]
    figure, panels = _panels(len(shown), 3 if len(shown) in (5, 6, 9) else 4, 2.4)
    figure.set_figheight(max(figure.get_figheight(), 0.21 * len(methods) + 0.6))
    for axes, members in zip(panels, shown, strict=True):
        case = max(reversed(members), key=attrgetter("n")).case
        draw_residuals(axes, [run for run in members if run.case == case], methods, own)
        name = f"problem {case.problem}" if case.problem[:1].isdigit() else case.problem
        start = f", start {case.start}" if case.start else ""
        axes.set_title(f"{shortened(name)}\n{shortened(f'n = {case.n}{start}')}", size=9)
    figure.supxlabel("calls of F")
    measure = "duality gap" if all(run.gap is not None for run in runs) else "residual"
    figure.supylabel(f"{measure} (at least 1e-12)")
    add_legend(figure, methods, own, range(len(methods)))
    return figure
