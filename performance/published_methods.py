"""What a published method costs: its products with A, and its time to deblur a picture.

    python performance/published_methods.py [RELEASE]

RELEASE is a folder that holds an earlier csrecover package, such as a `git worktree`. The times are
then also given as ratios to that. They are of the processor, and the least of two runs.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator
from skimage import data, transform

import csrecover

TOY = "CSRECOVER_TOY" in os.environ
SIDE = 32 if TOY else 256
PRIORS = ("wavelet", "patches")


def products(method: str) -> tuple[float, float]:
    """Products and evaluations for each iteration on the full ℓ1 system, after the set-up."""
    rng, (m, n), calls = np.random.default_rng(0), (32, 128) if TOY else (256, 1024), []
    A, x = np.linalg.qr(rng.standard_normal((n, m)))[0].T, np.zeros(n)
    x[: m // 8] = rng.standard_normal(m // 8)
    b = A @ x + 1e-3 * rng.standard_normal(m)
    counted = LinearOperator(
        A.shape,
        lambda v: calls.append(1) or A @ v,
        lambda y: calls.append(1) or A.T @ y,
        dtype=float,
    )
    weight, counts = 0.005 * np.abs(A.T @ b).max(), []
    for limit in 1, 201:
        calls.clear()
        run = csrecover.recover(counted, b, weight, method=method, full_system=True, max_iter=limit)
        counts.append([len(calls), run.nfev, run.nit])
    made, evaluations, iterations = np.diff(counts, axis=0)[0]
    return made / iterations, evaluations / iterations


def deblurring(prior: str) -> tuple[float, float]:
    """The seconds that cgd_xz takes, and the PSNR that it reaches."""
    truth = transform.resize(data.camera(), (SIDE, SIDE))
    noise = np.random.default_rng(0).normal(0, 2 / 255, truth.shape)
    blurred, times = ndimage.gaussian_filter(truth, 1.6) + noise, []
    options = {"blur": "gaussian:1.6", "noise": 2 / 255, "prior": prior}
    csrecover.restore(blurred[:32, :32], **options)
    for _ in range(1 if TOY else 2):
        start = time.process_time()
        image = csrecover.restore(blurred, method="cgd_xz", **options).image
        times.append(time.process_time() - start)
    return min(times), -10 * float(np.log10(np.mean((image - truth) ** 2)))


def measured() -> dict[str, tuple[float, float]]:
    counts = {method: products(method) for method in ("cgd_xz", "mls", "dfpb1")}
    return counts | {prior: deblurring(prior) for prior in PRIORS}


def measured_under(folder: str) -> dict[str, tuple[float, float]]:
    command = [sys.executable, __file__, "--json"]
    environment = os.environ | {"PYTHONPATH": str(Path(folder).resolve())}
    return json.loads(subprocess.check_output(command, env=environment))


def report(now: dict, then: dict) -> None:
    print("| method | products an iteration | evaluations | the release's products |")
    print("|---|--:|--:|--:|")
    for method in (name for name in now if name not in PRIORS):
        before = f"{then[method][0]:.1f}" if then else ""
        print(f"| {method} | {now[method][0]:.1f} | {now[method][1]:.1f} | {before} |")
    print(f"\n| deblurring {SIDE}×{SIDE} | seconds | PSNR | time ÷ the release's | its PSNR |")
    print("|---|--:|--:|--:|--:|")
    for name, priors in {**{prior: [prior] for prior in PRIORS}, "both": PRIORS}.items():
        seconds, psnr = np.mean([now[prior] for prior in priors], axis=0)
        before = " | "
        if then:
            old_seconds, old_psnr = np.mean([then[prior] for prior in priors], axis=0)
            before = f"{seconds / old_seconds:.2f} | {old_psnr:.2f}"
        print(f"| {name} | {seconds * len(priors):.1f} | {psnr:.2f} | {before} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] == ["--json"]:
        print(json.dumps(measured()))
    else:
        report(measured(), measured_under(sys.argv[1]) if sys.argv[1:] else {})
