"""What a comparison page holds: every pixel if they are few, else an overview and exact details.

A view is one slice of one channel at one time. It is made of parts, each with its box in the pixels
of the result and three layers: before, after and removed. `page.js` draws them.
"""

import math
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

import jinja2
import numpy as np
from PIL import Image

from csrecover.arrays import Array
from csrecover.files.atomic import atomic_file
from csrecover.pipeline.plots.embedding import picture_address
from csrecover.pipeline.plots.pair import Pair, ShownChannel, place_name
from csrecover.pipeline.plots.sound import sound_of
from csrecover.pipeline.result import Written

# The rows and the columns of the result that a part holds.
Box: TypeAlias = tuple[range, range]

# Values stored exactly, in all views together. In pure noise each costs 4 bytes.
_MOST_OF_SIGNALS = 60_000
_MOST_OF_PICTURES = 1024**2
# Views of a stack or a series: enough to see it change, and few enough to load at once.
_FEWEST_FRAMES = 12
_MOST_FRAMES = 200
_MOST_CHANNELS = 8
# Where the exact details of a large view lie, as shares of its height and width.
_DETAILS = [(0.5, 0.5), (0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.75, 0.75)]
_SMALLEST_DETAIL = 96**2
# JPEG and browsers refuse a picture that is much longer.
_LONGEST_SIDE = 60_000
# The shares of the values, at each end, that a few hot pixels or outliers may make up.
_TAIL = 0.001
_REMOVED_TAIL = 0.005
_CODES = 256
_MAGENTA = (255, 0, 255)


def write_page(path: Path, pair: Pair, before_title: str, written: Written) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("page.html.jinja").render(
        title=Path(written.figures["input"]).name,
        before_title=before_title,
        figures=written.figures,
        warnings=written.findings.doubts,
        notes=written.findings.notes,
        contents=contents_of(pair),
    )
    with atomic_file(path) as file:
        # A file's name may hold bytes that are no characters.
        file.write(page.encode("utf-8", errors="replace"))


def _source(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


def contents_of(pair: Pair) -> dict[str, Any]:
    """Each channel's `views` are listed by time and then by slice."""
    time_count, slice_count, height, width = pair.shape
    channels = [pair.channels[at] for at in _spread(len(pair.channels), _MOST_CHANNELS)]
    budget = _MOST_OF_SIGNALS if pair.is_signal else _MOST_OF_PICTURES
    budget //= sum(channel.colours for channel in channels)
    frames = min(max(budget // (height * width), _FEWEST_FRAMES), _MOST_FRAMES)
    # Time and depth share the frames evenly, and the longer takes what the shorter leaves.
    slices = _spread(slice_count, frames // min(time_count, math.isqrt(frames)))
    times = _spread(time_count, frames // len(slices))
    boxes = _boxes(height, width, budget // (len(times) * len(slices)))
    counts = [
        ("images", 1, pair.image_count),
        ("channels", len(channels), len(pair.channels)),
        ("times", len(times), time_count),
        ("slices", len(slices), slice_count),
    ]
    return {
        "width": width,
        "height": height,
        "signal": pair.is_signal,
        "boxes": [[x.start, y.start, len(x), len(y), x.step] for y, x in boxes],
        "times": [place_name("time", at, time_count) for at in times],
        "slices": [place_name("slice", at, slice_count) for at in slices],
        "held": [f"{held} of the {count} {word}" for word, held, count in counts if held < count],
        "sound": sound_of(pair, channels),
        "channels": [_channel(pair, one, times, slices, boxes) for one in channels],
    }


def _channel(
    pair: Pair, channel: ShownChannel, times: list[int], slices: list[int], boxes: list[Box]
) -> dict[str, Any]:
    # One reading serves all the boxes, since an instrument may have to compute what came before.
    rows, columns = (sorted(set().union(*spans)) for spans in zip(*boxes, strict=True))
    picks: list[Any] = [
        np.ix_(np.searchsorted(rows, y), np.searchsorted(columns, x)) for y, x in boxes
    ]
    samples = (pair.sample(channel, time, slices, rows, columns) for time in times)
    values = [[sample[..., *pick] for pick in picks] for sample in samples]
    is_photograph = channel.colours == 3 and pair.layout.data.dtype == np.uint8
    scale = _Scale.of(values, pair.is_signal, is_photograph)
    draw = scale.curves if pair.is_signal else scale.pictures
    views = [
        [
            [draw(part[:, :, at], box[1].step) for part, box in zip(parts, boxes, strict=True)]
            for at in range(len(slices))
        ]
        for parts in values
    ]
    return {"name": channel.name, **vars(scale), "levels": scale.levels.tolist(), "views": views}


@dataclass(frozen=True)
class _Scale:
    """One for all of a channel's views, so that they can be compared.

    Attributes:
        levels: the value that each of a picture's codes stands for. They span all the values.
        black, white: the codes at which the contrast starts.
        removed: in what was removed, black and white stand for minus and plus this.
    """

    levels: Array
    black: int
    white: int
    removed: float

    @classmethod
    def of(cls, values: list[list[Array]], is_signal: bool, is_photograph: bool) -> "_Scale":
        whole = np.stack([parts[0] for parts in values], 1)
        with np.errstate(over="ignore"):
            removed = _limits(np.abs(whole[0] - whole[1]), 0 if is_signal else _REMOVED_TAIL)[1]
        every = np.concatenate([part.ravel() for parts in values for part in parts])
        least, most = _limits(every, 0)
        if is_signal:
            return cls(np.array([least, most]), 0, 1, removed)
        if is_photograph:
            return cls(np.arange(float(_CODES)), 0, _CODES - 1, removed)
        low, high = _limits(whole, _TAIL)
        levels = _levels(every[~np.isnan(every)], (least, most), (low, high))
        black, white = _codes(np.array([low, high]), levels).tolist()
        return cls(levels, min(black, _CODES - 2), max(white, min(black + 1, _CODES - 1)), removed)

    def curves(self, values: Array, step: int) -> dict[str, Any]:
        """Heights from 0 to 1, with None in the gaps."""
        layers = *((values - self.levels[0]) / np.ptp(self.levels)), self._removed_share(values)
        return {
            name: [None if math.isnan(h) else round(h, 4) for h in layer.ravel().tolist()]
            for name, layer in zip(("before", "after", "removed"), layers, strict=True)
        }

    def pictures(self, values: Array, step: int) -> dict[str, Any]:
        """For each layer a picture of codes, and one to lay over it if some values are unknown."""
        removed = self._removed_share(values)
        layers = {
            "before": (values[0], _codes(values[0], self.levels)),
            "after": (values[1], _codes(values[1], self.levels)),
            # Coarser steps than for the pictures, since this layer is all noise.
            "removed": (removed, (np.round(np.nan_to_num(removed) * 64) * 4).clip(0, 255)),
        }
        return {
            name: [_picture(codes, exact=step == 1), *_gaps(np.isnan(layer).any(0))]
            for name, (layer, codes) in layers.items()
        }

    def _removed_share(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return (0.5 + (values[0] - values[1]) / self.removed / 2).clip(0, 1)


def _levels(known: Array, whole: tuple[float, float], usual: tuple[float, float]) -> Array:
    """Values for the codes, so that any contrast that the reader may choose has enough of them.

    A third are spread over the `whole` range, a third over the `usual` one, and a third lie where
    the values do.
    """
    if not known.size:
        return np.linspace(*whole, _CODES)
    shares = np.linspace(0, 1, _CODES)
    thirds = [np.linspace(*whole, _CODES), np.linspace(*usual, _CODES), np.quantile(known, shares)]
    places = np.unique(thirds)
    below = np.mean([np.interp(places, third, shares) for third in thirds], 0)
    levels = np.interp(shares, below, places)
    levels[[0, -1]] = whole
    return levels


def _codes(values: Array, levels: Array) -> Array:
    """The index of the nearest level."""
    return np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, np.nan_to_num(values, nan=levels[0]))


def _limits(values: Array, tail: float) -> tuple[float, float]:
    """Always distinct: all but the tails, else all of the values."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0, 1.0
    for share in tail, 0.0:
        low, high = np.quantile(known, [share, 1 - share]).tolist()
        if low < high:
            return low, high
    return low, low + (abs(low) or 1.0)


def _spread(count: int, most: int) -> list[int]:
    """All the indices, or `most` of them evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _boxes(height: int, width: int, budget: int) -> list[Box]:
    """Rows and columns to store: all, or every few and then some details with a third as many."""
    if height * width <= budget and max(height, width) <= _LONGEST_SIDE:
        return [(range(height), range(width))]
    # Every few pixels and not their means, which would hide the noise.
    step = max(2, -(-max(height, width) // _LONGEST_SIDE))
    while -(-height // step) * -(-width // step) > budget * 2 / 3:
        step += 1
    places = _DETAILS if budget // 3 >= len(_DETAILS) * _SMALLEST_DETAIL else _DETAILS[:1]
    area = budget // 3 // len(places)
    rows = min(height, max(math.isqrt(area), area // width), _LONGEST_SIDE)
    columns = min(width, area // rows, _LONGEST_SIDE)
    details = [(_around(y, rows, height), _around(x, columns, width)) for y, x in places]
    return [(range(0, height, step), range(0, width, step)), *dict.fromkeys(details)]


def _around(share: float, length: int, side: int) -> range:
    start = min(max(round(share * side - length / 2), 0), side - length)
    return range(start, start + length)


def _picture(codes: Array, exact: bool) -> str:
    pixels = codes[0] if len(codes) == 1 else np.moveaxis(codes, 0, -1)
    return picture_address(
        Image.fromarray(pixels.astype(np.uint8)), "png" if exact else "jpeg", quality=75
    )


def _gaps(unknown: Array) -> list[str]:
    if not unknown.any():
        return []
    image = Image.fromarray(unknown.astype(np.uint8))
    image.putpalette([0, 0, 0, *_MAGENTA])
    return [picture_address(image, "png", transparency=0)]
