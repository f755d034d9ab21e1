"""`csrecover simulate` with no image: Xiao and Zhu's experiment on a signal of spikes."""

import math
import re
import time
from pathlib import Path
from typing import Any

from csrecover.benchmark.sparse import Spikes, make_spikes
from csrecover.cli import terminal
from csrecover.cli.figures import check_figure
from csrecover.errors import InputError
from csrecover.files.arrays import write_array
from csrecover.files.atomic import check_output, writing
from csrecover.methods.registry import DEFAULT_FOR_L1, get_method
from csrecover.recovery.recover import recover
from csrecover.recovery.sparse.result import Recovery

LENGTH, NONZEROS = 4096, 128
_COLUMNS = {
    "method": ("method", "{}"),
    "mse": ("MSE", "{:.2e}"),
    "nit": ("iterations", "{}"),
    "nfev": ("evaluations", "{}"),
    "gap": ("gap", "{:.1e}"),
    "seconds": ("seconds", "{:.3f}"),
}


def simulate_spikes(
    *,
    methods: list[str],
    noise: float | None,
    sample: float | None,
    seed: int,
    save: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
    quiet: bool,
) -> bool:
    """Measure the spikes, recover them with each method, and report. True if all converged."""
    names = list(dict.fromkeys(get_method(name).name for name in methods or [DEFAULT_FOR_L1]))
    noise, sample = 1e-3 if noise is None else noise, 0.25 if sample is None else sample
    _check_settings(noise, sample, seed)
    files = _files_in(save, names, force) if save else []
    if plot:
        check_figure(plot, force)
    spikes = make_spikes(max(1, round(sample * LENGTH)), LENGTH, NONZEROS, noise, seed=seed)
    results, rows = zip(*(_recover(spikes, name, quiet) for name in names), strict=True)
    arrays = [spikes.A, spikes.b, spikes.x, *(result.x for result in results)]
    for path, array in zip(files, arrays, strict=False):
        write_array(path, array)
    if plot:
        _draw(plot, spikes, list(results))
    if as_json:
        for row in rows:
            terminal.say_json({**row, "noise": noise, "seed": seed})
    else:
        terminal.say(
            f"{NONZEROS} spikes in {LENGTH} samples, from {spikes.b.size} measurements "
            f"with noise {noise:g}, at weight {spikes.weight():.3g}"
        )
        terminal.say_table(
            [title for title, _ in _COLUMNS.values()],
            [[form.format(row[key]) for key, (_, form) in _COLUMNS.items()] for row in rows],
        )
    return all(result.success for result in results)


def _check_settings(noise: float, sample: float, seed: int) -> None:
    if not 0 <= noise < math.inf:
        raise InputError(f"--noise is {noise:g}; give a standard deviation, zero or more")
    if not 0 < sample <= 1:
        raise InputError(f"--sample is {sample:g}; give a share above 0 and at most 1")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give a whole number, zero or more")


def _files_in(folder: Path, methods: list[str], force: bool) -> list[Path]:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    recovered = ["recovered." + re.sub(r"[^\w-]", "_", name) for name in methods]
    files = [folder / f"{stem}.npy" for stem in ("matrix", "measurements", "original", *recovered)]
    for path in files:
        check_output(path, force=force)
    return files


def _recover(spikes: Spikes, method: str, quiet: bool) -> tuple[Recovery, dict[str, Any]]:
    weight = spikes.weight()
    with terminal.progress_bar(method, quiet) as progress:
        start = time.perf_counter()
        result = recover(spikes.A, spikes.b, weight, method=method, progress=progress)
        seconds = time.perf_counter() - start
    row = {
        key: getattr(result, key) for key in ("method", "success", "weight", "gap", "nit", "nfev")
    }
    return result, {**row, "mse": spikes.mse(result.x), "seconds": seconds}


def _draw(path: Path, spikes: Spikes, results: list[Recovery]) -> None:
    from csrecover.cli.signal_figures import draw_signals

    recovered = [(f"{r.method}, MSE {spikes.mse(r.x):.2e}", r.x) for r in results]
    signals = [("original", spikes.x), ("measurements", spikes.b), *recovered]
    draw_signals(path, signals, [(result.method, result.history) for result in results])
