"""Where the unknown image lives."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Domain:
    """The grid of an array of planes. It is all that a prior is told of the image's layout.

    Attributes:
        axes: a letter for each axis: C for the planes, then any of T (time), Z, Y and X.
        origin: along each axis after C, where the array starts in the image that it is a tile of,
            so that tiles share their grids of patches.
        is_colour: the planes are red, green and blue.
    """

    axes: str
    shape: tuple[int, ...]
    origin: tuple[int, ...] = (0, 0, 0, 0)
    is_colour: bool = False

    @classmethod
    def in_space(cls, shape: tuple[int, ...], origin: tuple[int, ...] = (0, 0, 0)) -> "Domain":
        """A signal, a picture or a volume. Only colours come as three planes at once."""
        return cls("C" + "ZYX"[4 - len(shape) :], shape, origin, is_colour=shape[0] == 3)

    @property
    def sides(self) -> tuple[int, ...]:
        return self.shape[1:]

    @property
    def dimensions(self) -> int:
        return len(self.sides)
