"""The figures of several solves, as those of one."""

from collections.abc import Sequence

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.images.continuation import Solution


def in_sequence(parts: Sequence[Solution], x: Vector) -> Solution:
    """The solution x, which took these solves in turn."""
    spent = np.cumsum([0, *(part.nfev for part in parts)])
    histories = [part.history + np.array([spent[i], 0]) for i, part in enumerate(parts)]
    success, nit = all(part.success for part in parts), sum(part.nit for part in parts)
    return Solution(x, success, nit, int(spent[-1]), np.concatenate(histories))
