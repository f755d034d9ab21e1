"""A signal before and after: its waveform and its spectrogram, with what was filled marked."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from csrecover.arrays import Array
from csrecover.files.planes import box_in_picture, spatial_shape
from csrecover.pipeline.plots.figures import save_figure
from csrecover.pipeline.plots.pair import Pair
from csrecover.pipeline.plots.spectrogram import DECIBELS, frames_of, spectrogram

# Of a longer record the middle is shown, which bounds the memory.
_MOST_SAMPLES = 2**22
# A curve is drawn through at most so many points, a few for each pixel of the figure.
_MOST_POINTS = 8000
_FILLED = "tab:red"


def draw_waveforms(path: Path, pair: Pair, before_title: str) -> None:
    """The first channel. Uneven samples are drawn as dots, and have no spectrogram."""
    channel, (side,) = pair.channels[0], spatial_shape(pair.layout)
    count, enlarged = min(side, _MOST_SAMPLES), pair.layout.metadata.enlarged
    start = (side - count) // 2 // enlarged * enlarged
    region = box_in_picture(channel.plane.index, (start,), (count,))
    if channel.colours > 1:
        region = tuple(
            0 if axis == "S" else at for axis, at in zip(pair.layout.axes, region, strict=True)
        )
    before, after = np.asarray(pair.before(region)), np.asarray(pair.after[region])
    marks = pair.marks(region)
    before = before.repeat(enlarged)[:count] * 1.0
    is_filled, is_lost = (
        np.zeros(count, bool) if one is None else one.repeat(enlarged)[:count]
        for one in (marks.filled, marks.missing)
    )
    before[is_lost] = np.nan
    sound = pair.layout.metadata.sound
    step, unit = (1 / (sound.rate * enlarged), "seconds") if sound else (1.0, "sample")
    is_even = marks.times is None
    times = (start + np.arange(count)) * step if marks.times is None else marks.times
    has_spectrum = is_even and count >= 64
    figure = Figure(figsize=(13, 7 if has_spectrum else 4), layout="constrained")
    panels = figure.subplots(1 + has_spectrum, 2, sharex=True, sharey="row", squeeze=False)
    place = [channel.name, f"the middle {count:,} of {side:,} samples" * (count < side)]
    for axes, title, values in zip(
        panels[0], (before_title, "after"), (before, after), strict=True
    ):
        axes.set_title(", ".join(filter(None, [title, *place])), parse_math=False)
        _draw_waveform(axes, times, values.real.astype(float), is_filled, is_even)
    if is_filled.any():
        panels[0, 1].plot([], color=_FILLED, label="filled in")
        panels[0, 1].legend(loc="upper right")
    if has_spectrum:
        _draw_spectrograms(panels[1], (before, after), (times[0], times[-1]), step)
        panels[1, 0].set_ylabel("Hz" if sound else "cycles per sample")
    panels[0, 0].set_ylabel("real part" if np.iscomplexobj(after) else "value")
    for axes in panels[-1]:
        axes.set_xlabel(unit if is_even else "time")
    save_figure(figure, path)


def _draw_waveform(
    axes: Axes, times: Array, values: Array, is_filled: Array, is_even: bool
) -> None:
    if not is_even:
        axes.plot(times[~is_filled], values[~is_filled], ".", markersize=3)
        axes.plot(times[is_filled], values[is_filled], ".", markersize=3, color=_FILLED)
        return
    axes.plot(*_outline(times, values), linewidth=0.6)
    filled = _outline(times, np.where(is_filled, values, np.nan))
    axes.plot(*filled, ".-", linewidth=0.6, markersize=1.5, color=_FILLED)
    # A strip along the bottom shows the places, also where there is no value to colour.
    places, marked = _outline(times, np.where(is_filled, 0.015, np.nan))
    axes.plot(
        places, marked, "|", markersize=5, color=_FILLED, transform=axes.get_xaxis_transform()
    )


def _outline(times: Array, values: Array) -> tuple[Array, Array]:
    """The least and the greatest of each stretch, in turn, so that no peak is thinned away."""
    if len(values) <= _MOST_POINTS:
        return times, values
    starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
    ends = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return times[starts].repeat(2), ends.ravel()


def _draw_spectrograms(
    panels: Array, signals: tuple[Array, Array], span: tuple[float, float], step: float
) -> None:
    frames, is_complex = frames_of(len(signals[0])), np.iscomplexobj(signals[1])
    pictures = [spectrogram(signal[frames]) for signal in signals]
    top, band = pictures[1].max(), (-0.5 * is_complex / step, 0.5 / step)
    for axes, picture in zip(panels, pictures, strict=True):
        image = axes.imshow(
            picture - top, "magma", aspect="auto", origin="lower", extent=(*span, *band)
        )
        image.set_clim(-DECIBELS, 0)
    axes.figure.colorbar(image, ax=axes, label="dB")
