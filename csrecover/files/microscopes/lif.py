"""Leica's LIF, through liffile."""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile

from csrecover.doubts import doubt
from csrecover.files.calibration import micrometres, positive, seconds
from csrecover.files.formats import Source
from csrecover.files.guards import captured_log, check_length, too_short
from csrecover.files.microscopes.acquisition import (
    EMISSION,
    EXCITATION,
    Acquisition,
    Place,
    Planes,
    pictures_of,
    places,
)
from csrecover.files.picture import ChannelSettings, Metadata, Picture

_DESCRIPTION = "./Data/Image/ImageDescription"
_AXIS_NUMBERS = {"X": 1, "Y": 2, "Z": 3, "T": 4}
_TINTS = {"Red": "FF0000", "Green": "00FF00", "Blue": "0000FF", "Gray": "FFFFFF"}
_TINTS |= {"Cyan": "00FFFF", "Magenta": "FF00FF", "Yellow": "FFFF00"}


def open_lif(source: Source) -> list[Picture]:
    """Every image of the project, with its values left on disk."""
    path, acquisitions = source.path, []
    with _open(path) as file:
        for number, image in enumerate(file.images):
            if image.is_flim:
                doubt(f"{path}: {image.path} is a list of photons' times, and is left out")
            else:
                acquisitions.append(_acquisition(path, number, image))
    return pictures_of(source, acquisitions)


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Any]:
    with captured_log("liffile"), liffile.LifFile(path) as file:
        yield file


def _acquisition(path: Path, number: int, image: Any) -> Acquisition:
    try:
        block = image.memory_block
    except KeyError:
        raise too_short(path, "LIF") from None
    if block.size < image.nbytes:
        raise too_short(path, "LIF")
    check_length(path, "LIF", block.offset + block.size)
    sweeps = {
        label: (image.coords[label] * 1e9).round(3).tolist()
        for label in (EMISSION, EXCITATION)
        if label in image.coords
    }
    planes = partial(_planes, path, number)
    return Acquisition(image.sizes, image.dtype.newbyteorder("="), planes, _metadata(image), sweeps)


def _metadata(image: Any) -> Metadata:
    xml = image.xml_element
    settings = xml.find("./Data/Image/Attachment[@Name='HardwareSetting']")
    settings = Element("none") if settings is None else settings
    lens = next((node.attrib for node in settings.iter() if node.get("NumericalAperture")), {})
    described = xml.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    described.sort(key=lambda node: int(node.get("BytesInc")))
    bits = max(int(node.get("Resolution")) for node in described)
    return Metadata(
        name=image.path,
        bits=bits if image.dtype.kind == "u" and bits < 8 * image.dtype.itemsize else None,
        spacing={axis: size for axis in "ZYX" if (size := micrometres(*_step(xml, axis)))},
        time_step=seconds(*_step(xml, "T")),
        channels=_channels(described, settings),
        aperture=positive(lens.get("NumericalAperture")),
        immersion_index=positive(lens.get("RefractionIndex")),
    )


def _step(xml: Element, axis: str) -> tuple[float | None, str | None]:
    """With its unit. A length runs from the first centre to the last, and may run backwards."""
    path = f"{_DESCRIPTION}/Dimensions/DimensionDescription[@DimID='{_AXIS_NUMBERS[axis]}']"
    node = xml.find(path)
    if node is None or (steps := int(node.attrib["NumberOfElements"]) - 1) < 1:
        return None, None
    return abs(float(node.attrib["Length"])) / steps, node.get("Unit")


def _channels(described: list[Element], settings: Element) -> tuple[ChannelSettings, ...]:
    """The hardware's settings are not tied to the channels, so count only if they are as many."""
    scans = settings.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    main = settings.findall("ATLConfocalSettingDefinition")
    cameras = settings.findall("ATLCameraSettingDefinition//WideFieldChannelInfo")
    candidates: list[list[tuple[str | None, float | None]]] = [
        [found for scan in scans for found in _detected(scan, settings)],
        [found for scan in main for found in _detected(scan, settings)],
        [(one.get("UserDefName"), positive(one.get("EmissionWavelength"))) for one in cameras],
        [(None, None)] * len(described),
    ]
    details = next(found for found in candidates if len(found) == len(described))
    return tuple(
        ChannelSettings(
            name or node.get("LUTName"), emission, tint=_TINTS.get(node.get("LUTName", ""))
        )
        for node, (name, emission) in zip(described, details, strict=True)
    )


def _detected(scan: Element, settings: Element) -> Iterator[tuple[str | None, float | None]]:
    """For each detector that is on, its dye or its own name, and the middle of its band."""
    for detector in scan.findall("DetectorList/Detector[@IsActive='1']"):
        bands = [*scan.iter("MultiBand"), *settings.iter("MultiBand")]
        own = (band.attrib for band in bands if band.get("Channel") == detector.get("Channel"))
        band = next(own, {})
        low, high = (positive(band.get(end)) for end in ("LeftWorld", "RightWorld"))
        name = band.get("DyeName", "").rpartition("/")[2] or detector.get("Name")
        yield name, round((low + high) / 2, 1) if low and high else None


def _planes(path: Path, number: int, fixed: Place) -> Planes:
    with _open(path) as file:
        image = file.images[number]
        whole = image.frames.frame_dims
        if {"Y", "X"} & set(image.sizes) <= set(whole) and not set(fixed) & set(whole):
            for place in places(image.sizes, fixed, whole):
                yield place, image.frame(**place)
        else:  # Its rows are padded, or shared among channels: it cannot be read frame by frame.
            yield fixed, image.asarray()[*(fixed.get(label, slice(None)) for label in image.sizes)]
