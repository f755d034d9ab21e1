"""The interface of a prior, and what its schedules share."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from csrecover.recovery.images.continuation import Stage
from csrecover.recovery.images.task import ImageTask

# A fit with less weight on x would amplify rounding errors.
LEAST_MU = 1e-4


class Prior(Protocol):
    def reach(self, dimensions: int) -> int:
        """How many pixels away the data still matters to a pixel."""

    def stages(self, task: ImageTask) -> Sequence[Stage]:
        """The systems to solve, in order."""


def falling(first: float, last: float, count: int) -> list[float]:
    """Levels in geometric progression down to `last`."""
    return np.geomspace(max(first, last), last, count).tolist()
