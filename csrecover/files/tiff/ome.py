"""The OME-XML of a TIFF: read, brought up to date for the restored pixels, or written anew."""

import math
import re
import uuid
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from csrecover.files.calibration import (
    immersion_index,
    micrometres,
    positive,
    report_dropped,
    seconds,
)
from csrecover.files.picture import ChannelSettings, Picture

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double", "bool": "bit"} | {
    "complex64": "complex",
    "complex128": "double-complex",
}
# What the shapes of regions, and their transforms, measure in pixels.
_LENGTHS = {"X", "Y", "X1", "Y1", "X2", "Y2", "Width", "Height", "RadiusX", "RadiusY", "A02", "A12"}
_NUMBER = re.compile(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?")


def obstacle(xml: str, file_name: str) -> str | None:
    """Why this XML cannot describe the file's own pages, if it cannot."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return "has OME-XML that cannot be parsed"
    own = root.get("UUID")
    elsewhere = any(
        node.text != own if own else node.get("FileName", "").lower() != file_name.lower()
        for node in root.iterfind(".//{*}UUID")
    )
    if elsewhere or root.find("{*}BinaryOnly") is not None:
        return "is one part of an OME set of several files"
    return None


def stored_pixels(xml: str | Element) -> list[Element]:
    """The `Pixels` of the images that have values in the file; others may be metadata only."""
    root = ElementTree.fromstring(xml) if isinstance(xml, str) else xml
    return root.findall("{*}Image/{*}Pixels/{*}TiffData/..")


def updated_xml(xml: str, pictures: Sequence[Picture]) -> bytes:
    """The source's XML with new sizes, for pictures written one after the other."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag.removesuffix("OME")
    # Readers look for a plain <OME>, so its namespace must be the default one.
    for node in root.iter():
        node.tag = node.tag.removeprefix(namespace)
    if namespace:
        root.set("xmlns", namespace.strip("{}"))
    root.set("UUID", uuid.uuid5(uuid.NAMESPACE_OID, xml).urn)
    written = {one.metadata.tiff.series: one for one in pictures if one.metadata.tiff}
    first_page = 0
    for series, pixels in enumerate(stored_pixels(root)):
        layout = Element("MetadataOnly")
        if picture := written.get(series):
            sizes = zip(picture.axes, picture.data.shape, strict=True)
            pages = math.prod(size for axis, size in sizes if axis not in "YXS")
            layout = Element("TiffData", IFD=str(first_page), PlaneCount=str(pages))
            first_page += pages
            _update(pixels, picture)
        for node in pixels.findall("TiffData"):
            pixels.remove(node)
        pixels.insert(len(pixels.findall("Channel")), layout)
    if pictures[0].metadata.enlarged > 1:
        _enlarge_regions(root, pictures[0])
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)


def described(xml: str, series: int) -> dict[str, Any]:
    """The fields of `Metadata` that one image's XML gives, but for its spacing."""
    root = ElementTree.fromstring(xml)
    # The XML in a Zarr store has no TiffData.
    images = root.findall("{*}Image/{*}Pixels/{*}TiffData/../..") or root.findall("{*}Image")
    if series >= len(images):
        return {}
    image, objectives = images[series], root.findall(".//{*}Objective")
    (pixels,) = image.findall("{*}Pixels")
    settings = next((one.attrib for one in image.iterfind("{*}ObjectiveSettings")), {})
    used = [one for one in objectives if one.get("ID") == settings.get("ID")] or objectives
    lens = used[0].attrib if len(used) == 1 else {}
    return {
        "name": image.get("Name"),
        "time_step": seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")),
        "channels": tuple(map(_channel, pixels.iterfind("{*}Channel"))),
        "aperture": positive(lens.get("LensNA")),
        "immersion_index": positive(settings.get("RefractiveIndex"))
        or immersion_index(lens.get("Immersion")),
    }


def _channel(node: Element) -> ChannelSettings:
    def nanometres(key: str) -> float | None:
        length = micrometres(node.get(key), node.get(f"{key}Unit", "nm"))
        return length and round(length * 1000, 6)

    # A signed 32-bit number, whose bytes are red, green, blue and opacity.
    colour = node.get("Color", "")
    tint = f"{int(colour) % 2**32 >> 8:06X}" if re.fullmatch(r"-?\d{1,10}", colour) else None
    emission, excitation = map(nanometres, ("EmissionWavelength", "ExcitationWavelength"))
    return ChannelSettings(node.get("Name"), emission, excitation, tint)


def new_xml(pictures: Sequence[Picture]) -> bytes:
    """For pictures written one after the other, whose axes end in YX or YXS."""
    root = Element("OME", xmlns=_SCHEMA, Creator="csrecover")
    instrument, first_page = Element("Instrument", ID="Instrument:0"), 0
    for number, picture in enumerate(pictures):
        metadata = picture.metadata
        image = _child(root, "Image", ID=f"Image:{number}", Name=metadata.name)
        if metadata.aperture:
            lens = f"Objective:0:{number}"
            _child(instrument, "Objective", ID=lens, LensNA=metadata.aperture)
            _child(image, "InstrumentRef", ID="Instrument:0")
            _child(image, "ObjectiveSettings", ID=lens, RefractiveIndex=metadata.immersion_index)
        pages = math.prod(map(picture.length, "TZC"))
        _child(_new_pixels(image, number, picture), "TiffData", IFD=first_page, PlaneCount=pages)
        first_page += pages
    if len(instrument):
        root.insert(0, instrument)
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _new_pixels(image: Element, number: int, picture: Picture) -> Element:
    metadata, samples, kind = picture.metadata, picture.samples, picture.data.dtype.name
    sizes = {axis: picture.length(axis) for axis in "XYZT"} | {"C": picture.length("C") * samples}
    fastest_first = dict.fromkeys(picture.axes[::-1].replace("S", "") + "CZT")
    pixels = _child(
        image,
        "Pixels",
        ID=f"Pixels:{number}",
        DimensionOrder="".join(fastest_first),
        Type=_TYPES.get(kind, kind),
        SignificantBits=metadata.bits,
        Interleaved="true" if samples > 1 else None,
        **{f"Size{axis}": size for axis, size in sizes.items()},
        **calibration(picture),
    )
    for index, channel in enumerate(picture.channels or [ChannelSettings()] * picture.length("C")):
        _child(
            pixels,
            "Channel",
            ID=f"Channel:{number}:{index}",
            Name=channel.name,
            SamplesPerPixel=samples,
            EmissionWavelength=channel.emission,
            ExcitationWavelength=channel.excitation,
            Color=channel.tint and int.from_bytes(bytes.fromhex(f"{channel.tint}FF"), signed=True),
        )
    return pixels


def calibration(picture: Picture) -> dict[str, Any]:
    """The voxel size and time step, in the units of the source's own XML if it had any."""
    metadata, details = picture.metadata, picture.metadata.tiff
    if not (details and details.ome):
        sizes = {f"PhysicalSize{axis}": size for axis, size in metadata.spacing.items()}
        return sizes | {"TimeIncrement": metadata.time_step}
    pixels = stored_pixels(details.ome)[details.series]
    kept = {k: v for k, v in pixels.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
    return kept | _spacing(pixels, picture)


def _child(parent: Element, tag: str, **attributes: Any) -> Element:
    """With those attributes that have a value. XML has no way to write a control character."""
    texts = {key: str(value) for key, value in attributes.items() if value is not None}
    texts = {key: re.sub(r"[\x00-\x1f]", " ", text) for key, text in texts.items()}
    return ElementTree.SubElement(parent, tag, texts)


def _update(pixels: Element, picture: Picture) -> None:
    # Not from the shape: SizeZ also counts any further axis that is folded into depth.
    for axis in picture.spatial_axes:
        size = int(pixels.attrib[f"Size{axis}"]) * picture.enlargement(axis)
        pixels.set(f"Size{axis}", str(size))
    pixels.attrib.update({key: str(value) for key, value in _spacing(pixels, picture).items()})
    kind = _TYPES.get(picture.data.dtype.name, picture.data.dtype.name)
    if pixels.get("Type") != kind:
        pixels.attrib.pop("SignificantBits", None)
    pixels.set("Type", kind)
    if "BigEndian" in pixels.attrib:
        pixels.set("BigEndian", "false")
    if picture.enlargement("Z") > 1 and (planes := pixels.findall("Plane")):
        report_dropped(["the times and stage positions of the OME planes"])
        for plane in planes:
            pixels.remove(plane)


def _spacing(pixels: Element, picture: Picture) -> dict[str, float]:
    sizes = {}
    for axis in picture.spatial_axes:
        # Some programs write the decimal mark of their computer's language.
        stated = pixels.get(f"PhysicalSize{axis}", "").replace(",", ".").strip()
        if _NUMBER.fullmatch(stated):
            sizes[f"PhysicalSize{axis}"] = float(stated) / picture.enlargement(axis)
    return sizes


def _enlarge_regions(root: Element, picture: Picture) -> None:
    factor, depth = picture.metadata.enlarged, picture.enlargement("Z")
    if root.find("{*}ROI//{*}Mask") is not None:
        report_dropped(["the OME regions, among which is a mask"])
        for parent in [root, *root.findall("Image")]:
            for node in parent.findall("{*}ROI") + parent.findall("{*}ROIRef"):
                parent.remove(node)
    for node in root.iterfind("{*}ROI//*"):
        for key, value in node.items():
            if key in _LENGTHS or key == "Points":
                node.set(key, _NUMBER.sub(lambda found: str(float(found[0]) * factor), value))
            elif key == "TheZ":
                node.set(key, str(int(value) * depth + depth // 2))
