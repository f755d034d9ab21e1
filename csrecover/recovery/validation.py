"""The check of an image from indirect measurements. It gives at most one warning."""

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.recovery.check.comparison import is_better
from csrecover.recovery.cross_validation import HeldOutImage, smooth_estimate
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.linear import random_vector
from csrecover.recovery.operators.base import LinearMap

# An estimate is useless if its error is more than this share of the best constant image's, which
# is 4 dB. Chosen by hand.
_USELESS = 0.63
# Where even a typical scene leaves this share, held-out data are no test. Chosen by hand.
_UNINFORMATIVE = 0.5
# Smoothing takes up to 0.4 of the Walsh coefficients of a small, textured photograph, and over 0.5
# of shuffled ones. Chosen by hand between those.
_NOISE_LIKE = 0.45
# Fewer held-out data than this are no test. So few data are then trusted only if there is one for
# every second pixel. Both were chosen by hand.
_FEWEST_HELD = 8
_SPARSE_DATA = 0.5
# A share of the largest datum: about a hundred times the precision of single floats.
_ROUNDING = 1e-5
# The residual may be this many times a noise that was given. Chosen by hand.
_MOST_MISFIT = 2.0
# A share of the intensity range. A smaller residual is the prior's own doing.
_PRIOR_RESIDUAL = 0.01


def fails_to_predict(
    operator: LinearMap,
    data: Array,
    domain: Domain,
    smooth: HeldOutImage,
    rough: HeldOutImage,
    noise: float,
    method: Method,
) -> tuple[bool, Effort]:
    """Whether no image explains these data, and the effort of finding out.

    `noise` is the deviation that was given for a datum, or 0. The first test that decides:

    1. A constant, the smooth or the rough image predicts held-out data well: the image stands.
    2. A simulated scene is predicted well, or is not recovered either: the image fails.
    3. So these data never predict each other, as Fourier or Walsh coefficients hardly do. The image
       fails if it is as rough as noise.
    """
    errors, allowed = _squared_errors(smooth, noise)
    if errors.size < _FEWEST_HELD:
        return operator.density < _SPARSE_DATA and bool(data.any()), Effort()
    if is_flat(data, smooth):
        return False, Effort()
    if errors.sum() <= allowed.sum() or is_better(*_squared_errors(rough, noise)):
        return False, Effort()
    scene = _typical_scene(domain).astype(smooth.x.dtype)
    simulated = operator.forward(scene)
    trial = smooth_estimate(operator, simulated, domain, smooth.eligible, method)
    is_recovered = np.linalg.norm(trial.x - scene) < _USELESS * np.linalg.norm(scene)
    if not is_recovered or _error_share(trial) < _UNINFORMATIVE:
        return True, trial.effort
    return _smoothed_away(operator, data, smooth, noise) > _NOISE_LIKE, trial.effort


def prefers_smooth(smooth: HeldOutImage, rough: HeldOutImage) -> bool:
    """Of two images that fail, the plain one is taken unless the other predicts better."""
    of_rough, of_smooth = (np.abs(one.errors[rough.held]) ** 2 for one in (rough, smooth))
    return not is_better(of_rough, of_smooth)


def _smoothed_away(operator: LinearMap, data: Array, smooth: HeldOutImage, noise: float) -> float:
    """The share of the data's departure from a constant that the smooth image leaves."""
    given = smooth.eligible & ~smooth.held
    left = np.linalg.norm((data - operator.forward(smooth.x))[given]) ** 2 - given.sum() * noise**2
    whole = np.linalg.norm((data - operator.forward(operator.constant(data)))[given])
    return float(max(left, 0) ** 0.5 / (whole or 1))


def is_flat(data: Array, estimate: HeldOutImage) -> bool:
    """Whether a constant image predicts the held-out data to within rounding."""
    return not (np.abs(estimate.baseline) > _ROUNDING * np.abs(data).max()).any()


def doubt_misfit(misfit: float, noise_share: float) -> None:
    """For a noise that was given, and is this share of the intensity range."""
    if misfit > _MOST_MISFIT and misfit * noise_share > _PRIOR_RESIDUAL:
        doubt(
            f"the image leaves {misfit:.1f} times the given noise unexplained, so it may be wrong; "
            "check the operator and any bound, or leave the noise out to have it estimated"
        )


def _squared_errors(estimate: HeldOutImage, noise: float) -> tuple[Array, Array]:
    """For each held-out datum: the estimate's, and the most that a useful one would leave."""
    held = ~np.isnan(estimate.errors)
    baseline = np.abs(estimate.baseline[held]) ** 2
    allowed = _USELESS**2 * baseline + (1 - _USELESS**2) * noise**2
    return np.abs(estimate.errors[held]) ** 2, np.maximum(allowed, noise**2)


def _error_share(estimate: HeldOutImage) -> float:
    held = ~np.isnan(estimate.errors)
    sizes = [np.linalg.norm(values[held]) for values in (estimate.errors, estimate.baseline)]
    return float(sizes[0] / (sizes[1] or 1))


def _typical_scene(domain: Domain) -> Array:
    """A random field of zero mean, whose power falls with frequency as that of photographs does.

    That is as 1/f² in two dimensions (Field, 1987), and here a little faster. All planes are alike.
    """
    squares = sum(rate**2 for rate in np.ix_(*(np.arange(n) / n for n in domain.sides)))
    amplitudes = np.where(squares > 0, squares, np.inf) ** -(domain.dimensions / 4 + 0.25)
    signs = np.sign(random_vector(amplitudes.size, float)).reshape(domain.sides)
    return np.broadcast_to(fft.idctn(signs * amplitudes, norm="ortho"), domain.shape)
