"""Gross errors as further unknowns: b = Ax + e + noise, where e is sparse too.

This is the robust decoding of Candès and Tao (2005), with a sparse x.
"""

from dataclasses import replace

import numpy as np

from csrecover.doubts import collecting, doubt
from csrecover.engine.step import Vector
from csrecover.progress import Progress
from csrecover.recovery.algebra import beside_identities
from csrecover.recovery.linear import Linear
from csrecover.recovery.sparse.columns import columns_of
from csrecover.recovery.sparse.penalty import nonzero_rows
from csrecover.recovery.sparse.result import Recovery, Solver

# An error is huge at this many times the largest measurement that was kept. Chosen by hand.
_HUGE = 100.0
# It is then cut down to this many times that measurement, which still leaves it an error.
_CUT_TO = 10.0
# The most runs. Each cuts down errors over a range of about seven decades.
_MOST_RUNS = 4


class GrossErrors:
    """[A, aI], where a is the typical length of A's columns, so that one weight suits both parts.

    Where x is real or non-negative, e still has any sign or phase: each takes a copy of I.
    """

    def __init__(self, linear: Linear, b: Vector, nonnegative: bool) -> None:
        is_complex = "c" in (b.dtype.kind, linear.dtype.kind)
        phases = [1, 1j] if is_complex and (nonnegative or linear.real_domain) else [1]
        length = columns_of(linear).typical_length or 1.0
        factors = length * np.array(phases + [-phase for phase in phases if nonnegative])
        self._shape = linear.shape
        self.linear = beside_identities(linear, factors)

    def solve(
        self, solver: Solver, b: Vector, x0: Vector | None, progress: Progress | None
    ) -> Recovery:
        """With a solver for `linear`.

        Beside a huge error, such as a fill value of 1e30, the signal is lost to rounding. So an
        error that is found to be huge is cut down, which leaves it an error, and the run repeated.
        """
        nit = nfev = 0
        for _ in range(_MOST_RUNS):
            with collecting() as doubts:
                result = self._set_aside(solver(b, self._padded(x0), progress))
            nit, nfev, sizes = nit + result.nit, nfev + result.nfev, np.abs(b)
            assert result.outliers is not None
            usual = sizes[~result.outliers].max(initial=0)
            if not 0 < _HUGE * usual < sizes.max():
                break
            b = b * (_CUT_TO * usual / np.maximum(sizes, _CUT_TO * usual))
        for one in doubts:
            doubt(one)
        return replace(result, nit=nit, nfev=nfev)

    def _padded(self, x0: Vector | None) -> Vector | None:
        if x0 is None:
            return None
        return np.concatenate([x0, np.zeros((self.linear.shape[1] - len(x0), *x0.shape[1:]))])

    def _set_aside(self, result: Recovery) -> Recovery:
        """The result for A alone, with the measurements that needed an error marked."""
        m, n = self._shape
        marked = nonzero_rows(nonzero_rows(result.x[n:]).reshape(-1, m).T)
        weights = None if result.weights is None else result.weights[:n]
        return replace(result, x=result.x[:n], weights=weights, outliers=marked)
