"""A blur for each channel: from a stack of kernels, from a name, or from a file's optics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.files.picture import Picture
from csrecover.imaging.blur.kernels import MICROSCOPES, blind_side


class ChannelBlurs(tuple[Any, ...]):
    """Kernels or their names, in the order of the channels."""


def split_blur(blur: Any, channels: int, dimensions: int, channel_axis: int | None) -> Any:
    """`ChannelBlurs` if `blur` gives one for each channel, and otherwise `blur` as it is.

    That is a name such as "widefield:1.4,460/520", a list of names or of kernels, or an array
    that has the image's `channel_axis` besides its spatial ones.
    """
    if isinstance(blur, str):
        blurs: Sequence[Any] = names_in(blur)
    elif isinstance(blur, ChannelBlurs):
        blurs = blur
    elif channel_axis is None or blur is None:
        return blur
    elif isinstance(blur, list | tuple) and all(_is_blur(one, dimensions) for one in blur):
        blurs = blur
    elif np.ndim(blur) == dimensions + 1 and np.shape(blur)[channel_axis] == channels > 1:
        blurs = list(np.moveaxis(blur, channel_axis, 0))
    else:
        return blur
    if len(blurs) == 1:
        return blurs[0]
    if len(blurs) != channels:
        raise InputError(
            f"the blur is given for {len(blurs)} channels but the image has {channels}; give one "
            "for each, or one for all, or check the axes"
        )
    if any(map(blind_side, blurs)):
        raise InputError("auto finds one kernel for all channels; give it alone")
    return ChannelBlurs(blurs)


def _is_blur(item: Any, dimensions: int) -> bool:
    return isinstance(item, str) or (isinstance(item, np.ndarray) and item.ndim == dimensions)


def names_in(text: str) -> list[str]:
    """A name for each channel, where slashes part the channels' values of a number."""
    name, colon, numbers = text.partition(":")
    choices = [number.split("/") for number in numbers.split(",")]
    count = max(map(len, choices))
    if any(len(values) not in (1, count) for values in choices):
        raise InputError(f"in the blur {text!r}, give each number once, or once for each channel")
    return [
        name + colon + ",".join(values[channel % len(values)] for values in choices)
        for channel in range(count)
    ]


def asks_for_optics(blur: object) -> bool:
    """Whether it names a kind of microscope, and leaves the numbers to the file."""
    return isinstance(blur, str) and blur.strip().lower() in MICROSCOPES


def with_optics(microscope: str, picture: Picture) -> str:
    """The full name of the blur, from the objective and the wavelengths that a file states."""
    aperture, index = picture.metadata.aperture, picture.metadata.immersion_index
    stated = [channel.emission for channel in picture.channels] or [None]
    wavelengths = "/".join(f"{one:g}" if one else "NANOMETRES" for one in stated)
    name = f"{microscope}:{f'{aperture:g}' if aperture else 'NA'},{wavelengths}"
    # Some programs state the index of air whatever the objective.
    name += f",{index:g}" if index and aperture and index > aperture else ""
    if not (aperture and all(stated)):
        lacking = "every channel's wavelength" if aperture else "the numerical aperture"
        raise InputError(f"the file does not state {lacking}; fill in --blur {name}")
    return name


def stacked(kernels: Sequence[Array], axis: int) -> Array:
    """One array of them all, padded with zeros so that their centres coincide."""
    sides = np.max([kernel.shape for kernel in kernels], axis=0)
    whole = np.zeros((len(kernels), *sides))
    for plane, kernel in zip(whole, kernels, strict=True):
        starts = sides // 2 - np.array(kernel.shape) // 2
        plane[*map(slice, starts, starts + kernel.shape)] = kernel
    return np.moveaxis(whole, 0, axis)
