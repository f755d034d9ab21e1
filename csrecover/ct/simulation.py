"""A scan of a known slice, as `csrecover simulate --views N` makes and saves it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.checks import as_angles
from csrecover.ct.geometry.base import disc
from csrecover.ct.geometry.parallel import Parallel
from csrecover.ct.reconstruct import CtReconstruction, reconstruct_ct
from csrecover.ct.sinograms import Sinograms
from csrecover.ct.slabs import back_project_slab, slabs_of
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.files.arrays import write_array
from csrecover.files.picture import Picture
from csrecover.instrument import Simulation
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import PriorChoice

# Photons in a ray of a scan that is well exposed.
_PHOTONS = 1e5
# The largest line integral, which lets 5% of the beam through.
_DEEPEST = 3.0
_PHANTOM_SIZE = 256
_LEAST_SIZE = 16


@dataclass(frozen=True, eq=False)
class SimulatedSinogram(Simulation):
    """`sinogram` is detector × angle, over half a turn about the middle column."""

    truth: Array
    peak: float
    sinogram: Array

    def before(self) -> tuple[str, Array]:
        columns, views = self.sinogram.shape
        geometry = Parallel(as_angles(None, views), columns, columns // 2)
        sinograms = Sinograms.of(lambda _: self.sinogram.T, geometry)
        (slab,) = slabs_of(geometry, [0], columns)
        return "filtered back-projection", back_project_slab(sinograms, slab, columns)[0]

    def repair(
        self, method: str | Method | None, prior: PriorChoice, progress: Progress | None
    ) -> CtReconstruction:
        centre = len(self.sinogram) // 2
        return reconstruct_ct(
            self.sinogram, centre=centre, prior=prior, method=method, progress=progress
        )

    def files(self) -> dict[str, Callable[[Path], None]]:
        return {
            "sinogram.npy": partial(write_array, array=self.sinogram),
            "truth.npy": partial(write_array, array=self.truth),
        }


def simulate_scan(
    picture: Picture | None, seed: int, *, noise: float | None, views: int
) -> SimulatedSinogram:
    """Scan the disc in a picture's middle. The noise is white if it is given, and else photons'."""
    from skimage.transform import radon

    if views < 2:
        raise InputError(f"--views must be 2 or more, not {views}")
    if noise is not None and not 0 <= noise < np.inf:
        raise InputError(f"--noise must be a standard deviation, 0 or more, not {noise}")
    truth = phantom(_PHANTOM_SIZE) if picture is None else _middle_disc(picture)
    sinogram, rng = radon(truth, as_angles(None, views)), np.random.default_rng(seed)
    if noise is None:
        unit = np.abs(sinogram).max() / _DEEPEST
        sinogram = -unit * np.log(rng.poisson(_PHOTONS * np.exp(-sinogram / unit)) / _PHOTONS)
    else:
        sinogram += noise * rng.standard_normal(sinogram.shape)
    # Loads the compiled projector, which would otherwise count towards the first method's time.
    projector = Parallel(np.zeros(1), _LEAST_SIZE, 0).projector(_LEAST_SIZE)
    projector.adjoint(projector.forward(disc(_LEAST_SIZE)))
    return SimulatedSinogram(truth, float(np.ptp(truth)), sinogram)


def phantom(size: int) -> Array:
    """The head of Shepp and Logan, with values from 0 to 1."""
    from skimage import data, transform

    return transform.resize(data.shepp_logan_phantom(), (size, size)) * disc(size)


def _middle_disc(picture: Picture) -> Array:
    values = picture.data.astype(float)
    if picture.axes == "YXS":
        values = values.mean(2)
    if values.ndim != 2 or min(values.shape) < _LEAST_SIZE or not np.isfinite(values).all():
        raise InputError(
            f"--views needs one image of finite values, {_LEAST_SIZE} pixels or more across; "
            "give a single slice"
        )
    size = min(values.shape)
    top, left = ((side - size) // 2 for side in values.shape)
    truth = values[top : top + size, left : left + size] * disc(size)
    if not truth.any():
        raise InputError("its middle is empty, so there is nothing to scan; give another image")
    return truth
