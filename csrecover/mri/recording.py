"""An opened file of k-space, divided into parts: each slice, in the pieces that it needs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.errors import ConvergenceWarning, InputError
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.raw import Region
from csrecover.files.suitability import check_image_output
from csrecover.instrument import Findings, Part, Recording, Stager
from csrecover.mri.layout import Layout
from csrecover.mri.pieces import (
    Piece,
    SharedMaps,
    coarse_for_maps,
    needs_maps,
    plan_pieces,
    share_maps,
)
from csrecover.mri.prepared import prepare
from csrecover.mri.readers.arrays import Lettered
from csrecover.mri.readers.base import Place, RawData
from csrecover.mri.reconstruct import zero_filled
from csrecover.mri.scan import (
    ALL_ZERO,
    CheckedScan,
    Scan,
    checked,
    doubt_unless_kspace,
    reach_of_all,
)
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.options import Options

# Scans that are read to tell whether a file holds k-space, and how far its spokes reach. It only
# bounds the time that opening a file takes.
_MOST_PROBES = 24
# A file is refused if this many scans, from its middle outwards, are all empty or unusable.
_MOST_UNUSABLE = 2000


@dataclass(frozen=True, eq=False)
class Companions:
    """What the user gave besides the k-space."""

    shape: tuple[int, ...] | None
    trajectory: Lettered | None
    maps: Lettered | None
    noise_scan: Array | None

    def staged(self, stage: Stager) -> Self:
        trajectory, maps = (one and one.staged(stage) for one in (self.trajectory, self.maps))
        return replace(self, trajectory=trajectory, maps=maps)

    def added_to(self, scan: Scan, place: Place) -> Scan:
        scan = replace(scan, shape=self.shape or scan.shape)
        if self.trajectory:
            scan = replace(scan, trajectory=self.trajectory.at(place))
        if self.maps:
            scan = replace(scan, maps=self.maps.at(place))
        if self.noise_scan is not None:
            scan = replace(scan, noise_scan=self.noise_scan)
        return scan


@dataclass(eq=False)
class _Frames:
    """Reads frames of one slice by their numbers. Bad ones are noted, and do not stop the rest."""

    companions: Companions
    readers: Mapping[int, tuple[Place, Callable[[], Scan]]]
    failure: str | None = None

    def __call__(self, number: int) -> CheckedScan | None:
        place, read = self.readers[number]
        try:
            scan = _read(self.companions, read, place)
        except InputError as error:
            self.fail(place, error)
            return None
        if scan is None:
            doubt(f"{_name(place)} holds only zeros, and was left black; check the file")
        return scan

    def fail(self, place: Place, error: InputError) -> None:
        message = f"{_name(place)} was left black, since {error}"
        if self.failure:
            doubt(message)
        self.failure = self.failure or message


@dataclass(eq=False)
class MriRecording(Recording):
    """`together` are the frames that share their maps and prior, and `saved` the by-products."""

    raw: RawData
    companions: Companions
    options: Options
    layout: Layout
    pieces: list[Piece]
    together: int
    saved: Mapping[str, Path]

    def __post_init__(self) -> None:
        self.layouts = [self.layout.picture()]
        self.in_pieces = len(self.pieces) * len(self._stacks()) > 1

    @classmethod
    def opened(
        cls,
        raw: RawData,
        companions: Companions,
        options: Options,
        output: Path,
        separate_frames: bool,
        saved: Mapping[str, Path],
    ) -> Self:
        """Refuses a file in which no scan is usable. Any other goes on without its bad ones."""
        raw, companions = raw.staged(_sliceable), companions.staged(_sliceable)
        has_shape = companions.shape or companions.maps or raw.view
        if (trajectory := companions.trajectory) and not has_shape:
            points = [trajectory.at(place) for place in raw.places()[:_MOST_PROBES]]
            companions = replace(companions, shape=reach_of_all(points))
        scans = _usable_scans(raw, companions)
        scan = next(scans)
        doubt_unless_kspace(islice(chain([scan], scans), _MOST_PROBES))
        options.get_prior(len(scan.sides))
        if scan.sampled is None:
            companions = replace(companions, shape=scan.shape)
        has_own_maps = companions.maps is not None and companions.maps.lengths.get("T", 1) > 1
        together = 1 if separate_frames or has_own_maps else raw.counts.get("T", 1)
        layout = Layout.of(raw, scan, output)
        if "phase" in saved:
            check_image_output(saved["phase"], [layout.of_phase().picture()])
        pieces = plan_pieces(scan, together, layout.view)
        recording = cls(raw, companions, options, layout, pieces, together, saved)
        recording._check_maps_can_be_found()
        return recording

    def staged(self, stage: Stager) -> Self:
        return replace(self, raw=self.raw.staged(stage), companions=self.companions.staged(stage))

    def parts(self) -> list[Part]:
        return [part for stack in self._stacks() for part in self._parts_of(stack)]

    def before(self, region: Region) -> Array:
        def image(place: Place) -> Array:
            with collecting():
                scan = self._frames(place, slice(0, 1), alone=True)(0)
            return np.zeros(self.layout.shape) if scan is None else zero_filled(scan)

        return self.layout.gathered(region, image)

    def by_products(self, findings: Findings) -> dict[str, Picture]:
        pictures = {}
        for name, path in self.saved.items():
            found = [piece[1:] for piece in findings.pieces if piece[0] == name]
            pictures[name] = (
                self.layout.of_phase().assembled(found)
                if name == "phase"
                else self.layout.maps_picture(found, path)
            )
        return pictures

    def _stacks(self) -> list[Place]:
        """Where each group of frames that go together lies, from the middle slice outwards."""
        return _from_the_middle(self.raw, "S" if self.together > 1 else "TS")

    def _frames(self, stack: Place, span: slice, alone: bool = False) -> _Frames:
        numbers = range(span.start, span.stop)
        is_series = self.together > 1 and not alone
        places = {n: {**stack, "T": n} if is_series else stack for n in numbers}
        return _Frames(self.companions, {n: (at, self.raw.reader(at)) for n, at in places.items()})

    def _check_maps_can_be_found(self) -> None:
        """What would fail in every slice is refused at once."""
        stacks, errors = self._stacks(), []
        for stack in stacks[:_MOST_PROBES] if self.in_pieces else ():
            span = self.pieces[0].frames.whole
            with collecting():
                read = self._frames(stack, span)
                scans = (scan for scan in map(read, range(span.stop)) if scan is not None)
                frames = [coarse_for_maps(scan) for scan in scans if needs_maps(scan)]
                try:
                    if frames:
                        prepare(frames, 0.0).first_maps()
                    return
                except InputError as error:
                    errors.append(error)
        if errors:
            raise errors[0]

    def _parts_of(self, stack: Place) -> Iterator[Part]:
        shared = None
        if len(self.pieces) > 1:
            # Each piece reports its own frames' faults, and meets again any that stops the maps.
            with collecting(), suppress(InputError):
                every = self._frames(stack, slice(0, self.together))
                shared = share_maps(every, self.together, self.options)
        for piece in self.pieces:
            place: dict[str, int | slice] = dict(stack)
            if self.together > 1:
                place["T"] = piece.frames.kept
            region = self.layout.region(place, piece.window if piece.slab else None)
            job = _Job(self.options, self.layout, piece, shared, stack, region, tuple(self.saved))
            frames = self._frames(stack, piece.frames.whole)
            yield Part(region, partial(job.run, frames, self.raw.frame_labels, self.in_pieces))
            shared = shared and replace(shared, effort=Effort())


@dataclass(frozen=True, eq=False)
class _Job:
    """The work of one part. It can be pickled."""

    options: Options
    layout: Layout
    piece: Piece
    shared: SharedMaps | None
    stack: Place
    region: Region
    saved: tuple[str, ...]

    def run(
        self, frames: _Frames, labels: str, has_others: bool, progress: Progress | None
    ) -> tuple[Array, Findings]:
        frames, piece = replace(frames), self.piece
        try:
            done = piece.reconstruct(frames, self.options, self.shared, progress)
        except InputError as error:
            if not has_others:
                raise
            frames.fail(self.stack, error)
            done = piece.reconstruct(lambda _: None, self.options, None)
        cut_axis = piece.axis if piece.slab else None
        solution = done.solution
        images, scale = self.layout.framed(solution.x[0], cut_axis)
        values = self.layout.ordered(images, self.region)
        if solution.details is not None:
            in_view = self.layout.framed(solution.details[0], cut_axis)[0]
            solution = replace(solution, details=in_view[None])
        facts: dict[str, float | str] = {"frames": labels} if labels else {}
        if done.maps is not None:
            facts |= {"coils": done.maps.shape[1], "map_sets": len(done.maps)}
        if done.delay:
            facts["gradient_delay"] = done.delay
        before = Effort(failure=frames.failure) + (self.shared.effort if self.shared else Effort())
        findings = Findings.of(
            replace(solution, effort=before + solution.effort),
            size=done.size,
            missing=done.missing,
            facts=facts,
            # Joined efforts keep only their first failure, and each bad slice is to be named.
            doubts=(ConvergenceWarning(frames.failure),) if frames.failure else (),
            pieces=tuple(self._by_products(values, done.maps)),
        )
        if scale is None:
            return values, findings
        note = f"the magnitude was multiplied by {scale:.4g} to fill 8 bits; .tif keeps its units"
        findings = replace(findings, facts={**facts, "scale": scale}, notes=(note,))
        return scale * np.abs(values), findings

    def _by_products(self, values: Array, maps: Array | None) -> Iterator[tuple[Any, ...]]:
        if "maps" in self.saved and maps is not None and not self.piece.frames.whole.start:
            yield "maps", self.stack, self.piece.window, maps
        if "phase" in self.saved:
            yield "phase", self.region, np.angle(values)


def _sliceable(picture: Picture) -> Picture:
    """Values that must be decoded are loaded, and those that lie plainly on disk stay there."""
    return picture if hasattr(picture.data, "__getitem__") else loaded(picture)


def _read(companions: Companions, read: Callable[[], Scan], place: Place) -> CheckedScan | None:
    """None for a scan of zeros."""
    scan = companions.added_to(read(), place)
    return checked(scan) if np.any(scan.kspace) else None


def _from_the_middle(raw: RawData, letters: str) -> list[Place]:
    """The outer slices may hold only noise, and so may the late frames of a tracer."""
    middle = raw.counts.get("S", 1) // 2
    return sorted(raw.places(letters), key=lambda place: abs(place.get("S", 0) - middle))


def _usable_scans(raw: RawData, companions: Companions) -> Iterator[CheckedScan]:
    """If there are none, it raises what was wrong with the first."""
    first, is_any = None, False
    for tried, place in enumerate(_from_the_middle(raw, "TS")):
        if tried == _MOST_UNUSABLE and not is_any:
            break
        try:
            scan = _read(companions, raw.reader(place), place)
        except InputError as error:
            first = first or error
            continue
        if scan is not None:
            is_any = True
            yield scan
    if not is_any:
        raise first or InputError(ALL_ZERO)


def _name(place: Place) -> str:
    """Counted from 1, as the page of a result counts them."""
    words = {"T": "frame", "S": "slice"}
    return " of ".join(f"{words[a]} {place[a] + 1}" for a in "TS" if a in place) or "the scan"
