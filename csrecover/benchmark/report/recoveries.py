"""The figures that papers print for one recovery: its pictures or signals, and its curves."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from csrecover.benchmark.report import figures
from csrecover.benchmark.report.compare import own_names
from csrecover.benchmark.report.tables import case_name, counted
from csrecover.benchmark.runs import FAR, Run, grouped
from csrecover.engine.step import Vector

Pictured = Sequence[tuple[Run, Vector]]

# Sizes in inches, chosen by hand so that a figure can be printed across a page.
_PICTURE_WIDTH = 2.3
_PICTURE_TITLE = 0.6
_SIGNAL_WIDTH = 7.5
_SIGNAL_HEIGHT = 1.25
_CURVES_WIDTH = 8.5
_CURVES_HEIGHT = 2.6
# The most pictures in a row, and the most signals in a single column.
_MOST_ACROSS = 6
_MOST_DOWN = 8
# An axis of cost is logarithmic if one run took this many times as long as another.
_WIDE_RANGE = 10
_CURVES = {"mse": "MSE", "objective": "objective"}


def results(pictured: Pictured, references: Mapping[str, Vector]) -> Figure:
    """The truth, the data and each method's result."""
    figure = Figure(_layout(pictured, references)[1], layout="constrained")
    _draw_results(figure, pictured, references)
    return figure


def curves(runs: list[Run], every: list[Run]) -> Figure:
    """The MSE and the objective against iterations and time. `every` run decides their looks."""
    figure = Figure((_CURVES_WIDTH, _curves_height(runs)), layout="constrained")
    _draw_curves(figure, runs, every)
    return figure


def sheet(cases: Sequence[tuple[Pictured, Mapping[str, Vector]]]) -> Figure:
    """Both figures for each case, one below the other."""
    every = [run for pictured, _ in cases for run, _ in pictured]
    sizes = [_layout(*case)[1] for case in cases]
    heights = []
    for (pictured, _), (_, height) in zip(cases, sizes, strict=True):
        heights += [height + 0.3, _curves_height([run for run, _ in pictured])]
    width = max(_CURVES_WIDTH, *(width for width, _ in sizes))
    figure = Figure((width, sum(heights)), layout="constrained")
    parts = iter(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat)
    for (pictured, references), upper, lower in zip(cases, parts, parts, strict=True):
        upper.suptitle(case_name(pictured[0][0]))
        _draw_results(upper, pictured, references)
        _draw_curves(lower, [run for run, _ in pictured], every)
    return figure


def _layout(
    pictured: Pictured, references: Mapping[str, Vector]
) -> tuple[tuple[int, int], tuple[float, float]]:
    """The rows and columns of the panels, and the figure's size."""
    count, shape = len(pictured) + len(references), pictured[0][1].shape
    if len(shape) == 1:
        columns = 1 if count <= _MOST_DOWN else 2
        rows = math.ceil(count / columns)
        return (rows, columns), (_SIGNAL_WIDTH * columns**0.6, _SIGNAL_HEIGHT * rows)
    rows = math.ceil(count / _MOST_ACROSS)
    columns = math.ceil(count / rows)
    height = _PICTURE_WIDTH * min(max(shape[0] / shape[1], 0.3), 2) + _PICTURE_TITLE
    return (rows, columns), (_PICTURE_WIDTH * columns, height * rows)


def _draw_results(figure: FigureBase, pictured: Pictured, references: Mapping[str, Vector]) -> None:
    before = pictured[0][0].input_psnr
    titles = {"data": ["data", *([] if before is None else [f"PSNR {before:.2f} dB"])]}
    panels = [(titles.get(name, [name]), values) for name, values in references.items()]
    panels += [(_title(run), values) for run, values in pictured]
    (rows, columns), like = _layout(pictured, references)[0], None
    for index, (lines, values) in enumerate(panels, 1):
        if values.ndim > 1:
            axes = figure.add_subplot(rows, columns, index)
            # Unresampled, so that a PDF holds the very pixels.
            axes.imshow(values, cmap="gray", vmin=0, vmax=1, interpolation="none")
            axes.set_axis_off()
            axes.set_title("\n".join([*lines, "", ""][:3]), size=8.5)
        else:
            is_data = lines[0] == "data" and index <= len(references)
            axes = figure.add_subplot(rows, columns, index, sharey=None if is_data else like)
            like = like if is_data else axes
            _draw_signal(axes, values)
            axes.set_title(", ".join(lines), size=9)


def _title(run: Run) -> list[str]:
    if run.psnr is not None:
        scores = f"PSNR {run.psnr:.2f} dB" + (f", SSIM {run.ssim:.3f}" if run.ssim else "")
    elif run.mse is not None:
        scores = f"MSE {run.mse:.2e}"
    else:
        scores = "" if run.quality is None else f"{run.measure} {run.quality:.4g}"
    ending = "far from the minimiser" if run.status == FAR else run.status.replace("_", " ")
    cost = counted(run.iterations, "iteration") + f", {run.seconds:.3g} s" * run.converged
    cost += f", {ending}" * (not run.converged)
    return list(filter(None, [figures.shortened(run.name), scores, cost]))


def _draw_signal(axes: Axes, values: Vector) -> None:
    axes.plot(values, linewidth=0.6, color="#0072b2")
    axes.set_xlim(-0.5, len(values) - 0.5)


def _traced(runs: list[Run]) -> list[str]:
    """The quantities that some run has at each iteration."""
    points = [run.trace[0] for run in runs if run.trace]
    return [key for key in _CURVES if any(getattr(point, key) is not None for point in points)]


def _curves_height(runs: list[Run]) -> float:
    return max(_CURVES_HEIGHT * max(len(_traced(runs)), 1), 0.21 * len(runs) + 0.6)


def _draw_curves(figure: FigureBase, runs: list[Run], every: list[Run]) -> None:
    methods, own = list(grouped(every, attrgetter("name"))), own_names(every)
    if not (quantities := _traced(runs)):
        _draw_stages(figure.add_subplot(), runs, methods, own)
    for row, quantity in enumerate(quantities):
        for column, cost in enumerate(("iterations", "seconds")):
            axes = figure.add_subplot(len(quantities), 2, 2 * row + column + 1)
            traced = [run for run in runs if run.trace]
            ends = [getattr(run.trace[-1], cost) for run in traced]
            is_wide = max(ends) > _WIDE_RANGE * min(ends) > 0
            for run in traced:
                # A logarithmic axis has no place for the start.
                points = [point for point in run.trace if point.iterations or not is_wide]
                x, y = np.array([[getattr(p, cost), getattr(p, quantity)] for p in points], float).T
                look = figures.style(methods, own, methods.index(run.name), markevery=[-1])
                axes.plot(x, np.where(y > 0, y, np.nan), **look)
            axes.set(xscale="log" if is_wide else "linear", yscale="log")
            axes.set(xlabel=cost, ylabel=_CURVES[quantity])
            for axis in [axes.yaxis, axes.xaxis][: 1 + is_wide]:
                figures.log_ticks(axis)
            axes.grid(color="0.92")
    figures.add_legend(figure, methods, own, [methods.index(run.name) for run in runs])


def _draw_stages(axes: Axes, runs: list[Run], methods: list[str], own: set[str]) -> None:
    """An image prior solves a sequence of equations, and has no one objective."""
    if any(run.iterations for run in runs):
        figures.draw_residuals(axes, runs, methods, own)
        axes.set(xlabel="calls of F", ylabel="residual, stage by stage")
    else:
        axes.text(0.5, 0.5, "no iterations: every step had a closed form", ha="center")
        axes.set_axis_off()
