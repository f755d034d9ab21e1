"""What a direction rule sees."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
# A dot product. NumPy types it as an array, and unlike a float it may be divided by zero.
Scalar: TypeAlias = Any


def read_only(vector: Vector) -> Vector:
    """Lock an array that the engine owns, so that no rule can change it."""
    vector.flags.writeable = False
    return vector


@dataclass(frozen=True, eq=False)
class Step:
    """Iteration `k` ≥ 1 and the one before it, as flat, real, read-only vectors."""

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
