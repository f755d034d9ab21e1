"""`recover` with an image prior: from a user's operator and readings to a result."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.result import Callback, Iterate, asks_to_stop
from csrecover.engine.step import read_only
from csrecover.progress import Progress, portion
from csrecover.recovery.arguments import FlatProblem
from csrecover.recovery.effort import Effort
from csrecover.recovery.indirect import final_image, plain_image, rough_image
from csrecover.recovery.linear import Linear
from csrecover.recovery.mishaps import Mishaps, screen
from csrecover.recovery.operators.gram import by_rows
from csrecover.recovery.operators.measured import Measured
from csrecover.recovery.recover_options import RecoverOptions
from csrecover.recovery.sparse.result import Recovery
from csrecover.recovery.sparse.solver import STOPPED
from csrecover.recovery.threads import serial_blas
from csrecover.recovery.validation import doubt_misfit, fails_to_predict, prefers_smooth
from csrecover.recovery.weights import count_variances, equalising

_UNFINISHED = "stopped before the residual passed; raise max_iter or try another method"
_UNPREDICTED = (
    "the image predicts held-out measurements little better than a constant does, so it is "
    "probably wrong; check that b is in the order of A's rows, and x's shape, or measure more"
)
_PLAIN_NOTE = "the image is smoothed least squares, since the prior predicted no better"


class ImageSolver:
    """Studies A once, and then solves for each right-hand side."""

    def __init__(self, problem: FlatProblem, linear: Linear, options: RecoverOptions) -> None:
        self._options = replace(options, shape=options.shape or linear.shape[1:])
        self._dtype = problem.result_type(options.is_real)
        layout = self._options.layout(problem.b.shape[1:] if options.joint else ())
        self._operator = Measured.of(linear, layout, self._dtype.kind == "c")

    def __call__(
        self, variances: Array | None, b: Array, x0: Array | None, progress: Progress | None
    ) -> Recovery:
        """`variances` has one for each reading, if they are known to differ."""
        # BLAS's idle threads spin while the prior needs the cores. Only a dense A gains by them.
        is_dense = isinstance(self._operator.linear.matrix, np.ndarray)
        with nullcontext() if is_dense else serial_blas:
            return self._solved(variances, b, x0, progress)

    def _solved(
        self, variances: Array | None, b: Array, x0: Array | None, progress: Progress | None
    ) -> Recovery:
        options, operator = self._options, self._operator
        layout, domain, method = operator.layout, operator.domain, options.get_method()
        shape = (-1, *b.shape[1:])
        b = b.reshape(-1) if b.size == len(b) else b
        b = b.astype(np.result_type(b, operator.linear.dtype, float))
        weights, noise = np.ones(len(b)), options.noise
        if variances is not None:
            weights, noise = equalising(variances)
        screened = screen(
            operator,
            b,
            weights,
            method,
            has_offset=options.intercept,
            has_outliers=options.outliers,
        )
        mishaps, smooth = screened.mishaps, screened.smooth
        gains = screened.factors if options.has_equal_noise else None
        rough = rough_image(
            screened.operator,
            screened.data,
            domain,
            smooth,
            options,
            gains,
            portion(progress, 0, 2),
        )
        if options.counts_photons:
            means = operator.measure(rough.x)
            variances = count_variances(means + mishaps.offset(b, b - means, weights))
            weights, noise = equalising(variances)
        noise = rough.noise * operator.gain if noise is None else noise
        if x0 is not None:
            rough = replace(rough, x=layout.planes(x0 if operator.is_complex else x0.real))
        blind = mishaps.applied(operator, b, weights)

        def as_x(planes: Array) -> Array:
            return layout.flat(planes).astype(self._dtype).reshape(shape)

        watcher = _Watcher(options.callback, as_x, rough.x) if options.callback else None
        given = 0.0 if options.noise is None and options.has_equal_noise else noise / operator.gain
        balanced = given * float(np.sqrt(np.mean((screened.factors / weights) ** 2)))
        fails, checking = fails_to_predict(
            screened.operator, screened.data, domain, smooth, rough, balanced, method
        )
        data, measured = blind.data_of(b), by_rows(~mishaps.lost, np.ones(b.shape, bool))
        # A run that the user has set up or is watching is followed to its end.
        is_steered = watcher or x0 is not None or options.max_iter is not None
        may_fall_back = options.prior_name == "patches" and not is_steered
        if is_plain := fails and may_fall_back and prefers_smooth(smooth, rough):
            smooth = replace(smooth, effort=rough.effort)
            found = plain_image(blind, data, measured, noise / operator.gain, smooth, options)
        else:
            found = final_image(
                blind,
                data,
                measured,
                domain,
                noise / operator.gain,
                rough,
                options,
                max_iter=options.max_iter,
                progress=portion(progress, 1, 2),
                watch=watcher,
            )
        if fails:
            doubt(_UNPREDICTED)
        elif given and not (watcher and watcher.has_stopped) and found.effort.success:
            doubt_misfit(found.check.misfit, given / rough.spread)
        effort = found.effort + checking
        offset: Array | float = 0.0
        if mishaps.has_offset:
            offset = mishaps.offset(b, b - operator.measure(found.x), weights)
        notes = [*_notes(mishaps, offset, options), *[_PLAIN_NOTE] * is_plain]
        message = "; ".join([effort.message, *notes])
        if not effort.success and effort.nit >= (
            math.inf if options.max_iter is None else options.max_iter
        ):
            message = _UNFINISHED
        is_stopped = watcher is not None and watcher.has_stopped
        return Recovery(
            x=as_x(found.x),
            success=effort.success and not is_stopped,
            weight=math.nan,
            gap=math.nan,
            noise=noise if variances is None else float(np.sqrt(variances.mean())),
            method=method.name,
            nit=effort.nit,
            nfev=effort.nfev,
            history=effort.history,
            intercept=offset,
            message=STOPPED if is_stopped else message,
            outliers=mishaps.lost if options.outliers or mishaps.lost.any() else None,
            details=len(found.spots),
            **found.check.figures,
        )


class _Watcher:
    """Shows the user's callback the image after each stage. Its `fun` is the stage's move."""

    def __init__(self, callback: Callback, as_x: Callable[[Array], Array], start: Array) -> None:
        self._callback, self._as_x, self._last = callback, as_x, as_x(start)
        self.has_stopped = False

    def __call__(self, planes: Array, effort: Effort) -> bool:
        x = read_only(self._as_x(planes))
        move, self._last = read_only(self._last - x), x
        iterate = Iterate(x, move, float(np.linalg.norm(move)), effort.nit, effort.nfev)
        self.has_stopped = asks_to_stop(self._callback, iterate)
        return self.has_stopped


def _notes(mishaps: Mishaps, offset: Array | float, options: RecoverOptions) -> list[str]:
    notes = []
    if mishaps.has_offset and not options.intercept:
        notes.append(f"removed an offset of {np.mean(offset):.3g} from the readings")
    if mishaps.drift:
        notes.append(f"removed {mishaps.drift.value}")
    if count := int(mishaps.lost.sum()):
        notes.append(f"set aside {count} reading{'s' * (count != 1)} that the others contradict")
    return notes
