"""A scan simulated from a clean image: coils around it, undersampling and noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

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
_SHARE = 0.25
_CENTRE_SHARE, _LEAST_CENTRE = 0.08, 8
_NOISE_SHARE = 0.01
_LEAST_SIDE = 32
_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class SimulatedScan(Simulation):
    truth: Array
    peak: float
    kspace: Array
    trajectory: Array | None

    def before(self) -> tuple[str, Array]:
        scan = checked(Scan(self.kspace, self.trajectory, self.truth.shape))
        return "zero filling", zero_filled(scan)

    def repair(
        self, method: str | Method | None, prior: PriorChoice, progress: Progress | None
    ) -> MriReconstruction:
        measured = self.kspace, self.trajectory, self.truth.shape
        result = reconstruct_mri(*measured, prior=prior, method=method, progress=progress)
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
) -> SimulatedScan:
    """Golden-angle `spokes`, or a share `sample` of the columns. The noise is 1% by default."""
    truth = phantom() if picture is None else _grey(picture)
    coils, share = _COILS if coils is None else coils, _SHARE if sample is None else sample
    if not 1 <= coils <= 64 or (spokes is not None and spokes < 1):
        raise InputError("--coils must be from 1 to 64, and --spokes at least 1")
    if not 0 < share <= 1 or (spokes is not None and sample is not None):
        raise InputError("--sample is the share of columns, above 0 and up to 1; --spokes has none")
    if noise is not None and not 0 <= noise < math.inf:
        raise InputError(f"noise must be a standard deviation, 0 or more, not {noise!r}")
    rng, peak = np.random.default_rng(seed), float(truth.max())
    images = ring_of_coils(coils, truth.shape) * truth
    if spokes is None:
        trajectory, sampled = None, random_columns(truth.shape[1], share, rng)
        kspace = to_kspace(images)
    else:
        trajectory, sampled = golden_spokes(spokes, truth.shape), np.ones(1, bool)
        nufft = Nufft(trajectory.reshape(-1, 2), truth.shape)
        kspace = np.stack([nufft.forward(image).reshape(spokes, -1) for image in images])
    level = _NOISE_SHARE * peak if noise is None else noise
    kspace = kspace + rng.normal(0, level / math.sqrt(2), (*kspace.shape, 2)) @ np.array([1, 1j])
    return SimulatedScan(truth, peak, (kspace * sampled).astype(np.complex64), trajectory)


def phantom(side: int = 192) -> Array:
    """Shepp and Logan's head."""
    from skimage import data, transform

    return transform.resize(data.shepp_logan_phantom(), (side, side), anti_aliasing=True)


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
