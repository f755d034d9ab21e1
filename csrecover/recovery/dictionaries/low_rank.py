"""Blocks of a series, each in the DCT across space and its own principal components over time.

This is the locally low-rank model (Trzasko and Manduca, 2011), with each component sparse in space
as well. The components come from the pilot, so a flash, a bolus or a change of phase gets one of
its own, and is not smeared.
"""

import math
from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.dct import dct_matrix
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.noise import Level
from csrecover.recovery.runs import split_into_runs
from csrecover.recovery.threads import map_in_threads

# A block's sides, by the dimensions of space. Either way it has 64 pixels.
_BLOCK = {2: (8, 8), 3: (4, 4, 4)}
# Frames in a span. 64 pixels cannot estimate the components of many more. Chosen by hand.
_MOST_FRAMES = 20
# In eighths of a block: how far the grid moves at each turn, along z, y and x. Odd, and different,
# so that it visits every offset and follows no diagonal.
_STRIDES = (1, 3, 5)


class _Filter(NamedTuple):
    """For each block of a grid: the components as rows, the gains, and its weight among grids."""

    grid: "_Grid"
    components: Array
    gains: Array
    weights: Array


@dataclass(frozen=True)
class LowRankBlocks:
    """A coefficient that has energy e in the pilot passes with gain e / (e + s²) at level s.

    Planes are (planes, frame, *space).

    Attributes:
        grids: how many grids of blocks are averaged, each shifted by half a block on some axes.
        from_neighbours: the share of the energy at neighbouring frequencies that is added to e.
        turn: moves the grids, so that the edges of blocks do not stay in one place.
        origin: where the planes start in space, so that tiles share their grids.
    """

    # The components and the gains are frozen at the pilot.
    is_linear: ClassVar[bool] = True

    grids: int = 1
    from_neighbours: float = 0.0
    turn: int = 0
    origin: tuple[int, ...] = (0, 0, 0)

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        grids = [
            grid
            for index in range(self.grids)
            for grid in self._spans(pilot.shape, index, level.is_complex)
        ]

        def design(index: int) -> _Filter:
            return self._design(grids[index], pilot, level)

        stored = list(map_in_threads(design, range(len(grids)))) if reused else None

        def shrink(planes: Array) -> Array:
            def filtered(index: int) -> tuple[_Filter, Array]:
                one = stored[index] if stored else design(index)
                coefficients = one.components @ one.grid.analysed(planes)
                coefficients *= one.gains
                return one, one.grid.synthesised(one.components.swapaxes(1, 2) @ coefficients)

            if len(grids) == 1:
                return filtered(0)[1]
            sums, cover = np.zeros((2, *planes.shape), np.float32)
            for one, values in map_in_threads(filtered, range(len(grids))):
                weights = one.grid.spread(one.weights)
                sums[:, one.grid.frames] += weights * values
                cover[:, one.grid.frames] += weights
            return sums / cover

        return shrink

    def _spans(self, shape: tuple[int, ...], index: int, is_complex: bool) -> list["_Grid"]:
        """The index-th grid, once for each span of frames."""
        planes, frames, *sides = shape
        block = _BLOCK[len(sides)]
        # The second grid is shifted along every axis, and later ones along one each.
        halves = [index == 1 or axis == index - 2 for axis in range(len(sides))]
        moves = [self.turn * stride for stride in _STRIDES[-len(sides) :]]
        moves[-1] += self.turn // block[-1]
        before = tuple(
            (start + move + is_half * side // 2) % side
            for start, move, is_half, side in zip(self.origin, moves, halves, block, strict=False)
        )
        _, *later = runs = split_into_runs(frames, _MOST_FRAMES)
        # The edges between spans move too, within the room that the longest span leaves.
        shift = ((self.turn + index) % 3 - 1) * (frames // len(runs) // 4)
        edges = [0, *(run.kept.start + shift for run in later), frames]
        return [
            _Grid(planes, slice(*span), tuple(sides), before, is_complex)
            for span in pairwise(edges)
        ]

    def _design(self, grid: "_Grid", pilot: Array, level: Level) -> _Filter:
        blocks = grid.analysed(pilot)
        components = _principal_components(blocks, grid.is_complex)
        energy = np.square(components @ blocks)
        if grid.is_complex:
            energy = np.tile(np.add(*np.split(energy, 2, 1)) / 2, (1, 2, 1))
        if self.from_neighbours:
            energy += energy @ (np.float32(self.from_neighbours) * _neighbours(grid.block))
        gains = energy / (energy + grid.variances(level))
        return _Filter(grid, components, gains, 1 / (1 + np.einsum("bfc,bfc->b", gains, gains)))


@dataclass(frozen=True)
class _Grid:
    """Blocks that tile some frames, starting so many pixels `before` each axis of space.

    Blocks are listed as (block, frame, frequency). Real planes each have their own blocks, and the
    parts of complex frames follow one another on the axis of frames.
    """

    planes: int
    frames: slice
    sides: tuple[int, ...]
    before: tuple[int, ...]
    is_complex: bool

    @property
    def block(self) -> tuple[int, ...]:
        return _BLOCK[len(self.sides)]

    @property
    def counts(self) -> list[int]:
        triples = zip(self.sides, self.before, self.block, strict=True)
        return [-(-(side + extra) // length) for side, extra, length in triples]

    def analysed(self, planes: Array) -> Array:
        pixels = self._blocks(self._grouped(planes[:, self.frames]))
        return (pixels.reshape(-1, pixels.shape[-1]) @ _dct(self.block).T).reshape(pixels.shape)

    def synthesised(self, blocks: Array) -> Array:
        pixels = blocks.reshape(-1, blocks.shape[-1]) @ _dct(self.block)
        return self._image(pixels.reshape(blocks.shape)).reshape(self.planes, -1, *self.sides)

    def spread(self, weights: Array) -> Array:
        """Each block's weight at its pixels, tapered towards its edges."""
        window = reduce(np.multiply.outer, [np.kaiser(side, 2.0) for side in self.block]).ravel()
        return self._image(weights[:, None, None] * window.astype(np.float32))

    def variances(self, level: Level) -> Array:
        """Of the noise in each block's coefficients."""
        groups = 1 if self.is_complex else self.planes
        variances = np.square(level.size, dtype=np.float32)
        if variances.ndim:
            variances = self._blocks(variances[self.frames].mean(0)[None, None]).mean(2)
            variances = np.tile(variances, (groups, 1))[..., None]
        if level.spectrum is None:
            return variances
        spectra = np.broadcast_to(level.spectrum**2, (self.planes, math.prod(self.block)))
        return variances * spectra[:groups, None].repeat(math.prod(self.counts), 0).astype("f4")

    def _grouped(self, planes: Array) -> Array:
        return planes.reshape(1, -1, *self.sides) if self.is_complex else planes

    def _blocks(self, groups: Array) -> Array:
        ends = zip(self.before, self.counts, self.block, self.sides, strict=True)
        padding = [(extra, count * length - extra - side) for extra, count, length, side in ends]
        padded = np.pad(groups, [(0, 0), (0, 0), *padding], "symmetric")
        split = [n for pair in zip(self.counts, self.block, strict=True) for n in pair]
        blocks = padded.reshape(*padded.shape[:2], *split).transpose(self._order)
        return blocks.reshape(-1, groups.shape[1], math.prod(self.block))

    def _image(self, blocks: Array) -> Array:
        split = blocks.reshape(-1, *self.counts, blocks.shape[1], *self.block)
        padded = split.transpose(np.argsort(self._order))
        padded = padded.reshape(*padded.shape[:2], *np.multiply(self.counts, self.block))
        inside = (slice(at, at + side) for at, side in zip(self.before, self.sides, strict=True))
        return padded[:, :, *inside]

    @property
    def _order(self) -> list[int]:
        """From (group, frame, y, row in block, x, column in block) to blocks, frames and pixels."""
        last = 2 + 2 * len(self.sides)
        return [0, *range(2, last, 2), 1, *range(3, last, 2)]


def _principal_components(blocks: Array, is_complex: bool) -> Array:
    """For each block, an orthogonal matrix whose rows are its components over time."""
    gram = blocks @ blocks.swapaxes(1, 2)
    if not is_complex:
        return np.ascontiguousarray(np.linalg.eigh(gram)[1].swapaxes(1, 2))
    (real_real, real_imaginary), (imaginary_real, imaginary_imaginary) = (
        np.split(half, 2, 2) for half in np.split(gram, 2, 1)
    )
    hermitian = real_real + imaginary_imaginary + 1j * (imaginary_real - real_imaginary)
    rows = np.linalg.eigh(hermitian)[1].conj().swapaxes(1, 2)
    return np.block([[rows.real, -rows.imag], [rows.imag, rows.real]])


@cache
def _dct(block: tuple[int, ...]) -> Array:
    return dct_matrix(*block).astype(np.float32)


@cache
def _neighbours(block: tuple[int, ...]) -> Array:
    """Takes energies to their means over the next frequencies. The block's mean lends none."""
    places = np.argwhere(np.ones(block))
    is_next = np.abs(places[:, None] - places).sum(-1) == 1
    is_next[0] = False
    return (is_next / (2 * len(block))).astype(np.float32)
