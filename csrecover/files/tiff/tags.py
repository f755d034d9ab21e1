"""What the tags of a TIFF say of its scale: pixel size, frame interval, and place on a map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from csrecover.files.calibration import micrometres, seconds
from csrecover.files.picture import Resolution

# Programs write these dots per inch for screens and printers, whatever the picture shows.
_NOMINAL_DPI = (1, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 360, 400, 600, 1200)
_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS = 33550, 33922, 34264, 34735
NUMERIC_TAGS = (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, 34736)
# The names of the projection, and GDAL's units, scale and offset.
TEXT_TAGS = (34737, 42112)
NO_DATA_TAG = 42113
_PIXEL_IS_POINT = [1025, 0, 1, 2]

Tag = tuple[Any, ...]


def spacing_of_resolution(resolution: Resolution | None) -> dict[str, float]:
    """From the resolution tags alone."""
    dpi = resolution and resolution.per_inch()
    if not dpi or any(abs(dpi[0] - nominal) < 0.05 for nominal in _NOMINAL_DPI):
        return {}
    return {"X": 25_400 / dpi[0], "Y": 25_400 / dpi[1]}


def spacing_of_imagej(fields: Mapping[str, Any], resolution: Resolution | None) -> dict[str, float]:
    """ImageJ names the unit of the resolution tags, and leaves out a slice spacing of 1."""
    unit = fields.get("unit")
    if unit is None or (unit == "inch" and not spacing_of_resolution(resolution)):
        return spacing_of_resolution(resolution)
    sizes = {"Z": micrometres(fields.get("spacing", 1), fields.get("zunit", unit))}
    if resolution:
        sizes["Y"] = micrometres(1 / resolution.y, fields.get("yunit", unit))
        sizes["X"] = micrometres(1 / resolution.x, unit)
    return {axis: size for axis, size in sizes.items() if size}


def imagej_time_step(fields: Mapping[str, Any]) -> float | None:
    """The seconds from one frame to the next."""
    return seconds(fields.get("finterval"), fields.get("tunit", "sec"))


def spacing_of_ome(pixels: Mapping[str, Any]) -> dict[str, float]:
    """From the attributes of an OME `Pixels` element."""
    keys = {axis: f"PhysicalSize{axis}" for axis in "ZYX"}
    sizes = {
        axis: micrometres(pixels.get(key), pixels.get(f"{key}Unit", "µm"))
        for axis, key in keys.items()
    }
    return {axis: size for axis, size in sizes.items() if size}


def enlarged_tags(tags: Sequence[Tag], factor: int) -> list[Tag]:
    """The tags of a picture that covers the same ground with `factor` times as many pixels."""
    keys: list[Any] = next(
        (np.reshape(tag[3], (-1, 4)).tolist() for tag in tags if tag[0] == _KEYS), []
    )
    # Places count from the first pixel's corner, or else from its centre, which moves.
    shift = (factor - 1) / 2 if _PIXEL_IS_POINT in keys else 0.0
    return [(*tag[:3], _enlarged(tag[0], tag[3], factor, shift), tag[4]) for tag in tags]


def _enlarged(code: int, value: Any, factor: int, shift: float) -> Any:
    if code not in (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION):
        return value
    numbers = np.array(value, float)
    if code == _PIXEL_SCALE:
        numbers[:2] /= factor
    elif code == _TIE_POINTS:
        places = numbers.reshape(-1, 6)[:, :2]
        places[:] = places * factor + shift
    else:
        matrix = numbers.reshape(4, 4)
        matrix[:, :2] /= factor
        matrix[:, 3] -= shift * matrix[:, :2].sum(axis=1)
    return numbers.tolist()
