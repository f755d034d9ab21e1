"""Tells whether the edge of k-space, where the noise level was read, really held noise.

A sharp object leaves signal there, which one or two coils cannot tell from noise. But the patch
prior can: its image explains such signal, and leaves noise unexplained.
"""

from dataclasses import replace

import numpy as np

from csrecover.arrays import Array
from csrecover.mri.calibration.coils import noise_in
from csrecover.mri.encoding.transform import to_kspace
from csrecover.mri.prepared import PreparedScan
from csrecover.mri.solve import FAINT_NOISE, Solved, solve_scan
from csrecover.recovery.effort import Effort
from csrecover.recovery.options import Options

# Times that the level may be lowered. Each costs another reconstruction.
_MOST_LOWERINGS = 3
# A share of the intensity range. A lower level smooths nothing away, whether it is right or wrong.
_HARMLESS = FAINT_NOISE / 2
# The least share of true noise that an image leaves unexplained. tuning/mri_edge.py prints it.
_LEAST_LEFT = 0.5
# Faint noise passes for texture, so the least share is at most this times the relative level.
_LEFT_PER_LEVEL = 10.0


def without_mistaken_noise(solved: Solved, options: Options) -> Solved:
    """`solved`, or the image at a lower level if it shows that the level was mostly signal."""
    if _lower_level(solved, solved.prepared) is None:
        return solved
    # The limits hold for the default prior and strength, so the test is made with those.
    default = Options(method=options.method, keep_details=options.keep_details)
    is_default = options.prior_name == default.prior_name and options.strength == default.strength
    first = solved.prepared
    runs = [solved] if is_default else [solved, solve_scan(first, default, None)]
    for _ in range(_MOST_LOWERINGS):
        if (level := _lower_level(runs[-1], first)) is None:
            break
        lowered = replace(first, coils=replace(first.coils, noise=level))
        runs.append(solve_scan(lowered, default, None))
    if runs[-1].prepared is not first and not is_default:
        runs.append(solve_scan(runs[-1].prepared, options, None))
    kept = solved if runs[-1].prepared is first else runs[-1]
    effort = sum(
        (run.solution.effort.without_history() for run in runs if run is not kept), Effort()
    )
    return replace(kept, solution=replace(kept.solution, effort=effort + kept.solution.effort))


def share_left(solved: Solved) -> float:
    """The noise that the residual seems to hold, as a share of that which the data seem to."""
    transform = solved.prepared.transform
    frequencies = np.ix_(*[np.fft.fftshift(np.fft.fftfreq(side)) for side in transform.space])
    weights = np.square(sum(axis**2 for axis in frequencies)).astype(np.float32)

    def level(data: Array) -> float:
        images = np.stack([transform.adjoint(coil) for coil in data])
        kspace = to_kspace(images, range(-weights.ndim, 0))
        return noise_in((weights * kspace).reshape(len(data), -1, weights.size).swapaxes(0, 1))

    held = level(solved.data)
    return level(solved.residual) / held if held else 1.0


def _lower_level(solved: Solved, first: PreparedScan) -> float | None:
    if solved.relative_noise <= _HARMLESS:
        return None
    level = share_left(solved) * first.coils.noise
    least = min(_LEAST_LEFT, _LEFT_PER_LEVEL * solved.relative_noise)
    return level if level < least * solved.prepared.coils.noise else None
