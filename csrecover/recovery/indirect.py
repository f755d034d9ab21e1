"""Images from data that are not pixels: k-space, or any linear measurements."""

from dataclasses import replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.progress import Progress
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.dictionaries.cosine import FITTING
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.intensity import intensity_range
from csrecover.recovery.layout import Layout
from csrecover.recovery.linear import Linear, random_vector
from csrecover.recovery.noise import Noise, deviation_per_part, patch_shape, windows
from csrecover.recovery.operators.base import FitBy, LinearMap
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.operators.matrix import Matrix
from csrecover.recovery.operators.weighted import Subset
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution, reconstruct, run_stages
from csrecover.recovery.schedule import USUAL, falling
from csrecover.recovery.stages import FitStage

# For the estimate of the noise: the share of the data held out, the levels tried, and their μ and
# tolerance. Data this many times the median, such as the centre of k-space, are never held out.
_HELD_OUT, _LEVELS, _MU, _ROUGH = 0.08, falling(0.3, 0.003, 12), 0.2, 0.01
_INDISPENSABLE = 10
# A fit with this little weight on x is nearly least squares.
_TIGHT_MU = 1e-2


def recover_image(
    linear: Linear,
    b: Array,
    layout: Layout,
    options: Options,
    *,
    single: bool,
    x0: Array | None,
    max_iter: int | None,
    progress: Progress | None,
) -> Solution:
    """The image, as a flat vector, that `linear` measured as b."""
    measured_complex = np.iscomplexobj(b) or linear.dtype.kind == "c"
    is_complex = measured_complex and not (linear.real_domain or options.nonnegative)
    operator = Matrix(linear, layout, is_complex)
    data = b.astype(complex if measured_complex else float) / operator.gain
    solution = solve_indirect(
        operator,
        data,
        options if options.noise is None else replace(options, noise=options.noise / operator.gain),
        domain=layout.domain,
        x0=None if x0 is None else layout.planes(x0),
        max_iter=max_iter,
        progress=progress,
    )
    x = layout.flat(solution.x).astype(
        np.result_type(np.float32 if single else float, 1j if is_complex else 1)
    )
    return replace(solution, x=x, noise=solution.noise * operator.gain)


def solve_indirect(
    operator: LinearMap,
    data: Array,
    options: Options,
    *,
    domain: Domain | None = None,
    x0: Array | None = None,
    max_iter: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Scale the data, estimate their noise if it is not given, and solve. Results are in double."""
    # Two steps, since the data may lie outside the range of single precision.
    size = float(np.abs(data).max()) or 1.0
    single = np.complex64 if np.iscomplexobj(data) else np.float32
    data = (data / size).astype(single)
    spread, effort = _spread(operator, data)
    scale = size * spread
    lower = 0.0 if options.nonnegative else None
    term = Gaussian(operator, data / spread, Noise(0.0), options.strength, lower, domain)
    prior, method = options.prior_on(term.domain), options.get_method()
    noise, per_part = options.noise, deviation_per_part(data)
    start, schedule = term.guess(), USUAL
    if noise is None:
        rough = _cross_validated(term, method, progress and (lambda _: progress(0.0)))
        effort, noise = effort + rough.effort, rough.noise * scale / per_part
        # Where a fit is costly, the rough image saves the stages that it has been through.
        if operator.fit_by is FitBy.CONJUGATE_GRADIENTS:
            start, schedule = rough.x, replace(USUAL, has_head_start=x0 is None)
    term = replace(term, noise=Noise(float(np.float32(noise * per_part / scale))))
    if x0 is not None:
        start[:] = (x0 if np.iscomplexobj(start) else x0.real) / scale
    found = reconstruct(
        term, prior, schedule, method, start, max_iter, progress, options.keep_details
    )
    found = found.cropped(operator)
    x = found.x * np.float64(scale)
    return replace(found, x=x, effort=effort + found.effort, noise=noise)


def _spread(operator: LinearMap, data: Array) -> tuple[float, Effort]:
    """The intensity range of the least-squares image, raised for the energy that it lacks."""
    fit = Fit(operator, data)
    rough = fit(operator.guess(data), _TIGHT_MU, 1e-3)
    lacking = 1 if np.iscomplexobj(rough) else max(rough.size / data.size, 1) ** 0.25
    return intensity_range(rough) * lacking, fit.effort


def _cross_validated(whole: Gaussian, method: Method, progress: Progress | None) -> Solution:
    """A rough reconstruction at falling levels from most of the data, and the noise that it shows.

    Two things bound the noise from above: the level that best predicts the data held out, and
    what is left unexplained where the image is flat. Texture inflates the second, and chance the
    first.
    """
    data, sizes = whole.data, np.abs(whole.data)
    ordinary = sizes <= _INDISPENSABLE * np.median(sizes[sizes > 0]) if sizes.any() else False
    held = (np.random.default_rng(0).random(data.shape) < _HELD_OUT) & ordinary
    operator = Subset(whole.operator, ~held)
    most = replace(whole, operator=operator, data=data * ~held)
    # Where a fit takes many products with A, a rough image is worth a rough one only.
    tolerance = _ROUGH * (4 if operator.fit_by is FitBy.CONJUGATE_GRADIENTS else 1)

    x, effort = most.guess(), Effort()
    errors: list[float] = []
    for level in _LEVELS:
        stage = FitStage(FITTING, level, _MU, tolerance, pilot_share=0.2, damping=0.02)
        found, spent = run_stages(most, [stage], method, x, progress=progress)
        earlier, x, effort = x if errors else found, found, effort + spent
        errors.append(float(np.linalg.norm(whole.residual(x)[held])))
        best = len(errors) - 1 - int(np.argmin(errors[::-1]))
        if best == len(errors) - 1:
            best_x, smoother = x, earlier
        if len(errors) - best > 2 and errors[-1] > 1.01 * errors[best]:
            break

    unit_noise = random_vector(data.size, data.dtype).reshape(data.shape) * ~held
    to_noise, to_data = Fit(operator, unit_noise), Fit(operator, most.data)
    unit = _quiet_level(to_noise(np.zeros_like(x), _TIGHT_MU, tolerance))
    accuracy = tolerance * _LEVELS[max(best - 1, 0)]
    unexplained = _quiet_level(to_data(smoother, _TIGHT_MU, accuracy) - smoother) / (unit or 1)
    # The noise for which that level is the right one: see `Gaussian.sigma`.
    density = whole.operator.density
    noise = min(unexplained, _LEVELS[best] * (1 + density**2) / density**0.5)
    return Solution(best_x, effort.without_history() + to_noise.effort + to_data.effort, noise)


def _quiet_level(planes: Array) -> float:
    """The root mean square in a patch that is quieter than nine out of ten."""
    energies = (np.abs(windows(planes, patch_shape([planes]), 8000)) ** 2).mean(-1)
    return float(np.sqrt(np.quantile(energies, 0.1)))
