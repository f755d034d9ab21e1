"""Phase transitions: the share of signals recovered, against m/n and k/m."""

import re
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.benchmark.runs import Run, grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELL = re.compile(r"m/n=(0\.\d+) k/m=(0\.\d+)")
_MOST_PANELS = 12


class Transition(NamedTuple):
    """`shares` has a row for each k/m and a column for each m/n, with NaN where none is known."""

    title: str
    rows_per_unknown: list[float]
    spikes_per_row: list[float]
    shares: Array


def l1_limit(rows_per_unknown: Array) -> Array:
    """Donoho and Tanner's curve: the k/m below which ℓ1 recovers most large signed signals.

    It is traced by the soft threshold z that is minimax for each sparsity.
    """
    from scipy.special import ndtr

    z = np.linspace(6, 0, 601)
    density, tail = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), z * ndtr(-z)
    return np.interp(rows_per_unknown, 2 * density / (z + 2 * (density - tail)), 1 - tail / density)


def transitions(runs: list[Run]) -> list[Transition]:
    """One for each problem, method and size whose starts name cells of the plane."""
    found, cells = [], [run for run in runs if _CELL.fullmatch(run.repeated.start)]
    for (problem, method, n), members in grouped(cells, attrgetter("problem", "name", "n")).items():
        places = np.array([_CELL.findall(run.start)[0] for run in members], float)
        (across, columns), (up, rows) = (np.unique(one, return_inverse=True) for one in places.T)
        totals, draws = np.zeros((2, up.size, across.size))
        np.add.at(totals, (rows, columns), [run.quality or 0 for run in members])
        np.add.at(draws, (rows, columns), [run.quality is not None for run in members])
        shares = totals / np.where(draws > 0, draws, np.nan)
        found.append(
            Transition(f"{problem}, {method}, n = {n}", across.tolist(), up.tolist(), shares)
        )
    return found


def transition_figure(found: list[Transition]) -> "Figure":
    from matplotlib.figure import Figure

    found = found[:_MOST_PANELS]
    columns = min(len(found), 2 if len(found) == 4 else 3)
    rows = -(-len(found) // columns)
    figure = Figure((1.2 + 3.3 * columns, 0.3 + 3.4 * rows), layout="constrained")
    curve = np.linspace(0.01, 1, 200)
    for index, one in enumerate(found):
        axes = figure.add_subplot(rows, columns, index + 1)
        mesh = axes.pcolormesh(
            one.rows_per_unknown, one.spikes_per_row, one.shares, cmap="Blues", vmin=0, vmax=1
        )
        axes.plot(curve, l1_limit(curve), color="#e69f00", lw=2, label="Donoho–Tanner ℓ1 limit")
        axes.set(xlim=(0.05, 0.95), ylim=(0.05, 0.95), aspect=1, title=one.title[:60])
        axes.set(xlabel="measurements per unknown, m/n", ylabel="non-zeros per measurement, k/m")
    figure.axes[0].legend(loc="upper left")
    figure.colorbar(mesh, ax=figure.axes, label="share recovered", shrink=0.8)
    return figure
