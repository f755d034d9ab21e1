"""Freezes today's answers of the runs that are named, after a change that was meant to alter them.

They go into renewed.npz. The releases' own outputs stay as they are, and the changelog must say
which results changed.
"""

import runpy
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
LATER = runpy.run_path(str(HERE / "frozen_later.py"))
RUNS = LATER["EARLIER"]["RUNS"] | {
    name: lambda run=run: run()[0] for name, run in LATER["RUNS"].items()
}


def frozen():
    """The newest answer of each run."""
    outputs = {}
    for name in "5fd3761/outputs.npz", "bc45386/outputs.npz", "renewed.npz":
        with np.load(HERE / name) as stored:
            outputs |= stored
    return outputs


if __name__ == "__main__":
    with np.load(HERE / "renewed.npz") as stored:
        renewed = {**stored, **{name: RUNS[name]() for name in sys.argv[1:]}}
    single = {k: v.astype("c8" if np.iscomplexobj(v) else "f4") for k, v in renewed.items()}
    np.savez_compressed(HERE / "renewed.npz", **single)
