"""`recover` with a shape of one axis: x may be sparse as it stands, or it may be a waveform."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.methods.registry import get_method
from csrecover.progress import Progress, portion
from csrecover.recovery.effort import Effort
from csrecover.recovery.linear import Linear, from_matrix
from csrecover.recovery.noise import deviation_per_part
from csrecover.recovery.operators.matrix import Matrix
from csrecover.recovery.recover_options import RecoverOptions
from csrecover.recovery.sparse.result import Recovery
from csrecover.recovery.waveforms.observations import Measurements
from csrecover.recovery.waveforms.selection import Contest

Solver: TypeAlias = Callable[[Array, Array | None, Progress | None], Recovery]

_SHORTEST, _FEWEST_ROWS = 32, 20
# An answer is plainly sparse with so many rows for each entry, and this share of b unexplained.
_ROWS_PER_ENTRY, _UNEXPLAINED = 4, 0.02
# Otherwise it still stands, unless a waveform leaves less than this share of its squared error on
# the rows held out.
_MARGIN = 0.6


@dataclass(frozen=True)
class SparseOrWaveform:
    """`solver_on(A)` is the ℓ1 solver of a matrix."""

    solver_on: Callable[[Linear], Solver]
    linear: Linear
    options: RecoverOptions

    def __call__(self, b: Array, x0: Array | None, progress: Progress | None) -> Recovery:
        with collecting() as doubts:
            sparse = self.solver_on(self.linear)(b, x0, portion(progress, 0, 2))
        result = sparse if self._is_plain(sparse, b) else self._contest(sparse, b, progress)
        for warning in doubts if not math.isnan(result.gap) else ():
            doubt(warning)
        return result

    def _is_plain(self, sparse: Recovery, b: Array) -> bool:
        rows, columns = self.linear.shape
        if columns < _SHORTEST or rows < _FEWEST_ROWS or not b.any():
            return True
        left = np.linalg.norm(self.linear.matvec(sparse.x) - b)
        is_sparse = _ROWS_PER_ENTRY * np.count_nonzero(sparse.x) <= min(rows, columns)
        return bool(is_sparse and left <= _UNEXPLAINED * np.linalg.norm(b))

    def _contest(self, sparse: Recovery, b: Array, progress: Progress | None) -> Recovery:
        options, method = self.options, get_method(self.options.method)
        operator = Matrix(self.linear, self.linear.shape[1:], np.iscomplexobj(sparse.x))
        size = float(np.abs(b).max())
        size *= float(np.sqrt(np.mean(np.abs(b / size) ** 2)))
        is_complex = np.iscomplexobj(b) or self.linear.dtype.kind == "c"
        data = (b / size).astype(np.complex64 if is_complex else np.float32)
        noise = (options.noise or 0) / size / deviation_per_part(data)
        measured = Measurements(operator, data, noise, 0.0 if options.nonnegative else None)
        contest = Contest(measured, method)
        contest.enter_signal_models()
        rivals = [self._without(fold.held, b) for fold in contest.folds]
        error = contest.error_of(one.x[None] * (operator.gain / size) for one in rivals)
        earlier = sum((Effort(one.nit, one.nfev) for one in [sparse, *rivals]), Effort())
        if contest.error(contest.best) >= _MARGIN * error:
            effort = earlier + contest.effort
            return replace(sparse, nit=effort.nit, nfev=effort.nfev)
        blend = contest.blend(portion(progress, 1, 2))
        if blend.errors[0] > 0.5:
            doubt("neither spikes nor a waveform predict b well, so x is doubtful; measure more")
        x = np.maximum(blend.x[0].real, 0) if options.nonnegative else blend.x[0]
        left = np.sqrt(np.mean(np.abs(operator.forward(blend.sparse) - data) ** 2))
        return Recovery(
            x=(x * np.float64(size / operator.gain)).astype(sparse.x.dtype),
            weight=math.nan,
            gap=math.nan,
            noise=float(left) * size * deviation_per_part(data)
            if options.noise is None
            else options.noise,
            method=method.name,
            **(earlier + contest.effort).figures,
        )

    def _without(self, held: Array, b: Array) -> Recovery:
        """The ℓ1 answer from the rows that are not held out."""
        whole, rows = self.linear, np.flatnonzero(~held)
        if whole.matrix is not None:
            part = from_matrix(whole.matrix[rows])
        else:

            def rmatvec(y: Array) -> Array:
                spread = np.zeros(whole.shape[0], y.dtype)
                spread[rows] = y
                return whole.rmatvec(spread)

            shape = len(rows), whole.shape[1]
            part = replace(
                whole, shape=shape, matvec=lambda x: whole.matvec(x)[rows], rmatvec=rmatvec
            )
        with collecting():
            return self.solver_on(part)(b[rows], None, None)
