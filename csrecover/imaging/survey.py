"""One intensity scale and one noise level for a whole image, from a sample of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.imaging.measurement import Measurement
from csrecover.recovery.images.intensity import intensity_range
from csrecover.recovery.images.options import Options
from csrecover.recovery.noise.estimate import estimate_noise
from csrecover.recovery.noise.model import Noise, deviation_per_part

_WHOLE_UP_TO = 600_000
# The side of a sample, and how many to take along each axis, by number of dimensions.
_SAMPLES = {1: (16384, 16), 2: (128, 5), 3: (32, 3)}
# As shares of the range: no kernel is exact, and most of a clean picture's grain is the picture.
_KERNEL_ERROR = 0.008
_GRAIN = 0.01
_LEAST_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Survey:
    """`noise` is what to restore against, in units of `scale`; `sigma` is the level found."""

    offset: float
    scale: float
    noise: Noise
    sigma: float

    def normalised(self, planes: Vector) -> Vector:
        return _normalised(planes, self.offset, self.scale)


def samples_of(planes: Any) -> list[Any]:
    """The image itself if it is small, else equal pieces spread over it."""
    sides = planes.shape[1:]
    if prod(sides) <= _WHOLE_UP_TO:
        return [planes[:, :]]
    extent, count = _SAMPLES[len(sides)]
    spans = []
    for side in sides:
        taken = min(count, -(-side // extent))
        starts = [max(side - extent, 0) * (2 * index + 1) // (2 * taken) for index in range(taken)]
        # JPEG's blocks then lie alike in all samples.
        starts = [start - start % 16 for start in starts] if len(sides) == 2 else starts
        spans.append([slice(start, start + extent) for start in starts])
    return [planes[:, *window] for window in product(*spans)]


def survey(samples: Sequence[Vector], measurement: Measurement, options: Options) -> Survey:
    """From samples of shape (channels, *space), with NaN for missing pixels."""
    values = np.concatenate([sample.ravel() for sample in samples])
    refuse_infinity(values)
    known = values[~np.isnan(values)]
    if not known.size:
        raise InputError(
            "every pixel is missing; make the mask non-zero only where a value is unknown"
        )
    is_complex = np.iscomplexobj(known)
    middle = known.size // 2
    offset = 0.0 if is_complex else float(np.partition(known, middle)[middle])
    scale = intensity_range(known.astype(complex if is_complex else float))
    per_part = deviation_per_part(known)
    if options.noise is not None:
        noise, found = Noise(float(np.float32(options.noise * per_part / scale))), options.noise
    else:
        blurred = measurement.kernel is not None
        pieces = [_normalised(sample, offset, scale) for sample in samples]
        noise = estimate_noise(pieces, blurred, measurement.compression, grey_level=1 / scale)
        found = noise.sigma * scale / per_part
        if blurred:
            noise = Noise(max(noise.as_white().sigma, _KERNEL_ERROR), kind=noise.kind)
        elif measurement.upscale > 1 or known.size < values.size:
            noise = Noise(max(noise.as_white().sigma ** 2 - _GRAIN**2, 0) ** 0.5, kind=noise.kind)
    return Survey(offset, scale, replace(noise, sigma=max(noise.sigma, _LEAST_NOISE)), found)


def refuse_infinity(values: Vector) -> None:
    if np.isinf(values).any():
        raise InputError("the image holds infinite values; mark them as missing, or make them NaN")


def _normalised(planes: Vector, offset: float, scale: float) -> Vector:
    single = np.complex64 if np.iscomplexobj(planes) else np.float32
    return ((planes - np.float64(offset)) / scale).astype(single, order="C")
