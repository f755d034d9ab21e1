"""An opened scan, divided into slices that are each reconstructed by themselves."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.centre import Axis, find_axis
from csrecover.ct.scan import Scan
from csrecover.ct.sinograms import check_line_integrals
from csrecover.ct.slices import back_project_slice, reconstruct_slice
from csrecover.errors import InputError
from csrecover.files.picture import Picture
from csrecover.files.raw import Region
from csrecover.instrument import Findings, Part, Recording, Stager, blank
from csrecover.progress import Progress
from csrecover.recovery.options import Options


@dataclass(eq=False)
class ScanRecording(Recording):
    """Slices use `every`-th view, though the axis is found from them all."""

    options: Options
    scan: Scan
    angles: Array
    centre: float | None
    every: int

    def __post_init__(self) -> None:
        *rows, columns = self.scan.views.detector
        if len(rows) > 2:
            raise InputError(f"the sinograms have {len(rows) + 2} axes; save them with at most 4")
        axes, spacing = "TZYX"[2 - len(rows) :], None
        if self.scan.spacing:
            height, width = self.scan.spacing
            spacing = (height, width, width)
        values = blank((*rows, columns, columns), np.float32)
        self.layouts = [Picture.of_array(values, axes, spacing=spacing)]
        self.in_pieces = self.scan.slice_count > 1

    def staged(self, stage: Stager) -> Self:
        return replace(self, scan=self.scan.staged(stage))

    def parts(self) -> list[Part]:
        self._check_values()
        work = partial(_reconstruct, self.scan, self.angles, self.every, self._axis, self.options)
        rows = np.ndindex(self.scan.views.detector[:-1])
        whole = slice(None), slice(None)
        return [Part((*row, *whole), partial(work, index)) for index, row in enumerate(rows)]

    def before(self, region: Region) -> Array:
        rows = self.scan.views.detector[:-1]
        indices = np.arange(self.scan.slice_count).reshape(rows)[region[: len(rows)]]
        images = [
            back_project_slice(
                self.scan.line_integrals(index)[:: self.every],
                self.angles[:: self.every],
                self._axis.centre_of(index),
            )[region[len(rows) :]]
            for index in map(int, np.ravel(indices))
        ]
        return np.reshape(images, (*np.shape(indices), *images[0].shape))

    @cached_property
    def _axis(self) -> Axis:
        if self.centre is not None:
            return Axis(self.centre)
        return find_axis(self.scan.line_integrals, self.scan.slice_count, self.angles)

    def _check_values(self) -> None:
        """On the middle slice, or the nearest that has any."""
        count = self.scan.slice_count
        for index in sorted(range(count), key=lambda index: abs(index - count // 2)):
            sinogram = self.scan.line_integrals(index)
            if np.isfinite(sinogram).any():
                break
        else:
            raise InputError("no ray has a usable value; check that flat and views exceed the dark")
        if self.scan.flat is None:
            check_line_integrals(
                sinogram, "give --flat, a file or the open beam's value, or give line integrals"
            )


def _reconstruct(
    scan: Scan,
    angles: Array,
    every: int,
    axis: Axis,
    options: Options,
    index: int,
    progress: Progress | None,
) -> tuple[Array, Findings]:
    sinogram, centre = scan.line_integrals(index)[::every], axis.centre_of(index)
    solution = reconstruct_slice(sinogram, angles[::every], centre, options, progress)
    missing = int(np.count_nonzero(~np.isfinite(sinogram)))
    facts = {"centre": centre, "views": len(sinogram)}
    return solution.x, Findings.of(solution, size=sinogram.size, missing=missing, facts=facts)
