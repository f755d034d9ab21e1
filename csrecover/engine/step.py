"""What a direction rule sees."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
# A dot product. NumPy types it as an array, and unlike a float it may be divided by zero.
Scalar: TypeAlias = Any


def read_only(vector: Vector) -> Vector:
    """Lock an array that the engine owns, so that no rule can change it."""
    vector.flags.writeable = False
    return vector


def length(vector: Vector) -> float:
    """The 2-norm, even where its square would overflow or vanish."""
    squared = float(vector.dot(vector))
    if 1e-30 < squared < math.inf:
        return math.sqrt(squared)
    largest = float(np.abs(vector).max())
    if not 0 < largest < math.inf:
        return largest
    return largest * float(np.linalg.norm(vector / largest))


class Point(NamedTuple):
    """A point, F there, and the 2-norm of that."""

    x: Vector
    f: Vector
    norm: float


@dataclass(frozen=True, eq=False)
class Step:
    """Iteration `k` ≥ 1 and the one before it, as flat, real, read-only vectors.

    Attributes:
        x, f: the iterate, and F there.
        previous_x, previous_f: the same, one iteration earlier.
        previous_direction, previous_size: the last direction, and the α accepted along it.
    """

    k: int
    x: Vector
    f: Vector
    previous_x: Vector
    previous_f: Vector
    previous_direction: Vector
    previous_size: float

    @cached_property
    def s(self) -> Vector:
        """x − previous_x"""
        return read_only(self.x - self.previous_x)

    @cached_property
    def y(self) -> Vector:
        """f − previous_f"""
        return read_only(self.f - self.previous_f)
