"""`recover` with a shape of one axis: x may be sparse as it stands, or it may be a waveform."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.methods.registry import get_method
from csrecover.progress import Progress, portion
from csrecover.recovery import algebra
from csrecover.recovery.check.figures import Agreement, misfit, predicted
from csrecover.recovery.effort import Effort
from csrecover.recovery.layout import ImageLayout
from csrecover.recovery.linear import Linear, floating
from csrecover.recovery.operators.measured import Measured
from csrecover.recovery.recover_options import RecoverOptions
from csrecover.recovery.sparse.result import Recovery, Solver
from csrecover.recovery.units import Units
from csrecover.recovery.waveforms.cross_validation import CrossValidation
from csrecover.recovery.waveforms.data import Measurements
from csrecover.recovery.waveforms.dictionaries import Spikes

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
# It is taken at once if it leaves this share of the error of a quick trial of spikes: 10 dB.
_CLEAR_MARGIN = 0.1
# Spikes that leave less than this share of the power held out may be exact by ℓ1: 10 dB.
_PROMISING = 0.1
# With more rows, to diagonalise AAᵀ for each fold takes longer than the ℓ1 problem does.
_MOST_STORED_ROWS = 600
# A waveform is doubtful if it leaves this share of the power of the rows held out: 3 dB.
_POOR = 0.5


@dataclass(frozen=True)
class SparseOrWaveform:
    """`solver_on(A)` is the ℓ1 solver of a matrix."""

    solver_on: Callable[[Linear], Solver]
    linear: Linear
    options: RecoverOptions

    def __call__(self, b: Array, x0: Array | None, progress: Progress | None) -> Recovery:
        rows, columns = self.linear.shape
        if columns < _SHORTEST or rows < _FEWEST_ROWS or not b.any():
            return self.solver_on(self.linear)(b, x0, progress)
        waveform = _Waveform(self.linear, b, self.options)
        if waveform.is_cheap and waveform.spikes_error > _PROMISING and waveform.wins_clearly:
            return waveform.recovery(Effort(), progress)
        with collecting() as doubts:
            sparse = self.solver_on(self.linear)(b, x0, portion(progress, 0, 2))
        solved = [sparse]
        if not self._is_plainly_sparse(sparse.x, b):
            if not waveform.wins_clearly:
                solved += [self._without(held, b) for held in waveform.validation.folds.held]
            if waveform.wins_clearly or waveform.beats([one.x for one in solved[1:]]):
                return waveform.recovery(_effort_of(solved), portion(progress, 1, 2))
            effort = _effort_of(solved) + waveform.validation.effort
            sparse = replace(sparse, nit=effort.nit, nfev=effort.nfev)
        for warning in doubts:
            doubt(warning)
        return sparse

    def _is_plainly_sparse(self, x: Array, b: Array) -> bool:
        left = np.linalg.norm(self.linear.matvec(x) - b)
        is_sparse = _ROWS_PER_ENTRY * np.count_nonzero(x) <= min(self.linear.shape)
        return bool(is_sparse and left <= _UNEXPLAINED * np.linalg.norm(b))

    def _without(self, held: Array, b: Array) -> Recovery:
        """The ℓ1 answer from the rows that are not held out."""
        rows = np.flatnonzero(~held)
        with collecting():
            return self.solver_on(algebra.rows(self.linear, rows))(b[rows], None, None)


class _Waveform:
    """x as a waveform. Each step is computed when it is first asked for."""

    def __init__(self, linear: Linear, b: Array, options: RecoverOptions) -> None:
        self._linear, self._options = linear, options
        self._b = b + 0j if linear.dtype.kind == "c" else b
        self._is_complex = np.iscomplexobj(self._b) and not (options.is_real or linear.real_domain)
        units = Units.of(self._b)
        self._units = units.times(np.sqrt(np.mean(np.abs(units.inward(self._b)) ** 2)))

    @property
    def is_cheap(self) -> bool:
        """Whether A is a small dense matrix, so that each fit has a closed form."""
        is_dense = isinstance(self._linear.matrix, np.ndarray)
        return is_dense and self._linear.shape[0] <= _MOST_STORED_ROWS

    @cached_property
    def validation(self) -> CrossValidation:
        options, units, operator = self._options, self._units, self._operator
        noise, lower = (options.noise or 0) / units.scale, 0.0 if options.nonnegative else None
        data = Measurements.of(operator, units.inward(self._b), noise, lower)
        return CrossValidation(data, get_method(options.method))

    @cached_property
    def spikes_error(self) -> float:
        """A quick stand-in for that of the ℓ1 answer, on the rows held out."""
        return float(self.validation.trial(Spikes()).errors[0])

    @property
    def wins_clearly(self) -> bool:
        return self._error < _CLEAR_MARGIN * self.spikes_error

    def beats(self, rivals: list[Array]) -> bool:
        """Another method's answers, one for each fold."""
        signals = np.array(rivals) * (self._operator.gain / self._units.scale)
        errors = self.validation.channel_errors(self.validation.residual_of(signals))
        return bool(self._error < _MARGIN * errors[0])

    def recovery(self, earlier: Effort, progress: Progress | None) -> Recovery:
        options, validation, operator = self._options, self.validation, self._operator
        blend, data = validation.blend(progress), self._units.inward(self._b)
        if blend.errors[0] > _POOR:
            doubt("neither spikes nor a waveform predict b well, so x is doubtful; measure more")
        x = np.maximum(blend.x.real, 0) if options.nonnegative else blend.x
        noise = options.noise
        if noise is None:
            left = operator.forward(blend.sparse) - data
            noise = float(np.sqrt(np.mean(np.abs(left) ** 2))) * self._units.scale
        check = Agreement(
            misfit(operator.forward(x) - data, noise / self._units.scale),
            predicted(validation.folds.values, validation.best_residual),
        )
        dtype = floating(np.result_type(self._linear.dtype, self._b))
        x = self._units.outward(x[0]) / operator.gain
        return Recovery(
            x=x.astype(dtype if self._is_complex else np.finfo(dtype).dtype),
            weight=math.nan,
            gap=math.nan,
            noise=noise,
            method=validation.method.name,
            **(earlier + validation.effort).figures,
            **check.figures,
        )

    @cached_property
    def _operator(self) -> Measured:
        return Measured.of(self._linear, ImageLayout(self._linear.shape[1:], "X"), self._is_complex)

    @cached_property
    def _error(self) -> float:
        """Of the best dictionary, on the rows held out."""
        self.validation.try_signal_dictionaries()
        return self.validation.error(self.validation.best)


def _effort_of(solved: list[Recovery]) -> Effort:
    return sum((Effort(one.nit, one.nfev) for one in solved), Effort())
