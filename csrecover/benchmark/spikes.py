"""`csrecover simulate` with no image: Xiao and Zhu's experiment on a signal of spikes."""

import math
import re
import time
from pathlib import Path
from typing import Any

from csrecover.benchmark.l1_settings import L1Settings
from csrecover.benchmark.suites.sparse import (
    CUSTOMARY_LENGTH,
    CUSTOMARY_WEIGHT,
    LENGTH_PER_SPIKE,
    Spikes,
    make_spikes,
)
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.files.arrays import write_array
from csrecover.methods.registry import DEFAULT_FOR_L1, get_method
from csrecover.pipeline.experiment import Experiment
from csrecover.progress import Progress, portion
from csrecover.recovery.sparse.result import Recovery


def simulate_spikes(
    noise: float | None,
    sample: float | None,
    settings: L1Settings,
    experiment: Experiment,
    progress: Progress | None,
) -> tuple[str, list[dict[str, Any]]]:
    """The experiment in words, and a row of figures for each method."""
    methods = [get_method(name) for name in experiment.methods or [DEFAULT_FOR_L1]]
    noise, sample = 1e-3 if noise is None else noise, 0.25 if sample is None else sample
    _check_settings(noise, sample)
    settings = settings.with_defaults(weight=f"{100 * CUSTOMARY_WEIGHT:g}%")
    (length,) = settings.sizes or [CUSTOMARY_LENGTH]
    nonzeros = settings.spikes or max(length // LENGTH_PER_SPIKE, 1)
    recovered = ["recovered." + re.sub(r"[^\w-]", "_", method.name) for method in methods]
    stems = ("matrix", "measurements", "original", *recovered)
    paths = experiment.check_outputs([f"{stem}.npy" for stem in stems])
    count, seed = max(1, round(sample * length)), experiment.seed
    spikes = make_spikes(count, length, nonzeros, noise, seed=seed)
    weight = settings.weight_for(spikes.weight(1))
    runs = [
        _recover(spikes, weight, settings, m, portion(progress, i, len(methods)))
        for i, m in enumerate(methods)
    ]
    results = [result for result, _ in runs]
    arrays = [spikes.A, spikes.b, spikes.x, *(result.x for result in results)]
    for path, array in zip(paths, arrays, strict=False):
        write_array(path, array)
    if experiment.plot:
        _draw(experiment.plot, spikes, results)
    title = (
        f"{nonzeros} spikes in {length} samples, from {count} measurements "
        f"with noise {noise:g}, at weight {weight:.3g}, {settings.rule}"
    )
    shared = {"noise": noise, "seed": seed, "full_system": settings.is_full}
    return title, [{**row, **shared} for _, row in runs]


def _check_settings(noise: float, sample: float) -> None:
    if not 0 <= noise < math.inf:
        raise InputError(f"--noise is {noise:g}; give a standard deviation, zero or more")
    if not 0 < sample <= 1:
        raise InputError(f"--sample is {sample:g}; give a share above 0 and at most 1")


def _recover(
    spikes: Spikes, weight: float, settings: L1Settings, method: Method, progress: Progress | None
) -> tuple[Recovery, dict[str, Any]]:
    start = time.perf_counter()
    result = settings.solve(spikes.A, spikes.b, weight, method, progress)
    seconds = time.perf_counter() - start
    row = {
        key: getattr(result, key) for key in ("method", "success", "weight", "gap", "nit", "nfev")
    }
    return result, {**row, "mse": spikes.mse(result.x), "seconds": seconds}


def _draw(path: Path, spikes: Spikes, results: list[Recovery]) -> None:
    from csrecover.pipeline.plots.signal_figures import draw_signals

    recovered = [(f"{r.method}, MSE {spikes.mse(r.x):.2e}", r.x) for r in results]
    signals = [("original", spikes.x), ("measurements", spikes.b), *recovered]
    draw_signals(path, signals, [(result.method, result.history) for result in results])
