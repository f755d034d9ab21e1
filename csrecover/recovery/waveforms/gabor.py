"""Gabor frames: windowed Fourier transforms of signals and of 2-D sections, real or complex."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from csrecover.arrays import Array

# So many windows cover each sample, along each side. Squares of Hann windows then add up evenly.
OVERLAP = 4


@dataclass(frozen=True)
class Gabor:
    """A tight frame for periodic arrays of shape (channels, *sides): `synthesise` undoes `analyse`.

    Coefficients have shape (channels, *positions, *frequencies), and white noise keeps its
    deviation in them. A window as long as its side is flat: the plain Fourier transform.

    Attributes:
        windows: the length of the Hann window along each side. It is a multiple of `OVERLAP`, and
            the side is a multiple of their quotient, the hop.
    """

    sides: tuple[int, ...]
    windows: tuple[int, ...]
    is_complex: bool

    @classmethod
    def around(cls, sides: tuple[int, ...], windows: tuple[int, ...], is_complex: bool) -> "Gabor":
        """With room after each side, so that no window joins its ends.

        A window that would cover its side becomes the Fourier transform of twice that length.
        """
        room = tuple(map(_with_room, sides, windows))
        pairs = zip(sides, windows, room, strict=True)
        lengths = tuple(window if window < side else whole for side, window, whole in pairs)
        return _shared(room, lengths, is_complex)

    def analyse(self, x: Array) -> Array:
        for axis, window, hop in self._tapered:
            x = np.concatenate([x, x[_along(axis, slice(window - hop))]], axis)
        pieces = sliding_window_view(x, self.windows, tuple(range(1, x.ndim)))
        pieces = pieces[:, *(slice(None, None, hop) for hop in self.hops)] * self._taper
        transform = fft.fftn if self.is_complex else fft.rfftn
        return transform(pieces, axes=self._frequency_axes, overwrite_x=True)

    def synthesise(self, coefficients: Array) -> Array:
        """Overwrites its argument."""
        transform = fft.ifftn if self.is_complex else fft.irfftn
        pieces = transform(coefficients, self.windows, self._frequency_axes, overwrite_x=True)
        pieces *= self._dual_taper
        for axis in range(len(self.sides), 0, -1):
            pieces = _overlap_add(pieces, axis, self.hops[axis - 1])
        return pieces

    @cached_property
    def hops(self) -> tuple[int, ...]:
        pairs = zip(self.windows, self.sides, strict=True)
        return tuple(side if window == side else window // OVERLAP for window, side in pairs)

    @cached_property
    def _tapered(self) -> list[tuple[int, int, int]]:
        axes = enumerate(zip(self.windows, self.hops, strict=True), 1)
        return [(axis, window, hop) for axis, (window, hop) in axes if hop < window]

    @property
    def _frequency_axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.sides), 0))

    @cached_property
    def _taper(self) -> Array:
        taper = np.ones(())
        for window, hop in zip(self.windows, self.hops, strict=True):
            taper = np.multiply.outer(taper, hann(window) if hop < window else np.ones(window))
        return (taper / np.linalg.norm(taper)).astype(np.float32)

    @cached_property
    def _dual_taper(self) -> Array:
        return self._taper * np.float32(np.prod(self.hops))


@lru_cache(32)
def _shared(sides: tuple[int, ...], windows: tuple[int, ...], is_complex: bool) -> Gabor:
    """So that tapers are computed once."""
    return Gabor(sides, windows, is_complex)


def _with_room(side: int, window: int) -> int:
    if window >= side:
        return fft.next_fast_len(2 * side, real=True)
    hop = window // OVERLAP
    return -(-side // hop) * hop + window


def padded(x: Array, sides: tuple[int, ...], value: float = 0) -> Array:
    result = np.full((len(x), *sides), value, x.dtype)
    result[corner(x.shape)] = x
    return result


def hann(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(map(slice, shape))


def _along(axis: int, part: slice) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, part)


def _overlap_add(pieces: Array, axis: int, hop: int) -> Array:
    """Merge the positions along `axis` with the samples along the last axis."""
    pieces = np.moveaxis(pieces, axis, -2)
    total = pieces[..., :hop].copy()
    for shift in range(1, pieces.shape[-1] // hop):
        part = pieces[..., shift * hop : (shift + 1) * hop]
        total[..., shift:, :] += part[..., :-shift, :]
        total[..., :shift, :] += part[..., -shift:, :]
    return np.moveaxis(total.reshape(*total.shape[:-2], -1), -1, axis)
