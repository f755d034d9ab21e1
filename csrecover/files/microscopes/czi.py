"""Zeiss's CZI, through its maker's library pylibCZIrw, which also joins the tiles of a mosaic."""

import contextlib
import math
import struct
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pylibCZIrw import czi

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import immersion_index, micrometres, positive, time_step
from csrecover.files.formats import Source
from csrecover.files.microscopes.acquisition import Acquisition, Place, Planes, pictures_of, places
from csrecover.files.picture import ChannelSettings, Metadata, Picture

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
# A slide's scan is read in bands of about this many pixels.
_BAND_PIXELS = 2**24
_IMAGE = "Metadata/Information/Image"
# The dimensions that a plane can lie along, the slowest first.
_DIMENSIONS = "BVHIRTCZ"
# Where the file's header points to the list of attachments, and an entry of that list.
_ATTACHMENTS_AT = 104
_ATTACHMENT = struct.Struct("<12xq20x8s80x")
# Bytes before the contents of the list of attachments, and of an attachment.
_SEGMENT_HEAD, _ATTACHMENT_HEAD = 32, 288


class _Tiles(NamedTuple):
    """What the tiles at full resolution add up to. The library takes every range to start at 0.

    Attributes:
        ranges: the indices along each dimension.
        pixel_types: by the index of the channel.
        pixels: where tiles overlap, they count twice.
    """

    ranges: dict[str, range]
    pixel_types: dict[int, str]
    pixels: int


def open_czi(source: Source) -> list[Picture]:
    """A picture for each scene, at full resolution, with its values left on disk."""
    path = source.path
    with czi.open_czi(str(path)) as file:
        tiles = _survey(file)
        if not tiles.pixels:
            raise InputError(f"{path} holds no image; save it again")
        kinds = set(tiles.pixel_types.values())
        colours = {kind.startswith("Bgr") for kind in kinds}
        if not kinds <= set(_TYPES) or len(colours) > 1:
            raise InputError(
                f"{path} has pixels of type {' and '.join(sorted(kinds))}; "
                "export the channels that you mean as OME-TIFF"
            )
        dtype = np.result_type(*(_TYPES[kind] for kind in kinds))
        outer = {label: len(span) for label, span in tiles.ranges.items()}
        scenes = file.scenes_bounding_rectangle_no_pyramid
        xml = _xml(file)
        step = _time_step(path, xml) if outer["T"] > 1 else None
        acquisitions = []
        for scene, box in (scenes or {None: file.total_bounding_rectangle_no_pyramid}).items():
            sizes = outer | {"Y": box.h, "X": box.w} | ({"S": 3} if any(colours) else {})
            planes = partial(_planes, path, scene, (box.x, box.y), sizes, tiles)
            metadata = _metadata(xml, scene, tiles.ranges["C"])
            metadata = replace(metadata, bits=_bits(xml, dtype), time_step=step)
            acquisitions.append(Acquisition(sizes, dtype, planes, metadata))
    pictures, recorded = pictures_of(source, acquisitions), tiles.pixels
    whole = sum(math.prod(one.sizes.values()) // one.sizes.get("S", 1) for one in acquisitions)
    if recorded < whole:
        doubt(
            f"{path}: at least {1 - recorded / whole:.0%} of its pixels lie in no tile, as in a "
            "stopped run or a ragged mosaic, and are read as 0"
        )
    return pictures


def _survey(file: Any) -> _Tiles:
    indices: dict[str, set[int]] = defaultdict(set)
    pixel_types, areas = {}, []

    def note(_: int, tile: Any) -> bool:
        place = dict.fromkeys("TCZ", 0) | tile.coordinate.to_dict()
        for label, index in place.items():
            indices[label].add(index)
        pixel_types[place["C"]] = tile.pixelType.name
        areas.append(tile.logicalRect.w * tile.logicalRect.h)
        return True  # Go on.

    file.enumerate_subblocks_subset(note, only_layer0=True)
    used = [label for label in _DIMENSIONS if label in indices]
    ranges = {label: range(min(indices[label]), max(indices[label]) + 1) for label in used}
    return _Tiles(ranges, pixel_types, sum(areas))


def _xml(file: Any) -> Element:
    try:
        return ElementTree.fromstring(file.raw_metadata)
    except (RuntimeError, ElementTree.ParseError):  # A run that crashed leaves none.
        return Element("none")


def _bits(xml: Element, dtype: np.dtype) -> int | None:
    """The camera's depth, where it is less than the type's. Channels may state their own."""
    stated = (positive(node.text) or 0 for node in xml.iterfind(f"{_IMAGE}//ComponentBitCount"))
    bits = int(max(stated, default=0))
    return bits if dtype.kind == "u" and 0 < bits < 8 * dtype.itemsize else None


def _time_step(path: Path, xml: Element) -> float | None:
    """ZEN states an interval, or else lists the times in the XML or in an attachment."""
    positions = f"{_IMAGE}/Dimensions/T/Positions"
    if interval := positive(xml.findtext(f"{positions}/Interval/Increment")):
        return interval
    listed = (xml.findtext(f"{positions}/List/Offsets") or "").replace(",", ".").split()
    with contextlib.suppress(ValueError, OSError, struct.error):  # The pixels are still good.
        return time_step(path, np.array(listed, float) if listed else _time_stamps(path))
    return None


def _time_stamps(path: Path) -> np.ndarray:
    """The seconds in the attachment TimeStamps, which the library does not read."""
    with path.open("rb") as file:

        def read(offset: int, layout: str | bytes) -> tuple[Any, ...]:
            file.seek(offset)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        (listing,) = read(_ATTACHMENTS_AT, "<q")
        for number in range(read(listing + _SEGMENT_HEAD, "<i")[0] if listing else 0):
            entry = listing + _ATTACHMENT_HEAD + number * _ATTACHMENT.size
            offset, kind = read(entry, _ATTACHMENT.format)
            if kind.startswith(b"CZTIMS"):
                _, count = read(offset + _ATTACHMENT_HEAD, "<II")
                return np.frombuffer(file.read(min(8 * count, path.stat().st_size)), "<f8")
    return np.zeros(0)


def _metadata(xml: Element, scene: int | None, channels: range) -> Metadata:
    def stated(path: str) -> float | None:
        return positive(xml.findtext(path))

    # The values are metres, whatever unit they are shown in.
    sizes = {axis: stated(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "ZYX"}
    lens = "Metadata/Information/Instrument/Objectives/Objective"
    own = xml.find(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{scene}']")
    described = xml.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    # A part of a file may still describe all the channels of the whole.
    if len(described) >= channels.stop:
        described = described[channels.start : channels.stop]
    return Metadata(
        name=None if own is None else own.get("Name"),
        spacing={axis: length for axis in sizes if (length := micrometres(sizes[axis], "m"))},
        channels=tuple(map(_channel, described)),
        aperture=stated(f"{lens}/LensNA"),
        immersion_index=stated(f"{lens}/ImmersionRefractiveIndex")
        or immersion_index(xml.findtext(f"{lens}/Immersion")),
    )


def _channel(node: Element) -> ChannelSettings:
    colour = (node.findtext("Color") or "")[-6:].upper()  # after its opacity
    return ChannelSettings(
        node.get("Name"),
        positive(node.findtext("EmissionWavelength")),
        positive(node.findtext("ExcitationWavelength")),
        colour if len(colour) == 6 and set(colour) <= set("0123456789ABCDEF") else None,
    )


def _planes(
    path: Path,
    scene: int | None,
    corner: tuple[int, int],
    sizes: dict[str, int],
    tiles: _Tiles,
    fixed: Place,
) -> Planes:
    height, width = sizes["Y"], sizes["X"]
    rows = max(1, _BAND_PIXELS // width)
    any_kind = next(iter(tiles.pixel_types.values()))
    with czi.open_czi(str(path)) as file:
        for place in places(sizes, fixed, "YXS"):
            plane = {label: tiles.ranges[label][index] for label, index in place.items()}
            kind = tiles.pixel_types.get(plane["C"], any_kind)
            for top in range(0, height, rows):
                box = corner[0], corner[1] + top, width, min(rows, height - top)
                band = file.read(box, plane, scene, pixel_type=kind)
                # Colours are stored blue first.
                values = band[..., ::-1] if "S" in sizes else band[..., 0]
                yield {**place, "Y": slice(top, top + box[3])}, values
