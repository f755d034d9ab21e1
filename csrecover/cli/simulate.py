"""`csrecover simulate`: methods compared on data whose truth is known."""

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
    ("ssim", "SSIM", ".4f"),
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
    """
    with loading_libraries():
        from csrecover.files.atomic import replacing
        from csrecover.pipeline.experiment import Experiment

    experiment = Experiment(list(dict.fromkeys(method or [])), prior, seed, save, plot, force)
    flags: dict[str, Any] = {"blur": blur, "drop": drop, "sample": sample}
    flags |= {"coils": coils, "spokes": spokes, "frames": frames, "views": views}
    flags |= {"increments": increments}
    given, title = {name: value for name, value in flags.items() if value is not None}, None
    with terminal.progress_bar("simulating", quiet) as progress, replacing(force):
        if images or prior or given.keys() - {"sample"}:
            from csrecover.pipeline.simulation import simulate_images

            simulator = partial(_simulator(set(given)), noise=noise, **given)
            kernels = [blur] if blur else []
            rows = simulate_images(simulator, images or [], kernels, experiment, progress)
        else:
            from csrecover.benchmark.spikes import simulate_spikes

            title, rows = simulate_spikes(noise, sample, experiment, progress)
    if as_json:
        for row in rows:
            terminal.say_json(row)
    elif title:
        terminal.say(title)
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
