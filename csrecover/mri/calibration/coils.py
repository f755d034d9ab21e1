"""Noise prewhitening, and coil compression by principal components (Huang et al., MRI 26, 2008).

The thresholds were chosen by hand.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt

# The outermost share of the samples, from which the noise is read.
_EDGE_SHARE = 0.1
# The fewest such samples for each coil, so that their covariance is well estimated.
_EDGE_SAMPLES = 40
# A series has this quantile of its frames' variances, since signal only adds to the noise.
_QUIET_QUANTILE = 0.25
# A noise scan's level is used if it is within these multiples of the level at the edge, which
# signal may raise. Some files store the noise scan on another scale than the data.
_AGREEMENT = (1 / 3, 1.5)
# A share of the largest variance. Less is rounding: a dead coil, or a copy of another.
_EMPTY = 1e-6
# Virtual coils are kept until they hold this share of the signal's energy.
_SIGNAL_KEPT = 0.99
# The fewest that are kept, since weak ones still help to unfold the image.
_FEWEST_COILS = 8
# The most that are kept, since the time grows with their number.
_MOST_COILS = 12
# Samples that are converted to double precision at a time, to bound the memory.
_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class VirtualCoils:
    """`mixing` takes real coils to virtual ones, strongest first, and `unmixing` takes them back.

    Only the first `kept` enter the systems. `noise` is the standard deviation in any of them.
    """

    mixing: Array
    unmixing: Array
    kept: int
    noise: float


def virtual_coils(
    samples: Array, radii: Sequence[Array], noise_scan: Array | None, noise: float | None
) -> VirtualCoils:
    """Whiten by the noise scan, if there is one, and then compress by principal components.

    `radii` say how far out each sample of each frame lies.
    """
    whitening, measured = np.eye(len(samples), dtype=complex), 0.0
    if noise_scan is not None:
        whitening, measured = _whitening(noise_scan, samples)
    if noise is None:
        frames = np.split(samples, np.cumsum([len(one) for one in radii])[:-1], 1)
        edges = (_edge(*frame) for frame in zip(frames, radii, strict=True))
        noise = noise_in(mix(whitening, edge) for edge in edges)
        noise = measured if _AGREEMENT[0] * noise < measured < _AGREEMENT[1] * noise else noise
    energies, axes = np.linalg.eigh(whitening @ _covariance(samples) @ whitening.conj().T)
    energies, axes = energies[::-1], axes[:, ::-1]
    signal = np.cumsum(np.maximum(energies - noise**2, 0))
    needed = int(np.searchsorted(signal, _SIGNAL_KEPT * signal[-1])) + 1
    live = int((energies > _EMPTY**2 * energies[0]).sum())
    mixing = (_upright(axes).conj().T @ whitening)[:live]
    return VirtualCoils(
        mixing.astype(np.complex64),
        np.linalg.pinv(mixing).astype(np.complex64),
        min(max(needed, _FEWEST_COILS), _MOST_COILS, live),
        noise,
    )


def _edge(samples: Array, radii: Array) -> Array:
    count = max(round(_EDGE_SHARE * len(radii)), _EDGE_SAMPLES * len(samples))
    return samples[:, np.argsort(radii)[-count:]]


def noise_in(edges: Iterable[Array]) -> float:
    """The noise of a sample, from the edge of k-space in each frame.

    What signal is left there fills the first few principal components of the coils, and the noise
    fills them all, so the median component is noise.
    """
    medians = []
    for edge in edges:
        variances = np.linalg.eigvalsh(_covariance(edge))
        variances = variances[variances >= _EMPTY * variances[-1]]
        medians.append(variances[(len(variances) - 1) // 2])
    return float(np.sqrt(np.quantile(medians, _QUIET_QUANTILE)))


def mix(matrix: Array, coils: Array) -> Array:
    return np.tensordot(matrix, coils, 1)


def _covariance(samples: Array) -> Array:
    """With no mean removed, as noise has none. In double, a part at a time."""
    parts = np.array_split(samples, -(-samples.size // _AT_ONCE), axis=1)
    doubles = (part.astype(complex) for part in parts)
    return np.sum([part @ part.conj().T for part in doubles], 0) / samples.shape[1]


def _whitening(noise_scan: Array, samples: Array) -> tuple[Array, float]:
    """The matrix that makes the noise white at its median level, and that level."""
    peak = float(np.abs(noise_scan).max())
    variances, axes = np.linalg.eigh(_covariance(noise_scan / peak))
    live = variances > _EMPTY * variances[-1]
    typical = float(np.median(variances[live]))
    if not live.all():
        powers = (axes.conj() * (_covariance(samples) @ axes)).sum(0).real
        is_measuring = ~live & (powers > _EMPTY * powers.max())
        if is_measuring.any():
            doubt(
                "a coil that has signal is silent in the noise scan, or repeats another there, so "
                "it was taken to have the others' noise; check that the noise scan is this scan's"
            )
        variances, live = np.where(is_measuring, typical, variances), live | is_measuring
    gains = np.sqrt(typical / np.where(live, variances, np.inf))
    return (axes * gains) @ axes.conj().T, peak * typical**0.5


def _upright(axes: Array) -> Array:
    """Each column turned so that its largest entry is positive, whatever LAPACK chose."""
    largest = np.take_along_axis(axes, np.abs(axes).argmax(0)[None], 0)
    return axes * np.exp(-1j * np.angle(largest))
