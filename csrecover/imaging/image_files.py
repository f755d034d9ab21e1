"""The instrument behind `csrecover restore`: files of images, stacks and signals."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.companions import is_reversed, open_companion, read_kernel
from csrecover.files.images import open_images, read_image
from csrecover.files.naming import result_suffix, split_spec
from csrecover.files.picture import Picture
from csrecover.imaging.blur.channels import ChannelBlurs
from csrecover.imaging.blur.kernels import is_named_kernel
from csrecover.imaging.noise_sample import NoiseSample, Recorded, Stretch, as_stretch
from csrecover.imaging.options import RestoreOptions
from csrecover.imaging.recording import ImageRecording
from csrecover.instrument import Instrument
from csrecover.recovery.linear import as_numbers

# Two calibrations of one microscope agree to about this share. Chosen by hand.
_SAME_SIZE = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class ImageFiles(Instrument):
    """`options.blur` holds the values of `kernel_file`.

    A mask is `mask` or in `mask_file`, and noise alone is `noise_sample` or in `noise_file`.
    """

    mark = ".restored"
    companion_fields = ("kernel_file", "mask_file", "noise_file")

    options: RestoreOptions
    axes: str | None = None
    kernel_file: str | None = None
    mask_file: str | None = None
    mask: np.ndarray | None = None
    separate_frames: bool = False
    noise_file: str | None = None
    noise_sample: Stretch | np.ndarray | None = None

    @classmethod
    def asked(
        cls,
        *,
        blur: Any = None,
        missing: Any = None,
        axes: str | None = None,
        size_limit: float | None = None,
        separate_frames: bool = False,
        noise_sample: Any = None,
        **options: Any,
    ) -> "ImageFiles":
        """From the options of `restore`. `blur`, `missing` and `noise_sample` may be paths."""
        kernel_file = None
        if isinstance(blur, os.PathLike) or (isinstance(blur, str) and not is_named_kernel(blur)):
            kernel_file = os.fspath(blur)
            if not split_spec(kernel_file)[0].exists():
                raise InputError(
                    f"--blur {kernel_file}: no such file; name a kernel file, or one of auto, "
                    "gaussian:1.5, disk:3, box:9 and motion:15,30"
                )
            blur = read_kernel(kernel_file, size_limit)
        is_path = isinstance(missing, str | os.PathLike)
        noise_sample = as_stretch(noise_sample) or noise_sample
        is_noise_path = isinstance(noise_sample, str | os.PathLike)
        if not (is_noise_path or noise_sample is None or isinstance(noise_sample, Stretch)):
            noise_sample = as_numbers(noise_sample, "noise_sample")
        return cls(
            options=RestoreOptions(blur=blur, **options),
            size_limit=size_limit,
            axes=axes,
            separate_frames=separate_frames,
            kernel_file=kernel_file,
            mask_file=os.fspath(missing) if is_path else None,
            mask=None if is_path or missing is None else as_numbers(missing, "missing"),
            noise_file=os.fspath(noise_sample) if is_noise_path else None,
            noise_sample=None if is_noise_path else noise_sample,
        )

    @property
    def before_title(self) -> str:
        return "zero filling" if self.options.kspace else "before"

    def by_products(self, save_kernel: str | os.PathLike[str] | None) -> dict[str, Path]:
        if save_kernel is None:
            return {}
        if self.options.blur is None:
            raise InputError("there is no kernel to save without a blur; add --blur auto")
        return {"kernel": Path(save_kernel)}

    def open(self, source: str, output: Path) -> ImageRecording:
        pictures = open_images(source, axes=self.axes, size_limit=self.size_limit)
        mask = None if self.mask is None else Picture.unnamed(self.mask)
        if self.mask_file is not None:
            mask = open_companion(self.mask_file, self.size_limit)
        options, noise = self.options, self._noise_sample(pictures[0])
        if self.kernel_file is not None:
            kernel = open_companion(self.kernel_file, self.size_limit)
            self._compare_pixel_sizes(kernel, options.measurement().layout(pictures[0]))
            blur, axes = np.asarray(options.blur), kernel.axes
            if is_reversed(self.kernel_file, kernel, pictures[0]):
                blur, axes = blur.T, axes[::-1]
            if set("CYX") <= set(axes) and blur.ndim == len(axes) and pictures[0].length("C") > 1:
                options = replace(options, blur=ChannelBlurs(np.moveaxis(blur, axes.index("C"), 0)))
            else:
                options = replace(options, blur=blur)
        try:
            files = self.mask_file, self.kernel_file
            return ImageRecording(options, pictures, mask, *files, self.separate_frames, noise)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error

    def _noise_sample(self, signal: Picture) -> NoiseSample | None:
        if self.noise_file is not None:
            sample = read_image(self.noise_file, size_limit=self.size_limit)
            return Recorded.of_file(self.noise_file, sample, signal)
        if isinstance(self.noise_sample, np.ndarray):
            return Recorded.of_array(self.noise_sample, signal)
        return self.noise_sample

    def _compare_pixel_sizes(self, kernel: Picture, layout: Picture) -> None:
        theirs, kernel_file = kernel.metadata.spacing, self.kernel_file
        for axis in layout.spatial_axes[::-1]:
            ours = layout.metadata.spacing.get(axis)
            if ours and axis in theirs and abs(theirs[axis] / ours - 1) > _SAME_SIZE:
                doubt(
                    f"{kernel_file} has pixels of {theirs[axis]:.3g} µm along {axis}, but the "
                    f"result has {ours:.3g} µm, so the blur will be misjudged; resample the kernel "
                    f"by {theirs[axis] / ours:.3g}, or correct the file that is wrong"
                )
                return

    def suffix_for(self, source: str) -> str:
        is_complex = self.options.measurement().result_type(np.dtype("u1")).kind == "c"
        return result_suffix(split_spec(source)[0], complex_values=is_complex)
