"""The optics of a layer, from the file that it was opened from."""

from collections.abc import Sequence
from dataclasses import dataclass

from napari.layers import Image

import csrecover


@dataclass(frozen=True)
class Optics:
    """`wavelengths` has an entry for each channel that the layer holds, in nanometres."""

    aperture: float
    wavelengths: tuple[float, ...]
    immersion_index: float | None = None
    spacing: tuple[float, ...] = ()  # micrometres along the last axes

    def blurs(self, microscope: str) -> list[str]:
        # Some programs state the index of air whatever the objective.
        index = self.immersion_index or 0
        immersion = f",{index:g}" if index > self.aperture else ""
        return [f"{microscope}:{self.aperture:g},{one:g}{immersion}" for one in self.wavelengths]


def stated_optics(layer: Image, channels: Sequence[Image]) -> Optics | None:
    """None unless its file states them. `channels` are the layers that it is one of."""
    try:
        stated = csrecover.read_optics(layer.source.path) if layer.source.path else None
    except csrecover.InputError:  # Another plugin reads a format that csrecover does not.
        return None
    if not (stated and stated["aperture"]):
        return None
    own = stated["channels"]
    named = [one for one in own if one["name"] and one["name"] in layer.name]
    if len(channels) > 1 and len(named) == 1:
        own = named
    elif len(channels) == len(own):
        own = [own[list(channels).index(layer)]]
    elif layer.data.shape[: layer.ndim - 2].count(len(own)) != 1:
        own = named if len(named) == 1 else []
    wavelengths = tuple(one["emission"] for one in own)
    if not (wavelengths and all(wavelengths)):
        return None
    sizes = stated["spacing"]
    letters = next((axes for axes in ("ZYX", "YX") if set(axes) <= set(sizes)), "")
    spacing = tuple(sizes[letter] for letter in letters)
    return Optics(stated["aperture"], wavelengths, stated["immersion_index"], spacing)
