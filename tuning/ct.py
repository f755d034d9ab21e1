"""Checks the constants of tomography: the PSNR that halving or doubling each one gains or loses.

    python tuning/ct.py [SLICE ...]

They were chosen on three clinical slices, a synchrotron scan of a tooth and a foam, from 24 to 360
views and 200 to 10⁶ photons a ray. The default slices here are other ones, though the schedule was
also tried on the first of them.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from skimage import color, data
from skimage.transform import resize

import csrecover
from csrecover.ct import rays, slabs
from csrecover.ct.calibration import noise
from csrecover.ct.geometry.base import disc
from csrecover.recovery import held_out

sys.path.append(str(Path(__file__).parents[1] / "performance"))
from ct_peers import SIDE, load, psnr, scan

TOY = "CSRECOVER_TOY" in os.environ
CONSTANTS = [
    (slabs, "PRIOR_WEIGHT"),
    (slabs, "LEVEL"),
    (noise, "ALIASED"),
    (noise, "LEAST_ERROR"),
    (rays, "ROLL_OFF"),
    (held_out, "HELD_SHARE"),
    (held_out, "EARLIEST"),
]
# Views, and photons in a ray.
DOSES = [(30, 1e5), (60, 1e3), (180, 1e4)][: 1 if TOY else None]


def main(paths: list[str]) -> None:
    photographs = data.camera() / 255, color.rgb2gray(data.astronaut())
    images = list(map(load, paths)) or [
        resize(one, (2 * SIDE,) * 2) * disc(2 * SIDE) for one in photographs
    ]
    scans = [
        [scan(image, np.arange(views) * 180 / views, photons) for image in images]
        for views, photons in DOSES
    ]

    def score(sinogram: np.ndarray, truth: np.ndarray) -> float:
        return psnr(csrecover.reconstruct_ct(sinogram, centre=len(truth) // 2).image, truth)

    def scores() -> np.ndarray:
        return np.array([np.mean([score(*one) for one in dose]) for dose in scans])

    usual = scores()
    print("views and photons", DOSES, "PSNR", usual.round(2))
    for module, name in CONSTANTS:
        for factor in (0.5, 2):
            with patch.object(module, name, factor * getattr(module, name)):
                print(f"{name} × {factor}", (scores() - usual).round(2), flush=True)
    for name in ("tolerance", "loosening", "momentum")[: 1 if TOY else None]:
        for factor in (0.5, 2):
            schedule = slabs.PARALLEL_SCHEDULE
            changed = replace(schedule, **{name: factor * getattr(schedule, name)})
            with patch.object(slabs, "PARALLEL_SCHEDULE", changed):
                print(f"{name} × {factor}", (scores() - usual).round(2), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
