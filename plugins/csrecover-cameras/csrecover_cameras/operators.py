"""What each camera does to a scene, as a `csrecover.Operator`."""

from __future__ import annotations

import numpy as np

import csrecover

# Values of a stack that are converted to floats at a time, so that they stay in the cache.
_BLOCK = 2**18


def pattern_operator(
    patterns: np.ndarray, gain: float = 1.0, offset: float = 0.0
) -> csrecover.Operator:
    """A reading for each pattern of gain·patterns + offset, a stack of (reading, row, column).

    The stack keeps its own type and is never copied whole, so it may be mapped from a file.
    """
    step = max(1, _BLOCK // patterns[0].size)
    blocks = [slice(start, start + step) for start in range(0, len(patterns), step)]

    def forward(x: np.ndarray) -> np.ndarray:
        readings = np.concatenate([np.tensordot(patterns[block], x, x.ndim) for block in blocks])
        return gain * readings + offset * x.sum()

    def adjoint(y: np.ndarray) -> np.ndarray:
        x = sum(np.tensordot(y[block], patterns[block], 1) for block in blocks)
        return gain * x + offset * y.sum()

    return csrecover.Operator(forward, adjoint, patterns.shape[1:])


def mask_operator(masks: np.ndarray, shift: int = 0, colours: int = 0) -> csrecover.Operator:
    """One exposure of several planes, each through its own mask of (plane, row, column).

    Each plane lands `shift` columns after the one before, as behind a prism, so the exposure is
    wider than the masks. With `colours`, the scene and the exposure have a last axis of them.
    """
    planes, height, width = masks.shape
    last = (colours,) if colours else ()
    masks = masks.astype(np.result_type(masks, np.float32))[(..., None) if colours else ...]
    starts = abs(shift) * np.arange(planes)[:: -1 if shift < 0 else 1]
    windows = [np.s_[:, start : start + width] for start in starts]

    def forward(x: np.ndarray) -> np.ndarray:
        exposure = np.zeros((height, width + starts.max(), *last), np.result_type(x, masks))
        for window, mask, plane in zip(windows, masks, x, strict=True):
            exposure[window] += mask * plane
        return exposure

    def adjoint(y: np.ndarray) -> np.ndarray:
        return masks * (np.stack([y[window] for window in windows]) if shift else y)

    # Each pixel of the sensor sees unknowns that no other does, so AAᵀ is diagonal.
    diagonal = forward(masks)
    shape = (planes, height, width, *last)
    return csrecover.Operator(forward, adjoint, shape, solve=lambda y, mu: y / (diagonal + mu))


def psf_operator(
    psf: np.ndarray, sensor: tuple[int, ...] | None = None, margin: float = 0.0
) -> csrecover.Operator:
    """Convolution with a point spread, of which a sensor of this shape keeps the middle.

    Light that misses the sensor is lost, and does not wrap around. The scene exceeds the sensor on
    each side by the share `margin`. Any third axis is of colours. The spread is centred on the
    pixel (rows // 2, columns // 2).
    """
    from scipy import fft

    sensor = sensor or psf.shape
    sides, reach = np.array(sensor[:2]), np.array(psf.shape[:2])
    border = np.round(margin * sides).astype(int)
    # On a periodic grid of this size, no light reaches the sensor by wrapping around.
    least = np.max([sides + border + reach // 2, sides + 2 * border, reach], axis=0)
    grid = [fft.next_fast_len(int(length), real=True) for length in least]
    padded = np.zeros((*grid, *psf.shape[2:]))
    padded[: reach[0], : reach[1]] = psf
    response = fft.rfft2(np.roll(padded, -(reach // 2 + border), (0, 1)), axes=(0, 1))
    response = response[..., None] if len(sensor) > psf.ndim else response
    conjugate, power = response.conj(), np.abs(response) ** 2

    def filtered(values: np.ndarray, by: np.ndarray, kept: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft2(values, grid, axes=(0, 1))
        spectrum *= by
        return fft.irfft2(spectrum, grid, axes=(0, 1))[: kept[0], : kept[1]]

    return csrecover.Operator(
        lambda x: filtered(x, response, sides),
        lambda y: filtered(y, conjugate, sides + 2 * border),
        (*(sides + 2 * border), *sensor[2:]),
        # This would be exact on a sensor that cropped nothing.
        solve=lambda y, mu: filtered(y, 1 / (power + mu), sides),
    )
