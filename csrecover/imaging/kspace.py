"""Data that are the centred k-space of one coil, zero or NaN where nothing was sampled."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.picture import Picture
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.survey import refuse_infinity
from csrecover.instrument import Findings
from csrecover.machine import memory_size
from csrecover.progress import Progress
from csrecover.recovery.images.indirect import solve_indirect
from csrecover.recovery.images.options import Options
from csrecover.recovery.operators.fourier import Fourier

_BYTES_PER_PIXEL = 800


@dataclass(frozen=True, eq=False)
class Kspace(Measurement):
    """Every sample bears on every pixel, so it is restored in one piece."""

    can_tile = False
    joins_colours = False

    def result_type(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(dtype, np.complex64)

    def layout(self, picture: Picture) -> Picture:
        layout = super().layout(picture)
        return replace(layout, metadata=replace(layout.metadata, variable="image"))

    def check_fits(self, sides: tuple[int, ...]) -> None:
        needed, present = prod(self.result_sides(sides)) * _BYTES_PER_PIXEL, memory_size()
        if needed > present:
            raise InputError(
                f"k-space cannot be tiled, and this needs about {needed / 2**30:.0f} GiB of the "
                f"machine's {present / 2**30:.0f}; restore it slice by slice, or use a larger one"
            )

    def study(self, samples: list[Vector], options: Options) -> None:
        return None

    def restore(
        self,
        planes: Vector,
        study: None,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Vector, Findings]:
        refuse_infinity(planes)
        data = np.nan_to_num(planes).astype(complex)
        sampled = data != 0
        operator = Fourier(sampled, self.operator(data, None))
        solution = solve_indirect(operator, data, options, progress=progress)
        findings = Findings.of(
            solution, size=data.size, missing=int((~sampled).sum()), arrays=self.by_products
        )
        return solution.x.astype(self.result_type(planes.dtype)), findings
