"""From a prepared scan to its image: the stages, with the maps renewed on the way."""

import math
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting
from csrecover.machine import keep_freed_memory
from csrecover.mri.calibration.coils import mix
from csrecover.mri.calibration.maps import estimate_maps, in_phase, orthonormal, phase
from csrecover.mri.encoding.frames import Frames
from csrecover.mri.encoding.sense import Sense
from csrecover.mri.encoding.transform import CENTRE_SIDE, least_squares, middle, to_kspace
from csrecover.mri.prepared import PreparedScan
from csrecover.mri.validation import is_zero_filling_better
from csrecover.progress import Progress
from csrecover.recovery.check.figures import Agreement, misfit
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.held_out import HeldOut
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.noise import Noise, deviation_per_part
from csrecover.recovery.options import Options
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.priors.patches import PATCHES_OVER_TIME
from csrecover.recovery.reconstruct import Solution, reconstruct, with_details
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
    thins_patches=True,
)
# A series starts from what its frames share, and its first dictionary is cheap and does the most.
# `tuning/mri.py --series` tries each constant. A lower mu scores better against a noisy full
# scan, since it keeps noise, and worse against a clean one.
SERIES_SCHEDULE = replace(
    SCHEDULE,
    whole=Leg(0.3, 24, 0.42),
    opening=Leg(0.3, 14, 0.42),
    refining=Leg(0.035, 0, 0.42),
    lowest_opening=0.02,
    last_per_noise=0.55,
    mu=1.0,
    tolerance=0.04,
)
# A share of the intensity range. Fainter noise cannot be told from texture.
# tuning/mri.py varies it.
FAINT_NOISE = 0.02
# Lines. Maps from a narrower calibration region are found again after a few stages.
# tuning/mri.py varies it.
_NARROW_CENTRE = 12
# Those stages, for one image. Chosen by hand.
_STAGES_BEFORE_RENEWAL = 3
# The same for a series. `tuning/mri.py --series` varies it.
_SERIES_STAGES_BEFORE_RENEWAL = 8
# Conjugate gradients towards the image that frames share. It is only a start.
_COMMON_STEPS = 6
# A share of the intensity range. A fainter model is outside the maps, and fainter noise is none.
_NOTHING = 1e-12


@dataclass(frozen=True, eq=False)
class Solved:
    """The solution's x is the image in the prepared scan's units, and the maps are the real coils'.

    `data` are those of the kept coils, and `residual` is what the prior's image leaves of them.
    Both, like `relative_noise`, are in shares of the intensity range. `doubts` are still
    to be raised, since another run may take this one's place.
    """

    prepared: PreparedScan
    solution: Solution
    maps: Array
    data: Array
    residual: Array
    relative_noise: float
    doubts: list[Warning]


@dataclass(frozen=True, eq=False)
class _Posed:
    """A scan in shares of its intensity range, with its final maps and what they took."""

    sense: Sense
    term: DataTerm
    prior: Prior
    schedule: Schedule
    start: Array
    data: Array
    scale: float
    noise: float
    effort: Effort


def solve_scan(prepared: PreparedScan, options: Options, progress: Progress | None) -> Solved:
    posed = _posed(prepared, options)
    term, method = posed.term.gaussian, options.get_method()
    found = reconstruct(
        posed.term, posed.prior, posed.schedule, method, posed.start, progress=progress
    )
    residual = term.residual(found.x)
    if options.keep_details:
        found = with_details(found, term, method)
    validation = posed.term if isinstance(posed.term, HeldOut) else None
    # Off the grid each datum carries a weight, and so does its noise.
    weights = np.abs(prepared.transform.data(np.ones_like(prepared.samples[:1])))
    noise = prepared.coils.noise / posed.scale * math.sqrt(np.mean(weights**2))
    noise *= noise > _NOTHING
    trust = (FAINT_NOISE / max(options.strength * posed.noise, FAINT_NOISE)) ** 2
    left = residual
    with collecting() as doubts:
        if is_zero_filling_better(
            prepared, validation, residual, term.data, noise, options, found.effort
        ):
            # With no model, all the samples are put back, and nothing is left of them.
            found, trust, left = Solution(0 * found.x, found.effort), 1.0, 0 * residual
    check = Agreement(misfit(left, noise), validation.predicted if validation else math.nan)
    maps = _of_real_coils(prepared, posed.sense)
    image = _combined(prepared, posed.sense, found.x, posed.data, trust, maps[0])
    details = posed.sense.in_view(found.details)
    solution = Solution(
        image * posed.scale, posed.effort + found.effort, details=details, check=check
    )
    return Solved(prepared, solution, maps, term.data, residual, posed.noise, doubts)


def find_maps(prepared: PreparedScan, options: Options) -> tuple[Array, Effort]:
    """The real coils' maps that `solve_scan` would use, without the image."""
    posed = _posed(replace(prepared, held=None), options)
    return _of_real_coils(prepared, posed.sense), posed.effort


def _posed(prepared: PreparedScan, options: Options) -> _Posed:
    keep_freed_memory()
    transform, coils = prepared.transform, prepared.coils
    is_series = isinstance(transform, Frames)
    prior = options.get_prior(len(transform.space))
    prior = (prior.over_time() or PATCHES_OVER_TIME) if is_series else prior
    schedule = SERIES_SCHEDULE if is_series else SCHEDULE
    maps, centre = prepared.first_maps()
    held, samples = prepared.held, prepared.samples[: coils.kept]
    data = transform.data(prepared.samples)
    # The start and any renewed maps come from the training samples alone.
    training = Sense(transform if held is None else transform.only(~held), maps)
    seen = data[: coils.kept] if held is None else training.transform.data(samples[:, ~held])
    zero_filled = list(map_in_threads(training.transform.invert, list(seen)))
    x = (
        _from_common_image(training, seen)
        if is_series
        else training.combine(zero_filled.__getitem__)
    )
    scale = max(map(intensity_range, x[0] if is_series else x))
    x, data, seen = x / scale, data / scale, seen / scale
    noise = coils.noise * transform.noise_gain / scale

    def term_of(sense: Sense, data: Array) -> Gaussian:
        domain = (Domain.in_time if is_series else Domain.in_space)(sense.shape)
        white = Noise(noise * deviation_per_part(data))
        return Gaussian(sense, data, white, options.strength, domain=domain)

    effort = Effort()
    if centre is not None and min(centre) < min(_NARROW_CENTRE, *transform.space):
        stop = _SERIES_STAGES_BEFORE_RENEWAL if is_series else _STAGES_BEFORE_RENEWAL
        first = replace(schedule, stop=stop)
        early = reconstruct(term_of(training, seen), prior, first, options.get_method(), x)
        training, x = _renewed(training, early.x, seen, noise)
        effort = early.effort
    sense = training.through(transform)
    term: DataTerm = term_of(sense, data[: coils.kept])
    if held is not None:
        unseen = training.through(transform.only(held))
        wanted = unseen.transform.data(samples[:, held]) / scale
        plain = np.stack([unseen.transform.forward(image) for image in zero_filled]) / scale
        term = HeldOut(
            term,
            term_of(training, seen),
            wanted,
            lambda x: unseen.forward(x) - wanted,
            plain - wanted,
        )
    return _Posed(sense, term, prior, schedule, x, data, scale, noise, effort)


def _from_common_image(sense: Sense, data: Array) -> Array:
    """Frames with their own samples, and elsewhere a multiple of one image that fits them all.

    The image and its multiples are found in turn. With equal multiples this is the mean over time.
    """
    frames = sense.transform
    assert isinstance(frames, Frames)
    factors = np.ones((1, sense.shape[1], *[1] * len(frames.space)), np.complex64)

    def forward(image: Array) -> Array:
        return sense.forward(factors * image)

    def adjoint(y: Array) -> Array:
        return (factors.conj() * sense.adjoint(y)).sum(1, keepdims=True)

    for _ in range(2):
        common = least_squares(forward, adjoint, data, _COMMON_STEPS)
        seen = frames.split(sense.forward(np.broadcast_to(common, sense.shape)))
        pairs = zip(seen, frames.split(data), strict=True)
        ratios = [complex(np.vdot(a, b)) / (np.linalg.norm(a) ** 2 or 1) for a, b in pairs]
        factors = np.array(ratios, np.complex64).reshape(factors.shape)
    return factors * common + sense.guess(data - sense.forward(factors * common))


def _completed(sense: Sense, model: Array, data: Array, trust: float = 1.0) -> Array:
    """One coil's image, with this share of what it misses of the data put back."""
    return model + trust * sense.transform.invert(data - sense.transform.forward(model))


def _renewed(sense: Sense, x: Array, data: Array, noise: float) -> tuple[Sense, Array]:
    """The operator with maps from a centre that x has widened, and x in its terms."""

    def complete(coil: int) -> Array:
        return _completed(sense, sense.coil_image(x, coil), data[coil])

    space = sense.transform.space
    images = np.stack(list(map_in_threads(complete, range(len(data)))))
    block = middle(space, tuple(min(CENTRE_SIDE, side) for side in space))
    frames = images.reshape(len(images), -1, *space).swapaxes(0, 1)
    centres = np.stack([to_kspace(frame)[:, *block] for frame in frames])
    renewed = Sense(sense.transform, estimate_maps(centres, space, noise))
    return renewed, renewed.combine(images.__getitem__)


def _of_real_coils(prepared: PreparedScan, sense: Sense) -> Array:
    if prepared.maps is not None:
        return orthonormal(prepared.maps)
    unmixing = prepared.coils.unmixing[:, : prepared.coils.kept]
    return orthonormal(np.stack([in_phase(mix(unmixing, members)) for members in sense.maps]))


def _combined(
    prepared: PreparedScan, sense: Sense, x: Array, data: Array, trust: float, maps: Array
) -> Array:
    """The image, with its phase relative to one set of the real coils' `maps`.

    The magnitude is the root sum of squares of the whitened coils, where a noisy coil counts for
    little, times the factor by which whitening changed that of the model.
    """
    kept = prepared.coils.kept
    unmixing = prepared.coils.unmixing[:, :kept]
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
    gain = np.divide(after, before, out=np.ones_like(after), where=before > _NOTHING)
    weights = mix(unmixing.T, maps.conj())
    seen = np.einsum("c...,c...->...", weights, images)
    return gain * np.sqrt(power) * phase(seen)
