"""`csrecover.recover`: checks its arguments and hands each right-hand side to a prior."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.methods.registry import DEFAULT_FOR_L1, get_method
from csrecover.progress import Progress, portion
from csrecover.recovery.linear import (
    LARGEST_TO_SQUARE,
    Linear,
    as_numbers,
    floating,
    from_matrix,
    require_finite_entries,
    unread_linear,
)
from csrecover.recovery.offset import mean_scaled, with_mean_scaled
from csrecover.recovery.recover_options import RecoverOptions
from csrecover.recovery.sparse.batch import are_many, columns_for_many, solve_together
from csrecover.recovery.sparse.choice.repeats import without_repeats
from csrecover.recovery.sparse.choice.tables import TableSolver
from csrecover.recovery.sparse.columns import Columns, columns_of, in_double
from csrecover.recovery.sparse.outliers import GrossErrors
from csrecover.recovery.sparse.result import Recovery, Solver, side_by_side
from csrecover.recovery.sparse.solver import MOST_ITERATIONS, SparseSolver

if TYPE_CHECKING:
    from csrecover.recovery.priors.registry import PriorChoice

_UNFINISHED = "stopped before the residual passed; raise max_iter or try another method"


def recover(
    A: Any,
    b: ArrayLike,
    weight: ArrayLike | None = None,
    noise: float | None = None,
    prior: "PriorChoice" = None,
    shape: Sequence[int] | None = None,
    nonnegative: bool = False,
    debias: bool | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    method: str | Method | None = None,
    *,
    intercept: bool = False,
    groups: ArrayLike | None = None,
    joint: bool = False,
    outliers: bool = False,
    full_system: bool = False,
    keep_details: bool = True,
    progress: Progress | None = None,
) -> Recovery:
    """Find a sparse signal or an image x from the measurements b = Ax + noise.

    Args:
        A: an array, a sparse matrix, or anything with `shape`, `matvec` and `rmatvec`.
        b: one value for each row of A, or a column of them for each of several signals.
        weight: if given, x minimises ½‖Ax − b‖² + weight·‖x‖₁. An array gives each entry its
            own weight, and 0 leaves an entry free. If None, the weights are chosen from the data.
        noise: the standard deviation of the noise in b. If None it is estimated.
        prior: "l1" (x itself is sparse), or any that `restore` takes. The default is "patches"
            with a 2-D or 3-D shape and no weight, and "l1" otherwise.
        shape: the shape of the image whose pixels, in C order, are x. With `(n,)`, x is taken for
            a waveform if that predicts b better than a sparse x does; it then has no gap.
        nonnegative: x is real and at least zero.
        debias: refit by least squares on the support. By default, only if no weight is given.
        x0: a start, such as the answer for a nearby weight.
        tol: the relative duality gap at which to stop.
        max_iter: the most iterations for each right-hand side.
        method: a registered name or a `Method`; None is the fastest.
        intercept: fit b = Ax + c, with a constant c that the prior leaves free.
        groups: a label for each column, or the size of consecutive groups. The entries of a group
            are zero or not together, and the penalty is the sum of the groups' Euclidean norms.
        joint: the columns of b come from signals that share one support.
        outliers: a few measurements are grossly wrong. The result's `outliers` says which.
        full_system: one run of the method on all the unknowns, from Aᴴb, with no working set and
            no continuation, so that its counts compare with published ones. It needs a weight.
        keep_details: give back the small features that an image prior removed.
        progress: called at every iteration with the share done, from 0 to 1.

    Examples:
        >>> recover(np.eye(4), [3, -0.5, 0, 1], weight=1).x.round(9)
        array([2., 0., 0., 0.])
        >>> recover(np.eye(4), [3, 4, 0.3, 0.4], weight=1, groups=[0, 0, 1, 1]).x.round(5)
        array([2.4, 3.2, 0. , 0. ])
    """
    sides: Any = shape
    options = RecoverOptions(
        weight,
        noise,
        prior,
        sides,
        nonnegative,
        debias,
        tol,
        max_iter,
        method,
        intercept,
        groups=groups,
        joint=joint,
        outliers=outliers,
        full_system=full_system,
        keep_details=keep_details,
    )
    return recover_with(A, b, options, x0, progress)


def recover_with(
    A: Any, b: ArrayLike, options: RecoverOptions, x0: ArrayLike | None, progress: Progress | None
) -> Recovery:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be callable or None, not {type(progress).__name__}")
    linear = unread_linear(A)
    m, n = linear.shape
    given = _measurements(b, m)
    options.check_lengths(n)
    sides: Any = _finite(given, "b").reshape(m, -1).T
    starts = _starts(x0, n, len(sides))
    is_one_problem = given.ndim == 1 or options.joint
    if options.joint and given.ndim == 2:
        sides = [np.ascontiguousarray(sides.T)]
        starts = [None if x0 is None else np.column_stack(starts)]  # type: ignore[arg-type]
    shape = options.shape or (n,)
    if math.prod(shape) != n:
        raise InputError(
            f"shape {shape} holds {math.prod(shape)} values but A has {n} columns; make them equal"
        )
    # Such a run begins with Aᴴb, which shows any NaN in A unless a zero of b hides it.
    if not (options.is_plain_lasso and given.all()):
        require_finite_entries(linear, LARGEST_TO_SQUARE if options.is_sparse else math.inf)
    make_solver = _for_sparse if options.is_sparse else _for_images
    single = _is_single(A, linear, given)
    solver_on: Callable[[Linear], Solver] = partial(
        make_solver, shape=shape, options=options, single=single
    )
    if options.may_be_waveform:
        from csrecover.recovery.waveforms.indirect import SparseOrWaveform

        solver_on = partial(SparseOrWaveform, solver_on, options=options)
    if options.intercept:
        solver_on = partial(_with_intercept, solver_on)
    if options.outliers:
        solver_on = partial(_with_outliers, solver_on, b=given, nonnegative=options.nonnegative)
    if options.is_plain_lasso and are_many(linear, len(sides)):
        shared = _sparse_solver(options, n, single, columns_for_many(linear, len(sides)))
        parts = solve_together(shared, sides, starts, progress)
    else:
        parts = _one_by_one(solver_on(linear), sides, starts, progress)
    result = parts[0] if is_one_problem else side_by_side(parts)
    if np.ndim(options.weight):
        result = replace(result, weight=options.weight)
    if not result.success:
        doubt(ConvergenceWarning(f"recover: {result.message}"))
    return result


def _one_by_one(
    solver: Solver,
    sides: Sequence[Vector],
    starts: Sequence[Vector | None],
    progress: Progress | None,
) -> list[Recovery]:
    parts = []
    for index, (side, start) in enumerate(zip(sides, starts, strict=True)):
        parts.append(solver(side, start, portion(progress, index, len(sides))))
        if progress:
            progress((index + 1) / len(sides))
    return parts


def _with_intercept(solver_on: Callable[[Linear], Solver], linear: Linear) -> Solver:
    if linear.shape[0] < 2:
        raise InputError("an intercept explains a single measurement whole; give more rows")
    centred, forward = solver_on(with_mean_scaled(linear, 0)), in_double(linear).matvec

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        result = centred(mean_scaled(b, 0), x0, progress)
        means = (b - forward(result.x)).mean(axis=0)
        return replace(result, intercept=means if means.ndim else means.item())

    return solver


def _with_outliers(
    solver_on: Callable[[Linear], Solver], linear: Linear, b: Vector, nonnegative: bool
) -> Solver:
    errors = GrossErrors(linear, b, nonnegative)
    return partial(errors.solve, solver_on(errors.linear))


def _sparse_solver(
    options: RecoverOptions, unknowns: int, single: bool, columns: Columns
) -> SparseSolver:
    count = columns.linear.shape[1]
    errors = count - unknowns if options.outliers else 0
    return SparseSolver(
        columns,
        options.penalty(count - errors, errors),
        get_method(DEFAULT_FOR_L1 if options.method is None else options.method),
        weight=1.0 if np.ndim(options.weight) else options.weight,
        noise=None if options.noise is None else float(options.noise),
        debias=options.refits,
        tol=float(options.tol),
        max_iter=MOST_ITERATIONS if options.max_iter is None else int(options.max_iter),
        single=single,
        full_system=bool(options.full_system),
        stops_on_objective=options.stops_on_objective,
    )


def _for_sparse(
    linear: Linear, shape: tuple[int, ...], options: RecoverOptions, single: bool
) -> Solver:
    unknowns = math.prod(shape)
    solver_on = partial(_sparse_solver, options, unknowns, single)
    if options.prior == "wavelet":
        return _in_wavelets(solver_on, linear, shape)
    if options.weight is not None:
        return solver_on(columns_of(linear, rough=True)).run

    def table_on(linear: Linear, kept: Vector) -> Solver:
        own = int(np.count_nonzero(kept < unknowns))
        return TableSolver(solver_on, linear, options.refits, options.intercept, own).run

    # Groups that overlap are made by repeating columns.
    if options.groups is not None:
        return table_on(linear, np.arange(linear.shape[1]))
    return without_repeats(table_on, linear)


def _in_wavelets(
    solver_on: Callable[..., SparseSolver], linear: Linear, shape: tuple[int, ...]
) -> Solver:
    from csrecover.recovery.wavelets import WaveletBasis

    basis, pixels = WaveletBasis(shape), columns_of(linear).linear
    if isinstance(pixels.matrix, np.ndarray):
        composed = from_matrix(np.stack([basis.analyse(row) for row in pixels.matrix], axis=1).T)
    else:
        composed = replace(
            pixels,
            shape=(linear.shape[0], basis.size),
            matvec=lambda c: pixels.matvec(basis.synthesise(c).reshape(-1)),
            rmatvec=lambda y: basis.analyse(pixels.rmatvec(y).astype(np.result_type(y, float))),
            matrix=None,
        )
    run = solver_on(columns_of(composed)).run

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        result = run(b, None if x0 is None else basis.analyse(x0), progress)
        return replace(result, x=basis.synthesise(result.x).reshape(-1))

    return solver


def _for_images(
    linear: Linear, shape: tuple[int, ...], options: RecoverOptions, single: bool
) -> Solver:
    from csrecover.recovery.indirect import recover_image

    image_options, max_iter = options.for_images(), options.max_iter
    name = image_options.get_method().name

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        found = recover_image(
            linear,
            b,
            shape,
            image_options,
            single=single,
            x0=x0,
            max_iter=max_iter,
            progress=progress,
        )
        effort = found.effort
        ran_out = not effort.success and max_iter is not None and effort.nit >= max_iter
        return Recovery(
            x=found.x.reshape(-1),
            success=effort.success,
            weight=math.nan,
            gap=math.nan,
            noise=found.noise,
            method=name,
            nit=effort.nit,
            nfev=effort.nfev,
            history=effort.history,
            message=_UNFINISHED if ran_out else effort.message,
            details=len(found.spots),
        )

    return solver


def _is_single(A: Any, linear: Linear, b: Vector) -> bool:
    """A matrix of integers, such as a mask, leaves the precision to b."""
    whole = linear.matrix is not None and np.dtype(getattr(A, "dtype", float)).kind in "biu"
    return floating(b.dtype).char in "fF" and (whole or linear.dtype.char in "fF")


def _measurements(b: ArrayLike, m: int) -> Vector:
    array = as_numbers(b, "b")
    if array.ndim not in (1, 2) or len(array) != m or array.size == 0:
        cure = "transpose b" if array.shape[1:] == (m,) else "give one value for each row of A"
        raise InputError(f"A has {m} rows but b has shape {array.shape}; {cure}")
    return array


def _finite(array: Vector, name: str) -> Vector:
    if not np.isfinite(array).all():
        cure = "leave those measurements out of A and b" if name == "b" else "give finite values"
        raise InputError(f"{name} holds NaN or infinity; {cure}")
    return array.astype(floating(array.dtype), copy=False)


def _starts(x0: ArrayLike | None, n: int, count: int) -> Sequence[Vector | None]:
    if x0 is None:
        return [None] * count
    start = _finite(as_numbers(x0, "x0"), "x0")
    if start.size == n:
        return [start.reshape(-1)] * count
    if start.shape != (n, count):
        raise InputError(
            f"A has {n} columns but x0 has shape {start.shape}; give one value for each column"
        )
    return list(start.T)
