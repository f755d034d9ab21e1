"""Data that are the centred k-space of one coil, zero or NaN where nothing was sampled."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.picture import Picture
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.statistics import refuse_infinity
from csrecover.instrument import Findings
from csrecover.machine import memory_size
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.indirect import solve_indirect
from csrecover.recovery.operators.fourier import Fourier
from csrecover.recovery.options import Options

_BYTES_PER_PIXEL = 800


@dataclass(frozen=True, eq=False)
class Kspace(Measurement):
    """Every sample bears on every pixel, so it is restored in one piece."""

    can_tile = False
    joins_colours = False

    def result_type(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(dtype, np.complex64)

    def layout(self, picture: Picture) -> Picture:
        layout = super().layout(picture)
        return replace(layout, metadata=replace(layout.metadata, variable="image"))

    def check_fits(self, sides: tuple[int, ...]) -> None:
        needed, present = prod(self.result_sides(sides)) * _BYTES_PER_PIXEL, memory_size()
        if needed > present:
            raise InputError(
                f"k-space cannot be tiled, and this needs about {needed / 2**30:.0f} GiB of the "
                f"machine's {present / 2**30:.0f}; restore it slice by slice, or use a larger one"
            )

    def restore(
        self,
        planes: Array,
        calibration: None,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        refuse_infinity(planes)
        data = np.nan_to_num(planes).astype(complex)
        sampled = data != 0
        if not sampled.any():
            doubt("k-space is zero everywhere, so nothing was sampled and the image is zero too")
            nothing = Findings(Effort(), options.noise or 0.0, data.size, data.size)
            shape = (len(data), *self.result_sides(data.shape[1:]))
            return np.zeros(shape, self.result_type(planes.dtype)), nothing
        _doubt_layout(data[0])
        operator = Fourier(sampled, self.operator(data, None))
        solution = solve_indirect(operator, data, options, progress=progress)
        _doubt_position(np.abs(solution.x[0]))
        findings = Findings.of(
            solution, size=data.size, missing=int((~sampled).sum()), arrays=self.by_products
        )
        return solution.x.astype(self.result_type(planes.dtype)), findings


def _doubt_layout(kspace: Array) -> None:
    """Nearly all the energy of an image lies at its lowest frequencies."""
    sides = np.array(kspace.shape)
    energy = ndimage.uniform_filter(np.abs(kspace / np.abs(kspace).max()) ** 2, 3, mode="wrap")
    offsets = np.abs(np.unravel_index(energy.argmax(), energy.shape) - sides // 2)
    # A flat spectrum, as of a point, peaks anywhere.
    if (offsets > np.maximum(sides / 4, 2)).any() and energy.max() > 20 * energy[energy > 0].mean():
        doubt(
            "k-space peaks far from its middle, so it seems not to be centred; apply "
            "numpy.fft.fftshift to it, or pad it so that its centre is at size // 2"
        )
    elif not kspace[tuple(sides // 2)]:
        doubt(
            "the centre of k-space was not sampled, so the image's brightness and coarse shape "
            "are guesses; sample the central lines, or check that it is centred"
        )


def _doubt_position(magnitude: Array) -> None:
    """Without the inner shift, the image's borders meet in its middle."""
    for axis, side in enumerate(magnitude.shape):
        lines = np.moveaxis(magnitude, axis, 0).reshape(side, -1)
        steps = np.abs(lines - np.roll(lines, 1, 0)).mean(1)
        middle = slice(side // 2 - 1, side // 2 + 2)
        has_seam = steps[middle].max() > 3 * max(steps[0], np.median(steps))
        is_hollow = lines[middle].mean() < 0.2 * lines[[0, -1]].mean()
        if side < 16 or not (has_seam or is_hollow):
            return
    if magnitude.ndim > 1:
        doubt(
            "the image seems to be split across its corners; apply numpy.fft.fftshift to it, as "
            "k-space is taken to be fftshift(fftn(ifftshift(image)))"
        )
