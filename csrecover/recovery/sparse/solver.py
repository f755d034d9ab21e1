"""One sparse recovery from start to finish: scale, choose the weight, minimise, refit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.sparse import selection
from csrecover.recovery.sparse.columns import Columns
from csrecover.recovery.sparse.lasso import Lasso
from csrecover.recovery.sparse.result import Recovery


@dataclass(frozen=True)
class SparseSolver:
    """Everything that the right-hand sides of one call share."""

    columns: Columns
    method: Method
    weight: float | None
    noise: float | None
    nonnegative: bool
    debias: bool
    tol: float
    max_iter: int
    single: bool

    def run(
        self, b: Vector, x0: Vector | None, progress: Callable[[float], object] | None
    ) -> Recovery:
        # The published line searches hold absolute constants, so they must not see b's units.
        scale = float(np.abs(b).max()) or 1.0
        lasso = Lasso(
            self.columns,
            b.astype(np.result_type(b, self.columns.linear.dtype)) / scale,
            self.method,
            nonnegative=self.nonnegative,
            max_iter=self.max_iter,
        )
        if progress:
            lasso.on_iteration = _Progress(lasso, self.tol, progress)
        noise = None if self.noise is None else self.noise / scale
        weight = self._weight(lasso, noise) if self.weight is None else self.weight / scale
        cut_short = lasso.exhausted or (lasso.nit == 0 and lasso.nfev > 0)
        undecided = self.weight is None and noise is None and cut_short and bool(b.any())
        if x0 is not None:
            start = lasso.in_domain(x0.astype(np.result_type(x0, lasso.x)) / scale)
            lasso.start_from(np.maximum(start, 0) if self.nonnegative else start, weight)
        # Rounding the answer to single precision takes a little of the gap.
        lasso.minimise(weight, self.tol / 2 if self.single else self.tol)
        x, residual, gap = lasso.x, lasso.residual, lasso.gap(weight)
        if self.debias:
            x, residual = selection.refit(lasso, prune=self.weight is None, noise=noise)
        answer = self._rounded(x * scale)
        if self.single and not self.debias and x.any():
            gap = lasso.gap(weight, answer.astype(x.dtype) / scale)
        if self.noise is None:
            freedom = int(np.count_nonzero(x)) if self.debias else selection.freedom(lasso)
            noise = selection.noise_left(lasso, residual, freedom) * scale
        return Recovery(
            x=answer,
            success=gap <= self.tol and not undecided,
            weight=weight * scale if self.weight is None else self.weight,
            gap=gap,
            noise=noise if self.noise is None else self.noise,
            method=self.method.name,
            nit=lasso.nit,
            nfev=lasso.nfev,
            history=np.array(lasso.history),
        )

    def _weight(self, lasso: Lasso, noise: float | None) -> float:
        if noise is None:
            return selection.weight_from_data(lasso)
        return selection.weight_for_noise(lasso, noise)

    def _rounded(self, x: Vector) -> Vector:
        # Adding zero turns −0 into 0.
        x = x + 0.0
        return x.astype(np.complex64 if x.dtype.kind == "c" else np.float32) if self.single else x


class _Progress:
    """Counts the decades by which the weight and the gap have fallen. It never goes back."""

    def __init__(self, lasso: Lasso, tol: float, report: Callable[[float], object]) -> None:
        self._lasso, self._tol, self._report = lasso, tol, report
        self._share = 0.0

    def __call__(self) -> None:
        lasso = self._lasso
        lowered = max(0.0, math.log10(lasso.largest_weight / lasso.weight))
        closed = max(0.0, -math.log10(max(lasso.history[-1][1], self._tol)))
        share = (lowered + closed) / (lowered + max(-math.log10(self._tol), 1))
        self._share = max(self._share, share)
        self._report(self._share)
