"""`csrecover.restore_file`: what `csrecover restore` does, from Python."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.imaging.image_files import ImageFiles
from csrecover.imaging.options import RestoreOptions
from csrecover.methods.registry import suggestion
from csrecover.pipeline.result import FileResult
from csrecover.pipeline.routes import Delivery, is_batch
from csrecover.pipeline.run import process_one
from csrecover.progress import Progress

PathName = str | os.PathLike[str]


def restore_file(
    source: PathName,
    output: PathName | None = None,
    force: bool = False,
    axes: str | None = None,
    *,
    missing: Any = None,
    noise_sample: Any = None,
    separate_frames: bool = False,
    as_floats: bool = False,
    reference: PathName | None = None,
    plot: PathName | None = None,
    save_kernel: PathName | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    size_limit: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> FileResult:
    """Restore a file into another, keeping its type, units and metadata.

    Args:
        source: an image, a stack or a signal; or "FILE:NAME" for one array of several.
        output: a file or a folder. By default NAME.restored.EXT, beside the source.
        force: replace an output that exists.
        axes: what the axes are, as in "TZYX", if the file does not say or is wrong.
        missing: a mask, or the path of one.
        noise_sample: a signal's noise alone, as an array in the file's units or as a path; or a
            stretch of the source, as "0:0.5" or `slice(0, 0.5)`, in seconds for sound and
            otherwise in samples.
        as_floats: store floats, where the input's type would be kept. It is the flag `--float`.
        reference: a clean image to score the result against.
        plot: a figure, or an .html page, of before and after.
        save_kernel: where to write the blur that was undone.
        workers: how many cores to use; all by default.
        scheduler: the address of a Dask cluster to use in their place.
        size_limit: the gigabytes that a file may claim to hold.
        progress: called now and then with the share done, from 0 to 1.
        options: those of `restore`, but for the axes. `blur` may be a path.

    Examples:
        >>> np.save("noisy.npy", np.random.default_rng(0).normal(100, 5, (64, 64)))
        >>> result = restore_file("noisy.npy")
        >>> result.output.name, round(result.noise)
        ('noisy.restored.npy', 5)
    """
    known = [item.name for item in fields(RestoreOptions) if item.name != "rate"]
    for name in options.keys() - known:
        cure = (
            "name the axes with `axes`"
            if name in ("channel_axis", "time_axis")
            else "see csrecover.restore"
        )
        raise InputError(f"restore_file has no option {name!r}; {suggestion(name, known)}{cure}")
    instrument = ImageFiles.asked(
        missing=missing,
        noise_sample=noise_sample,
        axes=axes,
        separate_frames=separate_frames,
        size_limit=size_limit,
        **options,
    )
    if is_batch(instrument, [os.fspath(source)]):
        raise InputError(f"{os.fspath(source)} is a folder; restore its files one at a time")
    delivery = Delivery(
        output=None if output is None else os.fspath(output),
        force=force,
        as_floats=as_floats,
        reference=None if reference is None else os.fspath(reference),
        plot=None if plot is None else Path(plot),
        by_products=instrument.by_products(save_kernel),
        workers=workers,
        scheduler=scheduler,
    )
    written = process_one(instrument, os.fspath(source), delivery, progress)
    for warning in written.findings.doubts:
        doubt(warning)
    if written.failure:
        raise InputError(written.failure)
    arrays = {"kernel": None, **written.findings.arrays}
    return FileResult(Path(written.figures["output"]), written.figures, arrays)
