"""`csrecover simulate`: methods compared on data whose truth is known."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from statistics import fmean
from typing import Annotated, Any

import typer

from csrecover.cli import options, terminal
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.errors import InputError

_SIMULATORS = {
    "csrecover.imaging.simulation:damage_picture": {"blur", "drop", "sample"},
    "csrecover.mri.simulation:simulate_mri": {"coils", "spokes", "sample", "frames"},
    "csrecover.ct.simulation:simulate_scan": {"views"},
    "csrecover.nmr.simulation:simulate_hsqc": {"increments"},
}
# The columns of the tables: their keys, titles and formats.
_OF_SPIKES = [
    ("mse", "MSE", ".2e"),
    ("nit", "iterations", ".0f"),
    ("nfev", "evaluations", ".0f"),
    ("gap", "gap", ".1e"),
    ("seconds", "seconds", ".3f"),
]
_OF_IMAGES = [
    ("input_psnr", "input PSNR", ".2f"),
    ("psnr", "PSNR", ".2f"),
    ("snr", "SNR", ".2f"),
    ("ssim", "SSIM", ".4f"),
    ("nit", "iterations", ".0f"),
    ("nfev", "evaluations", ".0f"),
    ("seconds", "seconds", ".2f"),
]


def simulate(
    images: Annotated[list[str] | None, options.argument("IMAGE", "Clean images.")] = None,
    noise: Annotated[
        float | None,
        option(
            "--noise",
            "SIGMA",
            "Add white noise of this standard deviation, in the image's units (with no other "
            "damage named: a tenth of the range).",
        ),
    ] = None,
    blur: Annotated[
        str | None,
        option("--blur", "PSF", "Blur by a kernel file, or a name such as gaussian:1.5."),
    ] = None,
    drop: Annotated[float | None, option("--drop", "SHARE", "Remove this share of pixels.")] = None,
    sample: Annotated[
        float | None, option("--sample", "SHARE", "Take this many measurements per unknown.")
    ] = None,
    coils: Annotated[int | None, option("--coils", "N", "Make an MRI scan with N coils.")] = None,
    spokes: Annotated[int | None, option("--spokes", "N", "Make a radial MRI scan.")] = None,
    frames: Annotated[int | None, option("--frames", "N", "Make a moving MRI scan.")] = None,
    views: Annotated[int | None, option("--views", "N", "Make a tomography scan.")] = None,
    increments: Annotated[
        int | None, option("--increments", "N", "Make an NMR experiment with N of 256 increments.")
    ] = None,
    size: Annotated[
        int | None,
        option(
            "--size", "N", "Unknowns: a signal's length, or pixels of an image's middle square."
        ),
    ] = None,
    spikes: options.Spikes = None,
    weight: options.L1Weight = None,
    tol: Annotated[float | None, option("--tol", "TOL", "The tolerance of --stop.")] = None,
    max_iter: Annotated[int | None, option("--max-iter", "N", "Most iterations.")] = None,
    stop: options.Stop = None,
    full_system: options.FullSystem = False,
    seed: Annotated[int, option("--seed", "N", "Seed of the random damage (default: 0).")] = 0,
    save: Annotated[Path | None, option("--save", "DIR", "Keep the damaged inputs here.")] = None,
    method: Annotated[
        list[str] | None, option("--method", "NAME", "A method to compare; repeat for several.")
    ] = None,
    prior: options.Prior = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Damage clean images, restore them with each method, and compare.

    With no image, a scan is of a phantom; with no scan either, a signal of random spikes is
    measured and recovered, as Xiao and Zhu did. The methods are never told the noise level.
    With a weight or a rule for stopping, images are restored by l1 on wavelets, as in papers.
    """
    with loading_libraries():
        from csrecover.benchmark.l1_settings import L1Settings
        from csrecover.files.atomic import replacing
        from csrecover.pipeline.experiment import Experiment

    experiment = Experiment(list(dict.fromkeys(method or [])), prior, seed, save, plot, force)
    sizes = () if size is None else (size,)
    settings = L1Settings(sizes, spikes, weight, tol, max_iter, stop, full_system)
    flags: dict[str, Any] = {"blur": blur, "drop": drop, "sample": sample}
    flags |= {"coils": coils, "spokes": spokes, "frames": frames, "views": views}
    flags |= {"increments": increments}
    given, title = {name: value for name, value in flags.items() if value is not None}, None
    with terminal.progress_bar("simulating", quiet) as progress, replacing(force):
        if images or prior or given.keys() - {"sample"}:
            from csrecover.pipeline.simulation import simulate_images

            simulator = partial(_simulator(set(given)), noise=noise, **given)
            if settings != L1Settings():
                from csrecover.benchmark.wavelet_model import damage_with, is_posed

                if not images or given.keys() - {"blur", "drop", "sample"}:
                    raise InputError(
                        "--size and the ℓ1 settings suit spikes and damaged images; drop them"
                    )
                simulator = partial(damage_with, settings=settings, noise=noise, **given)
                if is_posed(settings):
                    experiment = replace(experiment, prior=prior or "wavelet")
            kernels = [blur] if blur else []
            rows = simulate_images(simulator, images or [], kernels, experiment, progress)
        else:
            from csrecover.benchmark.spikes import simulate_spikes

            title, rows = simulate_spikes(noise, sample, settings, experiment, progress)
    if as_json:
        for row in rows:
            terminal.say_json(row)
    elif title:
        for sentence in title.split(". "):
            terminal.say(sentence + ".")
        lines = [[row["method"], *_means([row], _OF_SPIKES)] for row in rows]
        terminal.say_table(["method", *(name for _, name, _ in _OF_SPIKES)], lines)
    else:
        _print_images(rows)
    if not all(row["success"] for row in rows):
        raise typer.Exit(1)


def _simulator(given: set[str]) -> Any:
    """That of the instrument which takes all the flags given."""
    for path, flags in _SIMULATORS.items():
        if given <= flags:
            return resolve_name(path)
    raise InputError(f"--{', --'.join(sorted(given))} suit no one kind of data; leave some out")


def _means(rows: list[dict[str, Any]], columns: list[tuple[str, str, str]]) -> list[str]:
    texts = (format(fmean(row[key] for row in rows), form) for key, _, form in columns)
    return [text.replace("nan", "-") for text in texts]


def _print_images(rows: list[dict[str, Any]]) -> None:
    def line(label: str, group: list[dict[str, Any]]) -> list[str]:
        converged = "yes" if all(row["success"] for row in group) else "no"
        return [label, group[0]["method"], *_means(group, _OF_IMAGES), converged]

    lines = [line(row["input"], [row]) for row in rows]
    methods = dict.fromkeys(row["method"] for row in rows)
    if len(rows) > len(methods):
        lines += [line("mean", [row for row in rows if row["method"] == name]) for name in methods]
    header = ["image", "method", *(name for _, name, _ in _OF_IMAGES), "converged"]
    terminal.say_table(header, lines, labels=2)
