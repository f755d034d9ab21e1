"""The `wavelet` prior: ℓ1 in an orthogonal basis, on the system of Xiao and Zhu."""

from dataclasses import dataclass

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.engine.step import Vector
from csrecover.recovery.images.colour import mix
from csrecover.recovery.images.continuation import Posed, Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.priors.base import falling
from csrecover.recovery.sparse.systems import l1_system
from csrecover.recovery.wavelets import WaveletBasis

_MAX_ITER = 5000
# Keeps each stage well enough conditioned for the slowest published methods to finish.
_ANCHOR = 0.1
# The step of the coarsest wavelets.
_BRIDGE = 16


class Wavelet:
    def reach(self, dimensions: int) -> int:
        return 48 if dimensions < 3 else 16

    def stages(self, task: ImageTask) -> list[Stage]:
        if task.is_denoising:
            sigma = task.strength * task.noise.as_white().sigma
            return [WaveletStage(factor * sigma, 0.0, sigma) for factor in (3.0, 1.0)]
        last = max(task.sigma, 0.008)
        return [WaveletStage(level, _ANCHOR, last) for level in falling(0.07, last, 7)]


@dataclass(frozen=True)
class WaveletStage:
    """Minimises ½‖AWᵀc − b‖² + Σ weight·|c| + ½·anchor·‖c − c₀‖², scaled to norm 1.

    A band's weight is level² over its standard deviation, as a Laplace distribution would have it.
    """

    level: float
    anchor: float
    final_level: float

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        # The basis is periodic. Where the data leave the borders in doubt, a jump from one to the
        # other would be cheaper to smear than to keep, so free pixels bridge it.
        sides, operator = x.shape[1:], task.operator
        x = x if task.sees_pixels else _bridged(x)
        basis, frame = WaveletBasis(x.shape[1:]), (slice(None), *map(slice, sides))
        margins = [(0, whole - side) for whole, side in zip(x.shape, (len(x), *sides), strict=True)]
        colours = np.linalg.qr(task.noise.colours.T)[0].T if len(x) == 3 else np.eye(1)

        def analyse(planes: Vector) -> Vector:
            return np.stack([basis.analyse(plane) for plane in mix(colours, planes)])

        def synthesise(coefficients: Vector) -> Vector:
            return mix(colours.T, np.stack([basis.synthesise(plane) for plane in coefficients]))[
                frame
            ]

        start = analyse(task.data if task.is_denoising else x)
        # A bound enters as a penalty on the distance to it, which adds 1 to the norm.
        scale = 1 / (operator.norm**2 * (1 + self.anchor + (task.lower is not None)))

        def gradient(coefficients: Vector) -> Vector:
            planes = synthesise(coefficients)
            pull = operator.adjoint(operator.forward(planes) - task.data)
            pull = pull + operator.norm**2 * (planes - task.confine(planes))
            pull = np.pad(pull, margins)
            return scale * (analyse(pull) + self.anchor * operator.norm**2 * (coefficients - start))

        weights = scale * self._weights(task, basis, start)
        form = l1_system(gradient, weights, method, is_complex=np.iscomplexobj(x))

        def answer(result: Result) -> Vector:
            found = form.answer(result) if result.success else form.to_signal(result.x)
            return task.confine(synthesise(found))

        return Posed(
            form.system(analyse(x)),
            max(0.003 * self.final_level if task.is_denoising else 0.005 * self.level, 1e-6),
            _MAX_ITER,
            answer,
        )

    def _weights(self, task: ImageTask, basis: WaveletBasis, start: Vector) -> Vector:
        weights = np.zeros(start.shape, np.float32)
        for band in basis.details:
            if task.is_denoising:
                variance = np.mean(np.abs(start[:, band]) ** 2, 1) - self.final_level**2
                deviation = np.sqrt(np.maximum(variance, 0.1 * self.final_level**2))[:, None]
            else:
                # What a blur or a mask has left says little of a band, so take a typical image's.
                deviation = 0.15 * (basis.size / (band.stop - band.start) / 4) ** 0.4
            weights[:, band] = self.level**2 / deviation
        return weights


def _bridged(planes: Vector) -> Vector:
    """Continued past the end of each axis, by a blend that leads smoothly back to its start."""
    for axis, side in enumerate(planes.shape[1:], start=1):
        if side >= _BRIDGE:
            # The basis would otherwise pad with zeros.
            length = _BRIDGE + -side % _BRIDGE
            shape = [length if other == axis else 1 for other in range(planes.ndim)]
            blend = np.sin(np.linspace(0, np.pi / 2, length, dtype=np.float32)).reshape(shape) ** 2
            first, last = planes.take([0], axis), planes.take([-1], axis)
            planes = np.concatenate([planes, last + blend * (first - last)], axis)
    return planes
