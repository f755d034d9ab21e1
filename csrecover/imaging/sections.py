"""Pictures that may be sections of a wave field, as a seismic gather is."""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.imaging.check import doubt_if_unpredictable, misfit_of
from csrecover.imaging.pixels import Calibration, Pixels
from csrecover.imaging.statistics import refuse_infinity, samples_of
from csrecover.instrument import Findings
from csrecover.progress import Progress
from csrecover.recovery.check.ambiguity import is_regular
from csrecover.recovery.check.figures import Agreement, decibels
from csrecover.recovery.options import Options


@dataclass(frozen=True, eq=False)
class Sections(Pixels):
    """Pixels in two dimensions, whose gaps are filled in long windows if those predict better."""

    def restore(
        self,
        planes: Array,
        calibration: Calibration,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Array, Findings]:
        gaps = np.isnan(planes)
        is_section = len(planes) == 1 and not (calibration.outliers.mark or self.outliers)
        # Under a regular mask, long windows cannot tell a wave from its alias.
        if not (is_section and gaps.any()) or is_regular(~gaps[0]):
            return super().restore(planes, calibration, options, origin, progress, kept)
        from csrecover.signals.sections import fill_section

        refuse_infinity(planes)
        section = fill_section(
            planes[0].astype(np.promote_types(planes.dtype, float)), options.get_method(), progress
        )
        if section.plane is None:
            x, findings = super().restore(planes, calibration, options, origin, progress, kept)
            return x, replace(findings, effort=section.effort + findings.effort)
        # Noise cannot be predicted, so there is no more of it than the error of prediction.
        noise = min(calibration.statistics.sigma, section.error)
        options = replace(options, noise=noise if options.noise is None else options.noise)
        filled = section.plane[None].astype(planes.dtype)
        calibration, effort = self.calibrate(samples_of(filled), options)
        x, findings = super().restore(filled, calibration, options, origin, None, kept)
        statistics = calibration.statistics
        variance = float(statistics.normalised(planes[~gaps]).var())
        error, noise = (np.array([section.error, statistics.sigma]) / statistics.scale) ** 2
        doubt_if_unpredictable(variance, error, noise, float(gaps.mean()))
        return x, replace(
            findings,
            check=Agreement(misfit_of(planes, x, statistics), decibels(variance, error)),
            effort=section.effort + effort + findings.effort,
            missing=int(gaps[:, *kept].sum()),
            facts={**findings.facts, "dictionary": section.dictionary},
        )
