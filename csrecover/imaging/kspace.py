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
from csrecover.recovery.check.ambiguity import aliasing
from csrecover.recovery.effort import Effort
from csrecover.recovery.indirect import solve_indirect
from csrecover.recovery.operators.fourier import Fourier
from csrecover.recovery.options import Options

# Chosen by hand, like the thresholds below.
_BYTES_PER_PIXEL = 800
# A spectrum has a peak if it reaches this many times its mean power. That of a point has none.
_PEAK = 20
# A step across the middle of the image is a seam if it is this many times the usual one.
_SEAM = 3
# The middle is hollow if it has less than this share of the brightness of the borders.
_HOLLOW = 0.2
# Pixels. A smaller image has too few lines to show either.
_SHORTEST_SIDE = 16
# A sidelobe of the sampling that reaches this share of its peak leaves ghosts in the image.
_GHOST = 0.9
_UNPREDICTED = (
    "the image does not predict samples of k-space that were held out, so it is probably wrong; "
    "check the order of the lines, or sample more of them"
)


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
        operator = Fourier(sampled, self.operator(data, None))
        solution, fails = solve_indirect(operator, data, sampled, options, progress)
        fault = _wrong_layout(data[0]) or _wrong_position(np.abs(solution.x[0]))
        if fault := fault or _ghosts(sampled[0]) or (_UNPREDICTED if fails else None):
            doubt(fault)
        findings = Findings.of(
            solution, size=data.size, missing=int((~sampled).sum()), arrays=self.by_products
        )
        return solution.x.astype(self.result_type(planes.dtype)), findings


def _wrong_layout(kspace: Array) -> str | None:
    """Nearly all the energy of an image lies at its lowest frequencies."""
    sides = np.array(kspace.shape)
    energy = ndimage.uniform_filter(np.abs(kspace / np.abs(kspace).max()) ** 2, 3, mode="wrap")
    offsets = np.abs(np.unravel_index(energy.argmax(), energy.shape) - sides // 2)
    has_peak = energy.max() > _PEAK * energy[energy > 0].mean()
    if has_peak and (offsets > np.maximum(sides / 4, 2)).any():
        return (
            "k-space peaks far from its middle, so it seems not to be centred; apply "
            "numpy.fft.fftshift to it, or pad it so that its centre is at size // 2"
        )
    if not kspace[tuple(sides // 2)]:
        return (
            "the centre of k-space was not sampled, so the image's brightness and coarse shape "
            "are guesses; sample the central lines, or check that it is centred"
        )
    return None


def _wrong_position(magnitude: Array) -> str | None:
    """Without the inner shift, the image's borders meet in its middle, along every axis."""
    for axis, side in enumerate(magnitude.shape):
        lines = np.moveaxis(magnitude, axis, 0).reshape(side, -1)
        steps = np.abs(lines - np.roll(lines, 1, 0)).mean(1)
        middle = slice(side // 2 - 1, side // 2 + 2)
        has_seam = steps[middle].max() > _SEAM * max(steps[0], np.median(steps))
        is_hollow = lines[middle].mean() < _HOLLOW * lines[[0, -1]].mean()
        if magnitude.ndim == 1 or side < _SHORTEST_SIDE or not (has_seam or is_hollow):
            return None
    return (
        "the image seems to be split across its corners; apply numpy.fft.fftshift to it, as "
        "k-space is taken to be fftshift(fftn(ifftshift(image)))"
    )


def _ghosts(sampled: Array) -> str | None:
    """Held-out data cannot show an alias, since it fits every sample as well as the truth does."""
    if aliasing(sampled) < _GHOST:
        return None
    return (
        "k-space is sampled at regular steps, so one coil cannot tell the image from its ghosts; "
        "sample at random, or give all the coils to reconstruct_mri"
    )
