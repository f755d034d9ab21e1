"""Makes data from clean images, repairs them with each method, and scores the results."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.files.images import read_image
from csrecover.files.naming import split_spec
from csrecover.files.values import to_type
from csrecover.imaging.damage import load_compiled
from csrecover.imaging.quality import psnr, snr, ssim
from csrecover.instrument import Simulation, Simulator
from csrecover.methods.registry import get_method
from csrecover.pipeline.assembly import naming
from csrecover.pipeline.experiment import Experiment
from csrecover.pipeline.plots.figures import draw_comparison
from csrecover.progress import Progress, portion
from csrecover.recovery.options import Options

_PHANTOM = "phantom"


def simulate_images(
    simulator: Simulator,
    sources: Sequence[str],
    companions: Sequence[str],
    experiment: Experiment,
    progress: Progress | None,
) -> list[dict[str, Any]]:
    """A row of figures for each image and method. With no source, the simulator has a phantom."""
    methods = [get_method(name) for name in experiment.methods] or [get_method()]
    prior_name = Options(prior=experiment.prior).prior_name
    labels = list(sources) or [_PHANTOM]
    simulations = [
        _simulated(simulator, source, experiment.seed + index)
        for index, source in enumerate(list(sources) or [None])
    ]
    files = [
        (f"{split_spec(label)[0].stem}.{ending}", write)
        for label, simulation in zip(labels, simulations, strict=True)
        for ending, write in simulation.files().items()
    ]
    paths = experiment.check_outputs([name for name, _ in files], [*sources, *companions])
    for path, (_, write) in zip(paths, files, strict=False):
        write(path)
    if prior_name != "wavelet":
        load_compiled()
    rows: list[dict[str, Any]] = []
    first = []
    for label, simulation in zip(labels, simulations, strict=True):
        for method in methods:
            report = portion(progress, len(rows), len(labels) * len(methods))
            started = time.perf_counter()
            result = simulation.repair(method, experiment.prior, report)
            seconds = time.perf_counter() - started
            named = {"input": label, "method": method.name, "prior": prior_name}
            rows.append({**named, **_scores(simulation, result), "seconds": seconds})
            first += [result] if simulation is simulations[0] else []
    if experiment.plot:
        _draw(experiment.plot, simulations[0], first, rows)
    return rows


def _simulated(simulator: Simulator, source: str | None, seed: int) -> Simulation:
    if source is None:
        return simulator(None, seed)
    picture = read_image(source).upright().without_alpha()
    try:
        return simulator(picture, seed)
    except InputError as error:
        raise InputError(naming(source, str(error))) from error


def _scores(simulation: Simulation, result: Any) -> dict[str, Any]:
    truth, peak, before = simulation.truth, simulation.peak, simulation.before()[1]
    image = result.image if truth.dtype.kind in "fc" else to_type(result.image, truth.dtype)[0]
    return {
        **{name: getattr(result, name) for name in ("success", "noise", "nit", "nfev")},
        "input_psnr": psnr(before, truth, peak) if simulation.before_is_scaled else np.nan,
        "psnr": psnr(image, truth, peak),
        "snr": snr(image, truth),
        "ssim": ssim(image, truth, peak, simulation.channel_axis),
    }


def _draw(path: Path, simulation: Simulation, results: list[Any], rows: list[dict]) -> None:
    title, before = simulation.before()
    if simulation.before_is_scaled:
        title += f", {rows[0]['input_psnr']:.2f} dB"
    pairs = list(zip(results, rows, strict=False))
    pictures = [(f"{row['method']}, {row['psnr']:.2f} dB", one.image) for one, row in pairs]
    histories = [(row["method"], one.history) for one, row in pairs]
    pictures = [(title, before), *pictures, ("clean", simulation.truth)]
    draw_comparison(path, pictures, histories, simulation.channel_axis)
