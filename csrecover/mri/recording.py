"""An opened file of k-space, divided into scans that are each reconstructed by themselves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.raw import Region
from csrecover.instrument import Findings, Part, Recording, Stager
from csrecover.mri.layout import Layout
from csrecover.mri.readers.arrays import Lettered
from csrecover.mri.readers.series import Place, Series
from csrecover.mri.reconstruct import reconstruct_scan, zero_filled
from csrecover.mri.scan import CheckedScan, Scan, checked
from csrecover.progress import Progress
from csrecover.recovery.effort import Effort
from csrecover.recovery.options import Options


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
class MriRecording(Recording):
    series: Series
    companions: Companions
    options: Options
    layout: Layout

    def __post_init__(self) -> None:
        self.layouts, self.in_pieces = [self.layout.picture()], bool(self.series.counts)

    @classmethod
    def opened(cls, series: Series, companions: Companions, options: Options, output: Path) -> Self:
        """The middle scan is checked for all, since the outer slices may hold only noise."""
        series, companions = series.staged(_sliceable), companions.staged(_sliceable)
        places = sorted(series.places(), key=series.distance_from_middle)
        scans = (_read(companions, series.reader(place), place) for place in places)
        scan = next(filter(None, scans), None)
        if scan is None:
            raise InputError("k-space is zero everywhere; check that this is the array of samples")
        scan.doubt_unless_echo()
        options.get_prior(len(scan.sides))
        if scan.sampled is None:
            companions = replace(companions, shape=scan.shape)
        return cls(series, companions, options, Layout.of(series, scan.shape, output))

    def staged(self, stage: Stager) -> Self:
        series, companions = self.series.staged(stage), self.companions.staged(stage)
        return replace(self, series=series, companions=companions)

    def parts(self) -> list[Part]:
        work = partial(_reconstruct, self.companions, self.options, self.layout)
        return [
            Part(self.layout.region(place), partial(work, self.series.reader(place), place))
            for place in self.series.places()
        ]

    def before(self, region: Region) -> Array:
        def image(place: Place) -> Array:
            scan = _read(self.companions, self.series.reader(place), place)
            return np.zeros(self.layout.view) if scan is None else zero_filled(scan)

        return self.layout.gathered(region, image)


def _sliceable(picture: Picture) -> Picture:
    """Values that must be decoded are loaded, and those that lie plainly on disk stay there."""
    return picture if hasattr(picture.data, "__getitem__") else loaded(picture)


def _read(companions: Companions, read: Callable[[], Scan], place: Place) -> CheckedScan | None:
    """None for a scan of zeros, which need not stop the others."""
    scan = companions.added_to(read(), place)
    return checked(scan) if np.any(scan.kspace) else None


def _reconstruct(
    companions: Companions,
    options: Options,
    layout: Layout,
    read: Callable[[], Scan],
    place: Place,
    progress: Progress | None,
) -> tuple[Array, Findings]:
    scan = _read(companions, read, place)
    if scan is None:
        doubt("some slices or frames hold only zeros, and were left black; check the file")
        return np.zeros(layout.view), Findings(Effort(), 0.0)
    solution, maps = reconstruct_scan(scan, options, progress)
    values, scale = layout.framed(solution.x)
    facts = {"coils": len(scan.samples), "map_sets": len(maps)}
    findings = Findings.of(solution, facts=facts)
    if scan.sampled is not None:
        findings = replace(findings, size=scan.sampled.size, missing=int((~scan.sampled).sum()))
    if scale is not None:
        note = f"the magnitude was multiplied by {scale:.4g} to fill 8 bits; .tif keeps its units"
        findings = replace(findings, facts={**facts, "scale": scale}, notes=(note,))
    return values, findings
