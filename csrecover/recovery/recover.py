"""`csrecover.recover`: checks its arguments and hands each right-hand side to a prior."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.methods.registry import DEFAULT_FOR_L1, get_method
from csrecover.progress import Progress, portion
from csrecover.recovery.linear import Linear, as_linear, as_numbers, floating, from_matrix
from csrecover.recovery.sparse.columns import columns_of
from csrecover.recovery.sparse.result import Recovery, side_by_side
from csrecover.recovery.sparse.solver import SparseSolver

MOST_ITERATIONS = 50_000

Solver: TypeAlias = Callable[[Vector, Vector | None, Progress | None], Recovery]


def recover(
    A: Any,
    b: ArrayLike,
    weight: float | None = None,
    noise: float | None = None,
    prior: str | None = None,
    shape: Sequence[int] | None = None,
    nonnegative: bool = False,
    debias: bool | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    method: str | Method | None = None,
    *,
    progress: Progress | None = None,
) -> Recovery:
    """Find a sparse signal or an image x from the measurements b = Ax + noise.

    Args:
        A: an array, a sparse matrix, or anything with `shape`, `matvec` and `rmatvec`.
        b: one value for each row of A, or a column of them for each of several signals.
        weight: if given, x minimises ½‖Ax − b‖² + weight·‖x‖₁. If None it is chosen.
        noise: the standard deviation of the noise in b. If None it is estimated.
        prior: "l1" (x itself is sparse), "wavelet", "tv", "patches" or "nonlocal". The default
            is "patches" with a 2-D or 3-D shape and no weight, and "l1" otherwise.
        shape: the shape of the image whose pixels, in C order, are x.
        nonnegative: x is real and at least zero.
        debias: refit by least squares on the support. By default, only if no weight is given.
        x0: a start, such as the answer for a nearby weight.
        tol: the relative duality gap at which to stop.
        max_iter: the most iterations for each right-hand side.
        method: a registered name or a `Method`; None is the fastest.
        progress: called at every iteration with the share done, from 0 to 1.

    >>> recover(np.eye(4), [3, -0.5, 0, 1], weight=1).x.round(9)
    array([2., 0., 0., 0.])
    """
    linear = as_linear(A)
    m, n = linear.shape
    given = _measurements(b, m)
    sides = _finite(given, "b").reshape(m, -1).T
    starts = _starts(x0, n, len(sides))
    shape = _shape(shape, n)
    prior = prior_for(prior, shape, weight)
    _check_settings(weight, noise, tol, max_iter, progress)
    weight, noise = (None if value is None else float(value) for value in (weight, noise))
    if prior == "wavelet" and weight is not None and nonnegative:
        raise InputError(
            "the wavelet prior cannot take both weight and nonnegative; "
            'leave one out, or use prior "l1"'
        )
    single = _is_single(A, linear, given)
    solver: Solver
    if prior == "l1" or (prior == "wavelet" and weight is not None):
        task = partial(
            SparseSolver,
            method=get_method(DEFAULT_FOR_L1 if method is None else method),
            weight=weight,
            noise=noise,
            nonnegative=bool(nonnegative),
            debias=weight is None if debias is None else bool(debias),
            tol=float(tol),
            max_iter=MOST_ITERATIONS if max_iter is None else int(max_iter),
            single=single,
        )
        solver = (
            task(columns_of(linear)).run if prior == "l1" else _in_wavelets(task, linear, shape)
        )
    else:
        settings = {"noise": noise, "weight": weight, "nonnegative": nonnegative}
        solver = _for_images(linear, shape, method, prior=prior, max_iter=max_iter, **settings)
    parts = []
    for index, (side, start) in enumerate(zip(sides, starts, strict=True)):
        parts.append(solver(side, start, portion(progress, index, len(sides))))
        if progress:
            progress((index + 1) / len(sides))
    result = parts[0] if given.ndim == 1 else side_by_side(parts)
    if not result.success:
        warnings.warn(_shortfall(parts, tol, max_iter), ConvergenceWarning, stacklevel=2)
    return result


def _in_wavelets(
    task: Callable[..., SparseSolver], linear: Linear, shape: tuple[int, ...]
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
    run = task(columns_of(composed)).run

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        result = run(b, None if x0 is None else basis.analyse(x0), progress)
        return replace(result, x=basis.synthesise(result.x).reshape(-1))

    return solver


def _for_images(
    linear: Linear, shape: tuple[int, ...], method: str | Method | None, **settings: Any
) -> Solver:
    from csrecover.recovery.images.indirect import recover_image

    name = get_method(method).name

    def solver(b: Vector, x0: Vector | None, progress: Progress | None) -> Recovery:
        found = recover_image(linear, b, shape, x0=x0, method=method, progress=progress, **settings)
        return Recovery(
            x=found.x.reshape(-1),
            success=bool(found.success),
            weight=math.nan,
            gap=math.nan,
            noise=found.noise,
            method=name,
            nit=found.nit,
            nfev=found.nfev,
            history=found.history,
        )

    return solver


def _shortfall(parts: list[Recovery], tol: float, max_iter: int | None) -> str:
    failed = [part for part in parts if not part.success]
    first = failed[0]
    subject = "recover" if len(parts) == 1 else f"{len(failed)} of {len(parts)} right-hand sides"
    if first.nit == 0 and first.nfev > 0 and max_iter != 0:
        return f"{subject} stopped, as {first.method} found no acceptable step; try another method"
    if math.isnan(first.gap):
        return f"{subject} stopped before the residual passed; raise max_iter or try another method"
    if first.gap <= tol:
        return f"{subject} reached the iteration limit while choosing the weight; raise max_iter"
    if first.nit >= (MOST_ITERATIONS if max_iter is None else max_iter):
        cure = "at the iteration limit; raise max_iter, tol or the weight"
    else:
        cure = "as it fell no further; raise tol or the weight, or use double precision"
    return f"{subject} stopped with a duality gap of {first.gap:.2g}, above tol = {tol:g}, {cure}"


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


def _shape(shape: Any, n: int) -> tuple[int, ...]:
    if shape is None:
        return (n,)
    sides = tuple(shape) if np.iterable(shape) else (shape,)
    if not (1 <= len(sides) <= 3 and all(isinstance(s, Integral) and int(s) > 0 for s in sides)):
        raise InputError(f"shape must be one to three positive whole numbers, not {shape!r}")
    if math.prod(sides) != n:
        raise InputError(
            f"shape {sides} holds {math.prod(sides)} values but A has {n} columns; make them equal"
        )
    return tuple(map(int, sides))


def prior_for(prior: str | None, shape: tuple[int, ...], weight: float | None) -> str:
    """The prior named, or else the default. A weight asks for the ℓ1 minimiser."""
    if prior is None:
        return "l1" if len(shape) < 2 or weight is not None else "patches"
    if prior != "l1":
        # Imported late: the image priors load much that plain ℓ1 never needs.
        from csrecover.recovery.priors.registry import PRIORS

        names = ["l1", *PRIORS]
        if prior not in names:
            raise InputError(f"no prior is named {prior!r}; choose from {', '.join(names)}")
    return prior


def _check_settings(weight: Any, noise: Any, tol: Any, max_iter: Any, progress: Any) -> None:
    if weight is not None and not (isinstance(weight, Real) and 0 < float(weight) < math.inf):
        raise InputError(
            f"weight must be a positive number, not {weight!r}; leave it out to choose"
        )
    if noise is not None and not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
        raise InputError(f"noise must be a standard deviation, zero or more, not {noise!r}")
    if not (isinstance(tol, Real) and 0 < float(tol) < math.inf):
        raise InputError(f"tol must be a positive number such as 1e-6, not {tol!r}")
    whole = isinstance(max_iter, Real) and float(max_iter) >= 0 and max_iter % 1 == 0
    if not (max_iter is None or whole):
        raise InputError(f"max_iter must be a whole number, zero or more, not {max_iter!r}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be callable or None, not {type(progress).__name__}")
