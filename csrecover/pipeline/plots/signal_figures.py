"""Figures of sparse signals, for `recover` and the instruments of plugins."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from csrecover.engine.step import Vector
from csrecover.pipeline.plots.figures import save_figure

# More spikes than this merge on the page, and are drawn as one curve. Chosen by hand.
_MOST_STEMS = 5000


def draw_signals(
    path: Path, signals: Sequence[tuple[str, Vector]], histories: Sequence[tuple[str, Vector]]
) -> None:
    """Titled signals one above the other, and below them the gap against the evaluations."""
    figure = Figure(figsize=(9, 1.8 * len(signals) + 3), layout="constrained")
    *panels, last = figure.subplots(len(signals) + 1, height_ratios=[1] * len(signals) + [1.6])
    for axes, (title, signal) in zip(panels, signals, strict=True):
        is_complex = np.iscomplexobj(signal)
        axes.set_title(title + (" (magnitude)" if is_complex else ""), parse_math=False)
        _draw_signal(axes, np.abs(signal) if is_complex else signal)
    for label, history in histories:
        evaluations, gaps = history.T
        # An exact solution has no place on a logarithmic axis.
        last.semilogy(evaluations, np.maximum(gaps, 1e-16), ".-", label=label)
    last.set(title="convergence", xlabel="evaluations of F", ylabel="relative duality gap")
    for text in last.legend().get_texts():
        text.set_parse_math(False)
    save_figure(figure, path)


def _draw_signal(axes: Axes, signal: Vector) -> None:
    spikes = np.flatnonzero(signal)
    if spikes.size > min(_MOST_STEMS, signal.size / 2):
        axes.plot(signal, linewidth=0.6)
    else:
        axes.axhline(0, linewidth=0.6)
        axes.vlines(spikes, 0, signal[spikes], linewidth=0.9)
    axes.set_xlim(-0.5, signal.size - 0.5)
