"""`csrecover restore`: images, stacks and signals."""

from typing import Annotated

import typer

from csrecover.cli import options
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.cli.registry import Command
from csrecover.methods.hooks import hookimpl


def restore(
    inputs: Annotated[
        list[str],
        options.argument(
            "IMAGE",
            "Images, stacks or signals (PNG, JPEG, TIFF, HEIC, NIfTI, FITS, DICOM, .npy, CSV, "
            "WAV, FLAC, MP3, FILE.h5:NAME, FILE.mat:NAME and more), or folders of images.",
        ),
    ],
    output: options.Output = None,
    blur: Annotated[
        str | None,
        option(
            "--blur",
            "PSF",
            "Undo this blur: auto, a kernel file, gaussian:SIGMA, disk:RADIUS, box:WIDTH, "
            "motion:LENGTH,DEGREES, widefield:NA,NANOMETRES or confocal:NA,NANOMETRES. Slashes "
            "give each channel its own, as in 1.4,460/520; with no numbers they are the file's.",
        ),
    ] = None,
    save_kernel: Annotated[
        str | None, option("--save-kernel", "FILE", "Save the kernel that was used.")
    ] = None,
    spacing: Annotated[
        str | None,
        option("--spacing", "Z,Y,X", "Micrometres per pixel, for optics (default: the file's)."),
    ] = None,
    outliers: Annotated[
        bool | None,
        typer.Option(
            "--outliers/--no-outliers",
            help="Remove hot pixels, spikes and impulses (default: only salt and pepper).",
            show_default=False,
        ),
    ] = None,
    saturation: Annotated[
        str | None,
        option("--saturation", "[LOW,]HIGH", "Where the sensor clips (default: the type's ends)."),
    ] = None,
    missing: Annotated[
        str | None,
        option("--missing", "MASK", "Fill in the pixels that this file marks; black (0) is kept."),
    ] = None,
    upscale: Annotated[int, option("--upscale", "N", "Enlarge N times along each axis.")] = 1,
    kspace: Annotated[
        bool, typer.Option("--kspace", help="The input is centred MRI k-space, 0 where unsampled.")
    ] = False,
    noise: options.Noise = None,
    noise_sample: Annotated[
        str | None,
        option(
            "--noise-sample",
            "FILE|START:STOP",
            "A signal's noise alone, to remove noise of that spectrum, hum included: a file, or a "
            "stretch of the input, in seconds for sound and otherwise in samples.",
        ),
    ] = None,
    strength: options.Strength = 1.0,
    nonnegative: options.Nonnegative = False,
    keep_details: options.KeepDetails = True,
    prior: options.Prior = None,
    method: options.Method = None,
    axes: Annotated[
        str | None,
        option(
            "--axes",
            "LETTERS",
            "What the axes are, if the file does not say or is wrong, as in TZYX: T time, "
            "Z depth, C channel, Y row, X column, S red-green-blue.",
        ),
    ] = None,
    separate_frames: Annotated[
        bool,
        typer.Option("--separate-frames", help="Restore each frame of a time-lapse by itself."),
    ] = False,
    as_floats: Annotated[
        bool, typer.Option("--float", help="Store floats, not the input's type, so nothing is cut.")
    ] = False,
    reference: options.Reference = None,
    plot: options.Plot = None,
    tile: Annotated[
        int | None,
        option("--tile", "N", "Work in tiles N pixels across (default: only for large images)."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    size_limit: options.SizeLimit = None,
    force: options.Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Remove noise and blur from images, fill in missing pixels, or enlarge.

    `csrecover restore photo.png` estimates the noise, removes it and writes photo.restored.png,
    with the input's size, type, units and metadata. Given several files or a folder, it skips
    those that are already done and carries on past a bad one.
    """
    with loading_libraries():
        from csrecover.cli.run import run
        from csrecover.imaging.image_files import ImageFiles
        from csrecover.pipeline.routes import Delivery

    limits = options.numbers("--saturation", saturation, float, "a number or two, as in -1,1")
    instrument = ImageFiles.asked(
        blur=blur,
        missing=missing,
        upscale=upscale,
        kspace=kspace,
        noise=noise,
        noise_sample=noise_sample,
        strength=strength,
        nonnegative=nonnegative,
        keep_details=keep_details,
        prior=prior,
        method=method,
        axes=axes,
        separate_frames=separate_frames,
        tile=tile,
        outliers=outliers,
        saturation=limits[0] if limits and len(limits) == 1 else limits,
        spacing=options.numbers("--spacing", spacing, float, "micrometres, as in 0.3,0.1,0.1"),
        size_limit=size_limit,
    )
    by_products = instrument.by_products(save_kernel)
    delivery = Delivery(output, force, reference, plot, workers, scheduler, as_floats, by_products)
    run(instrument, inputs, delivery, as_json, quiet)


@hookimpl
def csrecover_instruments() -> dict[str, Command]:
    return {"restore": Command(restore, "Denoise, deblur, fill in or enlarge images.")}
