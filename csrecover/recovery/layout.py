"""How the axes of a user's x become the planes that priors work on."""

import math
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.recovery.domain import Domain

# Channels and colour samples become planes. Time, depth, rows and columns follow.
_ORDER = "CSTZYX"
MOST_AXES = 5


@dataclass(frozen=True)
class ImageLayout:
    """The `shape` of x, with a letter for each axis, as in `restore --axes`."""

    shape: tuple[int, ...]
    axes: str

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: object = None) -> "ImageLayout":
        """Without letters, the axes are those of a signal, a picture or a volume.

        Three values on the last of three axes are colours, as they are for `restore`.
        """
        if axes is None:
            if len(shape) > 3:
                raise InputError(f'x has {len(shape)} axes; name them, as in axes="TZYX"')
            return cls(shape, "YXS" if shape[2:] == (3,) else "ZYX"[-len(shape) :])
        check_letters(axes)
        letters = str(axes).upper()
        if len(letters) != len(shape):
            raise InputError(
                f"axes {letters!r} names {len(letters)} axes but x has shape {shape}; "
                "give a letter for each"
            )
        return cls(shape, letters)

    @property
    def domain(self) -> Domain:
        """Axes of length 1 are left out, but for the rows and columns of a picture."""
        lengths = dict(zip(self.axes, self.shape, strict=True))
        planes = lengths.get("C", 1) * lengths.get("S", 1)
        space = [lengths[letter] for letter in "ZYX" if letter in lengths]
        frames = lengths.get("T", 1)
        is_colour = planes == lengths.get("S") == 3
        # Priors follow the frames of pictures and volumes. For a signal, time is one more side.
        if frames > 1 and len(space) > 1:
            axes, sides = "T" + "ZYX"[-len(space) :], (frames, *space)
        else:
            sides = (*([frames] if frames > 1 or not space else []), *space)
            axes = "ZYX"[-len(sides) :]
        return Domain(
            "C" + axes,
            (planes, *sides),
            is_colour=is_colour,
            is_spectral=planes > 1 and not is_colour,
        )

    def planes(self, x: Array) -> Array:
        """From the user's x, flat or not."""
        return x.reshape(self.shape).transpose(self._order).reshape(self.domain.shape)

    def flat(self, planes: Array) -> Array:
        sides = [self.shape[axis] for axis in self._order]
        return planes.reshape(sides).transpose(np.argsort(self._order)).reshape(-1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def _order(self) -> list[int]:
        return [self.axes.index(letter) for letter in _ORDER if letter in self.axes]


def check_letters(axes: object) -> None:
    if not isinstance(axes, str):
        raise InputError(f'axes must be letters such as "TYX", not {type(axes).__name__}')
    letters = axes.upper()
    if not 0 < len(letters) <= MOST_AXES or len(set(letters) & set(_ORDER)) < len(letters):
        raise InputError(
            f"axes is {axes[:20]!r}; give up to five of the letters T (time), Z (depth), "
            "C (channel or band), S (colour), Y and X, each once"
        )
    if not set(letters) & set("TZYX"):
        raise InputError(f"axes {axes!r} has no axis of space or time; name one of T, Z, Y or X")
