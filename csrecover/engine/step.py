"""What a direction rule sees."""

import math
from dataclasses import dataclass, field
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
    """A point, F there, and the 2-norm of that.

    Attributes:
        affine: the affine part of F, if the system has one and it was computed at this very point.
    """

    x: Vector
    f: Vector
    norm: float
    affine: Vector | None = None


@dataclass(frozen=True, eq=False)
class Step:
    """The present iteration and the one before it, as flat, real, read-only vectors.

    Attributes:
        k: the number of completed iterations, which is 1 when a rule is first called. A paper
            that numbers its first iteration 1 means k + 1.
        x: the iterate; with inertia, the extrapolated point that the search starts from.
        f: F(x).
        previous_x: x, one iteration earlier.
        previous_f: F(previous_x).
        previous_direction: the last direction, d.
        previous_size: the step size α that the last line search accepted.
        trial_x: the trial point that it accepted, z = previous_x + αd.
        trial_f: F(trial_x), at no further call of F.
    """

    k: int
    x: Vector
    f: Vector
    previous_x: Vector
    previous_f: Vector
    previous_direction: Vector
    previous_size: float
    trial_x: Vector = field(default_factory=lambda: np.empty(0), kw_only=True)
    trial_f: Vector = field(default_factory=lambda: np.empty(0), kw_only=True)

    @cached_property
    def s(self) -> Vector:
        """x − previous_x"""
        return read_only(self.x - self.previous_x)

    @cached_property
    def y(self) -> Vector:
        """f − previous_f"""
        return read_only(self.f - self.previous_f)
