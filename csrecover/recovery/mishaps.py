"""What went wrong while the readings were taken: an offset, a drift, or readings that were lost.

Each is a pattern of unknown size that adds to the data. The residual of the smooth image gives
every pattern a score, which is its generalised least-squares estimate over its standard error.
The highest is added to the model, and is kept if held-out readings are then predicted better
(forward selection). The smooth image is linear in the data, so it cannot hide such a pattern in a
few bright pixels as a sparse prior would.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.recovery.check.comparison import is_better
from csrecover.recovery.check.residual import event_threshold
from csrecover.recovery.cross_validation import MU, HeldOutImage, eligible_data, smooth_estimate
from csrecover.recovery.operators.gram import by_rows
from csrecover.recovery.operators.measured import Measured
from csrecover.recovery.robust import robust_deviation

# Fewer readings cannot tell a mishap from the image. Chosen by hand.
_FEWEST_READINGS = 40
# Bounds the work. Each round finds one kind of mishap, or lost readings of about one size.
_MOST_ROUNDS = 8
# A drift is a polynomial in the number of the reading. This degree follows about six waves.
_HIGHEST_DEGREE = 24
# Fewer readings for each term would let the polynomial take much of the image. Chosen by hand.
_READINGS_PER_DEGREE = 12
# Terms past the last that stands out. Those of a smooth drift fall quickly. Chosen by hand.
_SPARE_DEGREES = 3
# The image that would imitate an offset or a drift must lose this share of itself to smoothing.
# Chosen by hand.
_DRIFT_ROUGHNESS = 0.15
# The same for lost readings; a random pattern loses 0.87. A smoother one is taken for part of the
# scene, unless it alone outweighs all the rest. Chosen by hand.
_LOST_ROUGHNESS = 0.6
# Readings are even if their usual size varies along the run by under this factor. Chosen by hand.
_EVEN_READINGS = 3
# An offset explains a lone reading if their scores differ by under this share. Chosen by hand.
_SAME_SCORE = 0.3
# A share of the largest datum: about a hundred times the precision of single floats.
_ROUNDING = 1e-5
# A mishap must account for this share of the squared residual, and then of the squared error on
# held-out readings. Chosen by hand.
_LEAST_SHARE = 0.1
# Readings are suspected together if their scores lie within this factor of the highest, since a
# gross error disturbs the residuals of sound readings too. Chosen by hand.
_ALIKE = 4
# Pixels. Where a reading sees fewer, a star looks like a lost reading and shading like a drift, so
# nothing is removed unless it was asked for. Chosen by hand.
_WIDE_PATTERN = 64
# A row shorter than this share of the typical one is not scaled up further, as it is mostly noise.
_SHORTEST_ROW = 0.1


class Drift(Enum):
    BACKGROUND = "a slow drift of the background"
    GAIN = "a slow drift of the light"


@dataclass(frozen=True, eq=False)
class Mishaps:
    """`lost` marks readings, and `degree` is that of the polynomial that `drift` follows."""

    lost: Array
    has_offset: bool = False
    drift: Drift | None = None
    degree: int = 0

    def patterns(self, b: Array) -> Array:
        """A column for each pattern of unknown size. The offset's is the first."""
        terms = _drift_patterns(self.drift, self.degree, b) if self.drift else np.zeros((len(b), 0))
        return np.c_[np.ones((len(b), int(self.has_offset))), terms]

    def applied(self, operator: Measured, b: Array, weights: Array) -> Measured:
        """With these weights on its rows, and blind to the mishaps."""
        return operator.weighted(weights * ~self.lost, self.patterns(b))

    def offset(self, b: Array, left: Array, weights: Array) -> Array | float:
        """Its least-squares estimate, from what the image has `left` of the readings."""
        if not self.has_offset:
            return 0.0
        weights = weights * ~self.lost
        sizes = np.linalg.lstsq(by_rows(weights, self.patterns(b)), by_rows(weights, left))[0]
        return sizes[0] if b.ndim > 1 else sizes[0].item()


@dataclass(frozen=True, eq=False)
class Screened:
    """The mishaps, an operator that is blind to them, and its data and smooth image.

    The operator's rows have been multiplied by `factors`, which bring them to a like length.
    """

    mishaps: Mishaps
    factors: Array
    operator: Measured
    data: Array
    smooth: HeldOutImage


def screen(
    operator: Measured,
    b: Array,
    weights: Array,
    method: Method,
    *,
    has_offset: bool,
    has_outliers: bool,
) -> Screened:
    """Find the mishaps in readings whose noise these weights make equal."""
    factors = weights * _balance(weights**2 * operator.model.diagonal)

    def tried(mishaps: Mishaps) -> Screened:
        blind = mishaps.applied(operator, b, factors)
        data = blind.data_of(b)
        eligible = eligible_data(blind, data, by_rows(~mishaps.lost, np.ones(b.shape, bool)))
        smooth = smooth_estimate(blind, data, operator.domain, eligible, method)
        return Screened(mishaps, factors, blind, data, smooth)

    current = tried(Mishaps(np.zeros(len(b), bool), has_offset))
    effort = current.smooth.effort
    for _ in range(_MOST_ROUNDS if len(b) >= _FEWEST_READINGS else 0):
        for _, mishaps, is_proven, share in _Residual(current, b).suspects(has_outliers):
            trial = tried(mishaps)
            effort += trial.smooth.effort
            if _predicts_better(trial.smooth, current.smooth, share) or (
                is_proven and not _predicts_better(current.smooth, trial.smooth)
            ):
                current = trial
                break
        else:
            break
    return replace(current, smooth=replace(current.smooth, effort=effort))


def _balance(squared_lengths: Array) -> Array:
    typical = float(squared_lengths.mean()) or 1.0
    return np.sqrt(typical / np.maximum(squared_lengths, _SHORTEST_ROW**2 * typical))


class _Suspect(NamedTuple):
    """A larger model. If it `is_proven`, it stands unless held-out readings speak against it.

    Otherwise it must take this `share` off their squared error.
    """

    squared_score: float
    mishaps: Mishaps
    is_proven: bool = False
    share: float = _LEAST_SHARE


class _Residual:
    """What the smooth image leaves of the readings, in units of its own deviation."""

    def __init__(self, current: Screened, b: Array) -> None:
        self._known, self._operator, self._b = current.mishaps, current.operator, b
        operator, model = current.operator, current.operator.model
        left = (current.data - operator.forward(current.smooth.x)).reshape(len(b), -1)
        self._data = current.data
        whitened = operator.precondition(left, MU)
        scores = _rms_of_rows(whitened) / np.sqrt(model.inverse_diagonal(MU))
        used = ~self._known.lost & (model.diagonal > 0)
        rounding = _ROUNDING * float(np.abs(current.data).max()) or 1.0
        scale = max(robust_deviation(scores[used]) if used.any() else 0, rounding)
        self._whitened, self._scores = whitened / scale, scores * used / scale
        self._threshold = event_threshold(len(b))
        self._least = _LEAST_SHARE * float(np.sum(self._scores**2))
        self._is_event = self._scores > max(self._threshold, self._scores.max() / _ALIKE)

    def suspects(self, has_outliers: bool) -> list[_Suspect]:
        """The likeliest first."""
        is_wide = self._worst_is_wide()
        found = [self._lost(has_outliers, is_wide)]
        # Light is real. In complex data, a constant is what a point source gives.
        if is_wide and not np.iscomplexobj(self._b):
            kinds = list(Drift) if self._can_show_gain() else [Drift.BACKGROUND]
            found += [self._offset(), *map(self._drift, kinds)]
        return sorted(filter(None, found), key=lambda one: -one.squared_score)

    def _lost(self, has_outliers: bool, is_wide: bool) -> _Suspect | None:
        is_event = self._is_event
        # The largest Fourier or Walsh coefficients stand out too, but they make a smooth image.
        if (
            is_event.any()
            and is_wide
            and self._roughness(self._whitened, is_event) < _LOST_ROUGHNESS
        ):
            flat = self._operator.forward(self._operator.constant(self._data))
            energies = _rms_of_rows((self._data - flat).reshape(len(self._b), -1)) ** 2
            is_event = is_event & (energies > energies[~is_event].sum())
        weight = float(np.sum(self._scores[is_event] ** 2))
        if not (weight and (has_outliers or (is_wide and weight > self._least))):
            return None
        # Gross errors spoil the prediction of other readings about in proportion to their weight.
        share = max(_LEAST_SHARE, weight / float(np.sum(self._scores**2)) / 2)
        lost = self._known.lost | is_event
        return _Suspect(weight, replace(self._known, lost=lost), has_outliers, share)

    def _offset(self) -> _Suspect | None:
        ones = np.ones((len(self._b), 1))
        if self._known.has_offset or (score := self._scores_of(ones)[0]) <= self._threshold:
            return None
        mishaps = replace(self._known, has_offset=True)
        # Of Hadamard patterns, only the one with every mirror on tells an offset from a brighter
        # scene. That reading alone then looks wrong, and no other can be predicted better.
        if self._is_event.sum() == 1 and abs(score / self._scores.max() - 1) < _SAME_SCORE:
            return _Suspect(math.inf, mishaps, is_proven=True)
        is_suspect = score**2 > self._least and self._is_unlike_a_scene(ones)
        return _Suspect(score**2, mishaps) if is_suspect else None

    def _drift(self, kind: Drift) -> _Suspect | None:
        known, highest = self._known, min(_HIGHEST_DEGREE, len(self._b) // _READINGS_PER_DEGREE)
        if known.drift not in (None, kind) or known.degree == highest:
            return None
        patterns = _drift_patterns(kind, highest, self._b)[:, known.degree :]
        scores = self._scores_of(patterns, is_spread=True)
        weight = float(np.sum(scores[scores > self._threshold] ** 2))
        if weight <= self._least or not self._is_unlike_a_scene(patterns[:, [scores.argmax()]]):
            return None
        needed = known.degree + 1 + int(np.flatnonzero(scores > self._threshold)[-1])
        degree = min(needed + _SPARE_DEGREES, highest)
        return _Suspect(weight, replace(known, drift=kind, degree=degree))

    def _can_show_gain(self) -> bool:
        """Readings of very unequal size cannot: a gain would fit them by erasing the large ones."""
        parts = np.array_split(self._b[~self._known.lost], _HIGHEST_DEGREE)
        sizes = [np.median(np.abs(part)) for part in parts if part.size]
        return self._b.ndim == 1 and max(sizes) < _EVEN_READINGS * min(sizes)

    def _scores_of(self, patterns: Array, is_spread: bool = False) -> Array:
        """Of each pattern in turn, once those before it have been fitted.

        If the evidence `is_spread` over many readings, the standard error is at least the
        sandwich estimate (White, 1980), so that a few noisy readings do not pass for a pattern.
        """
        seen = self._operator.data_of(patterns)
        gram = seen.T @ self._operator.precondition(seen, MU)
        ridge = _ROUNDING**2 * np.trace(gram) or 1.0
        factor = np.linalg.cholesky(gram + ridge * np.eye(len(gram)))
        units = np.linalg.solve(factor, seen.T)
        errors = np.sqrt(units**2 @ _rms_of_rows(self._whitened) ** 2) if is_spread else 1
        return _rms_of_rows(units @ self._whitened) / np.maximum(errors, 1)

    def _worst_is_wide(self) -> bool:
        """Whether the worst reading sees many pixels, as their participation ratio counts them."""
        worst = np.eye(len(self._b), 1, -int(self._scores.argmax()))
        power = np.abs(self._image_of(worst)).astype(float) ** 2
        pixels = power.sum() ** 2 / (np.sum(power**2) or 1)
        return bool(pixels >= _WIDE_PATTERN * self._whitened.shape[1])

    def _is_unlike_a_scene(self, pattern: Array) -> bool:
        """Under a blur, a slow pattern in the data is just the shading of the scene."""
        whitened = self._operator.precondition(self._operator.data_of(pattern), MU)
        return self._roughness(whitened) > _DRIFT_ROUGHNESS

    def _roughness(self, data: Array, rows: Array | None = None) -> float:
        """The share that smoothing takes from the back-projection of these rows of the data."""
        image = self._image_of(data if rows is None else by_rows(rows, data))
        widths = [float(axis in "ZYX") for axis in self._operator.domain.axes]
        removed = np.linalg.norm(image - ndimage.gaussian_filter(image, widths))
        return float(removed / (np.linalg.norm(image) or 1))

    def _image_of(self, column: Array) -> Array:
        return self._operator.adjoint(
            np.broadcast_to(column / (np.abs(column).max() or 1), self._whitened.shape)
        )


def _drift_patterns(drift: Drift, degree: int, b: Array) -> Array:
    """Legendre's polynomials, without the constant. A drifting gain multiplies the readings."""
    terms = legendre.legvander(np.linspace(-1, 1, len(b)), degree)[:, 1:]
    return by_rows(b, terms) if drift is Drift.GAIN else terms


def _predicts_better(one: HeldOutImage, other: HeldOutImage, share: float = _LEAST_SHARE) -> bool:
    both = ~np.isnan(one.errors + other.errors)
    errors, than = (np.abs(estimate.errors[both]) ** 2 for estimate in (one, other))
    return errors.sum() < (1 - share) * than.sum() and is_better(errors, than)


def _rms_of_rows(values: Array) -> Array:
    return np.sqrt(np.mean(np.abs(values) ** 2, 1))
