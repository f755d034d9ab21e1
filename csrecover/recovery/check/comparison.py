"""Compares candidate answers by their errors on the same held-out data."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from scipy import special

from csrecover.arrays import Array

Candidate = TypeVar("Candidate")

# The chance that a candidate which is no better is taken for better.
SIGNIFICANCE = 0.025


def is_better(errors: Array, than: Array, significance: float = SIGNIFICANCE) -> bool:
    """A one-sided paired t-test on squared errors, one for each independent piece held out."""
    gains = np.ravel(than - errors).astype(float)
    if gains.size < 2:
        return False
    critical = special.stdtrit(gains.size - 1, 1 - significance)
    return bool(gains.mean() > critical * gains.std(ddof=1) / np.sqrt(gains.size))


def choose(errors: Mapping[Candidate, Array], significance: float = SIGNIFICANCE) -> Candidate:
    """The first candidate, in order of preference, that the best is not significantly better than.

    This is the one-standard-error rule (Breiman et al., 1984), with a paired test.
    """
    least = min(errors.values(), key=np.sum)
    return next(name for name, own in errors.items() if not is_better(least, own, significance))


def has_passed_minimum(errors: Sequence[float], rise: float, patience: int = 1) -> bool:
    """Early stopping along a path of ever closer fits.

    True once the least error lies `patience` steps back or more, and the last is `rise` times it.
    """
    best = len(errors) - 1 - int(np.argmin(errors[::-1]))
    return len(errors) - 1 - best >= patience and errors[-1] > rise * errors[best]
