"""ISMRMRD's XML header, which fastMRI has too. Triples are (z, y, x), with x the readout."""

from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from csrecover.engine.step import Vector


@dataclass(frozen=True, eq=False)
class Header:
    """The first encoding.

    Attributes:
        encoded: the sides of k-space as it was acquired.
        view: the sides of the image that is wanted.
        grid: the sides of k-space with the zeros that give the view its size of pixel.
        spacing: that size in micrometres, or 0 where the header does not say.
        centres: the steps along z and y that pass through the centre of k-space.
        has_separate_calibration: whether calibration lines have a contrast of their own.
    """

    trajectory: str
    encoded: Vector
    view: Vector
    grid: Vector
    spacing: Vector
    centres: Vector
    has_separate_calibration: bool

    @property
    def dimensions(self) -> int:
        return 3 if self.encoded[0] > 1 else 2


def parse_header(dataset: Any) -> Header:
    encoding = ElementTree.fromstring(np.ravel(dataset[()]).tolist()[0]).find("{*}encoding")
    if encoding is None:
        raise ValueError("its header has no encoding")

    def text(path: str) -> str:
        return (encoding.findtext("{*}" + path.replace("/", "/{*}")) or "").strip()

    def triple(path: str) -> Vector:
        return np.array([float(text(f"{path}/{axis}") or 0) for axis in "zyx"])

    encoded = np.maximum(triple("encodedSpace/matrixSize"), 1).astype(int)
    view = triple("reconSpace/matrixSize").astype(int)
    view = np.where((view > 0) & (encoded > 1), view, encoded)
    pixel = triple("reconSpace/fieldOfView_mm") / view
    padded = np.rint(triple("encodedSpace/fieldOfView_mm") / np.where(pixel > 0, pixel, np.inf))
    grid = np.where(encoded > 1, np.max([encoded, view, padded], 0), 1).astype(int)
    limits = [text(f"encodingLimits/kspace_encoding_step_{step}/center") for step in (2, 1)]
    # No scan starts at its centre, so a zero there was left unset.
    centres = [int(one or 0) or side // 2 for one, side in zip(limits, encoded, strict=False)]
    is_separate = text("parallelImaging/calibrationMode") in ("separate", "external")
    trajectory = text("trajectory") or "cartesian"
    return Header(trajectory, encoded, view, grid, 1000 * pixel, np.array(centres), is_separate)


def known_spacing(sizes: Vector) -> dict[str, float]:
    return {letter: float(size) for letter, size in zip("ZYX", sizes, strict=True) if size > 0}
