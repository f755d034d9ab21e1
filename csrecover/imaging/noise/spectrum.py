"""Noise of any spectrum, at a level that may change with intensity.

Resampling, a CT kernel, a slow amplifier or film correlate noise, and its spectrum then looks like
a texture's. What tells them apart is that noise is Gaussian and the same everywhere, so the
energies of its patches scatter by a known amount. Those of a texture scatter more.

Patches are grouped by intensity. In each group the test is made on the patches whose *neighbours*
are quietest, which avoids the scene without favouring patches whose own noise happens to be low.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.noise.patches import (
    BLANK_SHARE,
    CLIPPED_SHARE,
    PatchTable,
    extremes,
)
from csrecover.recovery.colour import OPPONENT, mix
from csrecover.recovery.moments import kurtosis
from csrecover.recovery.noise import Noise, NoiseKind, cosine_basis

# The limits below were chosen by hand. tuning/spectrum.py prints the scatter and the roll-off of
# noise and of textures.
# `QuietSpectrum.scatter` is 1 for Gaussian noise, and under this with a scene beneath it.
NOISE_SCATTER = 1.3
# Under this scatter, no scene shows through the noise.
_PURE_SCATTER = 1.08
# Under this scatter it is a pattern that repeats. Noise falls to 0.76 by chance in a small image.
_PATTERN_SCATTER = 0.7
# The roll-off of noise that was smoothed over 1.3 pixels, by number of dimensions. Whatever is
# smoother is taken for the scene.
_STEEPEST_ROLL_OFF = {2: 12, 3: 60}
# Resampled noise has less roll-off than this, and a field of edges has more.
_EDGE_ROLL_OFF = {2: 3.5, 3: 8}
# Noise with that much roll-off has under this share of its mean power at the highest frequencies.
_WHITE_SHARE = 0.2
# Pixels along the patches of the cosine dictionary, by number of dimensions: 64 frequencies.
_SHAPES = {2: (8, 8), 3: (4, 4, 4)}
# Pixels. A small image is cut up again at each of these offsets, until it has given enough patches.
_OFFSETS = ((0, 0, 0), (1, 3, 5), (2, 5, 2), (3, 2, 3))
_ENOUGH_PATCHES = 4500
# Fewer patches give no spectrum.
_FEWEST_PATCHES = 150
# Patches in a group of like intensity, which measure its scatter to about 10%.
_GROUP = 400
_MOST_GROUPS = 8
# The share of each group that is tested.
_QUIET_SHARE = 0.4
# The share of all patches that gives the spectrum.
_QUIETEST_SHARE = 0.12
# A patch with this many times its group's median energy holds a star or an edge.
_OUTLYING = 2.5
# Frequencies with less than this share of the mean power count for less: the scene outweighs them.
_WEAK = 0.3
# The test stops at this sum of a frequency's indices. Above it, the noise of a rotated frame rises
# and falls with the distance between the old pixels and the new.
_HIGHEST_TESTED = 6
# Groups may scatter this many times as much as the best of them, which allows for chance.
_CHANCE = 1.25
# A smaller ratio of powers, between groups or between frequencies, is taken for chance.
_SAME_POWER = 1.6
# A plane with under this share of another's power is a grey picture's colour.
_EMPTY = 0.05
# Slices. A thinner stack has too few patches in depth, and is measured slice by slice.
_THIN = 8
# A rise in power by this factor from dark to bright, with no dip on the way, is not chance.
_RISING = 1.4
# Keeps logarithms and quotients of power finite.
_TINY = 1e-18


@dataclass(frozen=True, eq=False)
class QuietSpectrum:
    """What the quietest parts of an image hold, which may be noise or the scene's own texture.

    Attributes:
        scatter: that of the patches' energies, over what Gaussian noise would give.
        roll_off: the ratio between the powers at the lowest frequencies and an octave higher.
        step_kurtosis: that of the steps between neighbours, in a typical patch. Noise has 3.
        prominence: the energy of the busiest patches over that of a typical one, in all the image.
        is_white: whether the spectrum is flat.
        is_smooth: whether it falls so steeply that a soft scene would pass the test too.
    """

    noise: Noise
    scatter: float
    roll_off: float
    step_kurtosis: float
    prominence: float
    is_white: bool
    is_smooth: bool

    @property
    def shows_scene(self) -> bool:
        return self.scatter > _PURE_SCATTER

    @property
    def is_even(self) -> bool:
        """Whether it passes the test for noise with no allowance."""
        return self.scatter <= NOISE_SCATTER and not self.is_smooth


class _Patches(NamedTuple):
    """Those of a `table` that are `usable`. `coefficients` is (patches, planes, frequencies)."""

    coefficients: Array
    intensity: Array
    table: PatchTable
    usable: Array

    def around(self, values: Array) -> Array:
        """For each patch, the mean of the others' values nearby; infinite if it has under two."""
        total, count = self.table.neighbourhood(values, self.usable)
        return np.where(count > 2.5, (total - values) / np.maximum(count - 1, 1), np.inf)


def quiet_spectrum(
    pieces: Sequence[Array], scenes: Sequence[Array] | None = None
) -> QuietSpectrum | None:
    """From real pieces of shape (planes, *space), with NaN for missing pixels.

    If the pieces are differences between frames, `scenes` are the means of the same frames. None
    if there are too few whole patches.
    """
    if pieces[0].ndim == 4 and pieces[0].shape[1] < _THIN:
        quiet = quiet_spectrum(_slices(pieces), scenes and _slices(scenes))
        return quiet and replace(quiet, noise=_in_depth(quiet.noise))
    shape = _SHAPES[pieces[0].ndim - 1]
    patches = _cut(pieces, scenes or pieces, shape)
    if len(patches.intensity) < _FEWEST_PATCHES:
        return None
    frequency = cosine_basis(shape)[1]
    groups = _grouped(patches, frequency)
    centres, levels = groups.intensity, groups.noise_levels()
    varies = levels.max() > _SAME_POWER * levels.min()
    levels = levels / levels.mean() if varies else np.ones_like(levels)
    gain = np.interp(patches.intensity, centres, levels)
    candidates = groups.members[np.argsort((groups.busy - np.log(gain))[groups.members])]
    chosen = candidates[: max(int(_QUIETEST_SHARE * len(gain)), _GROUP)]
    variances = (patches.coefficients[chosen] ** 2 / gain[chosen, None, None]).mean(0) + _TINY
    scatter, power = groups.scatter, variances.sum(0)
    shows_scene = scatter > _PURE_SCATTER
    roll_off = power[frequency == 2].mean() / power[np.isin(frequency, (4, 5))].mean()
    is_white = _is_white(variances, frequency, shows_scene, roll_off > _EDGE_ROLL_OFF[len(shape)])
    energies = (patches.coefficients**2 / variances)[..., frequency > 1].mean((1, 2)) / gain
    busiest, typical = np.quantile(energies, [0.99, 0.5])
    variances = _without_scene(variances.reshape(-1, *shape), shows_scene).reshape(-1, prod(shape))
    noise = Noise(
        float(np.sqrt(variances.mean())),
        np.sqrt(variances / variances.mean(), dtype=np.float32),
        np.array([centres, np.sqrt(levels)]) if varies else None,
        kind=NoiseKind.CORRELATED,
    )
    scatter = np.inf if scatter < _PATTERN_SCATTER else scatter
    return QuietSpectrum(
        noise,
        scatter,
        float(roll_off),
        _step_kurtosis(patches, chosen),
        float(busiest / max(typical, _TINY)),
        is_white,
        bool(roll_off > _STEEPEST_ROLL_OFF[len(shape)]),
    )


def _step_kurtosis(patches: _Patches, chosen: Array) -> float:
    """Steps of exactly zero are left out, since rounding and enlarging put those into noise."""
    table = patches.table
    grey = table.pixels[:, np.flatnonzero(patches.usable)[chosen]].mean(0).reshape(-1, *table.shape)
    steps = [np.diff(grey, axis=axis).reshape(len(grey), -1) for axis in range(1, grey.ndim)]
    return float(np.median([kurtosis(one) * (one != 0).mean(1) for one in steps]))


def _is_white(variances: Array, frequency: Array, shows_scene: bool, is_steep: bool) -> bool:
    """Whether (planes, frequencies) are those of white noise, perhaps under a texture."""
    # White noise under a texture is flat at high frequencies only. So is a mixture of white and
    # correlated noise, so where no scene shows through, the middle ones must be flat too.
    lowest = np.median(frequency) if shows_scene else 4
    weak, strong = np.quantile(variances[:, frequency >= lowest], [0.15, 0.85], axis=1)
    # Texture lies mostly in brightness, so one flat plane is enough, unless it is empty.
    if ((strong < _SAME_POWER * weak) & (weak > _EMPTY * weak.max())).any():
        return True
    # Edges everywhere can be as even as noise, but their power falls steeply to the white level.
    highest = variances[:, frequency >= np.quantile(frequency, 0.8)].mean()
    return bool(is_steep and highest > _WHITE_SHARE * variances[:, frequency > 1].mean())


def _slices(stacks: Sequence[Array]) -> list[Array]:
    return [one for stack in stacks for one in stack.swapaxes(0, 1)]


def _in_depth(noise: Noise) -> Noise:
    """The noise of a slice, as that of a stack of independent slices."""
    assert noise.spectrum is not None
    # Frequency k of a side of 4 lies at 2k of a side of 8, and takes in half of each neighbour.
    halving = np.maximum(1 - np.abs(np.arange(8) - 2 * np.arange(4)[:, None]) / 2, 0)
    halving /= halving.sum(1, keepdims=True)
    power = halving @ noise.spectrum.reshape(-1, 8, 8) ** 2 @ halving.T
    return replace(noise, spectrum=np.sqrt(np.tile(power.reshape(-1, 16), 4), dtype=np.float32))


class _Groups(NamedTuple):
    """The patches in equal groups by intensity, and the level of the quiet ones in each.

    Attributes:
        is_plain: for each group, whether it is among those that scatter least.
        members: the quiet patches of those groups.
        busy: for every patch, the logarithm of the energy around it.
    """

    intensity: Array
    level: Array
    is_plain: Array
    scatter: float
    members: Array
    busy: Array

    def noise_levels(self) -> Array:
        """Those of the plain groups, carried over to the others, whose own are upper bounds."""
        centres, levels = self.intensity[self.is_plain], self.level[self.is_plain]
        carried = np.interp(self.intensity, centres, levels)
        darker = self.level[self.intensity <= centres[-1]]
        rises = darker[-1] > _RISING * darker[0] and (np.diff(darker) > 0).all()
        if rises and centres[-1] > centres[0]:
            # As photon noise does, it goes on rising where the bright parts are all texture.
            slope = (levels[-1] - levels[0]) / (centres[-1] - centres[0])
            carried += slope * np.maximum(self.intensity - centres[-1], 0)
        return np.minimum(self.level, carried)


def _grouped(patches: _Patches, frequency: Array) -> _Groups:
    # The mean and the slopes belong to the scene.
    tested = (frequency > 1) & (frequency <= _HIGHEST_TESTED)
    coefficients = patches.coefficients[..., tested].reshape(len(patches.intensity), -1)
    power, band = coefficients**2, np.tile(frequency[tested], patches.coefficients.shape[1])
    count = int(np.clip(len(power) // _GROUP, 1, _MOST_GROUPS))
    order = np.argsort(patches.intensity, kind="stable")
    ranges = order[: len(order) // count * count].reshape(count, -1)
    spectrum = np.median(power[:: len(power) // _GROUP + 1], 0) + _TINY
    # The first round's spectrum holds some of the scene, and serves to find the second's.
    for _ in range(2):
        weights = 1 / (spectrum + _WEAK * spectrum.mean())
        weights /= weights @ spectrum
        energy = power @ weights + _TINY
        # A scene shows most at low frequencies.
        busy = patches.around(np.log(power @ (weights / band) + _TINY))
        quietest = np.argsort(busy[ranges])[:, : int(_QUIET_SHARE * ranges.shape[1])]
        quiet = np.take_along_axis(ranges, quietest, 1)
        low, levels, high = np.quantile(energy[quiet], [0.16, 0.5, 0.84], axis=1)
        centres, spread = patches.intensity[quiet].mean(1), np.log(high / low) / 2
        possible = _may_be_noise(levels, centres - patches.intensity.min())
        plain = possible & (spread <= _CHANCE * np.quantile(spread[possible], 0.25))
        kept = plain[:, None] & (energy[quiet] < _OUTLYING * levels[:, None])
        scaled = (coefficients[quiet] / np.sqrt(levels)[:, None, None])[kept]
        spectrum = (scaled**2).mean(0) + _TINY
    scatter = float(spread[plain].mean() * (_freedom(scaled * np.sqrt(weights)) / 2) ** 0.5)
    return _Groups(centres, levels, plain, scatter, quiet[kept], busy)


def _may_be_noise(variances: Array, heights: Array) -> Array:
    """No noise but speckle grows faster than photon noise, with the height above the darkest."""
    growth = np.maximum(heights[:, None] / np.maximum(heights, _TINY), 1).astype(float)
    return (variances[:, None] <= _SAME_POWER**2 * growth * variances).all(1)


def _freedom(weighted: Array) -> float:
    """Satterthwaite's degrees of freedom for the sum of squares of a Gaussian row."""
    covariance = weighted.T.astype(float) @ weighted / len(weighted)
    total = np.trace(covariance) ** 2
    # A sample's covariance has squares that are larger than the true ones by this much.
    squares = (covariance**2).sum() - total / len(weighted)
    return float(total / max(squares, total / len(covariance)))


def _without_scene(variances: Array, shows_scene: bool) -> Array:
    """Caps the low frequencies of (planes, *patch), which the scene fills, by the middle ones.

    Noise that was filtered along each axis has a spectrum that is a product over the axes, so its
    low frequencies follow from the others. The mean and the slopes are always capped.
    """
    side, dimensions = variances.shape[1], variances.ndim - 1
    middle, logarithm = slice(side // 2 - (side > 4), side // 2 + 1), np.log(variances)
    axes = range(1, dimensions + 1)
    predicted = (1 - dimensions) * logarithm[:, *[middle] * dimensions].mean(
        (*axes,), keepdims=True
    )
    for axis in axes:
        strip = logarithm[:, *(slice(None) if other == axis else middle for other in axes)]
        predicted = predicted + strip.mean(tuple(set(axes) - {axis}), keepdims=True)
    index = np.indices(variances.shape[1:])
    is_capped = index.max(0) < middle.start if shows_scene else index.sum(0) <= 1
    return np.where(is_capped, np.minimum(variances, np.exp(predicted)), variances)


def _cut(pieces: Sequence[Array], scenes: Sequence[Array], shape: tuple[int, ...]) -> _Patches:
    """The patches that are whole, and neither blank nor cut off at the image's limits."""
    cuts = round(_ENOUGH_PATCHES * prod(shape) / (len(pieces) * pieces[0][0].size))
    starts = [np.mod(offset[-len(shape) :], shape) for offset in _OFFSETS[: max(cuts, 1)]]
    table = PatchTable.adjoining(pieces, shape, starts)
    seen = table if scenes is pieces else PatchTable.adjoining(scenes, shape, starts)
    is_clipped = seen.share_at(*extremes(scenes)).min(0) > CLIPPED_SHARE
    usable = table.is_whole & ~is_clipped & (table.repeats() <= BLANK_SHARE)
    planes = table.pixels[:, usable]
    planes = mix(OPPONENT, planes) if len(planes) == 3 else planes
    coefficients = (planes @ _basis(shape).T).swapaxes(0, 1)
    return _Patches(coefficients, seen.pixels[:, usable].mean((0, 2)), table, usable)


@cache
def _basis(shape: tuple[int, ...]) -> Array:
    """The DCT, changed so that a slope leaks into none of the higher frequencies."""
    basis, frequency = cosine_basis(shape)
    slopes = np.indices(shape).reshape(len(shape), -1) - (np.array(shape)[:, None] - 1) / 2
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    return (basis - (frequency > 1)[:, None] * (basis @ slopes.T @ slopes)).astype(np.float32)
