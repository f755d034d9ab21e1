"""Stages that remove JPEG's blocks and ringing from a picture with no other noise.

Each makes proposals for some of the planes Y, Cb and Cr, and then places every coefficient inside
the interval that the file allows. The network weighs the proposals, so their levels need only lie
on either side of the right one. Values are in grey levels throughout.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.frames.base import Level
from csrecover.recovery.frames.cosine import FIRST_PASS
from csrecover.recovery.frames.stacks import PatchStacks
from csrecover.recovery.images.colour import YCBCR, mix
from csrecover.recovery.images.continuation import Posed, Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.jpeg.blocks import Blocks, to_coefficients, to_samples
from csrecover.recovery.jpeg.guided import guided, slope, square_means
from csrecover.recovery.jpeg.intervals import Intervals
from csrecover.recovery.networks.network import network
from csrecover.recovery.noise.compression import (
    BLOCK,
    Compression,
    artefact_level,
    artefact_spectrum,
)
from csrecover.recovery.priors.proximal import posed_at


@dataclass(frozen=True, eq=False)
class Plane:
    """One of Y, Cb and Cr, as it was decoded and as it is now."""

    blocks: Blocks
    table: Vector
    decoded: Vector
    pixels: Vector
    brightness: Vector
    origin: tuple[int, ...]

    @cached_property
    def stored(self) -> Vector:
        return self.blocks.stored(self.decoded)

    @cached_property
    def samples(self) -> Vector:
        return self.blocks.samples(self.pixels)

    def thresholded(self, factor: float, tilt: float) -> Vector:
        """The stored samples, shrunk in the DCT of blocks at every offset."""
        level = Level(factor, artefact_spectrum(self.table, tilt)[None])
        return FIRST_PASS.shrinkage(self.stored[None], level, False)(self.stored[None])[0]

    def moved_to(self, samples: Vector) -> Vector:
        return self.pixels + self.blocks.enlarged(samples - self.samples)


def split(
    compression: Compression, decoded: Vector, now: Vector, origin: tuple[int, ...] = (0, 0)
) -> list[Plane]:
    """From Y, Cb and Cr, or Y alone, that start at `origin` in the whole picture."""
    corner = tuple(np.subtract(compression.corner, origin[:2]).tolist())
    return [
        Plane(Blocks(old.shape, corner, subsampling), table, old, new, now[0], origin[:2])
        for table, subsampling, old, new in zip(
            compression.steps, compression.subsamplings, decoded, now, strict=False
        )
    ]


class JpegStage(ABC):
    """Improves either Y, or Cb and Cr."""

    on_colour = False

    def improves(self, index: int) -> bool:
        return (index > 0) == self.on_colour

    @abstractmethod
    def improved(self, plane: Plane) -> Vector: ...

    def applied(self, planes: list[Plane]) -> Vector:
        return np.stack(
            [
                self.improved(plane) if self.improves(index) else plane.pixels
                for index, plane in enumerate(planes)
            ]
        )

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        noise = task.noise
        assert noise.compression is not None
        forth = (YCBCR if len(x) == 3 else np.eye(1)) / noise.grey_level
        planes = split(noise.compression, mix(forth, task.data), mix(forth, x), task.origin)
        return posed_at(task, mix(np.linalg.inv(forth), self.applied(planes)))


@dataclass(frozen=True)
class Placing(JpegStage):
    """Places the coefficients with the network of this `name`."""

    name: str

    @abstractmethod
    def proposals(self, plane: Plane) -> list[Vector]:
        """Samples; the best come last."""

    def intervals(self, plane: Plane) -> Intervals:
        return Intervals.of(plane.stored, self.proposals(plane), plane.table)

    def improved(self, plane: Plane) -> Vector:
        return plane.moved_to(self.intervals(plane).restored(network(self.name)))


class FromCosines(Placing):
    """Proposes Y as blocks at other offsets describe it, and blurred against banding."""

    def proposals(self, plane: Plane) -> list[Vector]:
        return [_blurred(plane.stored), plane.thresholded(1.7, 0.3), plane.thresholded(0.7, 0.6)]


@dataclass(frozen=True)
class FromStacks(Placing):
    """Proposes Y as similar patches describe it, once there is a pilot to match them in."""

    frame: PatchStacks

    def proposals(self, plane: Plane) -> list[Vector]:
        pilot, padding = plane.samples[None], plane.blocks.padding
        # The same grid in every tile.
        row, column = np.add(self.frame.phase, [before for before, _ in padding]) - plane.origin
        frame = replace(self.frame, phase=(row, column))
        shrunk = frame.shrinkage(pilot, Level(artefact_level(plane.table)), False)(pilot)[0]
        return [_blurred(plane.samples), shrunk, plane.samples]


class FromBrightness(Placing):
    """Proposes Cb or Cr as a linear function of Y, over a part of a block and over several."""

    on_colour = True

    def proposals(self, plane: Plane) -> list[Vector]:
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

    def improved(self, plane: Plane) -> Vector:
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

    def improved(self, plane: Plane) -> Vector:
        change, reach = to_coefficients(plane.samples - plane.stored), plane.table / 2
        return plane.moved_to(plane.stored + to_samples(change.clip(-reach, reach) / 2))


def _blurred(samples: Vector) -> Vector:
    return square_means(square_means(samples, BLOCK + 1), BLOCK // 2 + 1)


def _from_stacks(turn: int, side: int, step: int, radius: int = 16) -> FromStacks:
    # The pilot is smooth already, so only a threshold above the denoiser's proposes anything new.
    frame = PatchStacks(side, step, 4.0, steep=True, radius=radius, phase=(turn, 3 * turn // 2))
    return FromStacks(f"jpeg_stacks_{turn}", frame)


FIRST = FromCosines("jpeg_cosines")
STACKS = (
    _from_stacks(1, side=7, step=5),
    _from_stacks(2, side=6, step=5),
    _from_stacks(3, side=8, step=4, radius=32),
    _from_stacks(4, side=5, step=3, radius=32),
)
COLOUR = FromBrightness("jpeg_colour")


def is_plain_jpeg(task: ImageTask) -> bool:
    """Whether the file's intervals hold the answer; another strength asks for more or less."""
    return task.noise.compression is not None and task.is_denoising and task.strength == 1


def within_intervals(stages: Sequence[Stage], task: ImageTask) -> Sequence[Stage]:
    """Keeps a prior that knows nothing of JPEG from smoothing away what the file does hold."""
    knows_jpeg = any(isinstance(stage, JpegStage) for stage in stages)
    return [*stages, Confining()] if is_plain_jpeg(task) and not knows_jpeg else stages


def jpeg_stages(task: ImageTask, stacks: Sequence[FromStacks]) -> list[Stage]:
    """Y comes first, since Cb and Cr follow it."""
    compression = task.noise.compression
    assert compression is not None
    stages: list[Stage] = [FIRST, *stacks]
    if len(compression.tables) == 3:
        stages += [COLOUR] if compression.subsampling == (1, 1) else [COLOUR, ColourDetail()]
    return stages
