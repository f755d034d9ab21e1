"""Data that are pixels."""

from dataclasses import dataclass

import numpy as np

from csrecover.engine.step import Vector
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.piece import restore_pixels
from csrecover.imaging.survey import Survey, survey
from csrecover.instrument import Findings
from csrecover.progress import Progress
from csrecover.recovery.images.options import Options


@dataclass(frozen=True, eq=False)
class Pixels(Measurement):
    can_tile = True
    joins_colours = True

    def study(self, samples: list[Vector], options: Options) -> Survey:
        return survey(samples, self, options)

    def restore(
        self,
        planes: Vector,
        study: Survey,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Vector, Findings]:
        solution = restore_pixels(planes, self, options, study, origin, progress)
        own = planes[:, *kept]
        findings = Findings.of(
            solution,
            size=own.size,
            missing=int(np.isnan(own).sum()),
            facts={"noise_kind": study.noise.kind},
            arrays=self.by_products,
        )
        return solution.x, findings
