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
from napari_csrecover.optics import Optics

OPTICS = "widefield", "confocal"
# A preview takes in this many pixels around what is in sight, which is three patches.
_MARGIN = 24
# And this many slices.
_SLICES = 6
# What a layer's metadata keep of each result.
_FINDINGS = (
    "success",
    "message",
    "noise",
    "noise_kind",
    "misfit",
    "predicted",
    "outliers",
    "details",
)
# Two calibrations of one microscope agree about this well.
_SAME_SIZE = 0.05


@dataclass(frozen=True, eq=False)
class Job:
    """`axes` is how many of the last axes are restored together; the others are gone through.

    Attributes:
        read: the region of the layer that is restored.
        kept: the part of that to return.
        blurs: the blur of each slice that is gone through, or of all.
        options: the arguments of `csrecover.restore` that all slices share.
    """

    pixels: Any
    rgb: bool
    axes: int
    read: layers.Region
    kept: layers.Region
    missing: np.ndarray | None
    blurs: np.ndarray
    options: dict[str, Any]

    def run(self, progress: Callable[[float], None]) -> tuple[np.ndarray, list[dict[str, Any]]]:
        """The pixels, and the findings of each slice. An exception from `progress` ends the run."""
        image = np.asarray(self.pixels[self.read])
        colours = (..., slice(3)) if self.rgb else ...  # Opacity stays as it is.
        result = image.astype(np.result_type(image, np.float32))
        outer = image.shape[: len(self.read) - self.axes]
        blurs, findings = np.broadcast_to(self.blurs, outer), []
        for done, index in enumerate(np.ndindex(outer)):
            restored = csrecover.restore(
                image[index][colours],
                blur=blurs[index],
                missing=None if self.missing is None else self.missing[index],
                channel_axis=-1 if self.rgb else None,
                progress=lambda share, done=done: progress((done + share) / prod(outer)),
                **self.options,
            )
            result[index][colours] = restored.image
            findings.append({name: getattr(restored, name) for name in _FINDINGS})
        if self.rgb and image.dtype.kind == "u":
            # napari takes colours in floats to lie between 0 and 1.
            result = result.round().clip(0, np.iinfo(image.dtype).max).astype(image.dtype)
        pairs = zip(self.kept, self.read, strict=True)
        return result[*(slice(k.start - r.start, k.stop - r.start) for k, r in pairs)], findings


def prepare(
    layer: Image,
    region: layers.Region,
    volumes: bool,
    blur: Image | str | None,
    missing: Labels | None,
    optics: Optics | None = None,
    **options: Any,
) -> Job:
    """Restore `region` of a layer, whose last three axes are one volume if `volumes`.

    With `optics`, the blur is the kind of microscope.
    """
    axes, sides = min(layer.ndim, 3 if volumes else 2), layers.pixels(layer).shape
    count = len(optics.wavelengths) if optics else 1
    channel_axis = sides.index(count) if count > 1 else None
    if channel_axis is not None:
        axes = min(axes, layer.ndim - 1 - channel_axis)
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
    if optics and spacing is None and len(optics.spacing) >= axes:
        spacing = list(optics.spacing[-axes:])
    if optics and spacing is None:
        raise csrecover.InputError(
            f"optics need the size of a pixel; set the scale of {layer.name} in micrometres"
        )
    # As objects, since a kernel is itself an array.
    blurs = np.empty([1] * (layer.ndim - axes), object)
    blurs[(0,) * blurs.ndim] = optics.blurs(str(blur))[0] if optics else kernel
    if optics and channel_axis is not None:
        shape = [-1 if axis == channel_axis else 1 for axis in range(blurs.ndim)]
        blurs = np.array(optics.blurs(str(blur))[read[channel_axis]], object).reshape(shape)
    options["spacing"] = spacing
    marks = None if missing is None else layers.painted(missing, layer, read)
    return Job(layers.pixels(layer), layer.rgb, axes, read, region, marks, blurs, options)


def _compare_pixel_sizes(kernel: Image, layer: Image) -> None:
    theirs, ours = (layers.micrometres(one, kernel.ndim) for one in (kernel, layer))
    if theirs and ours and not np.allclose(theirs, ours, rtol=_SAME_SIZE, atol=0):
        message = (
            f"{kernel.name} has other pixel sizes than {layer.name}, so the blur will be "
            "misjudged; resample it, or correct the scale that is wrong"
        )
        warnings.warn(message, csrecover.QualityWarning, stacklevel=2)
