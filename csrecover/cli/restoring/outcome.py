"""What restoring a file came to."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class PlaneOutcome:
    """The figures of one call of `restore`, and counts of the plane's values."""

    method: str
    prior: str
    success: bool
    noise: float
    nit: int
    nfev: int
    values: int
    missing: int
    saturated: int
    history: Any


@dataclass(frozen=True)
class Outcome:
    """A file that was written."""

    planes: list[PlaneOutcome]
    layout: str
    size: int
    seconds: float
    quality: dict[str, float] = field(default_factory=dict)

    @property
    def success(self) -> bool:
        return all(plane.success for plane in self.planes)

    def total(self, count: str) -> int:
        return sum(getattr(plane, count) for plane in self.planes)


@dataclass(frozen=True)
class Failure:
    """A file of a batch that could not be restored."""

    message: str


@dataclass(frozen=True)
class Skipped:
    """A file of a batch whose output was already there."""
