"""Simulated damage to a clean image, and its repair, for comparing methods."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.imaging.blur.kernels import as_kernel
from csrecover.imaging.restore import Restoration, restore
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import DEFAULT_PRIOR, PriorChoice, prior_name
from csrecover.recovery.recover import recover

# Non-zeros in each column of the sensing matrix. Chosen by hand: with 8, sparse binary matrices
# recover about as well as dense ones (Berinde and Indyk, 2008).
_MEASUREMENTS_PER_PIXEL = 8


@dataclass(frozen=True, eq=False)
class Damaged:
    """An observation, with what its owner would know of it: never the noise level.

    With a `matrix`, `observed` holds measurements, in a column for each channel of a colour image.
    Channels, if there are any, are the last axis of `shape`. `steps` tells in words what was done.
    """

    observed: Array
    shape: tuple[int, ...]
    channel_axis: int | None
    kernel: Array | None = None
    missing: Array | None = None
    matrix: Any = None
    steps: tuple[str, ...] = ()

    @property
    def sides(self) -> tuple[int, ...]:
        return self.shape[: self.channel_axis]

    def linear_system(self) -> tuple[LinearOperator, Array]:
        """A and b, with a column of b for each channel, for solvers that take only those."""
        if self.matrix is not None:
            return aslinearoperator(self.matrix), self.observed
        sides, kernel = self.sides, self.kernel
        kernel = np.ones((1,) * len(sides)) if kernel is None else kernel
        known = np.ones(sides, bool) if self.missing is None else ~self.missing
        sources = _mirrored(np.arange(known.size).reshape(sides), kernel).ravel()

        def adjoint(values: Array) -> Array:
            image = np.zeros(sides)
            image[known] = values.ravel()
            return np.bincount(sources, signal.fftconvolve(image, np.flip(kernel)).ravel())

        A = LinearOperator(
            (np.count_nonzero(known), known.size),
            lambda x: _blurred(x.reshape(sides), kernel)[known],
            adjoint,
            dtype=float,
        )
        return A, self.observed[known].astype(float)

    def repair(
        self,
        method: str | Method | None,
        prior: PriorChoice = None,
        progress: Progress | None = None,
    ) -> Restoration:
        if self.matrix is None:
            return restore(
                self.observed,
                blur=self.kernel,
                missing=self.missing,
                channel_axis=self.channel_axis,
                prior=prior,
                method=method,
                progress=progress,
            )
        prior = prior or DEFAULT_PRIOR
        sides = self.sides
        found = recover(
            self.matrix, self.observed, prior=prior, shape=sides, method=method, progress=progress
        )
        return Restoration(
            image=found.x.reshape(self.shape),
            success=found.success,
            noise=float(np.mean(found.noise)),
            nit=found.nit,
            nfev=found.nfev,
            method=found.method,
            prior=prior_name(prior),
            history=found.history,
            message=found.message,
        )

    def picture(self) -> Array:
        """Something to look at: for measurements, their back-projection."""
        if self.matrix is None:
            return self.observed
        return (self.matrix.T @ self.observed).reshape(self.shape)


def damage(
    clean: Array,
    has_channels: bool = False,
    *,
    noise: float = 0.0,
    blur: ArrayLike | str | None = None,
    drop: float | None = None,
    sample: float | None = None,
    seed: int = 0,
) -> Damaged:
    """Blur, add white noise and drop some pixels; or take `sample` measurements a pixel."""
    _check(noise, blur, drop, sample)
    if not np.isfinite(clean).all() or np.iscomplexobj(clean):
        raise InputError("the image holds NaN, infinity or complex values; give a clean, real one")
    rng = np.random.default_rng(seed)
    channel_axis = -1 if has_channels else None
    sides, values = clean.shape[:channel_axis], clean.astype(float)
    kernel = missing = matrix = None
    steps = []
    if sample is not None:
        matrix = _random_signs(int(np.prod(sides)), sample, rng)
        values = matrix @ values.reshape(-1, *clean.shape[len(sides) :])
        steps.append(
            f"measured by a sparse matrix of {matrix.shape[0]} rows, with "
            f"{_MEASUREMENTS_PER_PIXEL} random signs in each column"
        )
    if blur is not None:
        kernel = as_kernel(blur, len(sides))
        values = _blurred(values, kernel[..., None] if has_channels else kernel)
        size = "×".join(map(str, kernel.shape))
        named = f"the kernel {blur} ({size})" if isinstance(blur, str) else f"a {size} kernel"
        steps.append(f"blurred by {named} with a mirrored boundary")
    values = values + noise * rng.standard_normal(values.shape)
    if noise:
        steps.append(f"given white Gaussian noise of standard deviation {noise:g}")
    if drop:
        steps.append(f"stripped of {100 * drop:g}% of its pixels at random")
        missing = rng.random(sides) < drop
        values[missing] = 0
    return Damaged(values, clean.shape, channel_axis, kernel, missing, matrix, tuple(steps))


@cache
def load_compiled() -> None:
    """Compile or load the patch priors now, so that the first timed repair does not pay for it."""
    restore(np.eye(16), noise=0.1)


def _check(noise: float, blur: object, drop: float | None, sample: float | None) -> None:
    if not 0 <= noise < np.inf:
        raise InputError(f"--noise is a standard deviation, so 0 or more, not {noise}")
    if drop is not None and not 0 <= drop < 1:
        raise InputError(f"--drop is a share from 0 to below 1, such as 0.5, not {drop}")
    if sample is not None and not 0 < sample <= 1:
        raise InputError(f"--sample is a share above 0 and up to 1, such as 0.25, not {sample}")
    if sample is not None and (blur is not None or drop):
        raise InputError(
            "--sample replaces pixels by measurements; use it without --blur or --drop"
        )


def _blurred(values: Array, kernel: Array) -> Array:
    return signal.fftconvolve(_mirrored(values, kernel), kernel, "valid")


def _mirrored(values: Array, kernel: Array) -> Array:
    """The scene past the frame is taken to be its mirror image."""
    return np.pad(values, [(side - 1 - side // 2, side // 2) for side in kernel.shape], "symmetric")


def _random_signs(pixels: int, share: float, rng: np.random.Generator) -> Any:
    """Each pixel enters a few measurements with a random sign, so the matrix fits in a file."""
    rows = max(round(share * pixels), 1)
    # Dealing the pixels out evenly keeps the rows alike, and the matrix well conditioned.
    where = np.concatenate([rng.permutation(pixels) % rows for _ in range(_MEASUREMENTS_PER_PIXEL)])
    signs = rng.choice([-1.0, 1.0], len(where)) * (share / _MEASUREMENTS_PER_PIXEL) ** 0.5
    columns = np.tile(np.arange(pixels), _MEASUREMENTS_PER_PIXEL)
    return sparse.csc_array((signs, (where, columns)), shape=(rows, pixels))
