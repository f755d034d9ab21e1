"""The size of a pixel in micrometres, and the time between frames, as TIFF files state them."""

from collections.abc import Mapping
from typing import Any

from csrecover.files.picture import Resolution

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
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0}
# Programs write these dots per inch for screens and printers, whatever the picture shows.
_NOMINAL_DPI = (1, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 360, 400, 600, 1200)


def micrometres(length: Any, unit: Any) -> float | None:
    """A stated length; None unless it is positive and in a unit of length."""
    name = str(unit).lower().replace("\\u00b5", "µ").replace("\\u00c5", "å").removesuffix("s")
    try:
        size = float(length.replace(",", ".") if isinstance(length, str) else length)
        size *= _MICROMETRES[name]
    except (KeyError, TypeError, ValueError):
        return None
    return size if 0 < size < float("inf") else None


def of_resolution(resolution: Resolution | None) -> dict[str, float]:
    """From the resolution tags alone."""
    dpi = resolution and resolution.per_inch()
    if not dpi or any(abs(dpi[0] - nominal) < 0.05 for nominal in _NOMINAL_DPI):
        return {}
    return {"X": 25_400 / dpi[0], "Y": 25_400 / dpi[1]}


def of_imagej(fields: Mapping[str, Any], resolution: Resolution | None) -> dict[str, float]:
    """ImageJ names the unit of the resolution tags, and leaves out a slice spacing of 1."""
    unit = fields.get("unit")
    if unit is None or (unit == "inch" and not of_resolution(resolution)):
        return of_resolution(resolution)
    sizes = {"Z": micrometres(fields.get("spacing", 1), fields.get("zunit", unit))}
    if resolution:
        sizes["Y"] = micrometres(1 / resolution.y, fields.get("yunit", unit))
        sizes["X"] = micrometres(1 / resolution.x, unit)
    return {axis: size for axis, size in sizes.items() if size}


def imagej_time_step(fields: Mapping[str, Any]) -> float | None:
    """The seconds from one frame to the next."""
    interval, unit = fields.get("finterval"), str(fields.get("tunit", "sec"))
    return (
        interval * _SECONDS[unit]
        if isinstance(interval, int | float) and unit in _SECONDS
        else None
    )


def of_ome(pixels: Mapping[str, Any]) -> dict[str, float]:
    """From the attributes of an OME `Pixels` element."""
    keys = {axis: f"PhysicalSize{axis}" for axis in "ZYX"}
    sizes = {
        axis: micrometres(pixels.get(key), pixels.get(f"{key}Unit", "µm"))
        for axis, key in keys.items()
    }
    return {axis: size for axis, size in sizes.items() if size}
