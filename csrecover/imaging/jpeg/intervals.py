"""Where in its interval each of JPEG's coefficients lay, before it was rounded.

The file says only that a coefficient is within half a step of a multiple of the step. Smoothed
versions of the picture each propose a place, and a network weighs the proposals by what surrounds
the coefficient. `tuning/jpeg.py` fits it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.jpeg.blocks import DIAGONAL, to_coefficients, to_samples
from csrecover.imaging.networks.network import Network
from csrecover.recovery.compression import BLOCK, typical_step
from csrecover.recovery.threads import map_in_threads

# A proposal further than this many steps from the middle says no more than its direction.
_FURTHEST = 0.75
_COEFFICIENTS_PER_BAND = 16384
_INDICES = np.indices((BLOCK, BLOCK)).reshape(2, -1)
_ON_AN_AXIS = _INDICES.min(0) == 0
_ADJACENT = (np.abs(_INDICES[:, :, None] - _INDICES[:, None]).sum(0) == 1).astype(np.float32)
_MEAN_OF_ADJACENT = _ADJACENT / _ADJACENT.sum(0)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Coefficients in units of their steps, as (rows of blocks, columns of blocks, 64).

    Attributes:
        decoded: those of the decoded picture.
        proposed: those of each proposal. The last is the best so far.
        between: the size of the last proposal's in the blocks that straddle this one's corners.
    """

    table: Array
    decoded: Array
    proposed: Array
    between: Array

    @classmethod
    def of(cls, stored: Array, proposals: Sequence[Array], table: Array) -> "Intervals":
        """From samples in grey levels."""
        shifted = np.abs(to_coefficients(np.pad(proposals[-1], BLOCK // 2, "symmetric")))
        shifted = shifted[1:] + shifted[:-1]
        between = (shifted[:, 1:] + shifted[:, :-1]) / (4 * table)
        proposed = np.stack([to_coefficients(samples) for samples in proposals]) / table
        return cls(table, to_coefficients(stored) / table, proposed, between)

    def restored(self, network: Network) -> Array:
        """The samples with every coefficient at its likeliest place."""

        def placed(rows: slice) -> Array:
            evidence, moves = self.evidence(rows)
            return self.decoded[rows] + (network(evidence) * moves).sum(0).clip(-0.5, 0.5)

        height = max(_COEFFICIENTS_PER_BAND // self.decoded[0].size, 1)
        bands = [slice(top, top + height) for top in range(0, len(self.decoded), height)]
        return to_samples(np.concatenate(list(map_in_threads(placed, bands))) * self.table)

    def evidence(self, rows: slice) -> tuple[Array, Array]:
        """The network's inputs in these rows, and the moves that its outputs are weights on.

        A change of the picture's sign leaves the first as they are, and reverses the second.
        """
        decoded, proposed = self.decoded[rows], self.proposed[:, rows]
        # The mean is measured from a level that is not known, so only its changes count.
        varying = (DIAGONAL > 0).astype(np.float32)
        multiple, best = np.round(decoded) * varying, proposed[-1] * varying
        moves = (proposed - decoded).clip(-_FURTHEST, _FURTHEST)
        sign = np.sign(np.where(DIAGONAL > 0, best, moves[-1]))
        # Decoding rounds and clips the pixels, which takes a coefficient off its multiple.
        slip = (multiple - decoded) * varying
        kept = np.minimum(np.abs(multiple), 1)
        sizes = np.minimum(np.abs(best), 2)
        inputs = [
            *(moves * sign),
            *_compressed(moves),
            *(_compressed(np.abs(move).mean(-1, keepdims=True)) for move in moves[-2:]),
            _compressed(np.abs(moves[-1]) @ _MEAN_OF_ADJACENT),
            slip * sign,
            _compressed(np.abs(slip).mean(-1, keepdims=True)),
            kept,
            np.sqrt(kept.mean(-1, keepdims=True)),
            _compressed(best),
            _compressed(sizes @ _MEAN_OF_ADJACENT),
            _compressed(self.between[rows] * varying),
            _compressed((self.between[rows] * varying) @ _MEAN_OF_ADJACENT),
            np.log(self.table / typical_step(self.table)),
            np.log(typical_step(self.table)) - 2,
            np.sqrt(DIAGONAL) - 2,
            _ON_AN_AXIS,
        ]
        evidence = np.empty((len(inputs), *decoded.shape), np.float32)
        for row, values in zip(evidence, inputs, strict=True):
            row[:] = values
        # Small coefficients are likelier than large ones, so one move is towards zero.
        return evidence, np.concatenate([moves, [slip, -multiple.clip(-1, 1) / 4]])


def _compressed(values: Array) -> Array:
    """Sizes from a hundredth of a step to many steps, on a scale of about −1 to 1."""
    return np.log(np.abs(values) + 0.01) / 2 + 1
