"""Data that are pixels."""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.engine.step import Vector
from csrecover.imaging.measurement import Measurement
from csrecover.imaging.piece import restore_pixels
from csrecover.imaging.ringing import doubt_if_ringing
from csrecover.imaging.screen import Screen, Screened, screen_for
from csrecover.imaging.survey import Survey, refuse_infinity, survey
from csrecover.instrument import Findings
from csrecover.progress import Progress
from csrecover.recovery.images.options import Options

# Half a grey level of 255.
_INVISIBLE = 0.002
_NOTHING_NOTE = (
    "next to no noise was found, so there was nothing to remove; to smooth it all the same, give "
    "a level with --noise"
)


@dataclass(frozen=True, eq=False)
class Study:
    """`whole` is the screened image, if the samples were all of it."""

    screen: Screen
    survey: Survey
    whole: Screened | None


@dataclass(frozen=True, eq=False)
class Pixels(Measurement):
    can_tile = True
    joins_colours = True

    def study(self, samples: list[Vector], options: Options) -> Study:
        for sample in samples:
            refuse_infinity(sample)
        screen = screen_for(samples, self)
        screened = [screen.apply(sample, options.get_method()) for sample in samples]
        surveyed = survey([one.planes for one in screened], self, options)
        return Study(screen, surveyed, screened[0] if len(screened) == 1 else None)

    def restore(
        self,
        planes: Vector,
        study: Study,
        options: Options,
        origin: tuple[int, ...] = (0, 0, 0),
        progress: Progress | None = None,
        kept: tuple[slice, ...] = (),
    ) -> tuple[Vector, Findings]:
        screened = study.whole
        if screened is None or screened.planes.shape != planes.shape:
            refuse_infinity(planes)
            screened = study.screen.apply(planes, options.get_method())
        clipped = self.clipped(screened.planes)
        if clipped is not None and not (screened.planes < 0).any():
            # What saturates is light, and that bound is what keeps rings from around a lamp.
            options = replace(options, nonnegative=True)
        solution = restore_pixels(screened.planes, self, options, study.survey, origin, progress)
        if self.kernel is not None and not np.iscomplexobj(planes):
            doubt_if_ringing(screened.planes, solution.x, options.nonnegative)
        if screened.put_back.any():
            block = np.ones((1, *[self.upscale] * (planes.ndim - 1)), bool)
            back, values = (np.kron(one, block) for one in (screened.put_back, planes))
            solution.x[back] = values[back]
        runs = (solution, *screened.work)
        masks = {"outliers": screened.removed, "saturated": clipped}
        counts = {k: 0 if v is None else int(v[:, *kept].sum()) for k, v in masks.items()}
        missing, kind = int(np.isnan(planes[:, *kept]).sum()), study.survey.noise.kind
        is_denoising = self.kernel is None and self.upscale == 1
        is_faint = options.noise is None and solution.noise < _INVISIBLE * study.survey.scale
        is_quiet = kind == "none" or (kind == "white" and is_faint)
        is_idle = is_denoising and is_quiet and not (missing or counts["outliers"])
        findings = Findings(
            success=all(run.success for run in runs),
            noise=solution.noise,
            nit=sum(run.nit for run in runs),
            nfev=sum(run.nfev for run in runs),
            history=solution.history,
            size=planes[:, *kept].size,
            missing=missing,
            counts=counts,
            facts={"noise_kind": kind, **_sensor(study.survey)},
            arrays=self.by_products,
            notes=(*screened.notes, *[_NOTHING_NOTE] * is_idle),
        )
        return solution.x, findings


def _sensor(surveyed: Survey) -> dict[str, float]:
    photons = surveyed.photons
    return {"gain": float(photons.gain), "dark_level": float(photons.dark)} if photons else {}
