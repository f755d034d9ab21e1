"""The interface of a frame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from csrecover.engine.step import Vector

Shrink: TypeAlias = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Level:
    """The standard deviation of the error that a shrink is to remove.

    Attributes:
        size: one number, or one for each pixel.
        spectrum: for error that is not white, a factor for each plane and each frequency of the
            8×8 DCT.
    """

    size: float | Vector
    spectrum: Vector | None = None


def like_white(spectrum: Vector) -> Vector:
    """For each plane, the white noise as disturbing as this: its level where its power lies."""
    power = spectrum**2
    return np.sqrt((power**2).sum(1) / power.sum(1), dtype=np.float32)


class Frame(Protocol):
    def shrinkage(self, pilot: Vector, level: Level, reused: bool) -> Shrink:
        """The proximal map of a convex penalty whose weights are frozen at the pilot.

        Planes are real, of shape (planes, *space), with brightness first. `reused` says that the
        map will be called more than once, so that storing its weights pays.
        """
