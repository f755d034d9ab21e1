"""How a picture was compressed as a JPEG."""

from dataclasses import dataclass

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
