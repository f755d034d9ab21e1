"""The `details` suite: the ℓ1 problems that give back small features, with no prior timed."""

from functools import partial

import numpy as np

from csrecover.benchmark.suite import Outcome, Suite, Task, TaskRun
from csrecover.engine.method import Method
from csrecover.methods.hooks import hookimpl
from csrecover.progress import Progress

_SIDE = 128
# The standard deviation of the noise, for a sky of brightness 0.2.
_NOISE = 0.02
_DAMAGE = ("noise", "blur", "missing")
# Stars in a crowded field overlap, which couples their unknowns.
_STARS = {"scattered": 40, "crowded": 400}
# The range of a star's norm in the data, in standard deviations of the noise.
_EVIDENCE = (7, 14)


def _field(damage: str, stars: int, seed: int = 0) -> TaskRun:
    from scipy import ndimage

    from csrecover.imaging.blur.kernels import as_kernel
    from csrecover.imaging.quality import psnr
    from csrecover.methods.registry import get_method
    from csrecover.recovery.data.base import Gaussian
    from csrecover.recovery.details.problem import DetailProblem
    from csrecover.recovery.noise import Noise
    from csrecover.recovery.operators.blur import Blur
    from csrecover.recovery.operators.sampling import Sampling
    from csrecover.recovery.priors.patches import PATCHES
    from csrecover.recovery.reconstruct import reconstruct, solve
    from csrecover.recovery.schedule import USUAL

    rng, shape = np.random.default_rng(seed), (1, _SIDE, _SIDE)
    sampling = Sampling(shape, rng.random(shape) > 0.3 if damage == "missing" else None)
    operator = Blur(as_kernel("motion:5,30", 2), sampling) if damage == "blur" else sampling
    points = np.zeros(operator.shape, np.float32)
    points.flat[rng.choice(points.size, stars, replace=False)] = rng.uniform(*_EVIDENCE, stars)
    field = ndimage.gaussian_filter(points, (0, 0.8, 0.8))
    truth = 0.2 + field * _NOISE * np.linalg.norm(points) / np.linalg.norm(operator.forward(field))
    seen = operator.forward(truth) + sampling.masked(rng.normal(0, _NOISE, shape))
    data = Gaussian(operator, seen.astype(np.float32), Noise(_NOISE))
    problem = DetailProblem.of(data, reconstruct(data, PATCHES, USUAL, get_method(None)).x)
    assert problem is not None

    def run(method: Method, progress: Progress) -> Outcome:
        sizes, effort = solve(problem.equation(method), len(problem.weights), method, progress)
        picture = np.clip(operator.crop(problem.image(sizes))[0], 0, 1)
        return Outcome(
            iterations=effort.nit,
            nfev=effort.nfev,
            residual=float(effort.history[-1, 1]),
            status="converged" if effort.success else "not_converged",
            quality=psnr(picture, operator.crop(truth)[0], 1.0),
            picture=picture,
            history=effort.history,
        )

    return run


@hookimpl
def csrecover_suites() -> list[Suite]:
    tasks = [
        Task(damage, partial(_field, damage, stars), n=_SIDE**2, start=name, measure="PSNR (dB)")
        for damage in _DAMAGE
        for name, stars in _STARS.items()
    ]
    return [Suite("details", tasks, summary="The ℓ1 problems that give back faint stars")]
