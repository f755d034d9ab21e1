"""Sensitivity maps from the centre of k-space, by ESPIRiT (Uecker et al., MRM 71, 2014).

Maps have axes (set, coil, *space). At each pixel the sets are orthogonal, and of norm at most 1.
A threshold with no other source was chosen by hand.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from csrecover.arrays import Array
from csrecover.errors import InputError

# The narrowest calibration region, which is twice the smallest kernel.
_FEWEST_LINES = 6
# The longest side of a kernel, in 2-D and 3-D. The paper has 6.
_KERNEL_SIDE = {2: 6, 3: 4}
# The largest share of the calibration region's side that a kernel may span.
_KERNEL_SHARE = 0.45
# Pixels a side at which the eigenvectors are computed, in 2-D and 3-D. They are then interpolated.
_GRID_SIDE = {2: 64, 3: 24}
# A share of the largest singular value. Smaller ones are left out. tuning/mri.py varies it.
_LEAST_SINGULAR = 0.02
# However noisy the calibration region, singular values down to this share are kept.
_SURE_SINGULAR = 0.1
# The eigenvalues between which the first set of maps fades in. tuning/mri.py varies them.
_FIRST_FADE = (0.85, 0.95)
# The same for the second set.
_SECOND_FADE = (0.9, 0.97)
# Shares of the coarse image's peak between which the first set fades in, whatever its eigenvalue.
_BRIGHT_FADE = (0.05, 0.1)
# The least share of the signal's energy for which a second set is worth its cost.
_LEAST_SECOND = 1e-3
# Principal components over time that are kept of a series' calibration regions.
_MOST_COMPONENTS = 4
# A map that keeps less than this share of its length after Gram–Schmidt is rounding.
_VANISHED = 1e-4


def check_centre(sides: tuple[int, ...], shape: tuple[int, ...]) -> None:
    """Refuse a full block of k-space that is too narrow for maps."""
    if not holds_maps(sides, shape):
        raise InputError(
            f"coil maps need a fully sampled centre of k-space at least {_FEWEST_LINES} wide, and "
            f"this one is {'×'.join(map(str, sides))}; give maps, or check that k-space is centred"
        )


def holds_maps(sides: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return all(side >= min(_FEWEST_LINES, size) for side, size in zip(sides, shape, strict=True))


def estimate_maps(centres: Array, shape: tuple[int, ...], noise: float) -> Array:
    """One set, or two where parts of the body overlap. They take up the image's coarse phase.

    `centres` are the middle of k-space in one or more frames, as (frame, coil, *block).
    """
    sides = centres.shape[2:]
    check_centre(sides, shape)
    centres = _over_time(centres)
    grid = tuple(min(_GRID_SIDE[len(shape)], size) for size in shape)
    projections = _on_grid(_kernel_products(centres, noise), grid)
    values, vectors = np.linalg.eigh(np.moveaxis(projections, (0, 1), (-2, -1)))
    values, vectors = np.moveaxis(values, -1, 0), np.moveaxis(vectors, (-1, -2), (0, 1))

    tapered = centres[0] * taper(sides)
    coarse = _on_grid(tapered, grid)
    brightness = np.linalg.norm(coarse, axis=0)
    bright = _fade(brightness / brightness.max(), _BRIGHT_FADE)
    weights = [np.maximum(_fade(values[-1], _FIRST_FADE), bright)]
    second = _fade(values[-2], _SECOND_FADE)
    overlap = np.linalg.norm(second * _inner(vectors[-2], coarse)) / np.linalg.norm(brightness)
    if overlap**2 > _LEAST_SECOND:
        weights.append(second)
    smooth = [in_phase(v, w) for v, w in zip(vectors[::-1], weights, strict=False)]
    maps = orthonormal(enlarged(np.stack(smooth), shape))
    maps[0] *= phase(_inner(maps[0], _on_grid(tapered, shape)))
    return maps * enlarged(np.stack(weights), shape)[:, None]


def taper(sides: tuple[int, ...]) -> Array:
    """Hann's window, which keeps the image of a block of k-space from ringing."""
    return reduce(np.multiply.outer, [np.hanning(side + 2)[1:-1] for side in sides])


def orthonormal(maps: Array) -> Array:
    """Gram–Schmidt at each pixel. A map that vanishes, or repeats another, becomes zero."""
    done: list[Array] = []
    for members in maps:
        least = _VANISHED * np.linalg.norm(members, axis=0)
        for earlier in done:
            members = members - earlier * _inner(earlier, members)
        length = np.linalg.norm(members, axis=0)
        done.append(members / np.where(length > least, length, np.float32(np.inf)))
    return np.stack(done)


def in_phase(members: Array, weight: Array | float = 1.0) -> Array:
    """One set, turned at each pixel to the phase of its principal virtual coil."""
    flat = (members * weight).reshape(len(members), -1)
    principal = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    principal = principal * phase(principal[np.abs(principal).argmax()]).conj()
    return members * phase(np.tensordot(principal, members.conj(), 1))


def phase(values: Array) -> Array:
    """values / |values|, and 1 at zero."""
    size = np.abs(values)
    tiny = size < np.finfo(size.dtype).tiny
    return np.where(tiny, 1, values / np.where(tiny, 1, size))


def _over_time(centres: Array) -> Array:
    """The strongest principal components. Unlike a mean, they survive changes of phase."""
    if len(centres) == 1:
        return centres
    flat = centres.reshape(len(centres), -1)
    components = np.linalg.eigh(flat @ flat.conj().T)[1][:, : -_MOST_COMPONENTS - 1 : -1]
    return np.tensordot(components.conj().T, centres, 1)


def _kernel_products(centres: Array, noise: float) -> Array:
    """The projection onto the patches of k-space that occur, as a (coil, coil) convolution."""
    _, coils, *sides = centres.shape
    longest = _KERNEL_SIDE[len(sides)]
    kernel = [min(longest, max(int(_KERNEL_SHARE * side), 3), side) for side in sides]
    patches = sliding_window_view(centres, kernel, tuple(range(2, centres.ndim)))
    columns = np.moveaxis(patches, 1, 1 + len(sides)).reshape(-1, coils * math.prod(kernel)).T
    energies, basis = linalg.eigh(columns @ columns.conj().T, driver="evd")
    # The largest singular value that noise alone gives a matrix of this shape.
    from_noise = noise * sum(math.sqrt(side) for side in columns.shape)
    least = min(
        max(_LEAST_SINGULAR**2 * energies[-1], from_noise**2), _SURE_SINGULAR**2 * energies[-1]
    )
    basis = basis[:, energies > least]
    projection = (basis @ basis.conj().T).reshape(coils, *kernel, coils, *kernel)
    products = np.zeros((coils, coils, *(2 * side - 1 for side in kernel)), np.complex64)
    for tap in np.ndindex(*kernel):
        shifted = [slice(k - 1 - at, 2 * k - 1 - at) for k, at in zip(kernel, tap, strict=True)]
        products[:, :, *shifted] += np.moveaxis(projection[..., *tap], -1, 1)
    return products / math.prod(kernel)


def _on_grid(series: Array, shape: tuple[int, ...]) -> Array:
    """The sum of a centred Fourier series, over its last axes, at the pixels of `shape`."""
    waves = [
        np.exp(2j * np.pi * np.outer(_centred(terms), _centred(size)) / size).astype(np.complex64)
        for terms, size in zip(series.shape[-len(shape) :], shape, strict=True)
    ]
    return _along_axes(series.astype(np.complex64), waves)


def enlarged(values: Array, shape: tuple[int, ...], window: Sequence[slice] = ()) -> Array:
    """Periodic, linear interpolation of the last axes, at the pixels in `window` or at all."""
    hats = []
    for axis, (coarse, fine) in enumerate(zip(values.shape[-len(shape) :], shape, strict=True)):
        pixels = _centred(fine)[window[axis] if window else slice(None)]
        apart = (pixels * coarse / fine - _centred(coarse)[:, None]) % coarse
        hats.append(np.maximum(1 - np.minimum(apart, coarse - apart), 0).astype(np.float32))
    return _along_axes(values, hats)


def _along_axes(values: Array, matrices: list[Array]) -> Array:
    for matrix in matrices:
        values = np.tensordot(values, matrix, (-len(matrices), 0))
    return values


def _centred(size: int) -> Array:
    return np.arange(size) - size // 2


def _inner(first: Array, second: Array) -> Array:
    return (first.conj() * second).sum(0)


def _fade(values: Array, span: tuple[float, float]) -> Array:
    return np.clip((values - span[0]) / (span[1] - span[0]), 0, 1)
