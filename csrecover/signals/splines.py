"""Smoothing splines through samples at any times, in closed form.

A spline of order k is the best estimate of a signal whose k-th derivative is white noise, seen
under white noise of its own (Wahba, 1978). Order 1 is a random walk, and joins its values by
straight lines. Order 2 is the cubic spline. Each fit is one banded solve (Reinsch, 1967).
"""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, linalg, sparse

from csrecover.arrays import Array

# Samples are moved at least this share of the usual step apart, since differences divide by it.
_CLOSEST = 0.02
# The ratios of the noise's variance to the derivative's that are tried, with the usual step as the
# unit of time. Beyond the last, double precision cannot factor the system.
_RATIOS = np.r_[0, 10 ** np.arange(-4, 10.1, 0.25)]
# Twice the log-likelihood ratio that rejects a ratio at 5%, one-sided: the 90% point of χ²(1).
_REJECTING = 2.71


def distinct_times(times: Array) -> Array:
    """Sorted times in units of their usual step, with no two the same."""
    steps = np.diff(times)
    return np.r_[0, np.maximum(steps / np.median(steps[steps > 0]), _CLOSEST).cumsum()]


def divided_differences(times: Array, order: int) -> Array:
    """Row i weights the order + 1 samples from i on, and annuls polynomials of a lower order."""
    windows = np.lib.stride_tricks.sliding_window_view(times, order + 1)
    others = (windows - np.roll(windows, turn, 1) for turn in range(1, order + 1))
    return 1 / np.prod(list(others), 0)


@dataclass(frozen=True, eq=False)
class Spline:
    """Of `values` at `distinct_times`, whose noise is in inverse proportion to their `weights`."""

    times: Array
    values: Array
    weights: Array
    order: int

    def __str__(self) -> str:
        return "a random walk" if self.order == 1 else "a cubic spline"

    def least_smoothing(self) -> float:
        """The least ratio that the restricted likelihood does not reject.

        Where the signal is rough the likelihood hardly bounds the noise from below, and its maximum
        would often take some of the signal for noise.
        """
        count, parts = len(self._differences), 1 + np.iscomplexobj(self.values)
        fits = []
        for ratio in _RATIOS:
            with contextlib.suppress(linalg.LinAlgError):
                factor, solution = self._solved(ratio)
                variance = max(np.vdot(self._differences, solution).real / count, 1e-300)
                deviance = parts * (count * math.log(variance) + 2 * np.log(factor[0]).sum())
                fits.append((deviance, ratio))
        least = min(fits)[0]
        return next(ratio for deviance, ratio in fits if deviance <= least + _REJECTING)

    def at(self, times: Array, ratio: float) -> Array:
        """Beyond the ends it stays level."""
        removed = ratio * (self._matrix.T @ self._solved(ratio)[1]) / self.weights**2
        if self.order == 1:
            return np.interp(times, self.times, self.values - removed)
        curve = interpolate.CubicSpline(self.times, self.values - removed, bc_type="natural")
        return curve(times.clip(self.times[0], self.times[-1]))

    def misses(self, held: Array, ratio: float) -> Array:
        """The prediction of the `held` samples from the others, less their values."""
        rest = Spline(self.times[~held], self.values[~held], self.weights[~held], self.order)
        return rest.at(self.times[held], ratio) - self.values[held]

    def _solved(self, ratio: float) -> tuple[Array, Array]:
        """The Cholesky factor of the differences' covariance, and its inverse applied to them."""
        factor = linalg.cholesky_banded(self._of_signal + ratio * self._of_noise, lower=True)
        return factor, linalg.cho_solve_banded((factor, True), self._differences)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        rows = math.factorial(self.order) * divided_differences(self.times, self.order)
        offsets, shape = range(self.order + 1), (len(rows), len(self.times))
        return sparse.diags_array(rows.T, offsets=offsets, shape=shape, format="csr")

    @cached_property
    def _differences(self) -> Array:
        return self._matrix @ self.values

    @cached_property
    def _of_noise(self) -> Array:
        """The covariance that unit noise gives the differences, as its lower bands."""
        product = self._matrix @ sparse.diags_array(self.weights**-2.0) @ self._matrix.T
        return np.array([np.pad(product.diagonal(k), (0, k)) for k in range(self.order + 1)])

    @cached_property
    def _of_signal(self) -> Array:
        """Likewise of a unit derivative: the inner products of B-splines that have unit area."""
        steps, bands = np.diff(self.times), np.zeros((self.order + 1, len(self._differences)))
        if self.order == 1:
            bands[0] = 1 / steps
        else:
            spans = steps[1:] + steps[:-1]
            bands[0] = 4 / (3 * spans)
            bands[1, :-1] = 2 * steps[1:-1] / (3 * spans[1:] * spans[:-1])
        return bands
