"""`recover` with a shape of one axis: x may be sparse as it stands, or it may be a waveform."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.methods.registry import get_method
from csrecover.progress import Progress, portion
from csrecover.recovery import algebra
from csrecover.recovery.check.figures import Check, misfit, predicted
from csrecover.recovery.effort import Effort
from csrecover.recovery.linear import Linear
from csrecover.recovery.operators.matrix import Matrix
from csrecover.recovery.recover_options import RecoverOptions
from csrecover.recovery.sparse.result import Recovery, Solver
from csrecover.recovery.units import Units
from csrecover.recovery.waveforms.cross_validation import CrossValidation
from csrecover.recovery.waveforms.data import Measurements

# Samples. A shorter x has no spectrum to speak of.
_SHORTEST = 32
# With fewer rows, a fold would hold only one.
_FEWEST_ROWS = 20
# An answer is plainly sparse with so many rows for each entry, as ℓ1 recovery commonly needs.
_ROWS_PER_ENTRY = 4
# It must also leave no more than this share of b unexplained. Chosen by hand.
_UNEXPLAINED = 0.02
# Any other sparse answer still stands, unless a waveform leaves less than this share of its squared
# error on the rows held out. Chosen by hand.
_MARGIN = 0.6
# A waveform is doubtful if it leaves this share of the power of the rows held out: 3 dB.
_POOR = 0.5


@dataclass(frozen=True)
class SparseOrWaveform:
    """`solver_on(A)` is the ℓ1 solver of a matrix."""

    solver_on: Callable[[Linear], Solver]
    linear: Linear
    options: RecoverOptions

    def __call__(self, b: Array, x0: Array | None, progress: Progress | None) -> Recovery:
        with collecting() as doubts:
            sparse = self.solver_on(self.linear)(b, x0, portion(progress, 0, 2))
        result = sparse if self._is_plain(sparse, b) else self._compared(sparse, b, progress)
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

    def _compared(self, sparse: Recovery, b: Array, progress: Progress | None) -> Recovery:
        options, method = self.options, get_method(self.options.method)
        operator = Matrix(self.linear, self.linear.shape[1:], np.iscomplexobj(sparse.x))
        b = b + 0j if self.linear.dtype.kind == "c" else b
        units = Units.of(b)
        units = units.times(np.sqrt(np.mean(np.abs(units.inward(b)) ** 2)))
        data, noise = units.inward(b), (options.noise or 0) / units.scale
        measured = Measurements.of(operator, data, noise, 0.0 if options.nonnegative else None)
        validation = CrossValidation(measured, method)
        validation.try_signal_dictionaries()
        rivals = [self._without(held, b) for held in validation.folds.held]
        signals = np.array([one.x for one in rivals]) * (operator.gain / units.scale)
        error = float(validation.channel_errors(validation.residual_of(signals))[0])
        earlier = sum((Effort(one.nit, one.nfev) for one in [sparse, *rivals]), Effort())
        if validation.error(validation.best) >= _MARGIN * error:
            effort = earlier + validation.effort
            return replace(sparse, nit=effort.nit, nfev=effort.nfev)
        blend = validation.blend(portion(progress, 1, 2))
        if blend.errors[0] > _POOR:
            doubt("neither spikes nor a waveform predict b well, so x is doubtful; measure more")
        x = np.maximum(blend.x.real, 0) if options.nonnegative else blend.x
        if options.noise is None:
            noise = float(np.sqrt(np.mean(np.abs(operator.forward(blend.sparse) - data) ** 2)))
        check = Check(
            misfit(operator.forward(x) - data, noise),
            predicted(validation.folds.values, validation.best_residual),
        )
        return Recovery(
            x=(units.outward(x[0]) / operator.gain).astype(sparse.x.dtype),
            weight=math.nan,
            gap=math.nan,
            noise=noise * units.scale if options.noise is None else options.noise,
            method=method.name,
            **(earlier + validation.effort).figures,
            **check.figures,
        )

    def _without(self, held: Array, b: Array) -> Recovery:
        """The ℓ1 answer from the rows that are not held out."""
        rows = np.flatnonzero(~held)
        with collecting():
            return self.solver_on(algebra.rows(self.linear, rows))(b[rows], None, None)
