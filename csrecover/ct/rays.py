"""The projector as an operator whose fit takes one projection and one back-projection.

With Σ the covariance of the rays, the exact fit needs (AAᵀ + μΣ)⁻¹. In a view's cosine transform,
AAᵀ is nearly a diagonal C, the inverse of a ramp filter. So the operator is C^-½·A, whose rows are
nearly orthonormal, and the misfit is measured by a fixed filter that approximates that inverse.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.ct.calibration.faults import filled
from csrecover.ct.geometry.base import Projector
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.linear import largest_eigenvalue, random_vector
from csrecover.recovery.operators.base import FitBy, LinearMap

# Interpolation takes this share from AAᵀ at the highest frequency, in all but the views along the
# grid. tuning/ct.py checks it.
ROLL_OFF = 0.4
# The largest eigenvalue of a fit's step. Under 2, the fit is non-expansive and F is monotone.
_LONGEST_STEP = 1.7
# Priors that make no fits see the misfit as a fit with this weight on x would, at the mean noise.
# Chosen by hand.
_USUAL_MU = 2.0


class Rays(LinearMap):
    """From a slice or a slab to filtered views, whose last axis is the frequency.

    Args:
        variances: of each line integral, infinite where it is missing.
        stripes: the variance, at each frequency, of offsets that the columns have in all views.
    """

    fit_by = FitBy.GRADIENT_STEP

    def __init__(self, projector: Projector, variances: Array, stripes: Array) -> None:
        self.projector, self.shape = projector, (1, *projector.shape)
        self._variances, self.stripes = variances, stripes
        self._frequencies = np.pi * np.arange(variances.shape[-1]) / variances.shape[-1]
        measured = variances[np.isfinite(variances)]
        self._quiet = float(np.quantile(measured, 0.1))
        self._gram = _gram_diagonal(projector, self._frequencies)
        self._gram *= _stretch(projector, self._gram) / _LONGEST_STEP
        self._filter = ((self._gram + _USUAL_MU * measured.mean()) ** -0.5).astype(np.float32)
        self.norm = _LONGEST_STEP**0.5
        self._mu: float | None = None
        self._unseen = np.zeros(len(self._gram), bool)

    def without(self, views: Array) -> "Rays":
        """The same operator, whose fit gives these views no weight."""
        others = copy.copy(self)
        others._unseen, others._mu = views, None
        return others

    def sharpened(self, views: Array, chosen: Array) -> Array:
        """The `chosen` views under this filter, so that an error has its size in the image."""
        return _columns(_cosines(views) * self._filter[chosen])

    def filtered(self, sinogram: Array) -> Array:
        """The data of this operator, from line integrals."""
        return _cosines(sinogram.astype(np.float32, copy=False)) * self._filter

    def forward(self, x: Array) -> Array:
        return self.filtered(self.projector.forward(x[0]))

    def adjoint(self, y: Array) -> Array:
        return self.projector.adjoint(_columns(y * self._filter))[None]

    def guess(self, data: Array) -> Array:
        return self.adjoint(data) / np.float32(_LONGEST_STEP)

    def precondition(self, y: Array, mu: float) -> Array:
        """LᵀLy, where each factor of L only shrinks: by frequency, by ray, and for stripes."""
        if mu != self._mu:
            self._mu, self._factors = mu, self._factors_at(mu)
        by_frequency, by_ray, of_stripes = self._factors
        y = y * by_frequency
        y -= of_stripes * y.mean(-2, keepdims=True)
        y = _cosines(by_ray * _columns(y))
        return (y - of_stripes * y.mean(-2, keepdims=True)) * by_frequency

    def _factors_at(self, mu: float) -> list[Array]:
        gram, quiet, frequencies = self._gram, mu * self._quiet, self._frequencies
        by_frequency = ~self._unseen[:, None] / (np.sqrt(gram + quiet) * self._filter)
        # The rays' weights are exact at one frequency: a high one, where noise matters most.
        typical = gram[:, len(frequencies) // 2, None]
        by_ray = np.minimum((typical + quiet) / (typical + mu * self._variances), 1)
        stripes = mu * len(gram) * self.stripes
        of_stripes = 1 - (1 + stripes / (gram.mean(0) + quiet)) ** -0.5
        factors = by_frequency, by_ray, of_stripes
        return [factor.astype(np.float32) for factor in factors]


@dataclass(frozen=True, eq=False)
class Views(DataTerm):
    """The data term of a slab. After the first stage, faulty rays are taken from the last image.

    They have no weight, but the ramp filter spreads an error in them to their neighbours.
    """

    gaussian: Gaussian
    rays: Rays
    values: Array
    faults: Array

    def at(self, x: Array, done: float) -> Gaussian:
        if not (done and self.faults.any()):
            return self.gaussian
        model = self.rays.projector.forward(x[0])
        data = self.rays.filtered(model + filled(self.values - model, self.faults))
        return replace(self.gaussian, data=data)

    def without(self, views: Array) -> "Views":
        rays = self.rays.without(views)
        return replace(self, gaussian=replace(self.gaussian, operator=rays), rays=rays)


def _stretch(projector: Projector, gram: Array) -> float:
    """The largest eigenvalue of C^-½·AAᵀ·C^-½, which would be 1 if the diagonal were exact."""
    root = (gram**-0.5).astype(np.float32)

    def product(y: Array) -> Array:
        image = projector.adjoint(_columns(root * y.reshape(projector.data_shape)))
        return (root * _cosines(projector.forward(image))).ravel()

    start = random_vector(math.prod(projector.data_shape), np.float32)
    return largest_eigenvalue(product, start, accuracy=0.05)


def _cosines(views: Array) -> Array:
    # This transform mirrors a view at its ends, so an object that overruns them makes no step.
    return fft.dct(views, norm="ortho")


def _columns(views: Array) -> Array:
    return fft.idct(views, norm="ortho")


def _gram_diagonal(projector: Projector, frequencies: Array) -> Array:
    """The diameter, times the number of views that see each frequency alike, times the roll-off.

    Waves of frequency ω in two views δ apart overlap on a disc of radius R by sinc(ωR·sin δ). A
    Gaussian of the same area stands in for that.
    """
    radians = np.radians(projector.angles)
    knots = np.geomspace(np.pi / 2 / len(frequencies), np.pi, 16)
    places = np.log(np.maximum(frequencies, knots[0]))
    alike = np.empty((len(radians), len(frequencies)))
    for view, angle in enumerate(radians):
        phases = np.outer(knots * projector.shape[-1] / 2, np.sin(radians - angle))
        counts = np.exp(-np.minimum(phases**2 / np.pi, 30)).sum(1)
        alike[view] = np.exp(np.interp(places, np.log(knots), np.log(counts)))
    return projector.shape[-1] * alike * (1 - ROLL_OFF * np.sin(frequencies / 2) ** 2)
