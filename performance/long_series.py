"""What a time-lapse costs beside its frames alone, and how memory grows with a series' length.

    python performance/long_series.py

Each figure is of one run of the command, on one worker, as CPU seconds and peak megabytes. Values
that lie plainly in a file are read from it piece by piece, unless there are under 64 MiB of them.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from skimage import data

from csrecover.files.picture import Picture
from csrecover.mri.simulation import phantom, simulate_mri

TOY = "CSRECOVER_TOY" in os.environ
SIDE, LENGTHS = (32, (3,)) if TOY else (256, (48, 144))


def measured(*arguments: object) -> str:
    line = [sys.executable, "-m", "csrecover", *map(str, arguments), "--workers", "1", "--force"]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(line)} failed")
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss / 1000:.0f} MB"


def film(frames: int) -> np.ndarray:
    """Counts of a scene that drifts by a pixel in three frames."""
    scene = 20 * data.camera()[100:, 100 : 100 + SIDE] / 255
    light = [scene[t // 3 : t // 3 + SIDE] for t in range(frames)]
    return np.random.default_rng(0).poisson(light).astype(np.uint16)


if __name__ == "__main__":
    print("| frames | time-lapse | its frames alone | MRI |\n" + "|--:" * 4 + "|")
    with tempfile.TemporaryDirectory() as folder:
        pictures, kspace = Path(folder, "film.npy"), Path(folder, "kspace.npy")
        for frames in LENGTHS:
            np.save(pictures, film(frames))
            head = Picture.of_array(phantom(max(SIDE // 4, 32)))
            np.save(kspace, simulate_mri(head, 0, coils=2, sample=0.3, frames=frames).kspace)
            restore = "restore", pictures, "--axes", "TYX", "--float"
            cells = measured(*restore), measured(*restore, "--separate-frames")
            scan = measured("mri", kspace, "--axes", "TCYX")
            print(f"| {frames} | {' | '.join(cells)} | {scan} |", flush=True)
