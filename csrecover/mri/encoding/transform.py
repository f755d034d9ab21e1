"""The Fourier transform from one coil's image to its samples: the interface, and the grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from csrecover.arrays import Array
from csrecover.recovery.conjugate_gradients import conjugate_gradients

# The longest side of the calibration region that maps are found from, which is BART's default.
CENTRE_SIDE = 24
# Conjugate gradients stop once their residual has fallen to this share, which is rounding.
_CONVERGED = 1e-5


def to_images(kspace: Array, axes: Sequence[int] | None = None) -> Array:
    """Each coil's image, from centred k-space. By default, the axes are (coil, *space)."""
    axes = axes or range(1, kspace.ndim)
    return fft.fftshift(fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def to_kspace(images: Array, axes: Sequence[int] | None = None) -> Array:
    axes = axes or range(1, images.ndim)
    return fft.fftshift(fft.fftn(fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


def sampled_in(kspace: Array) -> Array:
    """Where any coil has a value."""
    return np.asarray(kspace.any(0))


def middle(shape: tuple[int, ...], sides: tuple[int, ...]) -> tuple[slice, ...]:
    """The block of these sides whose centre, at `side // 2`, is the array's."""
    starts = [size // 2 - side // 2 for size, side in zip(shape, sides, strict=True)]
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))


class Transform(ABC):
    """A linear map of norm at most 1 from an image of `shape` to a vector of data."""

    shape: tuple[int, ...]
    # The share of k-space that the samples cover.
    density: float
    # The noise in that share, for noise of 1 in each sample.
    noise_gain: float = 1.0

    @property
    def space(self) -> tuple[int, ...]:
        """The sides of one frame."""
        return self.shape

    @abstractmethod
    def forward(self, image: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, data: Array) -> Array: ...

    @abstractmethod
    def data(self, samples: Array) -> Array:
        """Measured samples, with axes (coil, sample), in the form that `forward` gives."""

    @abstractmethod
    def centre(self, samples: Array) -> Array:
        """The largest full block at the middle of each coil's k-space, up to `CENTRE_SIDE`."""

    @abstractmethod
    def only(self, chosen: Array) -> "Transform":
        """The transform to some of the samples, which keep their weights."""

    def invert(self, data: Array) -> Array:
        """The smallest image that has these data."""
        return self.adjoint(data)


class Grid(Transform):
    """Cartesian samples, where `sampled` is true in centred k-space.

    The data differ from the samples by a unitary map, which spares each product its shifts, and
    its transform along any axis that is sampled in full.
    """

    def __init__(self, sampled: Array, is_series: bool = False) -> None:
        """A series has its frames first. That serves `forward` and `adjoint` only."""
        self.sampled, self.shape, self.density = sampled, sampled.shape, float(sampled.mean())
        space = range(is_series - sampled.ndim, 0)
        self.axes = [a for a in space if (sampled != sampled.take([0], a)).any()]
        self._indices = np.flatnonzero(fft.ifftshift(sampled, space))

    def forward(self, image: Array) -> Array:
        return fft.fftn(image, axes=self.axes, norm="ortho").take(self._indices)

    def adjoint(self, data: Array) -> Array:
        spectrum = np.zeros(self.shape, data.dtype)
        spectrum.reshape(-1)[self._indices] = data
        return fft.ifftn(spectrum, axes=self.axes, norm="ortho", overwrite_x=True)

    def data(self, samples: Array) -> Array:
        return np.stack([self.forward(to_images(self.placed(coil[None]))[0]) for coil in samples])

    def centre(self, samples: Array) -> Array:
        return self.placed(samples)[:, *full_block(self.sampled)].copy()

    def only(self, chosen: Array) -> "Grid":
        return Grid(self.placed(chosen[None])[0])

    def placed(self, samples: Array) -> Array:
        kspace = np.zeros((len(samples), *self.shape), samples.dtype)
        kspace[:, self.sampled] = samples
        return kspace


def full_block(sampled: Array) -> tuple[slice, ...]:
    """Grown from the centre, a face at a time, so that partial Fourier may leave it lopsided."""
    block = [slice(size // 2, size // 2 + 1) for size in sampled.shape]
    for _ in range(CENTRE_SIDE):
        for axis, size in enumerate(sampled.shape):
            for before, after in ((1, 0), (0, 1)):
                span = slice(
                    max(block[axis].start - before, 0), min(block[axis].stop + after, size)
                )
                grown = [*block[:axis], span, *block[axis + 1 :]]
                if span.stop - span.start <= CENTRE_SIDE and sampled[*grown].all():
                    block = grown
    return tuple(block)


def least_squares(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    data: Array,
    steps: int,
) -> Array:
    """A few conjugate gradients on the normal equations. Stopping early keeps the noise down."""
    return conjugate_gradients(
        lambda image: adjoint(forward(image)), adjoint(data), max_steps=steps, rtol=_CONVERGED
    ).x
