"""Gabor frames: short-time Fourier transforms of signals and of 2-D sections, real or complex."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from csrecover.arrays import Array

# So many windows cover each sample, along each side. Squares of Hann windows then add up evenly.
OVERLAP = 4


@dataclass(frozen=True, eq=False)
class Gabor:
    """A tight frame for periodic arrays of shape (channels, *sides): `synthesise` undoes `analyse`.

    Coefficients have shape (channels, *positions, *frequencies), and white noise keeps its
    deviation in them. A window as long as its side is flat: the plain Fourier transform.

    Attributes:
        windows: the length of the Hann window along each side. It is a multiple of `OVERLAP`, and
            the side is a multiple of their quotient, the hop.
        positions: for a signal, the only windows that are computed. Synthesis is then right only
            at samples that lie in no other window.
    """

    sides: tuple[int, ...]
    windows: tuple[int, ...]
    is_complex: bool
    positions: Array | None = None

    @classmethod
    def around(cls, sides: tuple[int, ...], windows: tuple[int, ...], is_complex: bool) -> "Gabor":
        """With room after each side, so that no window joins its ends.

        A window that would cover its side becomes the Fourier transform of twice that length.
        """
        room = tuple(map(_with_room, sides, windows))
        pairs = zip(sides, windows, room, strict=True)
        lengths = tuple(window if window < side else whole for side, window, whole in pairs)
        return _shared(room, lengths, is_complex)

    def touching(self, wanted: Array) -> "Gabor":
        """Only the windows that hold a `wanted` sample, if that saves any work."""
        if len(self.sides) > 1 or not self._tapered:
            return self
        hops = wanted.reshape(-1, self.hops[0]).any(1)
        is_touched = np.any([np.roll(hops, -shift) for shift in range(OVERLAP)], 0)
        return self if is_touched.all() else replace(self, positions=np.flatnonzero(is_touched))

    def analyse(self, x: Array) -> Array:
        for axis, window, hop in self._tapered:
            x = np.concatenate([x, x[_along(axis, slice(window - hop))]], axis)
        # A view of the windows. NumPy's helpers for that take as long as the rest on short signals.
        x = np.ascontiguousarray(x)
        steps = [hop * stride for hop, stride in zip(self.hops, x.strides[1:], strict=True)]
        shape, strides = (len(x), *self._counts), (x.strides[0], *steps, *x.strides[1:])
        view = np.ndarray(shape, x.dtype, x, 0, strides)
        pieces = (view if self.positions is None else view[:, self.positions]) * self.taper
        if len(self.sides) == 1:
            return (fft.fft if self.is_complex else fft.rfft)(pieces, overwrite_x=True)
        return (fft.fft2 if self.is_complex else fft.rfft2)(pieces, overwrite_x=True)

    def synthesise(self, coefficients: Array) -> Array:
        """Overwrites its argument."""
        if len(self.sides) == 1:
            inverse = fft.ifft if self.is_complex else fft.irfft
            pieces = inverse(coefficients, self.windows[0], overwrite_x=True)
            pieces *= self._dual_taper
            return _overlap_add(pieces, self.hops[0], self._counts[0], self.positions)
        inverse = fft.ifft2 if self.is_complex else fft.irfft2
        pieces = inverse(coefficients, self.windows, overwrite_x=True)
        pieces *= self._dual_taper
        rows = _overlap_add(pieces.swapaxes(2, 3), self.hops[1], self._counts[1])
        return _overlap_add(np.moveaxis(rows, 3, 1), self.hops[0], self._counts[0]).swapaxes(1, 2)

    @cached_property
    def _counts(self) -> tuple[int, ...]:
        """Of the positions along each side, and then of the samples in a window."""
        positions = [side // hop for side, hop in zip(self.sides, self.hops, strict=True)]
        return *positions, *self.windows

    @cached_property
    def hops(self) -> tuple[int, ...]:
        pairs = zip(self.windows, self.sides, strict=True)
        return tuple(side if window == side else window // OVERLAP for window, side in pairs)

    @cached_property
    def _tapered(self) -> list[tuple[int, int, int]]:
        axes = enumerate(zip(self.windows, self.hops, strict=True), 1)
        return [(axis, window, hop) for axis, (window, hop) in axes if hop < window]

    @cached_property
    def taper(self) -> Array:
        """The window, with a norm of 1."""
        taper = np.ones(())
        for window, hop in zip(self.windows, self.hops, strict=True):
            taper = np.multiply.outer(taper, hann(window) if hop < window else np.ones(window))
        return (taper / np.linalg.norm(taper)).astype(np.float32)

    @cached_property
    def _dual_taper(self) -> Array:
        return self.taper * np.float32(np.prod(self.hops))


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


def power_of(coefficients: Array) -> Array:
    return np.square(np.abs(coefficients))


def corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(map(slice, shape))


def _along(axis: int, part: slice) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, part)


def _overlap_add(pieces: Array, hop: int, count: int, positions: Array | None = None) -> Array:
    """Merges the last two axes: of `count` positions, or only of those given, and of samples."""
    *others, _, window = pieces.shape
    if window == hop:
        return pieces.reshape(*others, -1)
    parts = pieces.reshape(*others, -1, OVERLAP, hop)
    total = np.zeros((*others, count + OVERLAP - 1, hop), pieces.dtype)
    for shift in range(OVERLAP):
        places = slice(shift, shift + count) if positions is None else positions + shift
        total[..., places, :] += parts[..., shift, :]
    # The frame is periodic.
    total[..., : OVERLAP - 1, :] += total[..., count:, :]
    return total[..., :count, :].reshape(*others, -1)
