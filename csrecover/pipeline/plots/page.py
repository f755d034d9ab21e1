"""What a comparison page holds: every pixel if they are few, else an overview and exact details.

A view is one slice of one channel. It is made of parts, each with its box in the pixels of the
result and three layers: before, after and removed. `page.js` draws them.
"""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from csrecover.engine.step import Vector
from csrecover.files.atomic import atomic_file


def write_page(
    path: str | Path, before: Vector, after: Vector, channel_axis: int | None, title: str
) -> None:
    """The arrays have one to three spatial axes, and `after` may be an enlargement of `before`.

    Complex values are shown by their magnitude, and three channels of an image as RGB.
    """
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("page.html.jinja").render(
        title=title, views=views_of(before, after, channel_axis)
    )
    with atomic_file(path) as file:
        # A file's name may hold bytes that are no characters.
        file.write(page.encode("utf-8", errors="replace"))


def _source(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


# Values stored exactly, in all views together. In pure noise each costs 4 bytes.
_MOST_VALUES = {1: 60_000, 2: 1024**2}
_FEWEST_SLICES, _MOST_SLICES, _MOST_CHANNELS = 12, 200, 6
# Where the exact details of a large view lie, as shares of its height and width.
_DETAILS = [(0.5, 0.5), (0.25, 0.25), (0.25, 0.75), (0.75, 0.25), (0.75, 0.75)]
_SMALLEST_DETAIL = 96**2
# JPEG and browsers refuse a picture that is much longer.
_LONGEST_SIDE = 60_000
_UNKNOWN = (255, 0, 255)


@dataclass(frozen=True)
class _Pair:
    """Arrays of shape (channels, slices, rows, columns). A signal is one row."""

    before: Vector
    after: Vector

    def sample(self, *places: Sequence[int]) -> tuple[Vector, Vector]:
        """Both at these places of the result, as real numbers with NaN where none is known."""
        sides = zip(places, self.before.shape, self.after.shape, strict=True)
        coarse = [np.asarray(at) * small // large for at, small, large in sides]
        return _real(self.before[np.ix_(*coarse)]), _real(self.after[np.ix_(*places)])


@dataclass(frozen=True)
class _Scale:
    """Black and white stand for `low` and `high`, and in what was removed for ∓`removed`."""

    low: float
    high: float
    removed: float

    def layers(self, before: Vector, after: Vector) -> dict[str, Vector]:
        span = self.high - self.low
        return {
            "before": (before - self.low) / span,
            "after": (after - self.low) / span,
            # Coarser steps than for the pictures, since this layer is all noise.
            "removed": 0.5 + np.round((before - after) / self.removed * 32) / 64,
        }


def views_of(before: Vector, after: Vector, channel_axis: int | None) -> list[dict[str, Any]]:
    dimensions = after.ndim - (channel_axis is not None)
    pair = _Pair(*(_four_axes(array, channel_axis) for array in (before, after)))
    channels, slices, height, width = pair.after.shape
    is_rgb = channels == 3 and dimensions > 1 and not np.iscomplexobj(after)
    groups = [range(3)] if is_rgb else [range(c, c + 1) for c in _spread(channels, _MOST_CHANNELS)]
    budget = _MOST_VALUES[min(dimensions, 2)] // sum(map(len, groups))
    shown = _spread(slices, min(max(budget // (height * width), _FEWEST_SLICES), _MOST_SLICES))
    boxes = _boxes(height, width, budget // len(shown))
    is_signal, views = dimensions == 1, []
    for group in groups:
        scale = _scale(pair, group, shown, boxes[0], is_signal)
        common = {"width": width, "height": height, "signal": is_signal, **vars(scale)}
        for at in shown:
            name = [f"channel {group[0] + 1} of {channels}"] * (len(group) < channels)
            name += [f"slice {at + 1} of {slices}"] * (slices > 1)
            parts = [_part(pair.sample(group, [at], *box), *box, scale, is_signal) for box in boxes]
            middle = at == shown[len(shown) // 2]
            views.append({"name": ", ".join(name), "parts": parts, "middle": middle, **common})
    return views


def _part(
    values: tuple[Vector, Vector], rows: range, columns: range, scale: _Scale, is_signal: bool
) -> dict[str, Any]:
    part: dict[str, Any] = {
        "box": [columns.start, rows.start, len(columns), len(rows), columns.step],
        "unknown": bool(np.isnan(values).any()),
    }
    for layer, shares in scale.layers(*values).items():
        part[layer] = _line(shares) if is_signal else _picture(shares[:, 0], columns.step == 1)
    return part


def _four_axes(array: Vector, channel_axis: int | None) -> Vector:
    planes = array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)
    return planes[:, *(None,) * (4 - planes.ndim)]


def _real(values: Vector) -> Vector:
    real = (np.abs(values) if np.iscomplexobj(values) else values).astype(float)
    return np.where(np.isfinite(real), real, np.nan)


def _spread(count: int, most: int) -> list[int]:
    """All the indices, or `most` of them evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _boxes(height: int, width: int, budget: int) -> list[tuple[range, range]]:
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


def _scale(
    pair: _Pair, group: range, slices: list[int], box: tuple[range, range], is_signal: bool
) -> _Scale:
    """One for all slices, so that they can be compared. A few hot pixels may not darken it."""
    before, after = pair.sample(group, slices, *box)
    low, high = _limits(np.stack([before, after]), 0.0 if is_signal else 0.001)
    if pair.before.dtype == np.uint8 and len(group) == 3:
        low, high = 0.0, 255.0
    return _Scale(low, high, _limits(np.abs(before - after), 0.0 if is_signal else 0.005)[1])


def _limits(values: Vector, tail: float) -> tuple[float, float]:
    """Always distinct: all but the tails, else all of the values."""
    known = values[~np.isnan(values)]
    if not known.size:
        return 0.0, 1.0
    for share in tail, 0.0:
        low, high = np.quantile(known, [share, 1 - share]).tolist()
        if low < high:
            return low, high
    return low, low + (abs(low) or 1.0)


def _line(shares: Vector) -> list[float | None]:
    return [None if math.isnan(share) else round(share, 4) for share in shares.ravel().tolist()]


def _picture(shares: Vector, exact: bool) -> str:
    """A data address for planes of values from 0 to 1."""
    unknown = np.isnan(shares).any(0)
    pixels = np.moveaxis(np.round(255 * np.clip(np.nan_to_num(shares), 0, 1)), 0, -1)
    if len(shares) == 3:
        pixels[unknown] = _UNKNOWN
        image = Image.fromarray(pixels.astype(np.uint8))
    elif unknown.any():
        # The last grey gives way, since colour would triple the size.
        image = Image.fromarray(
            np.where(unknown, 255, pixels[..., 0].clip(0, 254)).astype(np.uint8)
        )
        image.putpalette([*np.arange(255).repeat(3).tolist(), *_UNKNOWN])
        image = image if exact else image.convert("RGB")
    else:
        image = Image.fromarray(pixels[..., 0].astype(np.uint8))
    kind, stored = "png" if exact else "jpeg", io.BytesIO()
    image.save(stored, kind, quality=75)
    return f"data:image/{kind};base64,{base64.b64encode(stored.getvalue()).decode()}"
