"""A small restoration loads nothing slow that it does not need."""

import subprocess
import sys
from pathlib import Path

import pytest

SLOW = {"dask", "matplotlib", "rich", "scipy.optimize", "scipy.signal", "scipy.stats", "skimage"}
COMPILER = "numba.np.linalg"
SCRIPT = """
import atexit, sys
from csrecover.cli.app import main
atexit.register(lambda: print(*sys.modules))
main()
"""


@pytest.mark.slow
def test_a_second_run_loads_neither_the_compiler_nor_other_heavy_libraries(tmp_path):
    noisy = Path(__file__).parents[3] / "data/noisy.png"
    command = [sys.executable, "-c", SCRIPT, "restore", noisy, "-o", tmp_path / "x.png", "--force"]
    for _ in range(2):
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "numba" in loaded and not loaded & {*SLOW, COMPILER}
