"""`csrecover restore`: its options. The work is in `restoring`."""

from typing import Annotated

import typer

from csrecover.cli import options
from csrecover.cli.options import option


def restore(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="IMAGE",
            help="Images, stacks or signals (PNG, JPEG, TIFF, BMP, WebP, .npy, .npz, "
            "FILE.mat:NAME, CSV), or folders of images.",
            show_default=False,
        ),
    ],
    output: Annotated[
        str | None,
        option("-o --output", "OUT", "Output file or folder/ (default: NAME.restored.EXT)."),
    ] = None,
    blur: Annotated[
        str | None,
        option(
            "--blur",
            "PSF",
            "Undo this blur: a kernel file, gaussian:SIGMA, disk:RADIUS, box:WIDTH or "
            "motion:LENGTH,DEGREES.",
        ),
    ] = None,
    missing: Annotated[
        str | None,
        option("--missing", "MASK", "Fill in the pixels that this file marks; black (0) is kept."),
    ] = None,
    upscale: Annotated[int, option("--upscale", "N", "Enlarge N times along each axis.")] = 1,
    kspace: Annotated[
        bool, typer.Option("--kspace", help="The input is centred MRI k-space, 0 where unsampled.")
    ] = False,
    noise: Annotated[
        float | None,
        option("--noise", "SIGMA", "Noise level in the file's units (default: estimated)."),
    ] = None,
    strength: Annotated[
        float, option("--strength", "S", "Above 1 smooths more, below 1 less (default: 1).")
    ] = 1.0,
    nonnegative: Annotated[
        bool, typer.Option("--nonnegative", help="Keep intensities at or above zero.")
    ] = False,
    prior: Annotated[
        str | None,
        option("--prior", "NAME", "patches (default), nonlocal (best, slower), tv or wavelet."),
    ] = None,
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
    reference: Annotated[
        str | None, option("--reference", "CLEAN", "Report PSNR and SSIM against this image.")
    ] = None,
    plot: options.Plot = None,
    tile: Annotated[
        int | None,
        option("--tile", "N", "Work in tiles N pixels across (default: only for large images)."),
    ] = None,
    workers: Annotated[int | None, option("--workers", "N", "Cores to use (default: all).")] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")
    ] = None,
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
    from csrecover.cli.restoring.run import Conduct, run
    from csrecover.cli.restoring.settings import Settings

    settings = Settings(
        choices={
            "noise": noise,
            "strength": strength,
            "prior": prior,
            "nonnegative": nonnegative,
            "method": method,
        },
        upscale=upscale,
        kspace=kspace,
        tile=tile,
        blur=blur,
        missing=missing,
        reference=reference,
        plot=plot,
        axes=axes,
        size_limit=size_limit,
    )
    if not run(inputs, output, settings, Conduct(workers, scheduler, force, as_json, quiet)):
        raise typer.Exit(1)
