"""One restoration of a layer. It is prepared on the interface's thread, and runs on another."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from napari.layers import Image, Labels

import csrecover
from napari_csrecover import layers

OPTICS = "widefield", "confocal"
# A preview takes in this many pixels, and slices, around what is in sight.
_MARGIN, _SLICES = 24, 6
# Two calibrations of one microscope agree about this well.
_SAME_SIZE = 0.05


@dataclass(frozen=True, eq=False)
class Job:
    """`axes` is how many of the last axes are restored together; the others are gone through.

    Attributes:
        read: the region of the layer that is restored.
        kept: the part of that to return.
        options: the arguments of `csrecover.restore` that all slices share.
    """

    pixels: Any
    rgb: bool
    axes: int
    read: layers.Region
    kept: layers.Region
    missing: np.ndarray | None
    options: dict[str, Any]

    def run(self, progress: Callable[[float], None]) -> np.ndarray:
        """An exception from `progress` ends the run."""
        image = np.asarray(self.pixels[self.read])
        colours = (..., slice(3)) if self.rgb else ...  # Opacity stays as it is.
        result = image.astype(np.result_type(image, np.float32))
        outer = image.shape[: len(self.read) - self.axes]
        for done, index in enumerate(np.ndindex(outer)):
            result[index][colours] = csrecover.restore(
                image[index][colours],
                missing=None if self.missing is None else self.missing[index],
                channel_axis=-1 if self.rgb else None,
                progress=lambda share, done=done: progress((done + share) / prod(outer)),
                **self.options,
            ).image
        if self.rgb and image.dtype.kind == "u":
            # napari takes colours in floats to lie between 0 and 1.
            result = result.round().clip(0, np.iinfo(image.dtype).max).astype(image.dtype)
        pairs = zip(self.kept, self.read, strict=True)
        return result[*(slice(k.start - r.start, k.stop - r.start) for k, r in pairs)]


def prepare(
    layer: Image,
    region: layers.Region,
    volumes: bool,
    blur: Image | str | None,
    missing: Labels | None,
    **options: Any,
) -> Job:
    """Restore `region` of a layer, whose last three axes are one volume if `volumes`."""
    axes = min(layer.ndim, 3 if volumes else 2)
    margins = np.array([_SLICES, _MARGIN, _MARGIN][-axes:])
    kernel: np.ndarray | str | None
    if isinstance(blur, Image):
        if blur is layer:
            raise csrecover.InputError("the kernel is the image itself; choose another layer")
        kernel = np.array(layers.pixels(blur))
        if kernel.ndim <= axes:
            margins[-kernel.ndim :] += kernel.shape
            _compare_pixel_sizes(blur, layer)
    else:
        kernel = blur
    read = layers.grown(region, [0] * (layer.ndim - axes) + margins.tolist(), layer)
    spacing = layers.micrometres(layer, axes)
    if isinstance(blur, str) and blur.startswith(OPTICS) and spacing is None:
        raise csrecover.InputError(
            f"optics need the size of a pixel; set the scale of {layer.name} in micrometres"
        )
    options |= {"blur": kernel, "spacing": spacing}
    marks = None if missing is None else layers.painted(missing, layer, read)
    return Job(layers.pixels(layer), layer.rgb, axes, read, region, marks, options)


def _compare_pixel_sizes(kernel: Image, layer: Image) -> None:
    theirs, ours = (layers.micrometres(one, kernel.ndim) for one in (kernel, layer))
    if theirs and ours and not np.allclose(theirs, ours, rtol=_SAME_SIZE, atol=0):
        message = (
            f"{kernel.name} has other pixel sizes than {layer.name}, so the blur will be "
            "misjudged; resample it, or correct the scale that is wrong"
        )
        warnings.warn(message, csrecover.QualityWarning, stacklevel=2)
