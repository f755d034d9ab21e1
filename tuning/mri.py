"""Moves each fitted constant of csrecover.mri either way, and prints what that gains or costs.

    PYTHONPATH=performance python tuning/mri.py [FILE.npz ...] [--only NAME ...]

The files and patterns are those of performance/mri_peers.py. The constants were chosen on
three brain slices, of 4 and 8 coils, with other draws of the patterns.
"""

import argparse
from dataclasses import replace
from statistics import fmean
from unittest.mock import patch

from mri_peers import Case, cases

import csrecover
from csrecover.mri import maps, sense, solve
from csrecover.recovery.schedule import Leg, Schedule


def schedules(**fields: tuple) -> list[Schedule]:
    return [replace(solve.SCHEDULE, **{k: v}) for k, values in fields.items() for v in values]


def legs(leg: Leg, **fields: tuple) -> tuple[Leg, ...]:
    return tuple(replace(leg, **{k: v}) for k, values in fields.items() for v in values)


SCHEDULES = schedules(
    opening=legs(solve.SCHEDULE.opening, first=(0.1, 0.25), count=(3, 7)),
    refining=legs(solve.SCHEDULE.refining, first=(0.05, 0.1), count=(2, 10)),
    lowest=(0.004, 0.01),
    tolerance=(0.01, 0.03),
    mu=(0.7, 2.0),
    momentum=(0.0, 0.55, 0.85),
)
NEIGHBOURS = {
    sense: {"_TYPICAL_GAIN": (0.52, 1.0)},
    maps: {
        "_LEAST_SINGULAR": (0.01, 0.05),
        "_FIRST_FADE": ((0.5, 0.8), (0.95, 0.99)),
        "_SECOND_FADE": ((0.7, 0.9), (0.97, 0.99)),
    },
    solve: {"SCHEDULE": SCHEDULES, "FAINT_NOISE": (0.001, 0.04), "_NARROW_CENTRE": (0, 24)},
}


def summary(scans: list[Case]) -> str:
    results = [csrecover.reconstruct_mri(s.kspace, s.trajectory, s.truth.shape) for s in scans]
    psnr = fmean(scan.psnr(result.image) for scan, result in zip(scans, results, strict=True))
    return f"{psnr:.2f} dB, {fmean(result.nfev for result in results):.0f} evaluations"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    arguments = parser.parse_args()
    scans = list(cases(arguments.files))
    print("as they stand:", summary(scans))
    for module, constants in NEIGHBOURS.items():
        for name, values in constants.items():
            for value in values if name in (arguments.only or constants) else ():
                with patch.object(module, name, value):
                    print(f"{name} = {value}:", summary(scans), flush=True)


if __name__ == "__main__":
    main()
