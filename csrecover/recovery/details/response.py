"""How strongly the data respond to an atom φ: ‖Aφ‖², and the same for pairs of atoms."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.details.atoms import REACH, Family, Window
from csrecover.recovery.operators.base import LinearMap

# Pixels between the impulses that probe the operator, which keeps their windows apart.
_SPACING = 4 * REACH + 3
# Along each axis. More would hardly change their mean.
_MOST_PROBES = 4
# A gain below this share of the largest is none: nothing was measured there.
DEAD = 1e-4


@dataclass(frozen=True, eq=False)
class Response:
    """AᵀA is taken to be a convolution, times a `gain` that varies from pixel to pixel.

    That only scales the search and the unknowns. The ℓ1 problem has A itself.

    Attributes:
        matrix: the convolution, among the pixels of the window of radius `REACH`.
        gain: on one plane, at most 1; or None if it is 1 everywhere.
    """

    matrix: Array
    gain: Array | None

    @classmethod
    def of(cls, operator: LinearMap, axes: str, dtype: np.dtype) -> "Response":
        """From the operator's answer to a few impulses of random sign."""
        sides = operator.shape[1:]

        def normal(planes: Array) -> Array:
            return operator.adjoint(operator.forward(planes)).real.mean(0)

        gain = normal(np.ones(operator.shape, dtype)).clip(0) if operator.is_local else None
        if gain is not None:
            gain = None if np.ptp(gain) <= DEAD * gain.max() else gain / gain.max()
        probes = _probes(sides, gain)
        signs = np.random.default_rng(0).choice([-1, 1], len(probes))
        impulses = np.zeros(operator.shape, dtype)
        impulses[:, *probes.T] = signs
        answer, (lags, lag_of_pair) = normal(impulses), _lags(axes)
        flat, inside = lags.around(probes, sides)
        seen, centres = answer.take(flat) * inside * signs[:, None], answer[*probes.T] * signs
        # A probe outside the field of view says nothing of the rest.
        used = centres >= centres.max() / 2
        total = used.sum() if gain is None else gain[*probes[used].T].sum()
        matrix = (seen[used].sum(0) / (total or 1)).astype(np.float32)[lag_of_pair]
        return cls((matrix + matrix.T) / 2, gain)

    def grams(self, family: Family) -> Array:
        """For each atom and its partner, the 2×2 inner products as measured at a gain of 1."""
        return np.einsum("aip,ajp->aij", family.pairs @ self.matrix, family.pairs)

    def gains_at(self, flat: Array, inside: Array) -> Array:
        """See `Window.around`. Outside the frame it is zero."""
        return inside * (np.float32(1) if self.gain is None else self.gain.take(flat))


@cache
def _lags(axes: str) -> tuple[Window, Array]:
    """Every offset between two pixels of an atom, and which of them each pair has."""
    lags, offsets = Window.of(2 * REACH + 1, axes), Window.of(REACH, axes).offsets
    numbers = np.zeros((4 * REACH + 3,) * len(axes), np.int32)
    numbers[*lags.offsets] = np.arange(len(lags.distances))
    return lags, numbers[*(offsets[:, :, None] - offsets[:, None])]


def _probes(sides: tuple[int, ...], gain: Array | None) -> Array:
    """A grid about the middle; or the most sensitive pixel, if all of that grid is dead."""
    counts = [min(max(side // _SPACING - 1, 1), _MOST_PROBES) for side in sides]
    along = [
        side // 2 + (2 * np.arange(count) - count + 1) * _SPACING // 2
        for side, count in zip(sides, counts, strict=True)
    ]
    probes = np.array(list(product(*along)))
    if gain is None or gain[*probes.T].max() > DEAD:
        return probes
    return np.array([np.unravel_index(gain.argmax(), sides)])
