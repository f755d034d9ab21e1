"""Divides a scan into pieces that fit in memory and need nothing of each other.

A long series goes in overlapping runs of frames. A Cartesian volume goes in overlapping slabs along
its readout, which is sampled in full and so can be transformed first. All share one set of maps,
which gives them one phase.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.mri.calibration.cuts import shots_of
from csrecover.mri.calibration.delays import without_delays
from csrecover.mri.calibration.frequency import phase_advance
from csrecover.mri.calibration.maps import enlarged, phase
from csrecover.mri.edge import without_mistaken_noise
from csrecover.mri.encoding.transform import middle
from csrecover.mri.prepared import noise_of, prepare
from csrecover.mri.scan import CheckedScan
from csrecover.mri.solve import find_maps, solve_scan
from csrecover.progress import Progress, portion
from csrecover.recovery.effort import Effort
from csrecover.recovery.linear import floating
from csrecover.recovery.options import Options
from csrecover.recovery.reconstruct import Solution
from csrecover.recovery.runs import OverlappingRun, runs_of_frames, split_into_runs
from csrecover.recovery.threads import one_blas_thread

# The frame of this number, or None if it is empty or unusable.
FrameReader: TypeAlias = Callable[[int], CheckedScan | None]

# Voxels, over all its frames. A larger piece is cut into slabs. Chosen by hand, to bound memory.
_MOST_VOXELS = 2**21
# Voxels that a slab shares with each neighbour: one and a half of the prior's patches.
_SLAB_MARGIN = 6
# Voxels. With its margins, a slab this thin already costs half as much again.
_THINNEST = 4 * _SLAB_MARGIN
# The side of the k-space that shared maps come from, in 2-D and 3-D. Maps are no finer than that.
_COARSE_SIDE = {2: 64, 3: 32}
# Shared maps come from this many groups of frames, spread over the series. Chosen by hand.
_GROUPS = 4
# Neighbouring frames in a group. Eight fill the centre under up to eightfold interleaving.
_GROUP_FRAMES = 8


@dataclass(frozen=True, eq=False)
class SharedMaps:
    """The maps of all the pieces of a scan, on a coarse grid, and what it took to find them."""

    coarse: Array
    effort: Effort


@dataclass(frozen=True, eq=False)
class Reconstructed:
    """What a piece keeps.

    Attributes:
        solution: its x is (1, frame, *space), in the scan's units, and zero for a frame not read.
        maps: (set, coil, *space), or None if no frame was read.
        delay: the gradient delay that was corrected, in cells of k-space.
        size: the points of the grid, and `missing` those not sampled. Both are 0 off the grid.
    """

    solution: Solution
    maps: Array | None
    delay: float = 0.0
    size: int = 0
    missing: int = 0


@dataclass(frozen=True)
class Piece:
    """Some frames, and either all of their space or a `slab` of it along `axis`."""

    frames: OverlappingRun
    sides: tuple[int, ...]
    axis: int = 0
    slab: OverlappingRun | None = None

    @property
    def window(self) -> tuple[slice, ...]:
        """The part of space that it fills."""
        return self._along(self.slab.kept if self.slab else slice(None))

    @one_blas_thread
    def reconstruct(
        self,
        read: FrameReader,
        options: Options,
        shared: SharedMaps | None,
        progress: Progress | None = None,
    ) -> Reconstructed:
        numbers = range(self.frames.whole.start, self.frames.whole.stop)
        usable = {
            at: self._cut(frame, shared)
            for at, frame in enumerate(map(read, numbers))
            if frame is not None
        }
        inside = self._along(self.slab.inside if self.slab else slice(None))
        if not usable:
            sides = np.broadcast_to(0, self.sides)[self.window].shape
            x = np.zeros((1, len(numbers), *sides), np.complex64)[:, self.frames.inside]
            return Reconstructed(Solution(x, Effort(), 0.0), None)
        frames, delay = without_delays(list(usable.values()))
        maps = None if shared is None or self.slab else enlarged(shared.coarse, self.sides)
        solution, maps = reconstruct_frames(frames, options, maps, progress)
        kept = range(len(numbers))[self.frames.inside]
        grids = [one.sampled for at, one in usable.items() if at in kept]
        masks = [grid[inside] for grid in grids if grid is not None]

        def own(values: Array) -> Array:
            whole = np.zeros((1, len(numbers), *values.shape[2:]), values.dtype)
            whole[:, list(usable)] = values
            return whole[:, self.frames.inside, *inside]

        details = None if solution.details is None else own(solution.details)
        return Reconstructed(
            replace(solution, x=own(solution.x), details=details),
            maps[:, :, *inside],
            delay,
            sum(mask.size for mask in masks),
            sum(int((~mask).sum()) for mask in masks),
        )

    def _cut(self, frame: CheckedScan, shared: SharedMaps | None) -> CheckedScan:
        if self.slab is None:
            return frame
        frame = frame.slab(self.axis, self.slab.whole)
        if shared is None:
            return frame
        maps = enlarged(shared.coarse, self.sides, self._along(self.slab.whole))
        return replace(frame, maps=maps)

    def _along(self, span: slice) -> tuple[slice, ...]:
        return tuple(span if a == self.axis else slice(None) for a in range(len(self.sides)))


def plan_pieces(scan: CheckedScan, frames: int, view: tuple[int, ...] | None = None) -> list[Piece]:
    """For a series of frames like `scan`. Slabs cover only the `view`, in the middle of space."""
    sides, runs, axis = scan.sides, runs_of_frames(frames), scan.readout_axis()
    voxels = math.prod(sides) * max(run.whole.stop - run.whole.start for run in runs)
    if axis is None or len(sides) < 3 or voxels <= _MOST_VOXELS:
        return [Piece(run, sides) for run in runs]
    thickness = max(sides[axis] * _MOST_VOXELS // voxels, _THINNEST)
    wanted = middle(sides, view or sides)[axis]
    slabs = split_into_runs(sides[axis], thickness, _SLAB_MARGIN, wanted)
    return [Piece(run, sides, axis, slab) for run in runs for slab in slabs]


@one_blas_thread
def share_maps(read: FrameReader, count: int, options: Options) -> SharedMaps | None:
    """From frames spread over the whole series. None if it has no need of any."""
    starts = np.linspace(0, max(count - _GROUP_FRAMES, 0), _GROUPS).astype(int)
    numbers = sorted({n for at in starts for n in range(at, min(at + _GROUP_FRAMES, count))})
    frames, noise = [], options.noise
    for frame in filter(None, map(read, numbers)):
        if not needs_maps(frame):
            return None
        noise = noise_of([frame]) if noise is None else noise
        frames.append(frame if frame.spokes is not None else coarse_for_maps(frame))
    if not frames:
        return None
    coarse = [coarse_for_maps(frame) for frame in without_delays(frames)[0]]
    maps, effort = find_maps(prepare(coarse, noise), options)
    return SharedMaps(maps, effort.without_history())


def needs_maps(frame: CheckedScan) -> bool:
    return frame.maps is None and len(frame.samples) > 1


def coarse_for_maps(frame: CheckedScan) -> CheckedScan:
    """The middle of its k-space."""
    coarse = frame.cropped(tuple(min(side, _COARSE_SIDE[len(frame.sides)]) for side in frame.sides))
    if not coarse.samples.size:
        raise InputError("nothing was sampled near the centre; check that k-space is centred")
    return coarse


def reconstruct_frames(
    frames: Sequence[CheckedScan],
    options: Options,
    maps: Array | None = None,
    progress: Progress | None = None,
) -> tuple[Solution, Array]:
    """Images as (1, frame, *space) in the scan's units, and maps as (set, coil, *space).

    `maps` are those of a longer series. Frames on either side of a cut get maps of their own, since
    the coils may have changed too, and their phase is then referred to the first maps.
    """
    shots, effort = [slice(0, 1)], Effort()
    if len(frames) > 1:
        shots = shots_of(frames, noise_of(frames) if options.noise is None else options.noise)
    uses_time = options.get_prior(len(frames[0].sides)).over_time() is not None
    groups: list[list[CheckedScan]] = []
    for shot in shots:
        group, own = list(frames[shot]), maps if len(shots) == 1 else None
        is_parted = not uses_time and len(group) > 1
        if (
            is_parted
            and own is None
            and (shared := share_maps(group.__getitem__, len(group), options))
        ):
            own, effort = enlarged(shared.coarse, group[0].sides), effort + shared.effort
        group = group if own is None else [replace(frame, maps=own) for frame in group]
        groups += [[frame] for frame in group] if is_parted else [group]

    solutions, first = [], maps if len(shots) > 1 else None
    for index, group in enumerate(groups):
        solution, found = _reconstruct(group, options, portion(progress, index, len(groups)))
        if first is None:
            first = found
        elif len(shots) > 1:
            solution.x[:] *= phase((first[0].conj() * found[0]).sum(0))
        solutions.append(solution)
    assert first is not None
    joined = Solution.joined(solutions, axis=1)
    return replace(joined, effort=effort + joined.effort), first


def _reconstruct(
    frames: Sequence[CheckedScan], options: Options, progress: Progress | None
) -> tuple[Solution, Array]:
    precision = np.result_type(floating(frames[0].samples.dtype), 1j)
    advance = phase_advance(frames) if frames[0].maps is None or len(frames[0].samples) == 1 else 0
    turns = np.exp(1j * advance * np.arange(len(frames))).astype(precision)
    if advance:
        frames = [
            replace(one, samples=one.samples / t) for one, t in zip(frames, turns, strict=True)
        ]
    solved = solve_scan(prepare(frames, options.noise), options, progress)
    if options.noise is None:
        solved = without_mistaken_noise(solved, options)
    for warning in solved.doubts:
        doubt(warning)
    prepared, solution = solved.prepared, solved.solution
    shape = 1, len(frames), *frames[0].sides
    images = prepared.units.outward(solution.x).astype(precision).reshape(shape)
    images *= turns.reshape(-1, *[1] * len(frames[0].sides))
    details = None if solution.details is None else solution.details.reshape(shape)
    noise = prepared.noise if options.noise is None else options.noise
    return replace(solution, x=images, noise=noise, details=details), solved.maps.astype(precision)
