"""An opened scan, divided into slabs that are each reconstructed by themselves."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.checks import check_line_integrals, check_not_swapped
from csrecover.ct.geometry.base import Geometry, Slab
from csrecover.ct.readers.scan import Binned
from csrecover.ct.sinograms import Sinograms, calibrated
from csrecover.ct.slabs import back_project_slab, reconstruct_slab, slabs_of
from csrecover.errors import InputError
from csrecover.files.picture import Picture
from csrecover.files.raw import Region
from csrecover.instrument import Findings, Part, Recording, Stager, blank
from csrecover.progress import Progress
from csrecover.recovery.options import Options


@dataclass(eq=False, kw_only=True)
class ScanRecording(Recording):
    """The `geometry`, `centre` and `size` are in the pixels of the `binned` detector.

    Attributes:
        wanted: the slices to make, arranged as in the result.
        usable: for each view, whether it may be used. Slices use `every`-th of all the views,
            though the axis is found from all that are usable.
        knows_axes: the user has said which axis is which.
        may_reverse: the sense of the angles is a reader's convention.
    """

    options: Options
    binned: Binned
    geometry: Geometry
    centre: float | None
    size: int | None
    wanted: Array
    usable: Array
    every: int
    knows_axes: bool
    may_reverse: bool

    def __post_init__(self) -> None:
        if self.wanted.ndim > 2:
            raise InputError(
                f"the sinograms have {self.wanted.ndim + 2} axes; save them with at most 4"
            )
        self._width = self.size or self.geometry.columns
        axes, spacing = "TZYX"[2 - self.wanted.ndim :], None
        if self.binned.scan.spacing:
            height, width = np.multiply(self.binned.scan.spacing, self.binned.factor)
            height *= self.binned.row_factor / self.binned.factor
            spacing = (height, width, width)[-len(axes) :]
        values = blank((*self.wanted.shape, self._width, self._width), np.float32)
        self.layouts = [Picture.of_array(values, axes, spacing=spacing)]
        self._slabs = slabs_of(self.geometry, self.wanted.ravel().tolist(), self._width)
        self.in_pieces = len(self._slabs) > 1
        # Only now is the prior's number of dimensions known.
        self.options.get_prior(len(self.geometry.data_shape))

    def staged(self, stage: Stager) -> Self:
        # An axis that is found off the middle can widen the disc, and with it the slabs.
        widest = replace(self.geometry, centre=0)
        slabs = slabs_of(widest, self.wanted.ravel().tolist(), self._width)
        rows = {*self.geometry.sampled_rows(), *(row for slab in slabs for row in slab.rows)}
        stored = sorted(row for index in rows for row in self.binned.stored_rows(index))
        return replace(
            self, binned=replace(self.binned, scan=self.binned.scan.staged(stage, stored))
        )

    def parts(self) -> list[Part]:
        self._check_values()
        work = partial(_reconstruct, self.binned, self._sinograms, self._width, self.options)
        parts, done = [], 0
        for slab in slabs_of(self._sinograms.geometry, self.wanted.ravel().tolist(), self._width):
            first = [*map(int, np.unravel_index(done, self.wanted.shape))]
            slices = [slice(start, start + len(slab.slices)) for start in first[-1:]]
            region: Region = (*first[:-1], *slices, slice(None), slice(None))
            parts.append(Part(region, partial(work, slab, bool(first))))
            done += len(slab.slices)
        return parts

    def before(self, region: Region) -> Array:
        indices, sinograms = self.wanted[region[: self.wanted.ndim]], self._sinograms
        slabs = slabs_of(sinograms.geometry, np.ravel(indices).tolist(), self._width)
        within = slice(None), *region[self.wanted.ndim :]
        images = {
            index: image
            for slab in slabs
            for index, image in zip(
                slab.slices, back_project_slab(sinograms, slab, self._width)[within], strict=True
            )
        }
        chosen = np.array([images[index] for index in np.ravel(indices)])
        return chosen.reshape(*np.shape(indices), *chosen.shape[1:])

    @cached_property
    def _sinograms(self) -> Sinograms:
        stored = Sinograms.of(self.binned.line_integrals, self.geometry)
        sinograms = calibrated(
            stored.only(self.usable[stored.views]),
            self.centre,
            self.size,
            names_missing_views=True,
            may_reverse=self.may_reverse,
            binning=self.binned.factor,
        )
        if (chosen := sinograms.views % self.every == 0).sum() < 2:
            raise InputError("under two of the chosen views have light; lower --every")
        return sinograms.only(chosen)

    def _check_values(self) -> None:
        """On the middle row, or the nearest that has any."""
        for index in (*self.geometry.sampled_rows(), *self.wanted.ravel().tolist()):
            sinogram = self.binned.line_integrals(index)[self.usable]
            if np.isfinite(sinogram).any():
                break
        else:
            raise InputError(
                "no ray has a usable value; check that flat and views exceed the dark, and that "
                "the shutter was closed for the dark"
            )
        if self.binned.scan.flat is None:
            if not self.knows_axes:
                check_not_swapped(sinogram)
            check_line_integrals(
                sinogram, "give --flat, a file or the open beam's value, or give line integrals"
            )


def _reconstruct(
    binned: Binned,
    sinograms: Sinograms,
    size: int,
    options: Options,
    slab: Slab,
    is_stack: bool,
    progress: Progress | None,
) -> tuple[Array, Findings]:
    solution = reconstruct_slab(sinograms, slab, size, options, progress)
    middle, geometry = slab.slices[len(slab.slices) // 2], sinograms.geometry
    measured = np.isfinite(sinograms.row(middle))
    facts = {"centre": binned.stored_place(geometry.of_row(middle).centre), "views": len(measured)}
    if geometry.curvature:
        facts["source_distance"] = binned.factor / geometry.curvature
    missing, notes = int(np.count_nonzero(~measured)), binned.scan.notes
    findings = Findings.of(solution, size=measured.size, missing=missing, facts=facts, notes=notes)
    return solution.x[0] if is_stack else solution.x[0, 0], findings
