"""Samples off the grid: the non-uniform Fourier transform, weighted by their density."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.mri.encoding.transform import (
    CENTRE_SIDE,
    Transform,
    least_squares,
    middle,
    to_kspace,
)
from csrecover.recovery.threads import map_in_threads

# The transform's relative error, far below any scan's noise. It allows a grid 1.25 times as fine.
_ACCURACY = 1e-3
# Rounds of Pipe and Menon's iteration. Chosen by hand, as are the constants below.
_DENSITY_ROUNDS = 6
# Rounds of the power iteration for the norm.
_NORM_ROUNDS = 10
# Conjugate gradients towards the smallest image that has some data.
_INVERSE_STEPS = 4
# Cells by which the fitted centre is widened on each side, since samples at its edge see beyond it.
_CENTRE_MARGIN = 6
# Conjugate gradients in that fit.
_CENTRE_STEPS = 20
# The share of a random k-space's energy that the fit may miss, in a block that counts as full.
_MOST_MISSED = 0.05


class Nufft:
    """The orthonormal Fourier sum of an image at points in cycles per field of view."""

    def __init__(self, points: Array, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._radians = np.ascontiguousarray((2 * np.pi * points / shape).T, np.float32)
        self._scale = np.float32(math.prod(shape) ** -0.5)
        # A plan serves one thread at a time. finufft's own threads would add in a varying order.
        self._idle: dict[int, SimpleQueue[Any]] = {1: SimpleQueue(), 2: SimpleQueue()}

    def forward(self, image: Array) -> Array:
        if not self._radians.size:
            return np.zeros(0, np.complex64)
        return self._execute(2, -1, image) * self._scale

    def adjoint(self, samples: Array) -> Array:
        return self._execute(1, +1, samples * self._scale)

    def _execute(self, kind: int, sign: int, values: Array) -> Array:
        import finufft

        try:
            plan = self._idle[kind].get_nowait()
        except Empty:
            with _reporting_memory():
                plan = finufft.Plan(
                    kind, self.shape, 1, _ACCURACY, sign, "complex64", nthreads=1, upsampfac=1.25
                )
                plan.setpts(*self._radians)
        with _reporting_memory():
            result = plan.execute(np.ascontiguousarray(values, np.complex64))
        self._idle[kind].put(plan)
        return result


@contextmanager
def _reporting_memory() -> Iterator[None]:
    """finufft reports a failed allocation as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        if "alloc" in str(error).lower():
            raise MemoryError(str(error)) from error
        raise


class Trajectory(Transform):
    """Samples at `points`, each times the root of its density weight, which evens out k-space."""

    def __init__(self, points: Array, shape: tuple[int, ...]) -> None:
        self.points, self.shape = points, shape
        self._nufft = Nufft(points, shape)
        weights = density_weights(points, shape)
        self.density = min(float(weights.sum()) / math.prod(shape), 1.0)
        self.noise_gain = float(np.sqrt((weights**2).sum() / weights.sum()))
        self._roots = np.sqrt(weights)
        self._roots /= self._norm()

    def forward(self, image: Array) -> Array:
        return self._nufft.forward(image) * self._roots

    def adjoint(self, data: Array) -> Array:
        return self._nufft.adjoint(data * self._roots)

    def data(self, samples: Array) -> Array:
        return samples * self._roots

    def invert(self, data: Array, steps: int = _INVERSE_STEPS) -> Array:
        return least_squares(self.forward, self.adjoint, data, steps)

    def centre(self, samples: Array) -> Array:
        return fitted_centre(samples, self.points, self.shape)

    def only(self, chosen: Array) -> "Trajectory":
        some = copy.copy(self)
        some.points, some._roots = self.points[chosen], self._roots[chosen]
        some._nufft = Nufft(some.points, self.shape)
        return some

    def _norm(self) -> float:
        """By power iteration, which errs low, so with 2% to spare."""
        image = _random_image(self.shape)
        for _ in range(_NORM_ROUNDS):
            image = self.adjoint(self.forward(image / np.linalg.norm(image)))
        return 1.02 * float(np.linalg.norm(image)) ** 0.5


def fitted_centre(samples: Array, points: Array, sides: tuple[int, ...]) -> Array:
    """The middle of k-space, fitted to the nearest samples, as far as they recover a random one."""
    shape = tuple(min(CENTRE_SIDE + 2 * _CENTRE_MARGIN, size) for size in sides)
    near = (np.abs(points) <= np.array(shape) / 2).all(1)
    if not near.any():
        return np.zeros((len(samples), *(1,) * len(shape)), samples.dtype)
    coarse, probe = Trajectory(points[near], shape), _random_image(shape)
    data = [coarse.forward(probe), *coarse.data(samples[:, near])]
    images = np.stack(list(map_in_threads(lambda y: coarse.invert(y, _CENTRE_STEPS), data)))
    missed = np.abs(to_kspace(images[:1] - probe)[0]) ** 2
    for side in range(CENTRE_SIDE, 0, -1):
        block = middle(shape, tuple(min(side, size) for size in shape))
        if missed[block].mean() <= _MOST_MISSED:
            break
    return to_kspace(images[1:])[:, *block]


def density_weights(points: Array, shape: tuple[int, ...]) -> Array:
    """The area of k-space that each point stands for, at most 1 (Pipe and Menon, MRM 41, 1999).

    The kernel is the squared overlap of two samples: the transform of a triangle twice as wide as
    the image. So a full grid has weights of 1, as has a point with no neighbours.
    """
    wide = Nufft(2 * points, tuple(2 * size for size in shape))
    triangles = [2 - 2 * np.abs(np.arange(-size, size, dtype=np.float32)) / size for size in shape]
    window = reduce(np.multiply.outer, triangles)
    weights = np.ones(len(points), np.float32)
    for _ in range(_DENSITY_ROUNDS):
        weights /= np.abs(wide.forward(window * wide.adjoint(weights)))
    return weights


def _random_image(shape: tuple[int, ...]) -> Array:
    """Of modulus 1, and the same on every call."""
    return np.exp(2j * np.pi * np.random.default_rng(0).random(shape, np.float32))
