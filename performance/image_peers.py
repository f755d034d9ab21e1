"""Image restoration beside bm3d and scikit-image: speed, growth with size, and quality.

    python performance/image_peers.py [speed] [growth] [quality] [plugged]

Needs the `peers` extra. Every peer gets the setting that scores best against the truth; csrecover
is told only the blur or the mask.
"""

import os
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from statistics import fmean, median

import numpy as np
from skimage import color, data, restoration

import csrecover
from csrecover.imaging.damage import Damaged, damage, load_compiled
from csrecover.imaging.quality import psnr

TOY = "CSRECOVER_TOY" in os.environ
SIGMA = 25 / 255
SIDE = 32 if TOY else 512
PRIORS = ("patches", "nonlocal", "tv", "wavelet")
Peer = Callable[[Damaged, float], np.ndarray]


def table(header: list[str], rows: Iterable[Iterable[str]]) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def outside_denoisers() -> dict[str, Callable[[np.ndarray, float], np.ndarray]]:
    if TOY:
        return {}
    import bm3d

    return {"bm3d": bm3d.bm3d}


def speed() -> None:
    noisy = damage(data.camera()[:SIDE, :SIDE] / 255, noise=SIGMA).observed
    works = {name: partial(peer, noisy, SIGMA) for name, peer in outside_denoisers().items()}
    works |= {prior: partial(csrecover.restore, noisy, prior=prior) for prior in PRIORS[:2]}
    # In turns, so that a change in the machine's speed falls on all alike. The first is a warm-up.
    rounds = [{name: seconds(work) for name, work in works.items()} for _ in range(4)][1:]
    times = {name: median(times[name] for times in rounds) for name in works}
    first = next(iter(works))
    table(
        [f"{SIDE}×{SIDE} grey", "seconds", f"ratio to {first}"],
        ([name, f"{taken:.2f}", f"{taken / times[first]:.3f}"] for name, taken in times.items()),
    )


def growth() -> None:
    def cost(side: int, prior: str) -> np.ndarray:
        clean = np.pad(data.camera()[:SIDE, :SIDE] / 255, (0, side - SIDE), "symmetric")
        work = partial(csrecover.restore, damage(clean, noise=SIGMA).observed, prior=prior)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([min(seconds(work) for _ in range(2)), peak])

    cost(SIDE, "patches")
    wider = round(SIDE * 10**0.5)
    table(
        ["ten times the pixels", "time ratio", "memory ratio"],
        ([p, *(f"{ratio:.1f}" for ratio in cost(wider, p) / cost(SIDE, p))] for p in PRIORS[:2]),
    )


def padded(deconvolve: Callable[..., np.ndarray]) -> Peer:
    """These peers wrap around or darken the frame, so they get a mirrored margin."""

    def peer(case: Damaged, setting: float) -> np.ndarray:
        wide = np.pad(case.observed, 32, "symmetric")
        return deconvolve(wide, case.kernel, setting, clip=False)[32:-32, 32:-32]

    return peer


def tasks() -> Iterator[tuple[str, dict, dict[str, tuple[Peer, tuple]]]]:
    def non_local_means(case: Damaged, h: float) -> np.ndarray:
        return restoration.denoise_nl_means(case.observed, 5, 8, h * SIGMA, sigma=SIGMA)

    def total_variation(case: Damaged, weight: float) -> np.ndarray:
        return restoration.denoise_tv_chambolle(case.observed, weight)

    def biharmonic(case: Damaged, _: float) -> np.ndarray:
        return restoration.inpaint_biharmonic(case.observed, case.missing)

    denoisers = {
        name: (lambda case, sigma, peer=peer: peer(case.observed, sigma), (0.9 * SIGMA, SIGMA))
        for name, peer in outside_denoisers().items()
    } | {
        "non-local means": (non_local_means, (0.45, 0.6, 0.8)),
        "TV": (total_variation, (0.05, 0.065, 0.08, 0.1)),
    }
    deblurrers = {
        "Wiener": (padded(restoration.wiener), (0.002, 0.005, 0.01, 0.02, 0.05)),
        "Richardson–Lucy": (padded(restoration.richardson_lucy), (5, 10, 20, 40)),
    }
    yield "noise 25/255", {"noise": SIGMA}, denoisers
    yield "motion:11,30 and noise 0.01", {"blur": "motion:11,30", "noise": 0.01}, deblurrers
    yield "half the pixels missing", {"drop": 0.5}, {"biharmonic": (biharmonic, (0,))}


def quality() -> None:
    photographs = [data.camera() / 255]
    photographs += [color.rgb2gray(load()) for load in (data.astronaut, data.coffee, data.chelsea)]
    truths = [photograph[32:288, 128:384] for photograph in photographs]
    truths = [truths[0][:SIDE, :SIDE]] if TOY else truths

    def score(estimates: Iterable[np.ndarray]) -> float:
        pairs = zip(estimates, truths, strict=True)
        return fmean(psnr(np.clip(estimate, 0, 1), truth, 1) for estimate, truth in pairs)

    def rows() -> Iterator[list[str]]:
        for name, harm, peers in tasks():
            cases = [damage(truth, **harm) for truth in truths]
            ours = [score(case.repair(None, prior).image for case in cases) for prior in PRIORS]
            theirs = {
                label: max(score(peer(case, setting) for case in cases) for setting in settings)
                for label, (peer, settings) in peers.items()
            }
            listed = ", ".join(f"{label} {value:.2f}" for label, value in theirs.items())
            yield [name, *(f"{value:.2f}" for value in ours), listed]

    table(["mean PSNR, dB", *PRIORS, "peers"], rows())


def plugged() -> None:
    """Other people's denoisers as priors, on crops that are small because bm3d is slow."""

    def non_local_means(image: np.ndarray, sigma: float) -> np.ndarray:
        return restoration.denoise_nl_means(image, 5, 4, 0.7 * sigma, sigma=sigma)

    priors = {"patches": "patches", **outside_denoisers(), "non-local means": non_local_means}
    truths = [
        data.camera()[90:186, 200:296] / 255,
        color.rgb2gray(data.astronaut())[70:166, 170:266],
    ]
    truths = [truths[0][:SIDE, :SIDE]] if TOY else truths
    load_compiled()

    def cell(cases: list[Damaged], prior: str | Callable) -> str:
        started = time.process_time()
        results = [case.repair(None, prior) for case in cases]
        taken = (time.process_time() - started) / len(cases)
        pairs = zip(results, truths, strict=True)
        quality = fmean(psnr(np.clip(result.image, 0, 1), truth, 1) for result, truth in pairs)
        failed = "" if all(result.success for result in results) else ", unsettled"
        return f"{quality:.2f} dB, {taken:.1f} s{failed}"

    def rows() -> Iterator[list[str]]:
        for name, harm, _ in tasks():
            cases = [damage(truth, **harm) for truth in truths]
            yield [name, *(cell(cases, prior) for prior in priors.values())]

    table(["mean PSNR and CPU time", *priors], rows())


if __name__ == "__main__":
    parts = {"speed": speed, "growth": growth, "quality": quality, "plugged": plugged}
    for part in sys.argv[1:] or parts:
        parts[part]()
