"""The `wavelet` prior: ℓ1 in an orthogonal basis, on the system of Xiao and Zhu."""

from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.recovery.colour import mix
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Noise
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.schedule import Schedule, falling
from csrecover.recovery.sparse.systems import l1_system
from csrecover.recovery.stages import Equation, Stage, l1_name
from csrecover.recovery.wavelets import WaveletBasis

# The numbers in this module were chosen by hand. Levels are shares of the intensity range.
_MAX_ITER = 5000
# Continuation starts at this level.
_FIRST_LEVEL = 0.07
# It ends at the level of the noise, or at this one, below which the model's own errors dominate.
_LOWEST_LEVEL = 0.008
# Keeps each stage well enough conditioned for the slowest published methods to finish.
_DAMPING = 0.1
# Pixels that join opposite borders: the spacing of the coarsest wavelets.
_BRIDGE = 16


class Wavelet(Prior):
    """A penalty has one minimiser, so it needs no instrument's schedule."""

    def reach(self, domain: Domain) -> int:
        return 48 if domain.dimensions < 3 else 16

    def denoising(self, domain: Domain, noise: Noise) -> list[Stage]:
        sigma = noise.as_white().sigma
        return [WaveletStage(factor * sigma, 0.0, sigma) for factor in (3.0, 1.0)]

    def fitting(self, domain: Domain, sigma: float, schedule: Schedule) -> list[Stage]:
        last = max(sigma, _LOWEST_LEVEL)
        return [WaveletStage(level, _DAMPING, last) for level in falling(_FIRST_LEVEL, last, 7)]


@dataclass(frozen=True)
class WaveletStage(Stage):
    """Minimises ½‖AWᵀc − b‖² + Σ weight·|c| + ½·damping·‖c − c₀‖², scaled to norm 1.

    A band's weight is level² over its standard deviation, as a Laplace distribution would have it.
    """

    level: float
    damping: float
    final_level: float

    def step(self, data: Gaussian, x: Array, method: Method) -> Equation:
        # The basis is periodic. Where the data leave the borders in doubt, a jump from one to the
        # other would be cheaper to smear than to keep, so free pixels bridge it.
        sides, operator = x.shape[1:], data.operator
        x = x if data.sees_pixels else _bridged(x)
        basis, inside = WaveletBasis(x.shape[1:]), tuple(map(slice, sides))
        margins = [(0, whole - side) for whole, side in zip(x.shape, (len(x), *sides), strict=True)]
        colours = None if data.colours is None else np.linalg.qr(data.colours.T)[0].T

        def analyse(planes: Array) -> Array:
            mixed = planes if colours is None else mix(colours, planes)
            return np.stack([basis.analyse(plane) for plane in mixed])

        def synthesise(coefficients: Array) -> Array:
            mixed = np.stack([basis.synthesise(plane)[inside] for plane in coefficients])
            return mixed if colours is None else mix(colours.T, mixed)

        start = analyse(data.data if data.is_denoising else x)
        # A bound enters as a penalty on the distance to it, which adds 1 to the norm.
        scale = 1 / (operator.norm**2 * (1 + self.damping + (data.lower is not None)))

        def gradient(coefficients: Array) -> Array:
            planes = synthesise(coefficients)
            slope = operator.adjoint(operator.forward(planes) - data.data)
            if data.lower is not None:
                slope = slope + operator.norm**2 * (planes - data.confine(planes))
            proximal = self.damping * operator.norm**2 * (coefficients - start)
            return scale * (analyse(np.pad(slope, margins)) + proximal)

        weights = scale * self._weights(data, basis, start)
        form = l1_system(
            gradient, weights, method, is_complex=np.iscomplexobj(x), is_affine=data.lower is None
        )

        def answer(result: Result) -> Array:
            found = form.answer(result) if result.success else form.to_signal(result.x)
            return data.confine(synthesise(found))

        tolerance = 0.003 * self.final_level if data.is_denoising else 0.005 * self.level
        system = form.system(analyse(x))
        return Equation(l1_name(form), system, max(tolerance, 1e-6), answer, _MAX_ITER)

    def _weights(self, data: Gaussian, basis: WaveletBasis, start: Array) -> Array:
        weights = np.zeros(start.shape, np.float32)
        for band in basis.details:
            if data.is_denoising:
                variance = np.mean(np.abs(start[:, band]) ** 2, 1) - self.final_level**2
                deviation = np.sqrt(np.maximum(variance, 0.1 * self.final_level**2))[:, None]
            else:
                # What a blur or a mask has left says little of a band, so take a typical image's.
                deviation = 0.15 * (basis.size / (band.stop - band.start) / 4) ** 0.4
            weights[:, band] = self.level**2 / deviation
        return weights


def _bridged(planes: Array) -> Array:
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
