"""The loops give the same results when they cannot be compiled."""

import os
import subprocess
import sys

import numpy as np
import pytest

from csrecover.recovery.compiled import compiler
from csrecover.recovery.compiled.lanes import filled, store

WORK = """
import numpy as np, csrecover
from csrecover.ct.geometry import cone, fan, parallel
rng, angles = np.random.default_rng(0), np.array([0.0, 50, 130])
noisy = np.tri(12, 14) + rng.normal(0, 0.1, (12, 14))
results = [csrecover.restore(noisy, noise=0.1).image]
for geometry in (
    parallel.Parallel(angles, 10, 4.5),
    fan.Fan(angles, 10, 4.5, source_distance=30),
    cone.Cone(angles, 10, 4.5, range(4), 2, source_distance=30),
):
    beam = geometry.projector(8)
    results.append(beam.forward(beam.adjoint(rng.random(beam.data_shape))))
"""


def test_a_loop_that_will_not_compile_runs_as_written():
    @compiler.compiled
    def loop(target):
        first = second = filled(len({"numba knows no such set": object()}))
        first += 1
        store(target, 0, first * 10 + second)

    target = np.zeros(32, np.float32)
    with pytest.warns(RuntimeWarning, match="plain Python.*cannot compile"):
        loop(target)
    assert set(target) == {21}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "damage"),
    [({"NUMBA_DISABLE_JIT": "1"}, ""), ({}, "import numba.extending as e; del e.register_model")],
    ids=["disabled", "changed"],
)
def test_results_are_the_same_without_compiling(tmp_path, variable, damage):
    script = f"{damage}\n{WORK}\nnp.savez('plain.npz', *results)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | variable, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(b"run as plain Python") == 1
    exec(WORK, here := {})
    with np.load(tmp_path / "plain.npz") as plain:
        for expected, found in zip(here["results"], plain.values(), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())
