"""What `recover` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csrecover.engine.step import Vector


@dataclass(frozen=True, eq=False)
class Recovery:
    """The outcome of `recover`.

    With several right-hand sides `x` has a column for each, `weight`, `noise`, `history` and
    `intercept` have an entry for each, `gap` is the largest, and the counts are totals.

    Attributes:
        x: the signal, as a flat vector.
        success: the gap is at most `tol`; for an image prior, the last residual passed.
        weight: the weight given or chosen; NaN if an image prior set its own.
        gap: the relative duality gap of the ℓ1 minimiser, before any refit; NaN for image priors.
        noise: the standard deviation given, or else the one estimated.
        method: the name of the method that ran.
        nit: iterations of the engine.
        nfev: evaluations of F.
        history: rows of (evaluations so far, gap); for an image prior, its residual for the gap.
        intercept: the constant c in b ≈ Ax + c; 0 unless it was asked for.
    """

    x: Vector = field(repr=False)
    success: bool
    weight: Any
    gap: float
    noise: Any
    method: str
    nit: int
    nfev: int
    history: Any = field(repr=False)
    intercept: Any = 0.0


def side_by_side(parts: list[Recovery]) -> Recovery:
    """One result from those of several right-hand sides."""
    return Recovery(
        x=np.stack([part.x for part in parts], axis=1),
        success=all(part.success for part in parts),
        weight=np.array([part.weight for part in parts]),
        gap=float(np.max([part.gap for part in parts])),
        noise=np.array([part.noise for part in parts]),
        method=parts[0].method,
        nit=sum(part.nit for part in parts),
        nfev=sum(part.nfev for part in parts),
        history=[part.history for part in parts],
        intercept=np.array([part.intercept for part in parts]),
    )
