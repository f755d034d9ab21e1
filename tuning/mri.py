"""Moves each fitted constant of csrecover.mri either way, and prints what that gains or costs.

    PYTHONPATH=performance python tuning/mri.py [FILE.npz ...] [--only NAME ...]

The files and patterns are those of performance/mri_peers.py. The constants were chosen on
three brain slices, of 4 and 8 coils, with other draws of the patterns.
"""

import argparse
from statistics import fmean
from unittest.mock import patch

from mri_peers import Case, cases

import csrecover
from csrecover.mri import maps, schedule, sense, solve

NEIGHBOURS = {
    schedule: {
        "_FIRST_LEVEL": (0.1, 0.25),
        "_FIRST_STACK_LEVEL": (0.05, 0.1),
        "_LOWEST_LEVEL": (0.004, 0.01),
        "_COSINE_STAGES": (3, 7),
        "_EXTRA_STAGES": (2, 10),
        "_TOLERANCE": (0.01, 0.03),
        "_MU": (0.7, 2.0),
        "_LEAD": (0.0, 0.55, 0.85),
    },
    sense: {"_TYPICAL_GAIN": (0.52, 1.0)},
    maps: {
        "_LEAST_SINGULAR": (0.01, 0.05),
        "_FIRST_FADE": ((0.5, 0.8), (0.95, 0.99)),
        "_SECOND_FADE": ((0.7, 0.9), (0.97, 0.99)),
    },
    solve: {"FAINT_NOISE": (0.001, 0.04), "_NARROW_CENTRE": (0, 24)},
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
