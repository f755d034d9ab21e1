"""The two figures that every result carries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from csrecover.arrays import Array

# dB. Single precision resolves no more, so an exact prediction is reported as this.
_EXACT = 140.0


@dataclass(frozen=True)
class Agreement:
    """How an answer stands to its data. A figure that could not be taken is NaN.

    Attributes:
        misfit: the root mean square of the residual, over the noise. Near 1 is right.
        predicted: the spread of held-out data over the error of their prediction, in dB.
            At 0 dB the answer predicts them no better than their mean does.
    """

    misfit: float = math.nan
    predicted: float = math.nan

    @classmethod
    def joined(cls, parts: Sequence["Agreement"]) -> "Agreement":
        """Of the pieces of one result. Their powers are averaged, so a bad piece shows."""
        misfits = [part.misfit**2 for part in parts if not math.isnan(part.misfit)]
        errors = [10 ** (-part.predicted / 10) for part in parts if not math.isnan(part.predicted)]
        return cls(
            math.sqrt(sum(misfits) / len(misfits)) if misfits else math.nan,
            decibels(len(errors), sum(errors)) if errors else math.nan,
        )

    @property
    def figures(self) -> dict[str, Any]:
        """As the fields of a public result, and the keys of the JSON."""
        return {"misfit": self.misfit, "predicted": self.predicted}


def misfit(residual: Array, noise: float | Array) -> float:
    """Of the data that were measured. `noise` is the deviation of a value, or of each."""
    if not (residual.size and np.all(noise > 0)):
        return math.nan
    return float(np.sqrt(np.mean(np.abs(residual / noise) ** 2, dtype=float)))


def predicted(held: Array, errors: Array) -> float:
    """From the held-out data, and the errors of their prediction."""
    if held.size < 2:
        return math.nan
    spread = float(np.mean(np.abs(held - held.mean()) ** 2, dtype=float))
    return decibels(spread, float(np.mean(np.abs(errors) ** 2, dtype=float)))


def decibels(power: float, error: float) -> float:
    """A power over a squared error. NaN if there was nothing to predict."""
    if not power > 0:
        return math.nan
    return min(10 * math.log10(power / error), _EXACT) if error else _EXACT
