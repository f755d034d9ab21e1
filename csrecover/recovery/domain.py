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
        is_spectral: the planes are bands, or other channels that show one scene.
    """

    axes: str
    shape: tuple[int, ...]
    origin: tuple[int, ...] = (0, 0, 0, 0)
    is_colour: bool = False
    is_spectral: bool = False

    @classmethod
    def in_space(
        cls,
        shape: tuple[int, ...],
        origin: tuple[int, ...] = (0, 0, 0),
        *,
        is_colour: bool = False,
        is_spectral: bool = False,
    ) -> "Domain":
        """A signal, a picture or a volume."""
        return cls("C" + "ZYX"[4 - len(shape) :], shape, origin, is_colour, is_spectral)

    @classmethod
    def in_time(
        cls,
        shape: tuple[int, ...],
        origin: tuple[int, ...] = (0, 0, 0),
        *,
        is_colour: bool = False,
        is_spectral: bool = False,
    ) -> "Domain":
        """Frames of such an image, on the axis after the planes. `origin` is in space."""
        return cls("CT" + "ZYX"[5 - len(shape) :], shape, (0, *origin), is_colour, is_spectral)

    @property
    def has_time(self) -> bool:
        return "T" in self.axes

    @property
    def space(self) -> tuple[int, ...]:
        """The sides of one frame."""
        return self.shape[1 + self.has_time :]

    @property
    def sides(self) -> tuple[int, ...]:
        return self.shape[1:]

    @property
    def dimensions(self) -> int:
        return len(self.sides)
