"""The images of an OME-Zarr store at full resolution, with their axes, spacing and channels."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import micrometres, seconds
from csrecover.files.columns import with_likely_axes
from csrecover.files.formats import Source
from csrecover.files.guards import (
    check_size,
    choose_variable,
    damaged,
    newer_version,
    without_warnings,
)
from csrecover.files.microscopes.acquisition import chosen
from csrecover.files.picture import ChannelSettings, Metadata, Picture
from csrecover.files.tiff import ome
from csrecover.files.zarr.chunks import ZarrArray, open_node

# Where bioformats2raw keeps all that the microscope's own file said.
OME_XML = "OME/METADATA.ome.xml"
_LETTERS = {"time": "T", "channel": "C"}


@dataclass(frozen=True)
class ZarrDetails:
    """What a result repeats of the store that an image came from.

    Attributes:
        place: the path of the image's group in the store; empty if it is the root.
        groups: the attributes of that group and of those above it, by their paths.
        axes: OME's description of each. `scale` and `translation` are in their units.
        xml: the text of `OME_XML`.
        series: the paths of the images in the order of that XML, if the store lists them.
    """

    zarr_format: int
    place: str
    groups: Mapping[str, Mapping[str, Any]]
    axes: tuple[Mapping[str, Any], ...]
    scale: np.ndarray
    translation: np.ndarray
    levels: int
    dtype: np.dtype
    xml: str | None
    series: tuple[str, ...]


def ome_part(attributes: Mapping[str, Any]) -> Any:
    """Version 0.5 keeps OME's attributes under a key of their own."""
    return attributes.get("ome", attributes)


def open_zarr(source: Source) -> list[Picture]:
    """Every image, such as the fields of a plate; or else one bare array. Nothing is decoded."""
    root = open_node(source.path)
    with without_warnings("zarr"):
        found = list(_images(root, {})) if isinstance(root, zarr.Group) else []
        if not found:
            return [_bare_picture(source, root)]
        # A series lists its images in the order of the XML's. With no list they are numbered.
        series = _series(root)
        found.sort(key=lambda one: series.index(one[0].path) if one[0].path in series else 0)
        xml = source.path / OME_XML
        text = xml.read_text("utf-8") if xml.is_file() else None
        pictures = [
            _picture(source, *one, text, series, number) for number, one in enumerate(found)
        ]
    placed = [one for one in pictures if one.metadata.native.place == source.variable]
    pictures = placed or chosen(source, pictures)
    if source.variable is None:
        return pictures
    return [replace(one, metadata=_alone(one.metadata)) for one in pictures]


def _series(root: Any) -> tuple[str, ...]:
    group = root.get(Path(OME_XML).parent.name)
    return () if group is None else tuple(ome_part(group.attrs.asdict()).get("series", ()))


def _alone(metadata: Metadata) -> Metadata:
    """An image that is picked out is no longer part of its plate or series."""
    details = metadata.native
    own = {"": details.groups[details.place]}
    return replace(metadata, native=replace(details, place="", groups=own, xml=None, series=()))


def _images(group: Any, above: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    groups = {**above, group.path: group.attrs.asdict()}
    if "multiscales" in ome_part(groups[group.path]):
        yield group, groups
        return
    for _, inner in sorted(group.groups(), key=lambda pair: (len(pair[0]), pair[0])):
        yield from _images(inner, groups)


def _on_disk(source: Source, array: Any) -> ZarrArray:
    data = ZarrArray.of(source.path / array.path, array)
    check_size(source.path, data.shape, data.dtype.itemsize, source.size_limit, whole=False)
    check_size(source.path, array.chunks, data.dtype.itemsize, source.size_limit)
    return data


def _bare_picture(source: Source, node: Any) -> Picture:
    if isinstance(node, zarr.Group):
        members = node.members(max_depth=None)
        arrays = {name: one for name, one in members if isinstance(one, zarr.Array)}
        shapes = {name: array.shape for name, array in sorted(arrays.items())}
        node = arrays[choose_variable(source.path, shapes, source.variable)]
    if not node.shape:
        raise InputError(f"{source.path} holds a single number; give an image or a signal")
    picture = Picture.unnamed(_on_disk(source, node))
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    axes = axis_letters([{"name": name} for name in names or ()])
    is_named = len(axes) == node.ndim and "?" not in axes
    return replace(picture, axes=axes) if is_named else with_likely_axes(picture, vectors=False)


def _picture(
    source: Source,
    group: Any,
    groups: dict[str, Any],
    xml: str | None,
    series: tuple[str, ...],
    number: int,
) -> Picture:
    attributes = ome_part(groups[group.path])
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    if (array := group.get(finest["path"])) is None:
        raise damaged(source.path, "OME-Zarr", f"it lacks its array {finest['path']}")
    if "labels" in group:
        doubt(f"{source.path} has labels, which the result does not repeat")
    # Before version 0.4 an axis was a bare name, and before 0.3 there were always these five.
    # After 0.5 they belong to a coordinate system, which a level's transformation leads to.
    systems = {one.get("name"): one for one in pyramid.get("coordinateSystems", ())}
    outputs = [str(step.get("output")) for step in finest.get("coordinateTransformations", ())]
    system: Any = next((systems[name] for name in [*outputs, *systems] if name in systems), {})
    stated = pyramid.get("axes") or system.get("axes") or "tczyx"
    axes = tuple({"name": axis} if isinstance(axis, str) else axis for axis in stated)
    if len(axes) != array.ndim:
        if (version := str(attributes.get("version", pyramid.get("version", "")))) > "0.5":
            raise newer_version(source.path, "OME-Zarr", f"it is version {version}")
        raise damaged(source.path, "OME-Zarr", "its axes do not match its array")
    letters = axis_letters(axes)
    scale, translation = _placement(source.path, len(axes), finest, pyramid)
    steps = {
        letter: (size, axis.get("unit"))
        for letter, size, axis in zip(letters, scale, axes, strict=True)
    }
    data = _on_disk(source, array)
    details = ZarrDetails(
        group.metadata.zarr_format, group.path, groups, axes, scale, translation,
        len(pyramid["datasets"]), data.dtype, xml, series,
    )  # fmt: skip
    sizes = {axis: micrometres(*steps[axis]) for axis in "ZYX" if axis in steps}
    metadata = Metadata(
        name=pyramid.get("name") or group.path or None,
        spacing={axis: size for axis, size in sizes.items() if size},
        time_step=seconds(*steps.get("T", (None, None))),
        channels=tuple(map(_channel, attributes.get("omero", {}).get("channels", ()))),
        native=details,
    )
    described = ome.described(xml, number) if xml else {}
    optics = {key: described.get(key) for key in ("channels", "aperture", "immersion_index")}
    return Picture(data, letters, replace(metadata, **{k: v for k, v in optics.items() if v}))


def axis_letters(axes: Any) -> str:
    """By their types or names. Space under other names ends in rows and columns."""
    names = [str(axis.get("name")).lower() for axis in axes]
    letters = [
        _LETTERS.get(axis.get("type", name), name.upper() if name in set("tczyx") else "?")
        for axis, name in zip(axes, names, strict=True)
    ]
    space = [index for index, axis in enumerate(axes) if axis.get("type") == "space"]
    if any(letters[index] == "?" for index in space):
        for index, letter in zip(space[::-1], "XYZ", strict=False):
            letters[index] = letter
    return "".join(letter if letters.count(letter) == 1 else "?" for letter in letters)


def _placement(path: Path, count: int, *owners: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """A level's own transformations come first, and then those of the whole pyramid."""
    scale, translation = np.ones(count), np.zeros(count)
    listed = (step for one in owners for step in one.get("coordinateTransformations", ()))
    for step in (inner for outer in listed for inner in outer.get("transformations", [outer])):
        if step.get("type") != "identity" and not {"scale", "translation"} & set(step):
            doubt(
                f'{path} has a coordinate transformation of type "{step.get("type")}" that is not '
                "applied, and the result leaves it out; copy it from the original"
            )
        scale = scale * step.get("scale", 1)
        translation = translation * step.get("scale", 1) + step.get("translation", 0)
    return scale, translation


def _channel(stated: Mapping[str, Any]) -> ChannelSettings:
    tint = str(stated.get("color", "")).upper()
    return ChannelSettings(
        stated.get("label"), tint=tint if re.fullmatch("[0-9A-F]{6}", tint) else None
    )
