"""Images from data that are not pixels: k-space, or any linear measurements."""

from dataclasses import replace

import numpy as np

from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.frames.cosine import FITTING
from csrecover.recovery.images.continuation import Solution, Stage, solve_stages
from csrecover.recovery.images.intensity import intensity_range
from csrecover.recovery.images.options import Options
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.linear import Linear
from csrecover.recovery.noise.indirect import estimate_indirectly
from csrecover.recovery.noise.model import Noise, deviation_per_part
from csrecover.recovery.operators.base import Operator
from csrecover.recovery.operators.fit import Fit
from csrecover.recovery.operators.matrix import Matrix
from csrecover.recovery.priors.proximal import FitStage


def recover_image(
    linear: Linear,
    b: Vector,
    shape: tuple[int, ...],
    options: Options,
    *,
    single: bool,
    x0: Vector | None,
    max_iter: int | None,
    progress: Progress | None,
) -> Solution:
    """The image of `shape` that `linear` measured as b."""
    measured_complex = np.iscomplexobj(b) or linear.dtype.kind == "c"
    is_complex = measured_complex and not linear.real_domain
    operator = Matrix(linear, shape, is_complex)
    data = b.astype(complex if measured_complex else float) / operator.gain
    solution = solve_indirect(
        operator,
        data,
        options if options.noise is None else replace(options, noise=options.noise / operator.gain),
        x0=None if x0 is None else x0.reshape(operator.shape),
        max_iter=max_iter,
        progress=progress,
    )
    x = solution.x[0].astype(
        np.result_type(np.float32 if single else float, 1j if is_complex else 1)
    )
    return replace(solution, x=x, noise=solution.noise * operator.gain)


def solve_indirect(
    operator: Operator,
    data: Vector,
    options: Options,
    *,
    x0: Vector | None = None,
    max_iter: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Scale the data, estimate their noise if it is not given, and solve. Results are in double."""
    # Two steps, since the data may lie outside the range of single precision.
    size = float(np.abs(data).max()) or 1.0
    single = np.complex64 if np.iscomplexobj(data) else np.float32
    data = (data / size).astype(single)
    spread = _spread(operator, data)
    scale = size * spread
    lower = 0.0 if options.nonnegative else None
    task = ImageTask(operator, data / spread, Noise(0.0), options.strength, lower)
    prior, method, noise = options.get_prior(task.dimensions), options.get_method(), options.noise
    per_part, nit, nfev = deviation_per_part(data), 0, 0
    start, has_head_start = operator.guess(task.data), False
    if noise is None:
        rough = estimate_indirectly(task, method, progress and (lambda _: progress(0.0)))
        nit, nfev, noise = rough.nit, rough.nfev, rough.noise * scale / per_part
        if not operator.exact:
            start, has_head_start = rough.x, x0 is None
    task = replace(task, noise=Noise(float(np.float32(noise * per_part / scale))))
    if x0 is not None:
        start[:] = (x0 if np.iscomplexobj(start) else x0.real) / scale
    stages = prior.stages(task)
    if has_head_start:
        stages = [*filter(_goes_further, stages[:-1]), stages[-1]]
    solution = solve_stages(task, stages, method, start, max_iter, progress)
    return replace(
        solution,
        x=operator.crop(solution.x) * np.float64(scale),
        nit=solution.nit + nit,
        nfev=solution.nfev + nfev,
        history=solution.history + np.array([nfev, 0]),
        noise=noise,
    )


def _goes_further(stage: Stage) -> bool:
    """The estimate of the noise has been through the first frame, whose fits cost the most."""
    return not (isinstance(stage, FitStage) and stage.frame is FITTING)


def _spread(operator: Operator, data: Vector) -> float:
    """The intensity range of the least-squares image, raised for the energy that it lacks."""
    guess = operator.guess(data)
    rough = Fit(operator, data)(guess, 1e-2, 1e-3)
    if np.iscomplexobj(rough):
        return intensity_range(rough)
    return intensity_range(rough) * max(rough.size / data.size, 1) ** 0.25
