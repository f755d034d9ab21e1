"""The DCT of all overlapping patches, in one to three dimensions.

This is sliding-window DCT denoising (Yu and Sapiro, 2011), with thresholds that adapt to a pilot.
"""

from dataclasses import astuple, dataclass
from functools import cache
from itertools import product

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.widths import WIDTH
from csrecover.recovery.dct import dct_matrix
from csrecover.recovery.dictionaries.base import Shrink
from csrecover.recovery.noise import Level
from csrecover.recovery.runs import split_into_runs
from csrecover.recovery.threads import map_in_threads

# Pixels along (z, y, x) of a patch, by number of dimensions.
_PATCH = {1: (1, 1, 32), 2: (1, 8, 8), 3: (4, 4, 4)}
# The same of a block that is handed to a thread. With its margin, x fills whole vectors.
_BLOCK = {1: (1, 1, 4065), 2: (1, 128, 313), 3: (32, 32, 157)}


@dataclass(frozen=True)
class CosinePatches:
    """Soft thresholds θ = scale·s / (e^p + offset) at level s, where p is 2 if steep, else 3/4.

    e is the pilot's coefficient squared, over s², plus shares of the same at the neighbouring
    frequencies and over the whole patch. The mean is never shrunk, and
    each patch is weighted by 1 / (1 + coefficients kept). With a `stride` of 2 or 4, patches start
    on only that share of the lines along x.
    """

    scale: float
    offset: float
    steep: bool = False
    from_neighbours: float = 0.2
    from_patch: float = 0.3
    stride: int = 1

    def shrinkage(self, pilot: Array, level: Level, reused: bool) -> Shrink:
        from csrecover.recovery.compiled.cosine import shrink_block

        dimensions = pilot.ndim - 1
        patch, basis = _PATCH[dimensions], _basis(_PATCH[dimensions])
        shape = (len(pilot), *(1,) * (3 - dimensions), *pilot.shape[1:])
        spectra = np.ones((len(pilot), np.prod(patch)), np.float32)
        if level.spectrum is not None:
            spectra[:] = level.spectrum
        rule = tuple(map(np.float32, astuple(self)[:-1]))

        def padded(planes: Array, centred: bool = False) -> Array:
            # A patch is listed at its first corner, but its level is that of its centre.
            shifts = [centred * (side // 2) for side in patch]
            margins = [
                (side - 1 - by, side - 1 + by) for side, by in zip(patch, shifts, strict=True)
            ]
            margins[-1] = (margins[-1][0], 3 * WIDTH)
            single = planes.reshape(-1, *shape[1:]).astype(np.float32, copy=False)
            return np.pad(single, [(0, 0), *margins], "symmetric")

        guide = padded(pilot)
        sizes = padded(np.broadcast_to(np.float32(level.size), pilot.shape[1:]), centred=True)[0]
        runs = product(*map(split_into_runs, shape[1:], _BLOCK[dimensions]))
        blocks = [tuple(run.kept for run in block) for block in runs]

        def shrink(planes: Array) -> Array:
            value, result = padded(planes), np.empty(shape, np.float32)

            def shrink_one(block: tuple[slice, ...]) -> None:
                source, inside = _with_margins(block, patch)
                lattice = self.stride, block[0].start + block[1].start
                for plane, spectrum in enumerate(spectra):
                    arrays = value[plane], guide[plane], sizes
                    part, pilot_part, levels = (np.ascontiguousarray(a[*source]) for a in arrays)
                    shrunk = shrink_block(part, pilot_part, levels, spectrum, basis, rule, lattice)
                    result[plane][block] = shrunk[*inside]

            list(map_in_threads(shrink_one, blocks))
            return result.reshape(planes.shape)

        return shrink


# These three were chosen by hand, on public test pictures.
# For a value that is its own pilot: nearly a hard threshold.
FIRST_PASS = CosinePatches(107, 0.01, steep=True, from_neighbours=0.28)
SECOND_PASS = CosinePatches(0.91, 0.03, from_patch=1.2)
# A higher offset lets coefficients that one stage removed come back in the next.
FITTING = CosinePatches(0.91, 0.16)


def _with_margins(
    block: tuple[slice, ...], patch: tuple[int, ...]
) -> tuple[list[slice], list[slice]]:
    """The padded pixels that a block depends on, and where the block lies among them."""
    sides = [span.stop - span.start for span in block]
    needed = [side + 2 * (extent - 1) for side, extent in zip(sides, patch, strict=True)]
    needed[-1] = -(-(sides[-1] + patch[-1] - 1) // WIDTH) * WIDTH + WIDTH
    return (
        [slice(span.start, span.start + need) for span, need in zip(block, needed, strict=True)],
        [slice(extent - 1, extent - 1 + side) for side, extent in zip(sides, patch, strict=True)],
    )


@cache
def _basis(patch: tuple[int, int, int]) -> tuple:
    """The transforms across (z, y) and along x, their windowed inverses, and the windows."""
    windows = [np.kaiser(side, 2.0) for side in patch]
    across, along = dct_matrix(*patch[:2]), dct_matrix(patch[2])
    row_window, window = np.kron(*windows[:2]), windows[2]
    tables = across, along, (across * row_window).T, (along * window).T, row_window, window
    return (
        *(np.ascontiguousarray(table, np.float32) for table in tables),
        _neighbours(patch),
        patch,
    )


def _neighbours(patch: tuple[int, int, int]) -> Array:
    """Four frequencies next to each one; itself in place of the mean or of one that is absent."""
    index = np.arange(np.prod(patch)).reshape(patch)
    edged = np.pad(index, 1, "edge")
    steps = [(0, 0, 1), (0, 0, -1)]
    steps += [(0, 1, 0), (0, -1, 0)] if patch[1] > 1 else steps
    if patch[0] > 1:
        steps = [(0, 0, -1), (0, -1, 0), (-1, 0, 0), (1, 1, 1)]
    table = np.stack(
        [np.roll(edged, np.negative(step), (0, 1, 2))[1:-1, 1:-1, 1:-1] for step in steps], -1
    )
    return np.where(table == 0, index[..., None], table).reshape(-1, 4)
