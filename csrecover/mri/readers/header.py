"""What a scanner says of the encoding, and ISMRMRD's XML for it, which fastMRI has too.

Triples are (z, y, x), with x the readout.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self
from xml.etree import ElementTree

import numpy as np

from csrecover.arrays import Array

# Two lengths within this ratio are one, rounded differently.
_SAME = 1.01
# The most by which a field off the grid is widened. Scanners oversample the readout twice, and a
# header that claims more is taken to describe the readout's length and not the field.
_MOST_OVERSAMPLING = 2.0


class Space(NamedTuple):
    """A matrix, and the millimetres that it spans. Either may be 0 where it is unknown."""

    sides: Array
    lengths: Array


@dataclass(frozen=True, eq=False)
class Header:
    """The first encoding.

    Attributes:
        encoded: the sides of k-space as it was acquired.
        view: the sides of the image that is wanted.
        grid: the sides of k-space with the zeros that give the view its size of pixel.
        spacing: that size in micrometres, or 0 where the header does not say.
        oversampling: how many times as wide as the view the encoded field is.
        centres: the steps along z and y that pass through the centre of k-space.
        has_separate_calibration: whether calibration lines have a contrast of their own.
        bands: how many slices were excited at once.
    """

    trajectory: str
    encoded: Array
    view: Array
    grid: Array
    spacing: Array
    oversampling: Array
    centres: Array
    has_separate_calibration: bool = False
    bands: int = 1

    @classmethod
    def of(cls, trajectory: str, acquired: Space, wanted: Space, centres: Array) -> Self:
        encoded = np.maximum(acquired.sides, 1).astype(int)
        view = np.where((wanted.sides > 0) & (encoded > 1), wanted.sides, encoded).astype(int)
        pixel, own_pixel = wanted.lengths / view, acquired.lengths / encoded
        is_known = (encoded > 1) & (pixel > 0) & (own_pixel > 0)
        oversampling = np.divide(acquired.lengths, wanted.lengths, np.ones(3), where=is_known)
        if trajectory == "cartesian":
            # Pixels coarser than were measured would waste samples, so the view keeps the finer.
            is_coarser = is_known & (pixel > _SAME * own_pixel)
            view = np.where(is_coarser, np.rint(encoded / oversampling), view).astype(int)
            pixel = np.where(is_coarser, own_pixel, pixel)
        padded = np.rint(acquired.lengths / np.where(pixel > 0, pixel, np.inf))
        grid = np.where(encoded > 1, np.max([encoded, view, padded], 0), 1).astype(int)
        # No scan starts at its centre, so a zero there was left unset.
        centres = np.where(centres > 0, centres, encoded[:2] // 2)
        oversampling = np.clip(oversampling, 1, _MOST_OVERSAMPLING)
        return cls(trajectory, encoded, view, grid, 1000 * pixel, oversampling, centres)

    @property
    def dimensions(self) -> int:
        return 3 if self.encoded[0] > 1 else 2

    def with_readout_oversampled(self) -> Self:
        """For converters that state the matrix before the scanner doubled its readout."""
        return replace(self, encoded=self.encoded * [1, 1, 2], grid=self.grid * [1, 1, 2])


def parse_header(dataset: Any) -> Header:
    encoding = ElementTree.fromstring(np.ravel(dataset[()]).tolist()[0]).find("{*}encoding")
    if encoding is None:
        raise ValueError("its header has no encoding")

    def text(path: str) -> str:
        return (encoding.findtext("{*}" + path.replace("/", "/{*}")) or "").strip()

    def space(name: str) -> Space:
        parts = "matrixSize", "fieldOfView_mm"
        return Space(
            *np.array([[float(text(f"{name}/{p}/{a}") or 0) for a in "zyx"] for p in parts])
        )

    limits = [text(f"encodingLimits/kspace_encoding_step_{step}/center") for step in (2, 1)]
    centres = np.array([int(limit or 0) for limit in limits])
    spaces = space("encodedSpace"), space("reconSpace")
    return replace(
        Header.of(text("trajectory") or "cartesian", *spaces, centres),
        has_separate_calibration=text("parallelImaging/calibrationMode")
        in ("separate", "external"),
        bands=int(text("parallelImaging/multiband/multiband_factor") or 1),
    )


def known_spacing(sizes: Array) -> dict[str, float]:
    return {letter: float(size) for letter, size in zip("ZYX", sizes, strict=True) if size > 0}
