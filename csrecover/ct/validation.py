"""Checks a slab against its views, by holding some out and by the shape of the residual."""

import math

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.calibration.consistency import LEAST_VIEWS
from csrecover.ct.calibration.faults import filled
from csrecover.ct.geometry.base import Geometry
from csrecover.ct.rays import Views
from csrecover.recovery import held_out
from csrecover.recovery.check.folds import scattered
from csrecover.recovery.check.residual import is_correlated, is_too_large
from csrecover.recovery.held_out import HeldOut

INCONSISTENT = (
    "the views do not fit one object, so the slice may be blurred or doubled; check the angles "
    "(half a turn or a full one?), the centre and --source-distance, and the scan for motion"
)
# The residual is averaged over this many bins of a view, which leaves out noise and aliasing.
_BINS = 48
# Columns. A bin is no narrower, since a scintillator correlates the noise of neighbours.
_NARROWEST_BIN = 3
# The three limits below were chosen by hand, between the residuals of sound and of spoilt scans.
# The binned residual over its noise. Sound simulated scans leave under 1.
_MOST_OVER_NOISE = 1.5
# The correlation of neighbouring bins. Noise leaves up to 0.15, and a wrong geometry 0.3 to 0.95.
_MOST_CORRELATION = 0.25
# The binned residual over the deviation of the views. Beam hardening in real scans leaves 1%, and
# a centre that is wrong by 1% of the detector leaves 2.5%.
_HARMLESS_SHARE = 0.02


def held_views(count: int) -> Array:
    """No two are neighbours, since back-projection would take that for the end of a short scan."""
    eligible = (np.arange(count) % 2 == 1) & (count >= LEAST_VIEWS)
    return scattered(eligible, share=2 * held_out.HELD_SHARE)


def holding_out(views: Views, held: Array, geometry: Geometry, plain: Array) -> HeldOut:
    """Against `plain`, the filtered back-projection of the other views."""
    unseen = geometry.of_views(held).projector(plain.shape[-1])
    wanted, faults = views.values[..., held, :], views.faults[..., held, :]

    def errors_of(x: Array) -> Array:
        errors = filled(unseen.forward(x[0]) - wanted, faults)
        return views.rays.sharpened(_without_stripes(errors, views), held)

    sharpened = views.rays.sharpened(wanted, held)
    return HeldOut(views, views.without(held), sharpened, errors_of, errors_of(plain[None]))


def residual_of(views: Views, x: Array) -> Array:
    """In line integrals. It is 0 for a faulty ray."""
    return _without_stripes(
        (views.values - views.rays.projector.forward(x[0])) * ~views.faults, views
    )


def is_inconsistent(residual: Array, views: Views, noise: float, contrast: float) -> bool:
    """Whether the residual is, at coarse scales, too large and too smooth for noise, and matters.

    No image fits views whose angles, centre or beam are wrong, or whose object moved. `contrast` is
    that of the whole scan, beside which the residual in a row of air does not matter.
    """
    *others, columns = residual.shape
    width = max(columns // _BINS, _NARROWEST_BIN)
    binned = residual[..., : columns // width * width].reshape(*others, -1, width).mean(-1)
    return (
        is_too_large(binned * (math.sqrt(width) / noise), _MOST_OVER_NOISE)
        and is_correlated(binned, tolerance=_MOST_CORRELATION)
        and bool(np.mean(binned**2) > (_HARMLESS_SHARE * max(views.values.std(), contrast)) ** 2)
    )


def _without_stripes(errors: Array, views: Views) -> Array:
    """Less what all the views share, if the columns have offsets. An image should not fit those."""
    has_stripes = views.rays.stripes.any() and errors.shape[-2] > 1
    return errors - errors.mean(-2, keepdims=True) if has_stripes else errors
