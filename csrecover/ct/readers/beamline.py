"""Raw scans in the HDF5 layouts of beamlines: Data Exchange and NXtomo."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.checks import as_angles, look_like_radians
from csrecover.ct.readers.scan import FrameStack, StoredScan
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import micrometres
from csrecover.files.formats import Source
from csrecover.files.hdf5 import (
    NO_DATA_ATTRIBUTE,
    dataset_array,
    dataset_values,
    is_numeric,
    member,
    open_hdf5,
)
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.values import as_no_data

_DETECTOR = "instrument/detector"
_ACQUISITION = "process/acquisition"
# The values of NXtomo's image_key.
_PROJECTION = 0
_FLAT = 1
_DARK = 2
# Micrometres, or pixels if there is no unit. A stage that moves less only jitters. Chosen by hand.
_STILL = 0.5
# Exposures that differ by less than this share are the same. Chosen by hand.
_SAME_EXPOSURE = 0.01


def open_beamline_scan(source: Source) -> StoredScan | None:
    """The scan in an HDF5 file, or in the group that is named; None if it has neither layout."""
    with open_hdf5(source.path) as file:
        names = [source.variable.strip("/")] if source.variable else list(file)
        groups = [file[name] for name in names if hasattr(file.get(name), "keys")]
        entries = [entry for group in groups for entry in _nxtomo_entries(group)]
        if len(entries) > 1:
            raise InputError(
                f"{source.path} holds {len(entries)} scans; name one, as in "
                f"{source.path}:{entries[0].name[1:]}"
            )
        if entries:
            return _nxtomo(source, entries[0])
        for group in groups:
            if group.name.startswith("/exchange") and member(group, "data") is not None:
                return _data_exchange(source, group)
    return None


def _nxtomo_entries(group: Any) -> list[Any]:
    """The group itself, or its subentries, which are there if it also serves other methods."""
    inner = [group.get(name) for name in group]
    entries = [one for one in inner if hasattr(one, "keys") and f"{_DETECTOR}/image_key" in one]
    return [group] if f"{_DETECTOR}/image_key" in group else entries


def _data_exchange(source: Source, group: Any) -> StoredScan:
    def frames(name: str) -> FrameStack:
        picture = _picture(source, group[name])
        if len(picture.data.shape) == 2:  # a single flat or dark
            return FrameStack.single(picture)
        names = _text(group[name].attrs.get("axes")).split(":")
        if len(names) != 3 or not {"x", "y"} < set(names):
            return FrameStack(picture)
        axis = next(at for at, one in enumerate(names) if one not in ("x", "y"))
        return FrameStack(picture, axis, is_turned=names.index("x") < names.index("y"))

    _require_stack(source, group["data"])
    flat, dark = (
        frames(name) if getattr(member(group, name), "size", 0) else None
        for name in ("data_white", "data_dark")
    )
    views = frames("data")
    _doubt_if_moving(source, group, ("data_shift_x", "data_shift_y"))
    angles = _degrees(source, group["theta"]) if member(group, "theta") else None
    if angles is None:
        angles = _planned_angles(source, group.file, views.count)
    flat_field, dark_field = (
        _tomoscan_field(source, group.file, name, field, views.count)
        for name, field in (("flat", flat), ("dark", dark))
    )
    return StoredScan(views, flat_field, dark_field or 0.0, angles)


def _planned_angles(source: Source, file: Any, count: int) -> Array | None:
    """tomoscan writes `theta` only once a scan has ended."""
    start, step = (
        _setting(source, file, f"rotation/rotation_{name}") for name in ("start", "step")
    )
    return (start or 0) + step * np.arange(count) if step else None


def _tomoscan_field(
    source: Source, file: Any, name: str, field: FrameStack | None, views: int
) -> FrameStack | float | None:
    """It takes flats and darks at the start, the end or both; or it states a level instead."""
    setting = f"{name}_fields/{name}_field"
    level = _setting(source, file, f"{setting}_value")
    # One frame of zeros stands for none.
    if field is None or (level and field.count == 1 and not loaded(field.picture).data.any()):
        return level or None
    mode = file.get(f"{_ACQUISITION}/{setting}_mode")
    if mode is not None and mode.size == 1 and _text(mode[()]) == "both" and field.count % 2 == 0:
        return replace(field, times=np.repeat([0, views], field.count // 2))
    return field


def _setting(source: Source, file: Any, name: str) -> float | None:
    dataset = file.get(f"{_ACQUISITION}/{name}")
    return float(_values(source, dataset)[0]) if is_numeric(dataset) and dataset.size else None


def _nxtomo(source: Source, entry: Any) -> StoredScan:
    detector = entry[_DETECTOR]
    if member(detector, "data") is None:
        raise InputError(f"{source.path} has no {detector.name}/data; export the scan again")
    _require_stack(source, detector["data"])
    picture = _picture(source, detector["data"])
    # The control key also tells alignment views from the scan's own.
    keys = _values(source, member(detector, "image_key_control") or member(detector, "image_key"))
    rotation = member(entry, "sample/rotation_angle")
    if any(one is not None and one.size != len(detector["data"]) for one in (keys, rotation)):
        raise InputError(
            f"{source.path} does not have one image_key and one rotation_angle for each frame; "
            "export the scan again"
        )
    times = np.cumsum(keys == _PROJECTION)
    views, flat, dark = (
        FrameStack(picture, 0, np.flatnonzero(keys == key), times=times[keys == key])
        if key in keys
        else None
        for key in (_PROJECTION, _FLAT, _DARK)
    )
    if views is None:
        raise InputError(f"{source.path} holds no projection (image_key 0); name the scan's file")
    angles = None if rotation is None else _degrees(source, rotation, views.chosen)
    _doubt_if_moving(source, entry, [f"sample/{a}_translation" for a in "xyz"], views.chosen)
    if flat is not None:
        _doubt_if_exposed_differently(source, detector, keys)
    is_flipped = {axis: _is_set(source, detector.get(f"{axis}_flipped")) for axis in "xy"}
    if is_flipped["x"]:
        # The mirror image of a parallel view is the view from behind.
        angles = (as_angles(None, views.count) if angles is None else angles) + 180
    notes = ("y_flipped is set, so the slices are in reverse order",) * is_flipped["y"]
    # Optics or a cone make the sample's pixel smaller than the detector's.
    sized = entry["sample"] if "sample/x_pixel_size" in entry else detector
    rows, columns = (_length(source, sized.get(f"{axis}_pixel_size")) for axis in "yx")
    spacing = (rows or columns, columns) if columns else None
    return StoredScan(views, flat, dark or 0.0, angles, spacing, notes=notes)


def _is_set(source: Source, dataset: Any) -> bool:
    return is_numeric(dataset) and bool(_values(source, dataset).any())


def _doubt_if_moving(
    source: Source, group: Any, names: Sequence[str], chosen: Array | None = None
) -> None:
    """Shifts from view to view, as in a helical scan, are not applied."""
    for name in (name for name in names if is_numeric(group.get(name))):
        values = _values(source, group[name]).astype(float)
        values = values[chosen] if chosen is not None and values.size > chosen.max() else values
        length = micrometres(spread := np.ptp(values) if values.size else 0, _unit(group[name]))
        if (spread if length is None else length) > _STILL:
            doubt(
                f"{group[name].name} changes from view to view, and is not applied, so the slices "
                "may be blurred; align the projections first"
            )


def _doubt_if_exposed_differently(source: Source, detector: Any, keys: Array) -> None:
    times = (
        _values(source, detector["count_time"]) if is_numeric(detector.get("count_time")) else ()
    )
    if len(times) == len(keys):
        views, flats = (np.median(times[keys == key]) for key in (_PROJECTION, _FLAT))
        if abs(views - flats) > _SAME_EXPOSURE * views:
            doubt(
                f"count_time is {flats:g} for the flats and {views:g} for the views, which offsets "
                "the values unless the detector's ends see air; scale the flats, and give --flat"
            )


def _picture(source: Source, dataset: Any) -> Picture:
    data = dataset_array(source.path, dataset, source.size_limit)
    no_data = next(iter(np.ravel(dataset.attrs.get(NO_DATA_ATTRIBUTE))))
    return Picture.unnamed(data, no_data=as_no_data(no_data, data.dtype))


def _require_stack(source: Source, dataset: Any) -> None:
    if getattr(dataset, "ndim", 0) != 3:
        raise InputError(
            f"{dataset.name} in {source.path} is not frames × rows × columns; if it is a "
            f"sinogram, name it: {source.path}:{dataset.name[1:]}"
        )


def _values(source: Source, dataset: Any) -> Array:
    return dataset_values(source.path, dataset, source.size_limit).ravel()


def _degrees(source: Source, dataset: Any, chosen: Array | None = None) -> Array:
    angles = _values(source, dataset).astype(float)
    angles = angles if chosen is None else angles[chosen]
    unit = _unit(dataset)
    if unit.startswith(("mrad", "millirad")):
        return np.degrees(angles / 1000)
    if not unit and look_like_radians(angles):
        doubt(
            f"{dataset.name} has no units and spans only {np.ptp(angles):.3g}, so it was taken for "
            "radians; give --angles if it is not"
        )
        unit = "rad"
    return np.degrees(angles) if unit.startswith("rad") else angles


def _length(source: Source, dataset: Any) -> float | None:
    if dataset is None or not dataset.size:
        return None
    return micrometres(_values(source, dataset)[0], _unit(dataset))


def _unit(dataset: Any) -> str:
    return _text(dataset.attrs.get("units", dataset.attrs.get("unit")))


def _text(attribute: Any) -> str:
    """Programs store text as strings, as bytes, and as arrays of either."""
    value = next(iter(np.ravel("" if attribute is None else attribute)), "")
    return (
        (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip().lower()
    )
