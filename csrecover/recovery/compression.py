"""How a picture was compressed as a JPEG."""

from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array

BLOCK = 8


@dataclass(frozen=True)
class Compression:
    """The rounding that JPEG applied to the DCT of each 8×8 block, as the picture is shown.

    Attributes:
        tables: the steps at the 64 frequencies, row by row, in grey levels out of 255: one table
            for a grey picture, and those of Y, Cb and Cr for a colour one.
        subsampling: the rows and the columns of pixels that share a sample of Cb and Cr.
        corner: a row and a column at which blocks start in every plane.
    """

    tables: tuple[tuple[int, ...], ...]
    subsampling: tuple[int, int] = (1, 1)
    corner: tuple[int, int] = (0, 0)

    @property
    def steps(self) -> Array:
        """The tables as an array."""
        return np.array(self.tables, np.float32)

    @property
    def subsamplings(self) -> list[tuple[int, int]]:
        """For each plane."""
        return [(1, 1), self.subsampling, self.subsampling][: len(self.tables)]


def typical_step(table: Array) -> float:
    """The mean step at the lowest frequencies, where most of a picture lies."""
    return float(table.reshape(BLOCK, BLOCK)[:3, :3].mean())


def artefact_level(table: Array) -> float:
    """The white noise, in grey levels, that a denoiser should be told in order to undo a table.

    The law is that of Foi, Katkovnik and Egiazarian (2007). It grows more slowly than the step,
    since a coefficient that was already near zero loses little by a coarser one.
    """
    return (0.69 * typical_step(table) ** 1.3) ** 0.5


def artefact_spectrum(table: Array, tilt: float = 0.3) -> Array:
    """That level at each frequency, following the table to the power `tilt`."""
    return artefact_level(table) * (table / typical_step(table)) ** tilt
