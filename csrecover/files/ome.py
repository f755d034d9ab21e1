"""The OME-XML of a TIFF, brought up to date for the restored pixels."""

import math
import uuid
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from csrecover.files.picture import Picture

_TYPES = {"float32": "float", "float64": "double", "bool": "bit"} | {
    "complex64": "complex",
    "complex128": "double-complex",
}


def spans_files(xml: str) -> bool:
    """Whether the pixels that this XML describes lie in several files."""
    return len({node.text for node in ElementTree.fromstring(xml).iterfind(".//{*}UUID")}) > 1


def updated_xml(xml: str, pictures: Sequence[Picture]) -> bytes:
    """The source's XML with new sizes, for pictures written one after the other."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag.removesuffix("OME")
    root.set("UUID", uuid.uuid5(uuid.NAMESPACE_OID, xml).urn)
    first_page = 0
    for pixels, picture in zip(root.iterfind("{*}Image/{*}Pixels"), pictures, strict=False):
        sizes = dict(zip(picture.axes, picture.data.shape, strict=True))
        for axis in set("ZYX") & set(sizes):
            pixels.set(f"Size{axis}", str(sizes[axis]))
        pixels.attrib.update({key: str(value) for key, value in _spacing(pixels, picture).items()})
        pixels.set("Type", _TYPES.get(picture.data.dtype.name, picture.data.dtype.name))
        if "BigEndian" in pixels.attrib:
            pixels.set("BigEndian", "false")
        more_slices = picture.metadata.enlarged > 1 and "Z" in sizes
        for node in pixels.findall("{*}TiffData") + pixels.findall("{*}Plane") * more_slices:
            pixels.remove(node)
        pages = math.prod(size for axis, size in sizes.items() if axis not in "YXS")
        layout = ElementTree.Element(
            f"{namespace}TiffData", IFD=str(first_page), PlaneCount=str(pages)
        )
        pixels.insert(len(pixels.findall("{*}Channel")), layout)
        first_page += pages
    # Readers look for a plain <OME>, so its namespace must be the default one.
    for node in root.iter():
        node.tag = node.tag.removeprefix(namespace)
    if namespace:
        root.set("xmlns", namespace.strip("{}"))
    return ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True)


def pixel_attributes(xml: str, index: int) -> dict[str, str]:
    """What the XML says of one image's pixels."""
    found = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    return found[index].attrib if index < len(found) else {}


def calibration(xml: str, index: int, picture: Picture) -> dict[str, Any]:
    """The voxel size and time step of one image, for XML that is written anew."""
    pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[index]
    kept = {k: v for k, v in pixels.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
    return kept | _spacing(pixels, picture)


def _spacing(pixels: ElementTree.Element, picture: Picture) -> dict[str, float]:
    keys = [f"PhysicalSize{axis}" for axis in "ZYX" if axis in picture.axes]
    factor = picture.metadata.enlarged
    return {key: float(pixels.attrib[key]) / factor for key in keys if key in pixels.attrib}
