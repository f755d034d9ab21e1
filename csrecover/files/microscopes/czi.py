"""Zeiss's CZI, through its maker's library pylibCZIrw, which also joins the tiles of a mosaic."""

import math
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pylibCZIrw import czi

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.calibration import immersion_index, micrometres, positive
from csrecover.files.formats import Source
from csrecover.files.microscopes.acquisition import Acquisition, Place, Planes, pictures_of, places
from csrecover.files.picture import ChannelSettings, Metadata, Picture

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
# A slide's scan is read in bands of about this many pixels.
_BAND_PIXELS = 2**24
_IMAGE = "Metadata/Information/Image"


def open_czi(source: Source) -> list[Picture]:
    """A picture for each scene, at full resolution, with its values left on disk."""
    path = source.path
    with czi.open_czi(str(path)) as file:
        kinds = set(file.pixel_types.values())
        colours = {kind.startswith("Bgr") for kind in kinds}
        if not kinds <= set(_TYPES) or len(colours) > 1:
            raise InputError(
                f"{path} has pixels of type {' and '.join(sorted(kinds))}; "
                "export the channels that you mean as OME-TIFF"
            )
        dtype = np.result_type(*(_TYPES[kind] for kind in kinds))
        ranges = file.total_bounding_box_no_pyramid
        outer = {label: ranges[label][1] for label in "BVHIRTCZ" if label in ranges}
        scenes = file.scenes_bounding_rectangle_no_pyramid
        xml = _xml(file)
        acquisitions = []
        for scene, box in (scenes or {None: file.total_bounding_rectangle_no_pyramid}).items():
            sizes = outer | {"Y": box.h, "X": box.w} | ({"S": 3} if any(colours) else {})
            planes = partial(_planes, path, scene, (box.x, box.y), sizes)
            acquisitions.append(Acquisition(sizes, dtype, planes, _metadata(xml, scene)))
        pictures, recorded = pictures_of(source, acquisitions), _recorded_pixels(file)
    whole = sum(math.prod(one.sizes.values()) // one.sizes.get("S", 1) for one in acquisitions)
    if recorded < whole:
        doubt(
            f"{path}: at least {1 - recorded / whole:.0%} of its pixels lie in no tile, as in a "
            "stopped run or a ragged mosaic, and are read as 0"
        )
    return pictures


def _recorded_pixels(file: Any) -> int:
    """At full resolution. Where tiles overlap, they count twice."""
    areas = []

    def note(_: int, tile: Any) -> bool:
        areas.append(tile.logicalRect.w * tile.logicalRect.h)
        return True  # Go on.

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return sum(areas)


def _xml(file: Any) -> Element:
    try:
        return ElementTree.fromstring(file.raw_metadata)
    except (RuntimeError, ElementTree.ParseError):  # A run that crashed leaves none.
        return Element("none")


def _metadata(xml: Element, scene: int | None) -> Metadata:
    def stated(path: str) -> float | None:
        return positive(xml.findtext(path))

    # The values are metres, whatever unit they are shown in.
    sizes = {axis: stated(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "ZYX"}
    lens = "Metadata/Information/Instrument/Objectives/Objective"
    own = xml.find(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{scene}']")
    return Metadata(
        name=None if own is None else own.get("Name"),
        spacing={axis: length for axis in sizes if (length := micrometres(sizes[axis], "m"))},
        time_step=stated(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment"),
        channels=tuple(map(_channel, xml.iterfind(f"{_IMAGE}/Dimensions/Channels/Channel"))),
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
    path: Path, scene: int | None, corner: tuple[int, int], sizes: dict[str, int], fixed: Place
) -> Planes:
    height, width = sizes["Y"], sizes["X"]
    rows = max(1, _BAND_PIXELS // width)
    with czi.open_czi(str(path)) as file:
        for place in places(sizes, fixed, "YXS"):
            for top in range(0, height, rows):
                box = corner[0], corner[1] + top, width, min(rows, height - top)
                band = file.read(box, dict(place), scene)
                # Colours are stored blue first.
                values = band[..., ::-1] if "S" in sizes else band[..., 0]
                yield {**place, "Y": slice(top, top + box[3])}, values
