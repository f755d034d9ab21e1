"""From a measurement to its image: the stages, with the maps renewed on the way."""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.mri.coils import mix
from csrecover.mri.maps import estimate_maps, in_phase, orthonormal, phase
from csrecover.mri.measurement import Measurement
from csrecover.mri.schedule import stages_for
from csrecover.mri.sense import Sense
from csrecover.mri.transform import CENTRE_SIDE, middle, to_kspace
from csrecover.progress import Progress
from csrecover.recovery.images.continuation import Solution, solve_stages
from csrecover.recovery.images.intensity import intensity_range
from csrecover.recovery.images.options import Options
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.noise.model import Noise, deviation_per_part
from csrecover.recovery.threads import map_in_threads

# Noise below this share of the intensity range hides nothing, and cannot be told from texture.
FAINT_NOISE = 0.02
# A centre narrower than this gives maps that the first stages' k-space can improve on.
_NARROW_CENTRE = 12
_STAGES_BEFORE_RENEWAL = 3
# Sound scans leave under a tenth of their norm unexplained, beyond their noise.
_MOST_UNEXPLAINED = 0.15


@dataclass(frozen=True, eq=False)
class Solved:
    """The solution's x is the image in the measurement's unit, and the maps are the real coils'.

    `data` are those of the kept coils, and `residual` is what the prior's image leaves of them.
    Both, like `relative_noise`, are in shares of the intensity range.
    """

    measurement: Measurement
    solution: Solution
    maps: Vector
    data: Vector
    residual: Vector
    relative_noise: float


def solve_measurement(
    measurement: Measurement, options: Options, progress: Progress | None
) -> Solved:
    transform, coils = measurement.transform, measurement.coils
    prior, method = options.get_prior(len(transform.shape)), options.get_method()
    maps, centre = measurement.first_maps()
    sense, data = Sense(transform, maps), transform.data(measurement.samples)
    x = sense.guess(data)
    scale = intensity_range(x)
    x, data, noise = x / scale, data / scale, coils.noise * transform.noise_gain / scale
    task = ImageTask(
        sense, data[: coils.kept], Noise(noise * deviation_per_part(data)), options.strength
    )

    is_narrow = centre is not None and min(centre) < min(_NARROW_CENTRE, *transform.shape)
    early = stages_for(prior, task)[:_STAGES_BEFORE_RENEWAL] if is_narrow else []
    first = solve_stages(task, early, method, x)
    if early:
        sense, x = _renewed(sense, first.x, task.data, noise)
        task = replace(task, operator=sense)
    rest = solve_stages(task, stages_for(prior, task), method, x, progress=progress)

    residual = task.data - sense.forward(rest.x)
    _doubt_if_unexplained(task, residual, noise)
    trust = (FAINT_NOISE / max(options.strength * noise, FAINT_NOISE)) ** 2
    image, maps = _combined(measurement, sense, rest.x, data, trust)
    history = np.concatenate([first.history, rest.history + np.array([first.nfev, 0])])
    success = first.success and rest.success
    nit, nfev = first.nit + rest.nit, first.nfev + rest.nfev
    solution = Solution(image * scale, success, nit, nfev, history)
    return Solved(measurement, solution, maps, task.data, residual, noise)


def _doubt_if_unexplained(task: ImageTask, residual: Vector, noise: float) -> None:
    left = np.linalg.norm(residual)
    share = float(left / np.linalg.norm(task.data))
    if share > _MOST_UNEXPLAINED and left > 3 * task.strength * noise * task.data.size**0.5:
        doubt(
            "the image leaves far more of the data unexplained than noise would, so it may be "
            "wrong; check any maps and trajectory that were given, and the scan for motion"
        )


def _completed(sense: Sense, model: Vector, data: Vector, trust: float = 1.0) -> Vector:
    """One coil's image, with this share of what it misses of the data put back."""
    return model + trust * sense.transform.invert(data - sense.transform.forward(model))


def _renewed(sense: Sense, x: Vector, data: Vector, noise: float) -> tuple[Sense, Vector]:
    """The operator with maps from a centre that x has widened, and x in its terms."""

    def complete(coil: int) -> Vector:
        return _completed(sense, sense.coil_image(x, coil), data[coil])

    shape = sense.transform.shape
    images = np.stack(list(map_in_threads(complete, range(len(data)))))
    centre = to_kspace(images)[:, *middle(shape, tuple(min(CENTRE_SIDE, side) for side in shape))]
    renewed = Sense(sense.transform, estimate_maps(centre, shape, noise))
    return renewed, renewed.combine(images.__getitem__)


def _combined(
    measurement: Measurement, sense: Sense, x: Vector, data: Vector, trust: float
) -> tuple[Vector, Vector]:
    """The image and the real coils' maps.

    The magnitude is the root sum of squares of the whitened coils, where a noisy coil counts for
    little, times the factor by which whitening changed that of the model.
    """
    kept = measurement.coils.kept
    unmixing = measurement.coils.unmixing[:, :kept]
    models = np.stack([sense.coil_image(x, coil) for coil in range(kept)])

    def complete(coil: int) -> Vector:
        if coil < kept:
            return _completed(sense, models[coil], data[coil], trust)
        return trust * sense.transform.adjoint(data[coil])

    power = np.zeros(sense.transform.shape, np.float32)
    images = np.empty_like(models)
    for coil, image in enumerate(map_in_threads(complete, range(len(data)))):
        power += np.abs(image) ** 2
        if coil < kept:
            images[coil] = image
    before = np.linalg.norm(models, axis=0)
    after = np.linalg.norm(mix(np.linalg.qr(unmixing).R, models), axis=0)
    gain = np.divide(after, before, out=np.ones_like(after), where=before > 1e-12)

    if measurement.maps is None:
        maps = np.stack([in_phase(mix(unmixing, members)) for members in sense.maps])
    else:
        maps = measurement.maps
    maps = orthonormal(maps)
    seen = (mix(unmixing.T, maps[0].conj()) * images).sum(0)
    return gain * np.sqrt(power) * phase(seen), maps
