"""Finds where the data show a feature that the prior's image lacks, in whole or in part.

A candidate passes two tests, both matched filters.

- Is there a feature? Its evidence must exceed what noise reaches at `FALSE_RATE`. The residual
  alone is too weak a witness, since the prior has kept a part, so that part is added back first.
- Is some of it missing? Its part in the residual must stand out from the residual nearby.

Where the residual is larger than the noise model says, as among streaks, it sets the deviation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from csrecover.arrays import Array
from csrecover.recovery.colour import mix
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.details.atoms import Family, Window, correlated, families
from csrecover.recovery.details.response import DEAD, Response

# How often noise alone passes the first test, per pixel, over all atoms.
FALSE_RATE = 1e-6
# The second test, in deviations: for a feature that stands clear of the clutter around it by this
# factor, and for one that does not stand out at all. tuning/details.py varies these.
CLEAR, LEFT_IF_CLEAR, LEFT_IN_CLUTTER = 4.5, 2.5, 4.0
# Noise alone fills some one of a family's many atoms sooner than a lone spot.
PER_RIVAL = 0.5
# A camera's noise varies more from pixel to pixel than its curve says. In real photographs, its
# rarest values lie about this many times as far out as those of normal noise.
CAMERA_TAILS = 1.25
# An atom with less than this share of the best one's response is finer than the instrument can
# resolve. Its size would be a guess, and a large one.
LEAST_RESPONSE = 0.25
# The residual's variance is the median over nearby blocks: their side, and how many along each
# axis, by number of dimensions. They stay within a tile's margin.
_BLOCKS = {1: (32, 5), 2: (8, 5), 3: (4, 3)}
# A prior that has fitted the noise leaves little, but at least this share of its variance counts.
_LEAST_VARIANCE = 0.15
# The clutter is the range of the ring without this share at each end.
_TRIMMED = 0.15
# Of two candidates this near, in pixels, only the one with more evidence is taken.
_APART = 2
_PIXELS_PER_BATCH = 2**18


@dataclass(frozen=True, eq=False)
class Candidates:
    """A row for each.

    Attributes:
        pairs: its atom and that atom's partner. See `Family.pairs`.
        grams: their inner products, as measured there.
        colours: its mixture of the planes, of norm 1; for a complex image, its phase.
        deviation: that of its inner product with Aᵀ(b − Ax), over its norm as measured.
        left: that inner product, in deviations.
        excess: by how many deviations its evidence exceeds the threshold.
    """

    centres: Array
    pairs: Array
    grams: Array
    colours: Array
    deviation: Array
    left: Array
    excess: Array

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, rows: Array) -> "Candidates":
        return Candidates(*(column[rows] for column in vars(self).values()))


def threshold(planes: int, rate: float) -> float:
    """The length that so many standard normal values exceed with this probability."""
    return math.sqrt(special.chdtri(planes, rate))


def find_candidates(data: Gaussian, x: Array, pull: Array) -> Candidates | None:
    """`pull` is Aᵀ(b − Ax)."""
    search = _Search(data, x, pull)
    responses = {one: search.response.grams(one)[:, 0, 0].mean() for one in families(search.axes)}
    least = LEAST_RESPONSE * max(*responses.values(), 0)
    resolved = [family for family, response in responses.items() if response > least]
    found = [batch for family in resolved for batch in search.among(family)]
    if not any(found):
        return None
    columns = zip(*(vars(one).values() for one in found), strict=True)
    merged = Candidates(*map(np.concatenate, columns))
    merged = merged[_strongest(merged.centres, merged.excess, x.shape[1:], search.axes)]
    colours = merged.colours
    if np.iscomplexobj(x):
        colours = colours[:, : len(x)] + 1j * colours[:, len(x) :]
    elif data.colours is not None:
        colours = colours @ np.linalg.inv(data.colours).T
    return replace(merged, colours=colours)


class _Search:
    """It works on real planes whose noise is independent: opponent colours, or complex parts."""

    def __init__(self, data: Gaussian, x: Array, pull: Array) -> None:
        self.data, self.axes, self.sides = data, data.domain.axes[1:], x.shape[1:]
        self.dimensions = len(self.axes.replace("T", ""))
        self.planes, self.pull = self._real(x), self._real(pull)
        self.response = Response.of(data.operator, self.axes, x.dtype)
        self.level = data.noise.level(x, max(data.strength, 1))
        # As rare in this many planes as that many deviations are in one.
        self.least = threshold(len(self.planes), special.chdtrc(1, LEFT_IF_CLEAR**2))
        self.in_frame = np.zeros((1, *self.sides), bool)
        data.operator.crop(self.in_frame)[:] = True
        self._scouted: dict[float, tuple[Array, Array]] = {}

    def among(self, family: Family) -> Iterator[Candidates]:
        centres, variances = self._sites(family.width)
        count = _PIXELS_PER_BATCH // len(family.ring)
        for start in range(0, len(centres), count):
            batch = slice(start, start + count)
            yield self._tested(family, centres[batch], variances[:, batch])

    def _tested(self, family: Family, centres: Array, variances: Array) -> Candidates:
        flat, inside = family.window.around(centres, self.sides)
        rows, grams = np.arange(len(centres)), self.response.grams(family)
        local = self.response.gains_at(flat, inside)
        gains = np.maximum(local @ family.atoms.T**2, DEAD)
        energies = gains * np.maximum(grams[:, 0, 0], DEAD * grams[:, 0, 0].max())
        # From here on, arrays are (planes, sites, atoms), until the best atom has been chosen.
        levels = np.broadcast_to(self.level.size, self.sides)[*centres.T, None]
        deviations = (levels * self._noise_gains(family)[:, None]).astype(np.float32)
        products = (self._patches(self.pull, flat) * inside) @ family.atoms.T
        lefts = products / (deviations * energies**0.5)
        best = (lefts**2 / variances[..., None]).sum(0).argmax(1)
        atoms, gain, energy = family.atoms[best], gains[rows, best], energies[rows, best]
        inflation = np.maximum(variances, 1) ** 0.5
        lefts, deviations = lefts[:, rows, best] / inflation, deviations[:, rows, best] * inflation

        # In these units, an atom of size 1 has an evidence of 1.
        patches = self._patches(self.planes, flat) * (energy**0.5 / deviations)[..., None]
        whole = lefts
        if len(lefts) > 1:
            # The kept part tells the feature's colour better than the residual alone.
            backgrounds = np.median(patches[..., family.ring], -1, keepdims=True)
            whole = lefts + ((patches - backgrounds) * atoms).sum(-1)
        directions = whole / np.linalg.norm(whole, axis=0).clip(1e-12)
        left = (directions * lefts).sum(0)
        standing = left / np.sqrt((directions**2 * np.minimum(variances, 1)).sum(0).clip(1e-12))
        patch = (patches * directions[..., None]).sum(0)
        ring = np.sort(patch[:, family.ring])
        ranks = np.round(np.array([_TRIMMED, 0.5, 1 - _TRIMMED]) * (ring.shape[1] - 1)).astype(int)
        low, background, high = ring[:, ranks].T
        evidence = left + (np.maximum(patch - background[:, None], 0) * inside * atoms).sum(1)
        clearness = evidence / (1 + (high - low) * atoms.sum(1))
        needed = np.interp(clearness, (0, CLEAR), (LEFT_IN_CLUTTER, LEFT_IF_CLEAR))
        needed += PER_RIVAL * math.log(len(family.shapes)) + self.least - LEFT_IF_CLEAR
        if self.data.photon:
            skew = self._skew(atoms, energy) * (directions[0] > 0)
            # Without the feature there would be fewer photons, and so less noise.
            quieter = np.maximum(local[:, family.ring].mean(1) / gain, 1) ** 0.5
            evidence = _as_normal(evidence * quieter, skew * quieter)
            standing = _as_normal(standing, skew)

        count = len(families(self.axes)) * len(family.shapes)
        excess = evidence - threshold(len(lefts), FALSE_RATE / count)
        colours = directions * deviations
        deviation = np.linalg.norm(colours, axis=0).clip(1e-12)
        measured = grams[best] * gain[:, None, None]
        columns = family.pairs[best], measured, (colours / deviation).T, deviation, left, excess
        return Candidates(centres, *columns)[(excess > 0) & (standing > needed) & (gain > DEAD)]

    def _sites(self, width: float) -> tuple[Array, Array]:
        """The peaks of a spot's matched filter, and each plane's variance over the model's."""
        if width not in self._scouted:
            spot = next(one for one in families(self.axes) if one.width == width)
            model = np.square(self.level.size) * self.response.grams(spot)[0, 0, 0]
            if (gain := self.response.gain) is not None:
                model = model * np.maximum(correlated(gain[None], spot, 2), DEAD)
            gains = self._noise_gains(spot).reshape(-1, *[1] * len(self.sides))
            squares = correlated(self.pull, spot) ** 2 / (model * gains**2).astype(np.float32)
            variances = self._local_means(squares)
            power = (squares / variances).sum(0)
            high = np.flatnonzero((power > self.least**2) & self.in_frame[0])
            centres = np.stack(np.unravel_index(high, self.sides), 1)
            flat, _ = Window.of(1, self.axes).around(centres, self.sides)
            centres = centres[power.take(high) >= power.take(flat).max(1, initial=0)]
            self._scouted[width] = centres, variances[:, *centres.T]
        return self._scouted[width]

    def _local_means(self, squares: Array) -> Array:
        """Robust to a few features. The blocks are the same in every tile."""
        gain = self.response.gain
        sums = squares
        counts = np.ones((1, *self.sides), np.float32) if gain is None else gain[None] > DEAD
        lengths, sizes = {}, [1]
        for axis, (letter, start) in enumerate(zip(self.axes, self.data.domain.origin), 1):  # noqa: B905
            side, count = (1, 1) if letter == "T" else _BLOCKS[self.dimensions]
            extent = squares.shape[axis]
            sizes.append(count)
            edges = np.arange(-(start % side), extent, side).clip(0)
            sums, counts = (np.add.reduceat(v, edges, axis, np.float32) for v in (sums, counts))
            lengths[axis] = np.diff(edges, append=extent)
        # A block in which nothing was measured counts as the model has it.
        means = np.divide(sums, counts, np.ones_like(sums), where=counts > 0)
        padded = np.pad(means, [(size // 2,) * 2 for size in sizes], "reflect")
        nearby = np.sort(sliding_window_view(padded, sizes).reshape(*means.shape, -1))
        means = nearby[..., nearby.shape[-1] // 2].clip(_LEAST_VARIANCE)
        if self.data.noise.curve is not None:
            means *= CAMERA_TAILS**2
        for axis in reversed(lengths):
            means = means.repeat(lengths[axis], axis)
        return means

    def _noise_gains(self, family: Family) -> Array:
        shape, spectrum = (len(self.planes), len(family.shapes)), self.level.spectrum
        return (
            np.ones(shape) if spectrum is None else np.resize(family.noise_gains(spectrum), shape)
        )

    def _skew(self, atoms: Array, energy: Array) -> Array:
        """Of the photon noise under each atom: Σψ³ / ‖ψ‖³ for a Gaussian ψ = Aφ, over √count."""
        share = np.minimum((2 / 3**0.5) ** self.dimensions / atoms.sum(1), 1)
        return self.data.photon * energy**0.5 / self.data.noise.sigma * share

    def _real(self, planes: Array) -> Array:
        if np.iscomplexobj(planes):
            return np.concatenate([planes.real, planes.imag])
        return planes if self.data.colours is None else mix(self.data.colours, planes)

    @staticmethod
    def _patches(planes: Array, flat: Array) -> Array:
        return planes.reshape(len(planes), -1).take(flat, 1)


def _as_normal(score: Array, skew: Array) -> Array:
    """The normal score that is as rare as this one of a Poisson count: the root of its deviance."""
    ratio = np.maximum(score * skew, 1e-3).astype(float)
    return score * np.sqrt(2 * ((1 + ratio) * np.log1p(ratio) - ratio)) / ratio


def _strongest(centres: Array, strengths: Array, sides: tuple[int, ...], axes: str) -> Array:
    """Which candidates have no stronger one nearby."""
    order = np.argsort(strengths, kind="stable")
    ranks, placed = np.argsort(order), np.full(sides, -1, np.int32)
    np.maximum.at(placed, tuple(centres.T), ranks)
    return ranks == placed.take(Window.of(_APART, axes).around(centres, sides)[0]).max(1)
