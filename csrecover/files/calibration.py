"""Sizes of pixels, and the metadata that counts in pixels and would be false after enlarging."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from csrecover.doubts import doubt

_ABOUT_PIXELS = re.compile(
    r"pixel|voxel|spacing|resolution|physical.?size|scaling|transform|(?<![a-z])(mpp|rois?)(?![a-z])",
    re.IGNORECASE,
)


_MICROMETRES = {
    name: size
    for size, names in {
        1e-6: "pm",
        1e-4: "å angstrom",
        1e-3: "nm nanometer nanometre",
        1.0: "um µm μm micron micrometer micrometre",
        1e3: "mm millimeter millimetre",
        1e4: "cm centimeter centimetre",
        25_400.0: "in inch inche",
        1e6: "m meter metre",
    }.items()
    for name in names.split()
}


_SECONDS = {
    name: size
    for size, names in {
        1e-9: "ns nanosecond",
        1e-6: "us µs μs microsecond",
        1e-3: "ms msec millisecond",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hr hour",
        86_400.0: "d day",
    }.items()
    for name in names.split()
}
_IMMERSIONS = {"air": 1.0, "dry": 1.0, "water": 1.333, "sil": 1.406, "glyc": 1.456, "oil": 1.515}


def positive(stated: Any) -> float | None:
    """A number that a file states, perhaps with a decimal comma; None unless it is above zero."""
    try:
        number = float(stated.replace(",", ".") if isinstance(stated, str) else stated)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < float("inf") else None


def micrometres(length: Any, unit: Any) -> float | None:
    """A stated length; None unless it is positive and in a unit of length."""
    name = str(unit).lower().replace("\\u00b5", "µ").replace("\\u00c5", "å").removesuffix("s")
    return positive((positive(length) or 0) * _MICROMETRES.get(name, 0))


def seconds(duration: Any, unit: Any) -> float | None:
    """A stated duration; None unless it is positive and in a unit of time."""
    name = str(unit).lower()
    return positive((positive(duration) or 0) * _SECONDS.get(name, _SECONDS.get(name[:-1], 0)))


def immersion_index(medium: str | None) -> float | None:
    """The refractive index of an immersion that is named, such as "Oil" or "Glycerol"."""
    name = (medium or "").lower()
    return next((index for start, index in _IMMERSIONS.items() if name.startswith(start)), None)


def speaks_of_pixels(text: str) -> bool:
    """Whether a field's name, or a free text, seems to give sizes or places in pixels."""
    return bool(_ABOUT_PIXELS.search(text))


def without_pixel_sizes(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that enlarging leaves true. The loss of the others is reported."""
    stale = [key for key, value in fields.items() if _is_stale(key, value)]
    report_dropped(f'"{key}"' for key in stale)
    return {key: value for key, value in fields.items() if key not in stale}


def _is_stale(key: str, value: Any) -> bool:
    return speaks_of_pixels(f"{key} {value}" if isinstance(value, str | Mapping) else key)


def report_dropped(things: Iterable[str]) -> None:
    """Warn of what the result lacks, if anything."""
    if listing := ", ".join(things):
        doubt(f"the enlarged result leaves out {listing}, which would no longer fit its pixels")
