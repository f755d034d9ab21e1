"""The `patches` prior for a camera's noise in a JPEG, at half the usual cost.

Demosaicing and compression have smoothed such a picture, so patches that overlap less describe it
as well. Its colour was mostly stored at half the size, and gains nothing from the smallest patches.
The steps were chosen by hand on real captures; performance/photographs.py gives the time.
"""

from dataclasses import dataclass, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.recovery.colour import mix
from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.dictionaries.coarse import Coarse
from csrecover.recovery.dictionaries.cosine import FIRST_PASS, SECOND_PASS
from csrecover.recovery.dictionaries.stacks import PatchStacks
from csrecover.recovery.priors.patches import COARSE_FOR_CAMERAS, PATCHES
from csrecover.recovery.stages import DenoisingStage


@dataclass(frozen=True)
class BrightnessStage(DenoisingStage):
    """Shrinks the brightness alone, and leaves the colour of the last estimate as it is."""

    def step(self, data: Gaussian, x: Array, method: Method) -> Array:
        colours = np.eye(1) if data.colours is None else data.colours
        brightness, removed = mix(colours[:1], x), mix(colours[:1], data.residual(x))
        level = data.level(x)
        level = level if level.spectrum is None else replace(level, spectrum=level.spectrum[:1])
        shrink = self.dictionary.shrinkage(brightness + self.pilot_share * removed, level, False)
        change = shrink(brightness + self.data_share * removed) - brightness
        return data.confine(x + mix(np.linalg.inv(colours)[:, :1], change))


def _sparser(coarse: Coarse) -> Coarse:
    if isinstance(inner := coarse.dictionary, PatchStacks):
        return replace(coarse, dictionary=replace(inner, step=inner.side - 1))
    return replace(coarse, dictionary=replace(FIRST_PASS, stride=2))


CAMERA_JPEG = replace(
    PATCHES,
    opening=(
        DenoisingStage(replace(FIRST_PASS, stride=4), data_share=1, pilot_share=1),
        DenoisingStage(replace(SECOND_PASS, stride=4), data_share=1, pilot_share=0),
    ),
    passes=(
        DenoisingStage(PatchStacks(7, 7, 1.4, steep=True), data_share=1, pilot_share=0.3),
        BrightnessStage(PatchStacks(5, 5, 1.1, steep=True), data_share=0.5, pilot_share=0.15),
    ),
    coarse=PATCHES.coarse._replace(modelled=tuple(map(_sparser, COARSE_FOR_CAMERAS))),
)
