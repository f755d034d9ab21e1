"""Stages that remove JPEG's blocks and ringing from a picture with no other noise.

Each makes proposals for some of the planes Y, Cb and Cr, and then places every coefficient inside
the interval that the file allows. The network weighs the proposals, so their levels need only lie
on either side of the right one. Values are in grey levels throughout.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.imaging.jpeg.blocks import Blocks, to_coefficients, to_samples
from csrecover.imaging.jpeg.camera import CAMERA_JPEG
from csrecover.imaging.jpeg.intervals import Intervals
from csrecover.imaging.networks.network import network
from csrecover.recovery.colour import YCBCR, mix
from csrecover.recovery.compression import (
    BLOCK,
    Compression,
    artefact_level,
    artefact_spectrum,
)
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.dictionaries.cosine import FIRST_PASS
from csrecover.recovery.dictionaries.stacks import PatchStacks, holds_stacks
from csrecover.recovery.domain import Domain
from csrecover.recovery.noise import Level, Noise, NoiseKind
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.priors.patches import NONLOCAL, PATCHES, PatchPrior, limiting
from csrecover.recovery.stages import Stage


@dataclass(frozen=True, eq=False)
class Component:
    """One of Y, Cb and Cr, as it was decoded and as it is now."""

    blocks: Blocks
    table: Array
    decoded: Array
    pixels: Array
    brightness: Array
    origin: tuple[int, ...]

    @cached_property
    def stored(self) -> Array:
        return self.blocks.stored(self.decoded)

    @cached_property
    def samples(self) -> Array:
        return self.blocks.samples(self.pixels)

    def thresholded(self, factor: float, tilt: float) -> Array:
        """The stored samples, shrunk in the DCT of blocks at every offset."""
        level = Level(factor, artefact_spectrum(self.table, tilt)[None])
        return FIRST_PASS.shrinkage(self.stored[None], level, False)(self.stored[None])[0]

    def moved_to(self, samples: Array) -> Array:
        return self.pixels + self.blocks.enlarged(samples - self.samples)


def split(
    compression: Compression, decoded: Array, now: Array, origin: tuple[int, ...] = (0, 0)
) -> list[Component]:
    """From Y, Cb and Cr, or Y alone, that start at `origin` in the whole picture."""
    corner = tuple(np.subtract(compression.corner, origin[:2]).tolist())
    return [
        Component(Blocks(old.shape, corner, subsampling), table, old, new, now[0], origin[:2])
        for table, subsampling, old, new in zip(
            compression.steps, compression.subsamplings, decoded, now, strict=False
        )
    ]


class JpegStage(Stage):
    """Improves either Y, or Cb and Cr."""

    on_colour = False

    def improves(self, index: int) -> bool:
        return (index > 0) == self.on_colour

    @abstractmethod
    def improved(self, plane: Component) -> Array: ...

    def applied(self, planes: list[Component]) -> Array:
        return np.stack(
            [
                self.improved(plane) if self.improves(index) else plane.pixels
                for index, plane in enumerate(planes)
            ]
        )

    def step(self, data: Gaussian, x: Array, method: Method | None = None) -> Array:
        noise = data.noise
        assert noise.compression is not None
        forth = (YCBCR if len(x) == 3 else np.eye(1)) / noise.grey_level
        planes = split(noise.compression, mix(forth, data.data), mix(forth, x), data.domain.origin)
        return data.confine(mix(np.linalg.inv(forth), self.applied(planes)))


@dataclass(frozen=True)
class Placing(JpegStage):
    """Places the coefficients with the network of this `name`."""

    name: str

    @abstractmethod
    def proposals(self, plane: Component) -> list[Array]:
        """Samples; the best come last."""

    def intervals(self, plane: Component) -> Intervals:
        return Intervals.of(plane.stored, self.proposals(plane), plane.table)

    def improved(self, plane: Component) -> Array:
        return plane.moved_to(self.intervals(plane).restored(network(self.name)))


class FromCosines(Placing):
    """Proposes Y as blocks at other offsets describe it, and blurred against banding."""

    def proposals(self, plane: Component) -> list[Array]:
        return [_blurred(plane.stored), plane.thresholded(1.7, 0.3), plane.thresholded(0.7, 0.6)]


@dataclass(frozen=True)
class FromStacks(Placing):
    """Proposes Y as similar patches describe it, once there is a pilot to match them in."""

    dictionary: PatchStacks

    def proposals(self, plane: Component) -> list[Array]:
        pilot, padding = plane.samples[None], plane.blocks.padding
        # The same grid in every tile.
        row, column = (
            np.add(self.dictionary.phase, [before for before, _ in padding]) - plane.origin
        )
        dictionary = replace(self.dictionary, phase=(row, column))
        shrunk = dictionary.shrinkage(pilot, Level(artefact_level(plane.table)), False)(pilot)[0]
        return [_blurred(plane.samples), shrunk, plane.samples]


class FromBrightness(Placing):
    """Proposes Cb or Cr as a linear function of Y, over a part of a block and over several."""

    on_colour = True

    def proposals(self, plane: Component) -> list[Array]:
        brightness = plane.blocks.samples(plane.brightness)
        wide, narrow = (guided(plane.samples, brightness, side) for side in (15, 5))
        return [plane.samples, _blurred(plane.samples), wide, plane.thresholded(1, 0.3), narrow]


@dataclass(frozen=True)
class ColourDetail(JpegStage):
    """Gives Cb and Cr the detail that subsampling took, in proportion to that of Y.

    Only a `share` of it, since many originals had softer colour than brightness already.
    """

    share: float = 0.6
    on_colour = True

    def improved(self, plane: Component) -> Array:
        blocks = plane.blocks
        brightness = blocks.samples(plane.brightness)
        detail = plane.brightness - blocks.enlarged(brightness)
        gain = blocks.interpolated(slope(plane.samples, brightness, 3))
        return blocks.enlarged(plane.samples) + self.share * gain * detail


class Confining(JpegStage):
    """Takes every coefficient back inside its interval, and then half way to the middle.

    Half of a change still gains where the whole of it, made by a blunt prior, would overshoot.
    """

    def improves(self, index: int) -> bool:
        return True

    def improved(self, plane: Component) -> Array:
        change, reach = to_coefficients(plane.samples - plane.stored), plane.table / 2
        return plane.moved_to(plane.stored + to_samples(change.clip(-reach, reach) / 2))


def _blurred(samples: Array) -> Array:
    return square_means(square_means(samples, BLOCK + 1), BLOCK // 2 + 1)


def _from_stacks(turn: int, side: int, step: int, radius: int = 16) -> FromStacks:
    # The pilot is smooth already, so only a threshold above the denoiser's proposes anything new.
    dictionary = PatchStacks(
        side, step, 4.0, steep=True, radius=radius, phase=(turn, 3 * turn // 2)
    )
    return FromStacks(f"jpeg_stacks_{turn}", dictionary)


FIRST = FromCosines("jpeg_cosines")
STACKS = (
    _from_stacks(1, side=7, step=5),
    _from_stacks(2, side=6, step=5),
    _from_stacks(3, side=8, step=4, radius=32),
    _from_stacks(4, side=5, step=3, radius=32),
)
COLOUR = FromBrightness("jpeg_colour")


@dataclass(frozen=True, eq=False)
class Quantised(DataTerm):
    """Each coefficient lies in an interval, which a prior may not smooth its way out of."""

    gaussian: Gaussian

    def consistent(self, x: Array) -> Array:
        return Confining().step(self.gaussian, x)


@dataclass(frozen=True)
class _JpegPrior(PatchPrior):
    """The patch priors as fitted to JPEG's artefacts. Y comes first, since Cb and Cr follow it."""

    proposing: tuple[FromStacks, ...] = ()

    def denoising(self, domain: Domain, noise: Noise) -> list[Stage]:
        assert noise.compression is not None
        stages: list[Stage] = [FIRST, *(self.proposing if holds_stacks(domain.sides) else ())]
        if len(noise.compression.tables) == 3:
            is_subsampled = noise.compression.subsampling != (1, 1)
            stages += [COLOUR, ColourDetail()] if is_subsampled else [COLOUR]
        return [*stages, *limiting(noise)]


def for_jpeg(data: Gaussian, prior: Prior) -> tuple[DataTerm, Prior]:
    """The data term and the prior for a picture that was a JPEG; for any other, those given.

    The file's intervals hold the answer unless there is a camera's noise or other damage, or
    another strength asks for more or less.
    """
    if data.noise.kind is NoiseKind.CAMERA_AND_JPEG and data.is_denoising and prior is PATCHES:
        return data, CAMERA_JPEG
    if data.noise.compression is None or not data.is_denoising or data.strength != 1:
        return data, prior
    if not isinstance(prior, PatchPrior):
        return Quantised(data), prior
    return data, _JpegPrior(**vars(prior), proposing=STACKS if prior is NONLOCAL else STACKS[:2])


# In grey levels squared: brightness that varies less than this says little about colour.
_FAINT = 10.0


def square_means(samples: Array, side: int) -> Array:
    """As `ndimage.uniform_filter` with an odd side, which is three times slower at width 512."""
    rows, columns = samples.shape
    padded = np.pad(samples, side // 2, "symmetric")
    down = reduce(np.add, (padded[at : at + rows] for at in range(side)))
    return reduce(np.add, (down[:, at : at + columns] for at in range(side))) / side**2


def slope(colour: Array, brightness: Array, side: int) -> Array:
    """Of the line that best gives colour from brightness, in the squares around each sample."""
    return square_means(_line(colour, brightness, side)[0], side)


def guided(colour: Array, brightness: Array, side: int) -> Array:
    """The guided filter of He, Sun and Tang (2013): the mean of what those lines give."""
    gain, constant = (square_means(v, side) for v in _line(colour, brightness, side))
    return gain * brightness + constant


def _line(colour: Array, brightness: Array, side: int) -> tuple[Array, Array]:
    products = colour, brightness, colour * brightness, brightness**2
    mean, level, product, square = (square_means(v, side) for v in products)
    gain = (product - mean * level) / (np.maximum(square - level**2, 0) + _FAINT)
    return gain, mean - gain * level
