"""Cross-validation within one run of the stages, for images that are too costly to find twice.

The first stages do not see a few of the data. Their image then predicts those, and so does the
instrument's plain answer. Once the image predicts them better, they rejoin the rest, early enough
for the result to lose next to nothing. The prediction is then that of an unfinished image, and
understates that of the result. An image that stays far behind is finished without those data, so
that it is judged fairly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.recovery.check.comparison import is_better
from csrecover.recovery.check.figures import predicted
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.options import Options

# The share of the lines, spokes or views that is held out. tuning/mri.py and tuning/ct.py vary it.
HELD_SHARE = 0.05
# The share of the stages after which they rejoin, if they are predicted well. Varied likewise.
EARLIEST = 0.35
# The share after which they rejoin unless the image has lost. Chosen by hand, as are the next two.
_LATEST = 0.8
# It has lost if its squared error is this many times the plain answer's. The margin allows for the
# gaps, which are wider than the result's.
_MARGIN = 1.5
# dB. A better prediction is good enough, whatever the plain answer's.
_GOOD_ENOUGH = 40.0
# Neighbouring errors are correlated, so the paired test is made on this many sums of them.
_PIECES = 24


@dataclass(eq=False)
class HeldOut(DataTerm):
    """`whole`, except that the first stages see only the `training` data. It serves for one run.

    Attributes:
        data: those that the training data lack.
        errors_of: how far an image's prediction of them is off.
        plain_errors: the same for the plain answer from the training data.
        errors: those of the last image that had not seen them.
    """

    whole: DataTerm
    training: DataTerm
    data: Array
    errors_of: Callable[[Array], Array]
    plain_errors: Array
    errors: Array | None = None
    has_rejoined: bool = False

    def __post_init__(self) -> None:
        self.gaussian = self.whole.gaussian

    def at(self, x: Array, done: float) -> Gaussian:
        if done >= EARLIEST and not self.has_rejoined:
            self.errors = self.errors_of(x)
            self.has_rejoined = self.error_ratio < 1 or (done >= _LATEST and not self.has_lost)
        return (self.whole if self.has_rejoined else self.training).at(x, done)

    def consistent(self, x: Array) -> Array:
        if not self.has_rejoined:
            self.errors, self.has_rejoined = self.errors_of(x), True
        return self.whole.consistent(x)

    @property
    def predicted(self) -> float:
        return math.nan if self.errors is None else predicted(self.data, self.errors)

    @property
    def error_ratio(self) -> float:
        """The squared error of the image's prediction, over that of the plain answer's."""
        plain = _by_piece(self.plain_errors).sum()
        return (
            _by_piece(self.errors).sum() / plain if self.errors is not None and plain else math.nan
        )

    @property
    def has_lost(self) -> bool:
        """Whether the plain answer predicts significantly better, and by a wide margin."""
        if self.errors is None or self.predicted > _GOOD_ENOUGH:
            return False
        plain, own = _by_piece(self.plain_errors), _by_piece(self.errors)
        return self.error_ratio > _MARGIN and is_better(plain, own)

    def take_plain(self) -> None:
        """From now on, report the prediction of the plain answer."""
        self.errors = self.plain_errors


def falls_back(validation: HeldOut, options: Options, plain: str) -> bool:
    """Warns of an image that has lost. It is replaced, unless the user chose how smooth it is."""
    lost = f"{plain} predicted held-out data better than the prior did"
    if options.noise is not None or options.strength > 1:
        doubt(f"{lost}, so the image may be too smooth; give a lower noise or strength")
        return False
    doubt(f"{lost}, and was used instead; check the scan for motion, or give the noise level")
    validation.take_plain()
    return True


def _by_piece(errors: Array) -> Array:
    """Squared, and summed over runs of the last axis and over all other axes."""
    squares = np.square(np.abs(errors), dtype=float).reshape(-1, errors.shape[-1]).sum(0)
    return np.add.reduceat(squares, np.unique(np.arange(_PIECES) * len(squares) // _PIECES))
