"""The OME-XML of a TIFF, brought up to date for the restored pixels."""

import math
import re
import uuid
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from csrecover.files.calibration import report_dropped
from csrecover.files.picture import Picture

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


def calibration(xml: str, series: int, picture: Picture) -> dict[str, Any]:
    """The voxel size and time step of one image, for XML that is written anew."""
    pixels = stored_pixels(xml)[series]
    kept = {k: v for k, v in pixels.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
    return kept | _spacing(pixels, picture)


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
