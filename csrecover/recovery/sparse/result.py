"""What `recover` returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.check.figures import Agreement


@dataclass(frozen=True, eq=False)
class Recovery:
    """The outcome of `recover`.

    With several right-hand sides `x`, `weights` and `outliers` have a column for each, `weight`,
    `noise`, `history` and `intercept` have an entry for each, `gap` is the largest, and the counts
    are totals. With `joint` they are one problem, and only `x` and `intercept` have several.

    Attributes:
        x: the signal, as a flat vector.
        success: the gap is at most `tol`; for an image prior, the last residual passed.
        weight: the weight given or chosen; NaN if an image prior set its own.
        gap: the relative duality gap of the ℓ1 minimiser, before any refit; NaN for image priors.
        noise: the standard deviation given, or else the one estimated. If it differs between
            the measurements, its root mean square.
        method: the name of the method that ran.
        nit: iterations of the engine.
        nfev: evaluations of F.
        history: rows of (evaluations so far, gap); for an image prior, its residual for the gap.
        intercept: the constant c in b ≈ Ax + c; 0 unless it was asked for or found.
        message: how the run ended; after a failure, the reason and the cure.
        weights: if no weight was given, that of each entry in the problem that `gap` certifies.
        outliers: if they were asked for or found, True for each measurement that was set aside.
        details: how many small features were given back after an image prior.
        misfit: the root mean square of the residual, over the noise. Near 1 is right.
        predicted: held-out data over the error of their prediction, in dB; NaN if none were.
        products: how often A and its adjoint were applied, in all.
        shape: the shape of one signal, if it has one.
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
    message: str = ""
    weights: Array | None = field(default=None, repr=False)
    outliers: Array | None = field(default=None, repr=False)
    details: int = 0
    misfit: float = math.nan
    predicted: float = math.nan
    products: int = 0
    shape: tuple[int, ...] | None = None

    @property
    def image(self) -> Array:
        """x in its shape. Several signals lie along a last axis."""
        return self.x if self.shape is None else self.x.reshape(*self.shape, *self.x.shape[1:])


# Takes b, a start and a function for progress.
Solver: TypeAlias = Callable[[Vector, Vector | None, Progress | None], Recovery]


def side_by_side(parts: list[Recovery]) -> Recovery:
    """One result from those of several right-hand sides."""
    failed = [part for part in parts if not part.success]
    counted = f"{len(failed)} of {len(parts)} right-hand sides fell short; the first "

    def stacked(name: str) -> Array | None:
        arrays = [getattr(part, name) for part in parts]
        some = next((array for array in arrays if array is not None), None)
        if some is None:
            return None
        return np.stack([np.zeros_like(some) if one is None else one for one in arrays], axis=1)

    return Recovery(
        x=np.stack([part.x for part in parts], axis=1),
        success=not failed,
        weight=np.array([part.weight for part in parts]),
        gap=float(np.max([part.gap for part in parts])),
        noise=np.array([part.noise for part in parts]),
        method=parts[0].method,
        nit=sum(part.nit for part in parts),
        nfev=sum(part.nfev for part in parts),
        history=[part.history for part in parts],
        intercept=np.array([part.intercept for part in parts]),
        message=counted + failed[0].message if failed else parts[0].message,
        weights=stacked("weights"),
        outliers=stacked("outliers"),
        details=sum(part.details for part in parts),
        **Agreement.joined([Agreement(part.misfit, part.predicted) for part in parts]).figures,
    )
