"""Moves each fitted constant of csrecover.mri either way, and prints what that gains or costs.

    python tuning/mri.py [FILE.npz ...] [--series] [--only NAME ...]

The files and patterns are those of performance/mri_peers.py. The constants were chosen on
three brain slices, of 4 and 8 coils, with other draws of the patterns. Those of --series were
chosen on an abdomen's flow, a tracer and a beating heart.
"""

import argparse
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean
from unittest.mock import patch

import csrecover
from csrecover.mri import solve
from csrecover.mri.calibration import maps
from csrecover.mri.encoding import sense
from csrecover.recovery import held_out
from csrecover.recovery.dictionaries import base
from csrecover.recovery.schedule import Leg, Schedule

sys.path.append(str(Path(__file__).parents[1] / "performance"))
from mri_peers import Case, Series, cases, series_cases

TOY = "CSRECOVER_TOY" in os.environ


def schedules(schedule: Schedule, **fields: tuple) -> list[Schedule]:
    return [replace(schedule, **{k: v}) for k, values in fields.items() for v in values]


def legs(leg: Leg, **fields: tuple) -> tuple[Leg, ...]:
    return tuple(replace(leg, **{k: v}) for k, values in fields.items() for v in values)


SCHEDULES = schedules(
    solve.SCHEDULE,
    opening=legs(solve.SCHEDULE.opening, first=(0.1, 0.25), count=(3, 7)),
    refining=legs(solve.SCHEDULE.refining, first=(0.05, 0.1), count=(2, 10)),
    lowest=(0.004, 0.01),
    tolerance=(0.01, 0.03),
    mu=(0.7, 2.0),
    momentum=(0.0, 0.55, 0.85),
    thins_patches=(False,),
)
NEIGHBOURS = {
    held_out: {"HELD_SHARE": (0.025, 0.1), "EARLIEST": (0.2, 0.5)},
    sense: {"_TYPICAL_GAIN": (0.52, 1.0)},
    maps: {
        "_LEAST_SINGULAR": (0.01, 0.05),
        "_FIRST_FADE": ((0.5, 0.8), (0.95, 0.99)),
        "_SECOND_FADE": ((0.7, 0.9), (0.97, 0.99)),
    },
    solve: {"SCHEDULE": SCHEDULES, "FAINT_NOISE": (0.001, 0.04), "_NARROW_CENTRE": (0, 24)},
}
SERIES_SCHEDULES = schedules(
    solve.SERIES_SCHEDULE,
    opening=legs(solve.SERIES_SCHEDULE.opening, first=(0.2, 0.5), count=(10, 20)),
    refining=legs(solve.SERIES_SCHEDULE.refining, first=(0.025, 0.05), count=(-2, 3)),
    tolerance=(0.02, 0.06),
    last_per_noise=(0.4, 1.0),
    mu=(0.6, 1.4),
    momentum=(0.6, 0.85),
)
SERIES_NEIGHBOURS = {
    base: {"_OWN_PHASE_SMOOTHING": (5.0, 20.0)},
    solve: {"SERIES_SCHEDULE": SERIES_SCHEDULES, "_SERIES_STAGES_BEFORE_RENEWAL": (4, 12)},
}


def series_summary(scans: list[Series]) -> str:
    results = [csrecover.reconstruct_mri(scan.kspace, time_axis=0) for scan in scans]
    psnr = fmean(scan.psnrs(result.image)[0] for scan, result in zip(scans, results, strict=True))
    return f"{psnr:.2f} dB, {fmean(result.nfev for result in results):.0f} evaluations"


def summary(scans: list[Case]) -> str:
    results = [csrecover.reconstruct_mri(s.kspace, s.trajectory, s.truth.shape) for s in scans]
    psnr = fmean(scan.psnr(result.image) for scan, result in zip(scans, results, strict=True))
    return f"{psnr:.2f} dB, {fmean(result.nfev for result in results):.0f} evaluations"


def vary(summarise: Callable[[], str], neighbours: dict, only: list[str] | None) -> None:
    print("as they stand:", summarise())
    for module, constants in neighbours.items():
        for name, values in constants.items():
            for value in values[: 1 if TOY else None] if name in (only or constants) else ():
                with patch.object(module, name, value):
                    print(f"{name} = {value}:", summarise(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--series", action="store_true")
    parser.add_argument("--only", nargs="+", metavar="NAME")
    arguments = parser.parse_args()
    if not arguments.series:
        scans = list(cases(arguments.files))[: 1 if TOY else None]
        vary(partial(summary, scans), NEIGHBOURS, arguments.only)
    if arguments.series or TOY:
        series = list(series_cases(arguments.files, factors=(8,)))
        vary(partial(series_summary, series), SERIES_NEIGHBOURS, arguments.only)


if __name__ == "__main__":
    main()
