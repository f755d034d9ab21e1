"""Raw scans in the HDF5 layouts of beamlines: Data Exchange and NXtomo."""

from dataclasses import replace
from typing import Any

import numpy as np

from csrecover.ct.scan import Frames, Scan
from csrecover.ct.sinograms import look_like_radians
from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.calibration import micrometres
from csrecover.files.formats import Source
from csrecover.files.hdf5 import dataset_values, open_hdf5
from csrecover.files.images import read_stored
from csrecover.files.picture import Picture

_DETECTOR = "instrument/detector"
_PROJECTION, _FLAT, _DARK = 0, 1, 2


def open_beamline_scan(source: Source) -> Scan | None:
    """The scan in an HDF5 file, or in the group that is named; None if it has neither layout."""
    with open_hdf5(source.path) as file:
        names = [source.variable.strip("/")] if source.variable else list(file)
        groups = [file[name] for name in names if hasattr(file.get(name), "keys")]
        entries = [group for group in groups if f"{_DETECTOR}/image_key" in group]
        if len(entries) > 1:
            raise InputError(
                f"{source.path} holds {len(entries)} scans; name one, as in "
                f"{source.path}:{entries[0].name[1:]}"
            )
        if entries:
            return _nxtomo(source, entries[0])
        for group in groups:
            if group.name.startswith("/exchange") and "data" in group:
                return _data_exchange(source, group)
    return None


def _data_exchange(source: Source, group: Any) -> Scan:
    def frames(name: str) -> Frames:
        picture = _picture(source, group[name])
        if len(picture.data.shape) == 2:  # a single flat or dark
            return Frames.single(picture)
        return Frames(picture, 1 if _text(group[name].attrs.get("axes")).startswith("y:") else 0)

    _require_stack(source, group["data"])
    flat, dark = (
        frames(name) if name in group and group[name].size else None
        for name in ("data_white", "data_dark")
    )
    angles = _degrees(source, group["theta"]) if "theta" in group else None
    return Scan(frames("data"), flat, dark or 0.0, angles)


def _nxtomo(source: Source, entry: Any) -> Scan:
    detector = entry[_DETECTOR]
    if "data" not in detector:
        raise InputError(
            f"{source.path} has no {detector.name}/data; copy the file that it links to"
        )
    _require_stack(source, detector["data"])
    picture = _picture(source, detector["data"])
    # The control key also tells alignment views from the scan's own.
    keys = _values(source, detector.get("image_key_control", detector["image_key"]))
    rotation = entry.get("sample/rotation_angle")
    if any(one is not None and one.size != len(detector["data"]) for one in (keys, rotation)):
        raise InputError(
            f"{source.path} does not have one image_key and one rotation_angle for each frame; "
            "export the scan again"
        )
    views, flat, dark = (
        Frames(picture, 0, np.flatnonzero(keys == key)) if key in keys else None
        for key in (_PROJECTION, _FLAT, _DARK)
    )
    if views is None:
        raise InputError(f"{source.path} holds no projection (image_key 0); name the scan's file")
    angles = None if rotation is None else _degrees(source, rotation, views.chosen)
    rows, columns = (_length(source, detector.get(f"{axis}_pixel_size")) for axis in "yx")
    return Scan(views, flat, dark or 0.0, angles, (rows or columns, columns) if columns else None)


def _picture(source: Source, dataset: Any) -> Picture:
    return read_stored(replace(source, variable=dataset.name))[0]


def _require_stack(source: Source, dataset: Any) -> None:
    if getattr(dataset, "ndim", 0) != 3:
        raise InputError(
            f"{dataset.name} in {source.path} is not frames × rows × columns; if it is a "
            f"sinogram, name it: {source.path}:{dataset.name[1:]}"
        )


def _values(source: Source, dataset: Any) -> Vector:
    return dataset_values(source.path, dataset, source.size_limit).ravel()


def _degrees(source: Source, dataset: Any, chosen: Vector | None = None) -> Vector:
    angles = _values(source, dataset).astype(float)
    angles = angles if chosen is None else angles[chosen]
    unit = _unit(dataset)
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
