"""Writing OME-Zarr: version 0.5 if the source was, and otherwise 0.4, which more viewers read."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from csrecover.doubts import doubt
from csrecover.files.picture import ChannelSettings, Picture
from csrecover.files.raw import boxes
from csrecover.files.values import to_type
from csrecover.files.zarr.chunks import LOCK_SUFFIX, ZarrArray
from csrecover.files.zarr.reader import OME_XML, ZarrDetails, axis_letters, ome_part

_ORDER = "TCSZYX"
_TYPES = {"T": "time", "C": "channel", "S": "channel"}
_CHUNK_SIDES = {2: 512, 3: 64}  # by the number of spatial axes: a quarter of a million values
# Rows and columns are halved until a viewer can show a whole slice at once.
_SCREEN = 1024
_COLOURS = tuple(
    ChannelSettings(name, tint=tint)
    for name, tint in [("red", "FF0000"), ("green", "00FF00"), ("blue", "0000FF")]
)


def create_zarr(folder: Path, path: Path, pictures: Sequence[Picture]) -> list[ZarrArray]:
    """The arrays of full resolution. Those that an earlier run left are taken up as they are."""
    version, arrays = _zarr_format(pictures[0]), []
    root = zarr.open_group(folder, mode="a", zarr_format=version)
    for picture, place in zip(pictures, _places(pictures), strict=True):
        # What a killed run was in the middle of.
        for lock in (folder / place / "0").glob(f"*{LOCK_SUFFIX}"):
            lock.rmdir()
        shape = [picture.data.shape[axis] for axis in _stored_order(picture)]
        group = root.require_group(place) if place else root
        if "0" not in group:
            _new_level(group, "0", picture, shape)
        target = (folder / place / "0").resolve()
        dtype, order = picture.data.dtype, _stored_order(picture)
        arrays.append(ZarrArray(target, picture.data.shape, dtype, order))
    return arrays


def finish_zarr(folder: Path, pictures: Sequence[Picture]) -> None:
    """Add the coarser levels, and last of all the attributes that make it an image."""
    version = _zarr_format(pictures[0])
    root = zarr.open_group(folder, mode="r+", zarr_format=version)
    places = _places(pictures)
    for picture, place in zip(pictures, places, strict=True):
        group, details = root[place] if place else root, _details(picture)
        levels = [group["0"]]
        while _needs_level(levels, details):
            levels.append(_halved(group, str(len(levels)), picture, levels[-1]))
        if details and place == details.place:  # those of its plate and its well
            for above, attributes in details.groups.items():
                (root[above] if above else root).attrs.put(dict(attributes))
        group.attrs.put(_attributes(picture, levels, version))
    if places[0] and not root.attrs:
        root.attrs.put(_in_version({"bioformats2raw.layout": 3}, version))
    _copy_ome_group(root, folder, pictures[0])
    for leftover in folder.rglob("*.partial"):  # zarr's own, of a run that was killed
        leftover.unlink()


def _details(picture: Picture) -> ZarrDetails | None:
    native = picture.metadata.native
    return native if isinstance(native, ZarrDetails) else None


def _zarr_format(picture: Picture) -> Any:
    return details.zarr_format if (details := _details(picture)) else 2


def _places(pictures: Sequence[Picture]) -> list[str]:
    """Where each lay in its store; or else numbered, as bioformats2raw lays out a series."""
    places = [details.place for details in map(_details, pictures) if details]
    if len(set(places)) == len(pictures):
        return places
    return [""] if len(pictures) == 1 else list(map(str, range(len(pictures))))


def _stored_order(picture: Picture) -> tuple[int, ...]:
    return tuple(picture.axes.index(letter) for letter in _ORDER if letter in picture.axes)


def _stored_axes(picture: Picture) -> str:
    return "".join(letter for letter in _ORDER if letter in picture.axes)


def _new_level(group: Any, name: str, picture: Picture, shape: Sequence[int]) -> Any:
    side = _CHUNK_SIDES[max(2, len(picture.spatial_axes))]
    sides = zip(_stored_axes(picture), shape, strict=True)
    chunks = [min(side, length) if letter in "ZYX" else 1 for letter, length in sides]
    options: dict[str, Any] = {"dimension_names": [axis["name"] for axis in _geometry(picture)[0]]}
    if group.metadata.zarr_format == 2:
        options = {
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
            "compressors": {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1},
        }
    return group.create_array(
        name, shape=shape, dtype=picture.data.dtype, chunks=chunks, overwrite=True, **options
    )


def _needs_level(levels: list[Any], details: ZarrDetails | None) -> bool:
    rows, columns = levels[-1].shape[-2:]
    source_had_more = details is not None and len(levels) < details.levels
    return min(rows, columns) > 1 and (max(rows, columns) > _SCREEN or source_had_more)


def _halved(group: Any, name: str, picture: Picture, finer: Any) -> Any:
    """The means of 2×2 pixels, a few chunks at a time. An odd last row or column is left out."""
    shape = (*finer.shape[:-2], *(side // 2 for side in finer.shape[-2:]))
    level = _new_level(group, name, picture, shape)
    for *outer, rows, columns in boxes(shape, 4 * level.dtype.itemsize, level.chunks):
        values = finer[*outer, 2 * rows.start : 2 * rows.stop, 2 * columns.start : 2 * columns.stop]
        blocks = values.reshape(*values.shape[:-2], -1, 2, values.shape[-1] // 2, 2)
        means = blocks.mean((-3, -1), np.result_type(values, np.float32))
        rounded = means if level.dtype.kind in "fc" else to_type(means, level.dtype)[0]
        level[*outer, rows, columns] = rounded
    return level


def _geometry(picture: Picture) -> tuple[list[dict[str, Any]], np.ndarray, np.ndarray]:
    """The stored axes, and the scale and translation of the finest level along them."""
    metadata, letters, details = picture.metadata, _stored_axes(picture), _details(picture)
    axes = [
        {"name": letter.replace("S", "C").lower(), "type": _TYPES.get(letter, "space")}
        for letter in letters
    ]
    steps = {**metadata.spacing, "T": metadata.time_step}
    scale, translation = np.ones(len(axes)), np.zeros(len(axes))
    for at, (letter, source) in enumerate(zip(letters, _stored_order(picture), strict=True)):
        was = axis_letters(details.axes)[source] if details else None
        # The source's own words hold while an axis is what it was, and its place while it is space.
        if details and was and (was == letter or {was, letter} <= set("ZYX")):
            name = {} if was == letter else {"name": axes[at]["name"]}
            axes[at] |= {**details.axes[source], **name}
            factor = picture.enlargement(letter)
            scale[at] = details.scale[source] / factor
            # The edges stay where they are, so the first pixel's centre moves.
            translation[at] = details.translation[source] - scale[at] * (factor - 1) / 2
        elif step := steps.get(letter):
            axes[at]["unit"], scale[at] = "second" if letter == "T" else "micrometer", step
    return axes, scale, translation


def _attributes(picture: Picture, levels: list[Any], version: int) -> dict[str, Any]:
    axes, scale, translation = _geometry(picture)
    datasets = []
    for number in range(len(levels)):
        coarse = scale * ([1] * (len(axes) - 2) + [2**number] * 2)
        steps = [
            {"type": "scale", "scale": coarse.tolist()},
            {"type": "translation", "translation": (translation + (coarse - scale) / 2).tolist()},
        ]
        datasets.append({"path": str(number), "coordinateTransformations": steps})
    pyramid = {"name": picture.metadata.name or "", "axes": axes, "datasets": datasets}
    pyramid |= {"type": "mean"} | ({"version": "0.4"} if version == 2 else {})
    details = _details(picture)
    attributes = copy.deepcopy(dict(details.groups[details.place])) if details else {}
    attributes = attributes or _in_version({}, version)
    own = ome_part(attributes)
    own["multiscales"] = [pyramid]
    if version == 3:
        own["version"] = "0.5"
    if picture.metadata.axes_given:
        own.pop("omero", None)
    channels = _COLOURS if picture.metadata.colour == "rgb" else picture.channels
    if channels and "omero" not in own:
        own["omero"] = {"channels": _display(picture, channels, levels[-1])}
    return attributes


def _in_version(attributes: dict[str, Any], zarr_format: int) -> dict[str, Any]:
    return attributes if zarr_format == 2 else {"ome": {"version": "0.5", **attributes}}


def _display(
    picture: Picture, channels: Sequence[ChannelSettings], coarsest: Any
) -> list[dict[str, Any]]:
    """Each channel's name and tint, and a contrast that suits the middle slice of its stack."""
    letters, entries = _stored_axes(picture), []
    count = 1 if picture.channel_axis is None else picture.data.shape[picture.channel_axis]
    for index, channel in enumerate([*channels, *[ChannelSettings()] * count][:count]):
        outer = zip(letters[:-2], coarsest.shape, strict=False)
        values = np.real(coarsest[*(index if axis in "CS" else n // 2 for axis, n in outer), ...])
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        entries.append(
            {
                "label": channel.name or str(index),
                "color": channel.tint or "FFFFFF",
                "active": True,
                "window": {"min": min(low, 0), "max": high, "start": low, "end": high},
            }
        )
    return entries


def _copy_ome_group(root: Any, folder: Path, picture: Picture) -> None:
    details, metadata = _details(picture), picture.metadata
    if details and details.series:
        listed = _in_version({"series": list(details.series)}, details.zarr_format)
        root.require_group(Path(OME_XML).parent.name).attrs.put(listed)
    if not (details and details.xml):
        return
    if metadata.enlarged > 1 or metadata.axes_given or picture.data.dtype != details.dtype:
        doubt(f"the result leaves out {OME_XML}, which would no longer describe its pixels")
    else:
        root.require_group(Path(OME_XML).parent.name)
        (folder / OME_XML).write_text(details.xml, "utf-8")
