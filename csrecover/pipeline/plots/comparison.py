"""A result beside its input, as a figure or a page."""

from pathlib import Path

import numpy as np

from csrecover.pipeline.plots.figures import LONGEST_SIDE, draw_comparison, is_page
from csrecover.pipeline.plots.pair import Pair, place_name
from csrecover.pipeline.result import Written


def draw(path: Path, pair: Pair, before_title: str, written: Written) -> None:
    if is_page(path):
        from csrecover.pipeline.plots.page import write_page

        write_page(path, pair, before_title, written)
    elif pair.is_signal:
        from csrecover.pipeline.plots.waveforms import draw_waveforms

        draw_waveforms(path, pair, before_title)
    else:
        _draw_figure(path, pair, before_title, written)


def _draw_figure(path: Path, pair: Pair, before_title: str, written: Written) -> None:
    """The whole of the middle slice, at the first time and in the first channel."""
    (times, slices, height, width), channel = pair.shape, pair.channels[0]
    step = -(-max(height, width) // LONGEST_SIDE)
    sides = pair.sample(channel, 0, [slices // 2], range(0, height, step), range(0, width, step))
    before, after = np.moveaxis(sides[:, :, 0], 1, -1)
    place = [channel.name, place_name("time", 0, times), place_name("slice", slices // 2, slices)]
    below = "\n" + ", ".join(filter(None, place)) if any(place) else ""
    pictures = [(before_title + below, before), ("after" + below, after)]
    findings = written.findings
    spots = np.array([spot[2:] for spot in findings.spots if spot[:2] == (0, slices // 2)]) / step
    if len(spots):
        pictures.append(("details given back" + below, after))
    draw_comparison(path, pictures, [("", findings.effort.history)], -1, findings.arrays, spots)
