"""Finds where the data show a feature that the prior's image lacks, in whole or in part.

The peaks of matched filters on the residual are the sites. A site becomes a candidate if it passes
each of `_TESTS`. Where the residual is larger than the noise model says, as among streaks, its own
local variance sets the deviation, as in a detector with a constant false-alarm rate.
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

# How often noise alone passes `_is_a_feature`, per pixel, over all atoms: once in a megapixel.
FALSE_RATE = 1e-6
# tuning/details.py varies the next five.
# A feature stands clear of the clutter around it at this ratio of its evidence to their range.
CLEAR = 4.5
# Deviations that the residual must hold of a feature that stands clear.
LEFT_IF_CLEAR = 2.5
# Deviations that it must hold of one that does not stand out at all.
LEFT_IN_CLUTTER = 4.0
# Deviations added for each e-fold of atoms that compete for a site, for multiple comparisons.
PER_RIVAL = 0.5
# An atom with less than this share of the best one's response is finer than the instrument can
# resolve. Its size would be a guess, and a large one.
LEAST_RESPONSE = 0.25
# The residual's variance is the median over nearby blocks: their side in pixels, and how many along
# each axis, by number of dimensions. They stay within a tile's margin.
_BLOCKS = {1: (32, 5), 2: (8, 5), 3: (4, 3)}
# A prior that has fitted the noise leaves little, but at least this share of the noise's variance
# is assumed. Chosen by hand.
_LEAST_VARIANCE = 0.15
# The clutter is the range of the annulus without this share at each end. Chosen by hand.
_TRIMMED = 0.15
# Pixels. Of two candidates this near, only the one with more evidence is taken.
_APART = 2
# Bounds the memory that the sites' windows take.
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


@dataclass(frozen=True, eq=False)
class _Statistics:
    """Of the best atom at each site, in deviations of normal noise.

    Attributes:
        gain: how much of the atom was measured, from 0 to 1.
        evidence: its inner product with the residual, plus the part that the prior has kept.
        critical: the evidence that noise alone exceeds at `FALSE_RATE`.
        missing: its inner product with the residual, over the residual's own local deviation.
        clearness: the evidence over the spread of the image around it.
        margin: what `missing` needs besides, for the choice among atoms and among colours.
    """

    gain: Array
    evidence: Array
    critical: float
    missing: Array
    clearness: Array
    margin: float


def _was_measured(site: _Statistics) -> Array:
    return site.gain > DEAD


def _is_a_feature(site: _Statistics) -> Array:
    """A matched filter on the data, with a Bonferroni threshold."""
    return site.evidence > site.critical


def _is_partly_missing(site: _Statistics) -> Array:
    """A matched filter on the residual. An edge or a texture leaves some too, so it needs more."""
    needed = np.interp(site.clearness, (0, CLEAR), (LEFT_IN_CLUTTER, LEFT_IF_CLEAR))
    return site.missing > needed + site.margin


_TESTS = (_was_measured, _is_a_feature, _is_partly_missing)


@dataclass(frozen=True, eq=False)
class _Match:
    """The atom that best matches the residual at each site. Arrays are (planes, sites) or (sites,).

    Attributes:
        best: its number in its family.
        gain: how much of it was measured. `gain_around` is the same for its annulus.
        energy: ‖Aφ‖².
        lefts: its inner products with Aᵀ(b − Ax) over ‖Aφ‖, in units of their `deviations`.
    """

    best: Array
    gain: Array
    gain_around: Array
    energy: Array
    lefts: Array
    deviations: Array


def threshold(planes: int, rate: float) -> float:
    """The length that so many standard normal values exceed with this probability."""
    return math.sqrt(special.chdtri(planes, rate))


def find_candidates(data: Gaussian, x: Array, backprojection: Array) -> Candidates | None:
    """`backprojection` is Aᵀ(b − Ax)."""
    search = _Search(data, x, backprojection)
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

    def __init__(self, data: Gaussian, x: Array, backprojection: Array) -> None:
        self.data, self.axes, self.sides = data, data.domain.axes[1:], x.shape[1:]
        self.dimensions = len(self.axes.replace("T", ""))
        self.planes, self.backprojection = self._real(x), self._real(backprojection)
        self.response = Response.of(data.operator, self.axes, x.dtype)
        self.level = data.noise.level(x, max(data.strength, 1))
        # As rare in this many planes as that many deviations are in one.
        self.least = threshold(len(self.planes), special.chdtrc(1, LEFT_IF_CLEAR**2))
        self.in_frame = np.zeros((1, *self.sides), bool)
        data.operator.crop(self.in_frame)[:] = True
        self._scouted: dict[float, tuple[Array, Array]] = {}

    def among(self, family: Family) -> Iterator[Candidates]:
        centres, variances = self._sites(family.width)
        count = _PIXELS_PER_BATCH // len(family.annulus)
        for start in range(0, len(centres), count):
            batch = slice(start, start + count)
            yield self._tested(family, centres[batch], variances[:, batch])

    def _tested(self, family: Family, centres: Array, variances: Array) -> Candidates:
        flat, inside = family.window.around(centres, self.sides)
        match = self._matched(family, centres, flat, inside, variances)
        # In these units, an atom of size 1 has an evidence of 1.
        patches = (
            self._patches(self.planes, flat) * (match.energy**0.5 / match.deviations)[..., None]
        )
        directions = _colour_directions(family, match, patches)
        patch = (patches * directions[..., None]).sum(0)
        site = self._statistics(family, match, patch, inside, directions, variances)

        colours = directions * match.deviations
        deviation = np.linalg.norm(colours, axis=0).clip(1e-12)
        candidates = Candidates(
            centres,
            family.pairs[match.best],
            grams=self.response.grams(family)[match.best] * match.gain[:, None, None],
            colours=(colours / deviation).T,
            deviation=deviation,
            left=(directions * match.lefts).sum(0),
            excess=site.evidence - site.critical,
        )
        return candidates[np.all([test(site) for test in _TESTS], 0)]

    def _matched(
        self, family: Family, centres: Array, flat: Array, inside: Array, variances: Array
    ) -> _Match:
        responses = self.response.grams(family)[:, 0, 0]
        local = self.response.gains_at(flat, inside)
        gains = np.maximum(local @ family.atoms.T**2, DEAD)
        energies = gains * np.maximum(responses, DEAD * responses.max())
        # These are (planes, sites, atoms).
        levels = np.broadcast_to(self.level.size, self.sides)[*centres.T, None]
        deviations = (levels * self._noise_gains(family)[:, None]).astype(np.float32)
        products = (self._patches(self.backprojection, flat) * inside) @ family.atoms.T
        lefts = products / (deviations * energies**0.5)
        rows, best = np.arange(len(centres)), (lefts**2 / variances[..., None]).sum(0).argmax(1)
        inflation = np.maximum(variances, 1) ** 0.5
        return _Match(
            best,
            gain=gains[rows, best],
            gain_around=local[:, family.annulus].mean(1),
            energy=energies[rows, best],
            lefts=lefts[:, rows, best] / inflation,
            deviations=deviations[:, rows, best] * inflation,
        )

    def _statistics(
        self,
        family: Family,
        match: _Match,
        patch: Array,
        inside: Array,
        directions: Array,
        variances: Array,
    ) -> _Statistics:
        """`patch` is the prior's image around each site, in the colour of its `directions`."""
        atoms, left = family.atoms[match.best], (directions * match.lefts).sum(0)
        missing = left / np.sqrt((directions**2 * np.minimum(variances, 1)).sum(0).clip(1e-12))
        around = np.sort(patch[:, family.annulus])
        ranks = np.round(np.array([_TRIMMED, 0.5, 1 - _TRIMMED]) * (around.shape[1] - 1))
        low, background, high = around[:, ranks.astype(int)].T
        evidence = left + (np.maximum(patch - background[:, None], 0) * inside * atoms).sum(1)
        clearness = evidence / (1 + (high - low) * atoms.sum(1))
        if self.data.photon:
            skew = self._skew(atoms, match.energy) * (directions[0] > 0)
            # Without the feature there would be fewer photons, and so less noise.
            quieter = np.maximum(match.gain_around / match.gain, 1) ** 0.5
            evidence = _as_normal(evidence * quieter, skew * quieter)
            missing = _as_normal(missing, skew)
        rivals = len(family.shapes)
        critical = threshold(len(directions), FALSE_RATE / (len(families(self.axes)) * rivals))
        margin = PER_RIVAL * math.log(rivals) + self.least - LEFT_IF_CLEAR
        return _Statistics(match.gain, evidence, critical, missing, clearness, margin)

    def _sites(self, width: float) -> tuple[Array, Array]:
        """The peaks of a spot's matched filter, and each plane's variance over the model's."""
        if width not in self._scouted:
            spot = next(one for one in families(self.axes) if one.width == width)
            model = np.square(self.level.size) * self.response.grams(spot)[0, 0, 0]
            if (gain := self.response.gain) is not None:
                model = model * np.maximum(correlated(gain[None], spot, 2), DEAD)
            gains = self._noise_gains(spot).reshape(-1, *[1] * len(self.sides))
            squares = correlated(self.backprojection, spot) ** 2 / (model * gains**2).astype(
                np.float32
            )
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
        means *= self.data.noise.tails**2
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


def _colour_directions(family: Family, match: _Match, patches: Array) -> Array:
    """For each site, the feature's mixture of the planes, of norm 1. One plane gives its sign."""
    whole = match.lefts
    if len(whole) > 1:
        # The part that the prior kept tells the colour better than the residual alone.
        backgrounds = np.median(patches[..., family.annulus], -1, keepdims=True)
        whole = whole + ((patches - backgrounds) * family.atoms[match.best]).sum(-1)
    return whole / np.linalg.norm(whole, axis=0).clip(1e-12)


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
