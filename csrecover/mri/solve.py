"""From a measurement to its image: the stages, with the maps renewed on the way."""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.mri.coils import mix
from csrecover.mri.maps import estimate_maps, in_phase, orthonormal, phase
from csrecover.mri.measurement import Measurement
from csrecover.mri.sense import Sense
from csrecover.mri.transform import CENTRE_SIDE, middle, to_kspace
from csrecover.progress import Progress
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.effort import Effort
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.noise import Noise, deviation_per_part
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution, reconstruct
from csrecover.recovery.schedule import Leg, Schedule
from csrecover.recovery.threads import map_in_threads

# Missing k-space fills in slowly and steadily from stage to stage. So many rough stages, each
# started ahead along that path, go further than a few exact ones. With a looser tolerance, methods
# end over 0.3 dB apart. tuning/mri.py tries each constant.
SCHEDULE = Schedule(
    whole=Leg(0.15, 16, 0.2),
    opening=Leg(0.15, 5, 0.2),
    refining=Leg(0.07, 6, 0.42),
    lowest_opening=0.014,
    lowest=0.007,
    mu=1.3,
    tolerance=0.02,
    momentum=0.7,
    refits=False,
)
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
    maps: Array
    data: Array
    residual: Array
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
    term = Gaussian(
        sense, data[: coils.kept], Noise(noise * deviation_per_part(data)), options.strength
    )

    effort = Effort()
    if centre is not None and min(centre) < min(_NARROW_CENTRE, *transform.shape):
        early = reconstruct(term, prior, replace(SCHEDULE, stop=_STAGES_BEFORE_RENEWAL), method, x)
        sense, x = _renewed(sense, early.x, term.data, noise)
        term, effort = replace(term, operator=sense), early.effort
    rest = reconstruct(term, prior, SCHEDULE, method, x, progress=progress)

    residual = term.data - sense.forward(rest.x)
    _doubt_if_unexplained(term, residual, noise)
    trust = (FAINT_NOISE / max(options.strength * noise, FAINT_NOISE)) ** 2
    image, maps = _combined(measurement, sense, rest.x, data, trust)
    solution = Solution(image * scale, effort + rest.effort)
    return Solved(measurement, solution, maps, term.data, residual, noise)


def _doubt_if_unexplained(term: Gaussian, residual: Array, noise: float) -> None:
    left = np.linalg.norm(residual)
    share = float(left / np.linalg.norm(term.data))
    if share > _MOST_UNEXPLAINED and left > 3 * term.strength * noise * term.data.size**0.5:
        doubt(
            "the image leaves far more of the data unexplained than noise would, so it may be "
            "wrong; check any maps and trajectory that were given, and the scan for motion"
        )


def _completed(sense: Sense, model: Array, data: Array, trust: float = 1.0) -> Array:
    """One coil's image, with this share of what it misses of the data put back."""
    return model + trust * sense.transform.invert(data - sense.transform.forward(model))


def _renewed(sense: Sense, x: Array, data: Array, noise: float) -> tuple[Sense, Array]:
    """The operator with maps from a centre that x has widened, and x in its terms."""

    def complete(coil: int) -> Array:
        return _completed(sense, sense.coil_image(x, coil), data[coil])

    shape = sense.transform.shape
    images = np.stack(list(map_in_threads(complete, range(len(data)))))
    centre = to_kspace(images)[:, *middle(shape, tuple(min(CENTRE_SIDE, side) for side in shape))]
    renewed = Sense(sense.transform, estimate_maps(centre, shape, noise))
    return renewed, renewed.combine(images.__getitem__)


def _combined(
    measurement: Measurement, sense: Sense, x: Array, data: Array, trust: float
) -> tuple[Array, Array]:
    """The image and the real coils' maps.

    The magnitude is the root sum of squares of the whitened coils, where a noisy coil counts for
    little, times the factor by which whitening changed that of the model.
    """
    kept = measurement.coils.kept
    unmixing = measurement.coils.unmixing[:, :kept]
    models = np.stack([sense.coil_image(x, coil) for coil in range(kept)])

    def complete(coil: int) -> Array:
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
