"""`csrecover simulate IMAGE...`: damage each image, restore it with each method, and score it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from csrecover.cli import terminal
from csrecover.cli.figures import check_figure, draw_comparison
from csrecover.errors import InputError
from csrecover.files.arrays import split_spec, write_array
from csrecover.files.atomic import check_output, writing
from csrecover.files.companions import read_kernel
from csrecover.files.images import read_image, write_image
from csrecover.files.suitability import to_type
from csrecover.imaging.damage import Damaged, damage, load_compiled
from csrecover.imaging.kernels import is_named_kernel
from csrecover.imaging.quality import peak_value, psnr, ssim
from csrecover.imaging.restore import Restoration
from csrecover.methods.registry import get_method
from csrecover.progress import portion
from csrecover.recovery.priors.registry import DEFAULT_PRIOR, get_prior


@dataclass(frozen=True)
class Subject:
    source: str
    clean: np.ndarray
    axes: str
    peak: float
    damaged: Damaged


@dataclass(frozen=True)
class Experiment:
    noise: float | None
    blur: str | None
    drop: float | None
    sample: float | None
    seed: int
    methods: list[str]
    prior: str | None

    def run(
        self,
        sources: list[str],
        save: Path | None,
        plot: Path | None,
        force: bool,
        as_json: bool,
        quiet: bool,
    ) -> bool:
        """Whether every run converged."""
        methods = [get_method(name) for name in self.methods] or [get_method()]
        subjects = [self._subject(source, index) for index, source in enumerate(sources)]
        if plot:
            check_figure(plot, force)
        get_prior(self.prior or DEFAULT_PRIOR, dimensions=2)
        load_compiled()
        if save:
            _save(subjects, save, force)
        rows: list[dict[str, Any]] = []
        first: list[Restoration] = []
        with terminal.progress_bar("simulating", quiet) as progress:
            for subject in subjects:
                for method in methods:
                    report = portion(progress, len(rows), len(subjects) * len(methods))
                    started = time.perf_counter()
                    result = subject.damaged.repair(method, self.prior, report)
                    rows.append(_row(subject, result, time.perf_counter() - started))
                    first += [result] if subject is subjects[0] else []
        if plot:
            _draw(plot, subjects[0], first, rows)
        _print(rows, as_json)
        return all(row["success"] for row in rows)

    def _subject(self, source: str, index: int) -> Subject:
        picture = read_image(source).upright().without_alpha()
        clean, axes = picture.data, picture.axes
        channels = [letter for letter in axes if letter not in "ZYX"]
        if len(channels) > 1:
            raise InputError(f"{source} has axes {axes}; simulate on one of its channels or frames")
        if channels:
            clean = np.moveaxis(clean, axes.index(channels[0]), -1)
            axes = axes.replace(channels[0], "") + channels[0]
        peak, noise = peak_value(clean, clean.dtype, picture.metadata.bits), self.noise
        if noise is None:
            noise = peak / 10 if (self.blur, self.drop, self.sample) == (None,) * 3 else 0.0
        elif 0 < noise < 0.5 and clean.dtype.kind in "iu":
            terminal.warn(
                f"{source} has whole numbers up to {peak:g}, and --noise is in those units"
            )
        named = self.blur is None or is_named_kernel(self.blur)
        damaged = damage(
            clean,
            bool(channels),
            noise=noise,
            blur=self.blur if named else read_kernel(str(self.blur)),
            drop=self.drop,
            sample=self.sample,
            seed=self.seed + index,
        )
        if damaged.matrix is None:
            # In the image's own type, so that a saved input is the very one that was restored.
            stored, _ = to_type(damaged.observed, clean.dtype, picture.metadata.bits)
            damaged = replace(damaged, observed=stored)
        return Subject(source, clean, axes, peak, damaged)


def _save(subjects: list[Subject], folder: Path, force: bool) -> None:
    files = [file for subject in subjects for file in _files(subject, folder)]
    paths = [path for path, _ in files]
    if len(set(paths)) < len(paths):
        raise InputError("two images have the same name, and --save would mix them up; rename one")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        check_output(path, force=force, inputs=[split_spec(one.source)[0] for one in subjects])
    for path, write in files:
        write(path)


def _files(subject: Subject, folder: Path) -> list[tuple[Path, Callable[[Path], None]]]:
    """What `restore` or `recover` would need, each with the function that writes it."""
    damaged, axes = subject.damaged, subject.axes
    writers: dict[str, Callable[[Path], None]] = {}
    if damaged.matrix is not None:
        writers["matrix.mat"] = partial(write_array, array=damaged.matrix)
        writers["measurements.npy"] = partial(write_array, array=damaged.observed)
    else:
        is_photo = axes in ("YX", "YXS") and damaged.observed.dtype in (np.uint8, np.uint16)
        suffix = "png" if is_photo else "tif" if "Y" in axes else "npy"
        writers[f"damaged.{suffix}"] = partial(write_image, image=damaged.observed, axes=axes)
        if damaged.missing is not None:
            mask = damaged.missing.astype(np.uint8) * 255
            writers[f"missing.{suffix}"] = partial(write_image, image=mask, axes=axes[: mask.ndim])
        if damaged.kernel is not None:
            writers["kernel.npy"] = partial(write_array, array=damaged.kernel)
    stem = split_spec(subject.source)[0].stem
    return [(folder / f"{stem}.{name}", write) for name, write in writers.items()]


def _row(subject: Subject, result: Restoration, seconds: float) -> dict[str, Any]:
    clean, damaged = subject.clean, subject.damaged
    restored, _ = to_type(result.image, clean.dtype)
    is_image = damaged.matrix is None
    return {
        "input": subject.source,
        **{
            name: getattr(result, name)
            for name in ("method", "prior", "success", "noise", "nit", "nfev")
        },
        "input_psnr": psnr(damaged.observed, clean, subject.peak) if is_image else np.nan,
        "psnr": psnr(restored, clean, subject.peak),
        "ssim": ssim(restored, clean, subject.peak, damaged.channel_axis),
        "seconds": seconds,
    }


def _print(rows: list[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        for row in rows:
            terminal.say_json(row)
        return
    formats = {"input_psnr": ".2f", "psnr": ".2f", "ssim": ".4f", "nfev": ".0f", "seconds": ".2f"}

    def line(label: str, group: list[dict[str, Any]]) -> list[str]:
        means = {name: fmean(row[name] for row in group) for name in formats}
        figures = [
            "-" if np.isnan(mean) else format(mean, formats[name]) for name, mean in means.items()
        ]
        converged = "yes" if all(row["success"] for row in group) else "no"
        return [label, group[0]["method"], *figures, converged]

    lines = [line(row["input"], [row]) for row in rows]
    methods = dict.fromkeys(row["method"] for row in rows)
    if len(rows) > len(methods):
        lines += [line("mean", [row for row in rows if row["method"] == name]) for name in methods]
    header = [
        "image",
        "method",
        "input PSNR",
        "PSNR",
        "SSIM",
        "evaluations",
        "seconds",
        "converged",
    ]
    terminal.say_table(header, lines, labels=2)


def _draw(path: Path, subject: Subject, results: list[Restoration], rows: list[dict]) -> None:
    damaged = subject.damaged
    before = f"damaged, {rows[0]['input_psnr']:.2f} dB" if damaged.matrix is None else "Aᵀb"
    pictures = [(before, damaged.picture())]
    for result, row in zip(results, rows, strict=False):
        pictures.append((f"{result.method}, {row['psnr']:.2f} dB", result.image))
    histories = [(result.method, result.history) for result in results]
    draw_comparison(path, [*pictures, ("clean", subject.clean)], histories, damaged.channel_axis)
