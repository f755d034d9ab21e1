"""Gabor frames: short-time Fourier transforms of signals and of 2-D sections, real or complex."""

from dataclasses import dataclass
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
        pieces = self.pieces(x) * self.taper
        if len(self.sides) == 1:
            return (fft.fft if self.is_complex else fft.rfft)(pieces, overwrite_x=True)
        return (fft.fft2 if self.is_complex else fft.rfft2)(pieces, overwrite_x=True)

    def pieces(self, x: Array) -> Array:
        """A view of the samples under each window."""
        for axis, window, hop in self._tapered:
            x = np.concatenate([x, x[_along(axis, slice(window - hop))]], axis)
        # NumPy's helpers for such a view take as long as the transform of a short signal.
        x = np.ascontiguousarray(x)
        steps = [hop * stride for hop, stride in zip(self.hops, x.strides[1:], strict=True)]
        shape, strides = (len(x), *self._counts), (x.strides[0], *steps, *x.strides[1:])
        return np.ndarray(shape, x.dtype, x, 0, strides)

    def synthesise(self, coefficients: Array) -> Array:
        """Overwrites its argument."""
        if len(self.sides) == 1:
            inverse = fft.ifft if self.is_complex else fft.irfft
            pieces = inverse(coefficients, self.windows[0], overwrite_x=True)
            pieces *= self._dual_taper
            return _overlap_add(pieces, self.hops[0])
        inverse = fft.ifft2 if self.is_complex else fft.irfft2
        pieces = inverse(coefficients, self.windows, overwrite_x=True)
        pieces *= self._dual_taper
        rows = _overlap_add(pieces.swapaxes(2, 3), self.hops[1])
        return _overlap_add(np.moveaxis(rows, 3, 1), self.hops[0]).swapaxes(1, 2)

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


class PartialGabor:
    """The windows of a signal's tapered frame that hold some `wanted` samples.

    It analyses signals that differ from x only at those samples, and synthesises only those.
    """

    def __init__(self, frame: Gabor, wanted: Array, x: Array) -> None:
        (hop,), (side,), self._places = frame.hops, frame.sides, np.flatnonzero(wanted)
        shifts = np.arange(OVERLAP)[:, None]
        holders = (self._places // hop - shifts) % (side // hop)
        positions, rows = np.unique(holders, return_inverse=True)
        offsets = self._places % hop + shifts * hop
        self._index = rows.reshape(offsets.shape) * frame.windows[0] + offsets
        self._frame, self._weights = frame, frame.taper[offsets]
        self._pieces = np.ascontiguousarray(frame.pieces(x)[:, positions]) * frame.taper

    def analyse(self, x: Array) -> Array:
        self._pieces.reshape(len(x), -1)[:, self._index] = x[:, None, self._places] * self._weights
        return (fft.fft if self._frame.is_complex else fft.rfft)(self._pieces)

    def synthesise(self, coefficients: Array) -> Array:
        """Overwrites its argument. The other samples of the result are undefined."""
        frame, inverse = self._frame, fft.ifft if self._frame.is_complex else fft.irfft
        pieces = inverse(coefficients, frame.windows[0], overwrite_x=True)
        parts = pieces.reshape(len(pieces), -1)[:, self._index] * self._weights
        x = np.empty((len(pieces), *frame.sides), pieces.dtype)
        x[:, self._places] = frame.hops[0] * parts.sum(1)
        return x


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


def _overlap_add(pieces: Array, hop: int) -> Array:
    """Merges the last two axes, of positions and of samples."""
    *others, count, window = pieces.shape
    if window == hop:
        return pieces.reshape(*others, -1)
    parts = pieces.reshape(*others, -1, OVERLAP, hop)
    total = np.zeros((*others, count + OVERLAP - 1, hop), pieces.dtype)
    for shift in range(OVERLAP):
        total[..., shift : shift + count, :] += parts[..., shift, :]
    # The frame is periodic.
    total[..., : OVERLAP - 1, :] += total[..., count:, :]
    return total[..., :count, :].reshape(*others, -1)
