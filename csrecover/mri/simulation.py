"""A scan simulated from a clean image: coils around it, motion, undersampling and noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.files.arrays import write_array
from csrecover.files.picture import Picture
from csrecover.instrument import Simulation
from csrecover.mri.encoding.trajectory import Nufft
from csrecover.mri.encoding.transform import middle, to_kspace
from csrecover.mri.reconstruct import MriReconstruction, reconstruct_mri, zero_filled
from csrecover.mri.scan import Scan, checked
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import PriorChoice

_COILS = 8
_MOST_COILS = 64
_MOST_FRAMES = 1000
# The share of the columns that is sampled in one image, as in fastMRI's fourfold acceleration.
_SHARE = 0.25
# The same in each frame of a series.
_SERIES_SHARE = 0.15
# The share of the columns in the full centre, which is fastMRI's too.
_CENTRE_SHARE = 0.08
# Columns. A narrower centre gives poor maps.
_LEAST_CENTRE = 8
# The noise, as a share of the peak.
_NOISE_SHARE = 0.01
# Pixels a side, of the phantom for one image.
_SIDE = 192
# The same for a series.
_SERIES_SIDE = 128
# The same for the smallest image that may be given.
_LEAST_SIDE = 32
# Radians between successive spokes (Winkelmann et al., IEEE TMI 26, 2007).
_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2
# The share by which the middle of a moving image swells and shrinks.
_SWELLING = 0.2
_FRAMES_PER_BEAT = 12


@dataclass(frozen=True, eq=False)
class SimulatedScan(Simulation):
    truth: Array
    peak: float
    kspace: Array
    trajectory: Array | None

    def before(self) -> tuple[str, Array]:
        space = self.truth.shape[-2:]
        if self.truth.ndim == 2:
            return "zero filling", zero_filled(checked(Scan(self.kspace, self.trajectory, space)))
        points = [None] * len(self.kspace) if self.trajectory is None else self.trajectory
        scans = (Scan(*frame, space) for frame in zip(self.kspace, points, strict=True))
        return "zero filling", np.stack([zero_filled(checked(scan)) for scan in scans])

    def repair(
        self, method: str | Method | None, prior: PriorChoice, progress: Progress | None
    ) -> MriReconstruction:
        measured = self.kspace, self.trajectory, self.truth.shape[-2:]
        time_axis = 0 if self.truth.ndim == 3 else None
        result = reconstruct_mri(
            *measured, prior=prior, method=method, time_axis=time_axis, progress=progress
        )
        return replace(result, image=np.abs(result.image))

    def files(self) -> dict[str, Callable[[Path], None]]:
        arrays = {"kspace.npy": self.kspace, "trajectory.npy": self.trajectory}
        return {end: partial(write_array, array=a) for end, a in arrays.items() if a is not None}


def simulate_mri(
    picture: Picture | None,
    seed: int,
    *,
    noise: float | None = None,
    coils: int | None = None,
    spokes: int | None = None,
    sample: float | None = None,
    frames: int | None = None,
) -> SimulatedScan:
    """Golden-angle `spokes`, or a share `sample` of the columns. The noise is 1% by default.

    With `frames`, the image beats like a heart, and each frame has samples of its own.
    """
    still = phantom(_SERIES_SIDE if frames else _SIDE) if picture is None else _grey(picture)
    coils = _COILS if coils is None else coils
    share = (_SERIES_SHARE if frames else _SHARE) if sample is None else sample
    if not 1 <= coils <= _MOST_COILS or (spokes is not None and spokes < 1):
        raise InputError(f"--coils must be from 1 to {_MOST_COILS}, and --spokes at least 1")
    if frames is not None and not 2 <= frames <= _MOST_FRAMES:
        raise InputError(f"--frames must be from 2 to {_MOST_FRAMES}, not {frames}")
    if not 0 < share <= 1 or (spokes is not None and sample is not None):
        raise InputError("--sample is the share of columns, above 0 and up to 1; --spokes has none")
    if noise is not None and not 0 <= noise < math.inf:
        raise InputError(f"noise must be a standard deviation, 0 or more, not {noise!r}")
    truth = beating(still, frames) if frames else still[None]
    rng, peak = np.random.default_rng(seed), float(truth.max())
    maps = ring_of_coils(coils, still.shape)
    level = _NOISE_SHARE * peak if noise is None else noise
    trajectory = None
    if spokes is not None:
        every = golden_spokes(spokes * len(truth), still.shape)
        trajectory = every.reshape(len(truth), spokes, -1, 2)
    scans = []
    for number, image in enumerate(truth):
        if trajectory is None:
            sampled, kspace = random_columns(image.shape[1], share, rng), to_kspace(maps * image)
        else:
            nufft, sampled = Nufft(trajectory[number].reshape(-1, 2), image.shape), np.ones(1, bool)
            kspace = np.stack([nufft.forward(coil) for coil in maps * image])
            kspace = kspace.reshape(coils, *trajectory.shape[1:3])
        grain = rng.normal(0, level / math.sqrt(2), (*kspace.shape, 2)) @ np.array([1, 1j])
        scans.append(((kspace + grain) * sampled).astype(np.complex64))
    if frames:
        return SimulatedScan(truth, peak, np.stack(scans), trajectory)
    return SimulatedScan(still, peak, scans[0], None if trajectory is None else trajectory[0])


def phantom(side: int = _SIDE) -> Array:
    """Shepp and Logan's head."""
    from skimage import data, transform

    return transform.resize(data.shepp_logan_phantom(), (side, side), anti_aliasing=True)


def beating(image: Array, frames: int) -> Array:
    """Frames in which the middle of the image swells and shrinks, and a bolus passes one spot."""
    half = np.array(image.shape)[:, None, None] / 2
    y, x = offsets = np.indices(image.shape) / half - 1
    middle_part = np.exp(-((np.hypot(y, x) / 0.45) ** 4))
    spot = np.exp(-((np.hypot(y - 0.45, x + 0.3) / 0.07) ** 4))
    series = []
    for number in range(frames):
        swelling = _SWELLING * math.sin(2 * math.pi * number / _FRAMES_PER_BEAT) * middle_part
        moved = ndimage.map_coordinates(image, (offsets * (1 - swelling) + 1) * half, order=1)
        passing = math.exp(-((6 * number / frames - 3) ** 2))
        series.append(moved + 0.6 * image.max() * passing * spot)
    return np.stack(series)


def ring_of_coils(count: int, shape: tuple[int, ...]) -> Array:
    """The fields of wires around the image, with a smooth phase, scaled to norm 1."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    wires = 1.6 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    fields = np.exp(1j * (x * y + x / 2)) / (x + 1j * y - wires)
    return fields / np.linalg.norm(fields, axis=0)


def random_columns(count: int, share: float, rng: np.random.Generator) -> Array:
    """A full centre, and the rest uniformly at random."""
    sampled = np.zeros(count, bool)
    sampled[middle((count,), (max(round(_CENTRE_SHARE * count), _LEAST_CENTRE),))] = True
    more = max(round(share * count) - int(sampled.sum()), 0)
    sampled[rng.choice(np.flatnonzero(~sampled), more, replace=False)] = True
    return sampled


def golden_spokes(count: int, shape: tuple[int, ...]) -> Array:
    """As (spoke, sample, axis), with a readout that is oversampled twice."""
    angles, side = _GOLDEN_ANGLE * np.arange(count), max(shape)
    directions = np.stack([np.cos(angles), np.sin(angles)], -1) * shape
    return directions[:, None] * (np.arange(-side, side) / (2 * side))[:, None]


def _grey(picture: Picture) -> Array:
    values = np.abs(picture.data.astype(np.result_type(picture.data.dtype, float)))
    values = values.mean(picture.axes.index("S")) if "S" in picture.axes else values
    if values.ndim != 2 or min(values.shape) < _LEAST_SIDE or not 0 < values.max() < math.inf:
        raise InputError(
            f"a scan is simulated from one flat image, at least {_LEAST_SIDE} pixels each way, "
            "with no NaN and not all black; give such a slice"
        )
    return values
