"""The turn of phase from one frame to the next, as between echoes of fat or off resonance.

Interleaved frames fill the centre of k-space only in their mean, which such a turn cancels. It is
the peak of the frames' periodogram over time. Under regular interleaving that peak has aliases of
equal height, each with the image shifted by a part of the field of view (Madore, Glover and Pelc,
MRM 42, 1999). The data cannot tell them apart, so the one that leaves the border emptiest is taken.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.mri.calibration.maps import holds_maps
from csrecover.mri.encoding.transform import CENTRE_SIDE, Grid, full_block, to_images
from csrecover.mri.scan import CheckedScan

# Frequencies that are tried for each frame. The phase is then right to π/32 over the whole series.
_OVERSAMPLING = 32
# A peak with this share of the highest one's power may be its alias. Chosen by hand.
_ALIAS_SHARE = 0.7
# Radians a frame. A slower peak is a drift, and is preferred to its aliases. Chosen by hand.
_SLOW = 0.25
# An alias is ruled out if it has this many times the power of another at the border of the image.
# Chosen by hand.
_CLEAR_RATIO = 3.0
# The share of the field of view, at each end of an axis, that counts as its border.
_BORDER = 1 / 12


def phase_advance(frames: Sequence[CheckedScan]) -> float:
    """In radians a frame. It is 0 unless the frames lie on a grid and share no centre."""
    masks = [frame.sampled for frame in frames if frame.sampled is not None]
    if len(masks) < 2:
        return 0.0
    common, sides = np.all(masks, 0), frames[0].sides
    if holds_maps(common[full_block(common)].shape, sides):
        return 0.0
    coarse = tuple(min(side, CENTRE_SIDE) for side in sides)
    images = np.stack([to_images(frame.cropped(coarse).kspace()) for frame in frames])
    images /= np.abs(images).max() or 1
    power, at_border = _periodogram(images), _periodogram(images * _border(masks[0], coarse))
    if power.min() >= _ALIAS_SHARE * power.max():
        # Frames that share no lines have no peak, and so say nothing of their phase.
        return 0.0
    turns = 2 * np.pi * fft.fftfreq(len(power))
    is_peak = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    peaks = np.flatnonzero(is_peak & (power >= _ALIAS_SHARE * power.max()))
    slowest, emptiest = peaks[np.abs(turns[peaks]).argmin()], peaks[at_border[peaks].argmin()]
    is_drift = abs(turns[slowest]) < _SLOW
    chosen = slowest if is_drift else emptiest
    rival = at_border[peaks[peaks != chosen]].min(initial=np.inf)
    # A drift stands unless it is ruled out. Any other turn stands only if its aliases are.
    if rival < at_border[chosen] * (1 / _CLEAR_RATIO if is_drift else _CLEAR_RATIO):
        doubt(
            "the frames take their lines in turn, so a change of phase between them looks like a "
            "shift of the image; if the image is displaced, give maps or a fully sampled centre"
        )
    return float(turns[chosen])


def _border(sampled: Array, sides: tuple[int, ...]) -> Array:
    """True at both ends of each axis along which the sampling varies, and so may alias."""
    border = np.zeros(sides, bool)
    for axis in Grid(sampled).axes:
        width = max(round(_BORDER * sides[axis]), 1)
        np.moveaxis(border, axis, 0)[np.r_[:width, -width:0]] = True
    return border


def _periodogram(images: Array) -> Array:
    """Over the first axis, summed over all the others."""
    flat = images.reshape(len(images), -1)
    waves = fft.fft(np.eye(len(flat)), _OVERSAMPLING * len(flat))
    return np.einsum("sf,st,tf->f", waves, flat @ flat.conj().T, waves.conj(), optimize=True).real
