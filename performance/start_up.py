"""How long a small restoration takes from the command line, beside importing its libraries alone.

    python performance/start_up.py

Also times the very first run, with an empty compile cache. Python's own bytecode is cached, as
after `pip install`. The last row is `csrecover --help`, with whatever plugins are installed.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

TOY = "CSRECOVER_TOY" in os.environ
ROUNDS = 1 if TOY else 21


def cost(command: list[str], environment: dict[str, str]) -> np.ndarray:
    """Seconds on the clock, and of the processor."""

    def now() -> np.ndarray:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])

    started = now()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return now() - started


def main(folder: Path) -> None:
    noisy = data.camera()[100:228, 200:328] + np.random.default_rng(0).normal(0, 15, (128, 128))
    Image.fromarray(noisy.clip(0, 255).astype(np.uint8)).save(folder / "noisy.png")
    program = str(Path(sys.executable).with_name("csrecover"))
    restore = [program, "restore", str(folder / "noisy.png"), "--force"]
    imports = [sys.executable, "-c", "import numba, scipy.fft, scipy.ndimage, PIL.Image"]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    environment |= {} if TOY else {"NUMBA_CACHE_DIR": str(folder)}

    cost([*restore, "--prior", "tv"], environment)
    first = cost(restore, environment)
    # In turns, so that a change in the machine's speed falls on both alike.
    rounds = [[cost(command, environment) for command in (imports, restore)] for _ in range(ROUNDS)]
    alone, later = np.median(rounds, axis=0)
    rows = {"first run": first, "later runs": later, "imports alone": alone, "ratio": later / alone}
    rows["--help"] = np.median([cost([program, "--help"], environment) for _ in range(ROUNDS)], 0)
    print("| | seconds | CPU seconds |\n|---|--:|--:|")
    for name, (clock, processor) in rows.items():
        print(f"| {name} | {clock:.2f} | {processor:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
