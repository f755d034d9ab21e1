"""`csrecover.recover`: checks its arguments and hands each right-hand side to a prior."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover.doubts import collecting, doubt
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate, seen_through
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.methods.registry import DEFAULT_FOR_L1, get_method
from csrecover.progress import Progress, portion
from csrecover.recovery.algebra import on_real_vectors, product, scaled_rows
from csrecover.recovery.arguments import FlatProblem, implied_shape
from csrecover.recovery.linear import LARGEST_TO_SQUARE, Linear, Tally, require_finite_entries
from csrecover.recovery.offset import mean_scaled, with_mean_scaled
from csrecover.recovery.recover_options import RecoverOptions
from csrecover.recovery.sparse.batch import are_many, columns_for_many, solve_together
from csrecover.recovery.sparse.choice.automatic import AutomaticSolver
from csrecover.recovery.sparse.columns import Columns, columns_of, in_double
from csrecover.recovery.sparse.outliers import GrossErrors
from csrecover.recovery.sparse.result import Recovery, Solver, side_by_side
from csrecover.recovery.sparse.solver import MOST_ITERATIONS, STOPPED, SparseSolver
from csrecover.recovery.weights import count_variances, equalising

if TYPE_CHECKING:
    from csrecover.recovery.priors.registry import PriorChoice


def recover(
    A: Any,
    b: ArrayLike,
    weight: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    prior: "PriorChoice" = None,
    shape: Sequence[int] | None = None,
    nonnegative: bool = False,
    debias: bool | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    method: str | Method | None = None,
    *,
    axes: str | None = None,
    real: bool = False,
    intercept: bool = False,
    groups: ArrayLike | None = None,
    joint: bool = False,
    outliers: bool = False,
    full_system: bool = False,
    keep_details: bool = True,
    progress: Progress | None = None,
    callback: Callable[[Iterate], object] | None = None,
) -> Recovery:
    """Find a sparse signal or an image x from the measurements b = Ax + noise.

    Args:
        A: an array, a sparse matrix, an `Operator`, a stack of patterns (reading, *shape), an
            operator of SigPy, or anything with `shape`, `matvec` and `rmatvec`.
        b: one value for each row of A, flat or in the shape that A gives them. Several signals
            lie along a last axis.
        weight: if given, x minimises ½‖Ax − b‖² + weight·‖x‖₁. An array gives each entry its
            own weight, and 0 leaves an entry free. If None, the weights are chosen from the data.
        noise: the standard deviation of the noise in b, an array with one for each measurement, or
            "photons" if b holds counts. If None it is estimated.
        prior: "l1" (x itself is sparse), or any that `restore` takes. The default is "patches"
            with a shape of several axes and no weight, and "l1" otherwise.
        shape: the shape of the image whose pixels, in C order, are x. With `(n,)`, x is taken for
            a waveform if that predicts b better than a sparse x does; it then has no gap.
            By default it is the shape that A takes, if A has one.
        nonnegative: x is real and at least zero.
        debias: refit by least squares on the support. By default, only if no weight is given.
        x0: a start, such as the answer for a nearby weight.
        tol: the relative duality gap at which to stop.
        max_iter: the most iterations for each right-hand side.
        method: a registered name or a `Method`; None is the fastest.
        axes: a letter for each axis of x, which chooses its prior: T (time), Z (depth), C (channel
            or spectral band), S (red, green and blue), Y and X.
        real: x is real, although the data are complex.
        intercept: fit b = Ax + c, with a constant c that the prior leaves free.
        groups: a label for each column, or the size of consecutive groups. The entries of a group
            are zero or not together, and the penalty is the sum of the groups' Euclidean norms.
        joint: the columns of b come from signals that share one support. With an image
            prior, they are the channels of one image.
        outliers: a few measurements are grossly wrong. The result's `outliers` says which.
        full_system: one run of the method on all the unknowns, from Aᴴb, with no working set and
            no continuation, so that its counts compare with published ones. It needs a weight.
        keep_details: give back the small features that an image prior removed.
        progress: called at every iteration with the share done, from 0 to 1.
        callback: called as that of `solve` is, with `x` the estimate of the whole signal. It stops
            the run by returning True. An image prior calls it once for each stage.

    Examples:
        >>> recover(np.eye(4), [3, -0.5, 0, 1], weight=1).x.round(9)
        array([2., 0., 0., 0.])
        >>> recover(np.eye(4), [3, 4, 0.3, 0.4], weight=1, groups=[0, 0, 1, 1]).x.round(5)
        array([2.4, 3.2, 0. , 0. ])
    """
    options = RecoverOptions(
        weight=weight,
        noise=noise,  # type: ignore[arg-type]
        prior=prior,
        shape=shape,  # type: ignore[arg-type]
        axes=axes,
        nonnegative=bool(nonnegative),
        real=real,
        debias=debias,
        tol=tol,
        max_iter=max_iter,
        method=method,
        intercept=intercept,
        groups=groups,
        joint=joint,
        outliers=outliers,
        full_system=full_system,
        keep_details=keep_details,
        callback=callback,
    )
    return recover_with(A, b, options, x0, progress)


def recover_with(
    A: Any, b: ArrayLike, options: RecoverOptions, x0: ArrayLike | None, progress: Progress | None
) -> Recovery:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be callable or None, not {type(progress).__name__}")
    tally = Tally()
    problem, shape = FlatProblem.of(A, b, tally), options.shape
    if shape is None and (shape := implied_shape(A)) is not None:
        # SigPy gives a vector the shape (n, 1), which is no picture.
        is_vector = max(shape) == math.prod(shape) and options.axes is None
        options = replace(options, shape=(max(shape),) if is_vector else shape)
    options.check_lengths(problem.linear.shape[1])
    result = _solved(problem, options, problem.starts(x0), progress)
    if not result.success and not result.message.endswith(STOPPED):
        doubt(ConvergenceWarning(f"recover: {result.message}"))
    marks = result.outliers
    return replace(
        result,
        x=np.ascontiguousarray(result.x.real) if options.is_real else result.x,
        weight=options.weight if np.ndim(options.weight) else result.weight,
        outliers=None if marks is None else marks.reshape(*problem.data_shape, *marks.shape[1:]),
        products=tally.products,
        shape=shape,
    )


def _solved(
    problem: FlatProblem,
    options: RecoverOptions,
    starts: Sequence[Vector | None],
    progress: Progress | None,
) -> Recovery:
    linear, b, single = problem.linear, problem.b, problem.is_single
    # A plain lasso begins with Aᴴb, which shows any NaN in A unless a zero of b hides it.
    if not (options.is_plain_lasso and b.all()):
        require_finite_entries(linear, LARGEST_TO_SQUARE if options.is_sparse else math.inf)
    if options.counts_photons and (np.iscomplexobj(b) or b.min() < 0):
        raise InputError(
            'noise="photons" needs counts, but b holds negative or complex values; '
            "give the counts before any background is subtracted"
        )
    if options.real and not options.nonnegative and problem.result_type(False).kind == "c":
        linear = on_real_vectors(linear)
    sides: Any = b.reshape(len(b), -1).T
    variances: Any = [None] * len(sides)
    if options.deviations is not None:
        each = problem.deviations(options.deviations) ** 2
        variances = np.broadcast_to(each.reshape(len(b), -1).T, sides.shape)
    if options.joint and b.ndim == 2:
        sides = [np.ascontiguousarray(b)]
        starts = [None if starts[0] is None else np.column_stack(starts)]  # type: ignore[arg-type]
        variances = [None if options.deviations is None else variances.T]
    if not options.is_sparse:
        from csrecover.recovery.images import ImageSolver

        images = ImageSolver(problem, linear, options)
        parts = _one_by_one([partial(images, each) for each in variances], sides, starts, progress)
    elif options.is_plain_lasso and options.callback is None and are_many(linear, len(sides)):
        columns = columns_for_many(linear, len(sides))
        shared = _sparse_solver(options, linear.shape[1], single, columns)
        parts = solve_together(shared, sides, starts, progress)
    elif options.has_equal_noise:
        solver = _solver(linear, b, options, single)
        parts = _one_by_one([solver] * len(sides), sides, starts, progress)
    else:
        solvers = [partial(_weighted, linear, each, options, single) for each in variances]
        parts = _one_by_one(solvers, sides, starts, progress)
    return parts[0] if b.ndim == 1 or options.joint else side_by_side(parts)


def _solver(
    linear: Linear, b: Vector, options: RecoverOptions, single: bool, ones: Vector | None = None
) -> Solver:
    """For equal noise in all rows. `ones` is what any weighting has made of a constant."""
    solver_on: Callable[[Linear], Solver] = partial(
        _for_sparse, shape=options.shape or linear.shape[1:], options=options, single=single
    )
    if options.may_be_waveform:
        from csrecover.recovery.waveforms.indirect import SparseOrWaveform

        solver_on = partial(SparseOrWaveform, solver_on, options=options)
    if options.intercept:
        solver_on = partial(_with_intercept, solver_on, ones=ones)
    if options.outliers:
        solver_on = partial(_with_outliers, solver_on, b=b, nonnegative=options.nonnegative)
    return solver_on(linear)


def _weighted(
    linear: Linear,
    variances: Vector | None,
    options: RecoverOptions,
    single: bool,
    b: Vector,
    x0: Vector | None,
    progress: Progress | None,
) -> Recovery:
    """A sparse x, by weighted least squares.

    Without `variances`, b holds counts, whose variance is their mean. A first answer predicts
    those means, and gives the weights for the second (iteratively reweighted least squares).
    """

    def solved(variances: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        weights, noise = equalising(variances)
        equal = replace(options, noise=noise, deviations=None, counts_photons=False)
        data = (b.T * weights).T
        found = _solver(scaled_rows(linear, weights), data, equal, single, weights)
        return replace(found(data, x0, progress), noise=float(np.sqrt(variances.mean())))

    if variances is not None:
        return solved(variances, x0, progress)
    with collecting():
        first = solved(count_variances(b), x0, portion(progress, 0, 2))
    means = in_double(linear).matvec(first.x) + first.intercept
    second = solved(count_variances(means), x0, portion(progress, 1, 2))
    return replace(second, nit=first.nit + second.nit, nfev=first.nfev + second.nfev)


def _one_by_one(
    solvers: Sequence[Solver],
    sides: Sequence[Vector],
    starts: Sequence[Vector | None],
    progress: Progress | None,
) -> list[Recovery]:
    parts = []
    for index, (solver, side, start) in enumerate(zip(solvers, sides, starts, strict=True)):
        parts.append(solver(side, start, portion(progress, index, len(sides))))
        if progress:
            progress((index + 1) / len(sides))
    return parts


def _with_intercept(
    solver_on: Callable[[Linear], Solver], linear: Linear, ones: Vector | None
) -> Solver:
    if linear.shape[0] < 2:
        raise InputError("an intercept explains a single measurement whole; give more rows")
    centred, forward = solver_on(with_mean_scaled(linear, 0, ones)), in_double(linear).matvec

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        result = centred(mean_scaled(b, 0, ones), x0, progress)
        left = b - forward(result.x)
        means = left.mean(axis=0) if ones is None else ones @ left / (ones @ ones)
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
    without_errors = seen_through(options.callback, lambda x: x[:unknowns])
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
        callback=without_errors if options.outliers else options.callback,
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
    return AutomaticSolver(
        solver_on,
        linear,
        unknowns,
        debias=options.refits,
        has_intercept=options.intercept,
        # Groups that overlap are made by repeating columns.
        merges_repeats=options.groups is None,
    ).run


def _in_wavelets(
    solver_on: Callable[..., SparseSolver], linear: Linear, shape: tuple[int, ...]
) -> Solver:
    from csrecover.recovery.wavelets import WaveletBasis

    basis, pixels = WaveletBasis(shape), columns_of(linear).linear
    if isinstance(pixels.matrix, np.ndarray):
        composed = pixels.storing(np.stack([basis.analyse(row) for row in pixels.matrix], axis=1).T)
    else:
        synthesis = Linear(
            (linear.shape[1], basis.size),
            np.dtype(float),
            lambda c: basis.synthesise(c).reshape(-1),
            lambda x: basis.analyse(x.astype(np.result_type(x, float))),
        )
        composed = product(pixels, synthesis)
    inner = solver_on(columns_of(composed))
    callback = seen_through(inner.callback, lambda c: basis.synthesise(c).reshape(-1))
    run = replace(inner, callback=callback).run

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        result = run(b, None if x0 is None else basis.analyse(x0), progress)
        return replace(result, x=basis.synthesise(result.x).reshape(-1))

    return solver
