"""Sizes of pixels and times of frames, and the metadata that enlarging would make false."""

import re
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.doubts import doubt

_ABOUT_PIXELS = re.compile(
    r"pixel|voxel|spacing|resolution|physical.?size|scaling|transform|(?<![a-z])(mpp|rois?)(?![a-z])",
    re.IGNORECASE,
)

# The SI prefixes that OME allows: the symbols and names of each power of ten.
_PREFIXES = {
    -24: "y yocto", -21: "z zepto", -18: "a atto", -15: "f femto", -12: "p pico", -9: "n nano",
    -6: "u µ μ micro", -3: "m milli", -2: "c centi", -1: "d deci", 1: "da deca deka", 2: "h hecto",
    3: "k kilo", 6: "M mega", 9: "G giga", 12: "T tera", 15: "P peta", 18: "E exa", 21: "Z zetta",
    24: "Y yotta",
}  # fmt: skip


def _unit_table(si_names: str, power: int, others: Mapping[str, float]) -> dict[str, float]:
    """The size of an SI unit, which is 10 to the `power`, under each prefix; and of the others."""
    table = {name: size for names, size in others.items() for name in names.split()}
    for exponent, prefixes in {0: "", **_PREFIXES}.items():
        for prefix, name in product(prefixes.split(" "), si_names.split()):
            table[prefix + name] = float(f"1e{exponent + power}")
    return table


_MICROMETRES = _unit_table(
    "m meter metre",
    6,
    {
        "å angstrom ångström": 1e-4,
        "micron": 1.0,
        "thou": 25.4,
        "pt": 25_400 / 72,
        "li": 25_400 / 12,
        "in inch inches": 25_400.0,
        "ft foot feet": 304_800.0,
        "yd yard": 914_400.0,
        "mi mile": 1.609344e9,
        "ua au": 1.495978707e17,
        "ly": 9.4607304725808e21,
        "pc parsec": 3.0856775814913673e22,
    },
)
_SECONDS = _unit_table(
    "s sec second", 0, {"min minute": 60.0, "h hr hour": 3600.0, "d day": 86_400.0}
)
# Intervals between frames that stray further than this share of their mean are no one time step.
# Chosen by hand: a clock jitters by less, and a pause between phases of a run lasts longer.
_UNEVEN_SHARE = 0.5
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
    return _converted(length, unit, _MICROMETRES)


def seconds(duration: Any, unit: Any) -> float | None:
    """A stated duration; None unless it is positive and in a unit of time."""
    return _converted(duration, unit, _SECONDS)


def _converted(stated: Any, unit: Any, sizes: Mapping[str, float]) -> float | None:
    # ImageJ spells its signs out. The exact spelling comes first, since Mm is not mm.
    name = str(unit).strip().replace("\\u00B5", "µ").replace("\\u00b5", "µ")
    lower = name.lower().replace("\\u00c5", "å")
    size = sizes.get(name) or sizes.get(lower) or sizes.get(lower.removesuffix("s"), 0)
    return positive((positive(stated) or 0) * size)


def time_step(path: Path, times: ArrayLike, frames: ArrayLike | None = None) -> float | None:
    """The mean seconds between frames, from the times of all of them or of those numbered."""
    times = np.asarray(times, float)
    frames = np.arange(len(times)) if frames is None else np.asarray(frames)
    if len(times) < 2 or not (step := positive(np.ptp(times) / np.ptp(frames))):
        return None
    if np.abs(np.diff(times) / np.diff(frames) - step).max() > _UNEVEN_SHARE * step:
        doubt(
            f"{path}: its frames were taken at uneven times, and the result states only their "
            f"mean interval, {step:.4g} s; take the times from the original"
        )
    return step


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
