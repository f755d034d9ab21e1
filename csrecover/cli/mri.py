"""`csrecover mri`: images from raw k-space."""

from pathlib import Path
from typing import Annotated

import typer

from csrecover.cli import options
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.cli.registry import Command
from csrecover.methods.hooks import hookimpl

_INPUTS = "K-space (ISMRMRD or fastMRI .h5, Siemens .dat, BART .cfl, .npy, FILE.mat:NAME)."
_TRAJECTORY = "Where samples off the grid lie, in cycles per field of view."
_SHAPE = "The image's sides, as in 256,256 (default: as far as the trajectory reaches)."
_MAPS = "The coils' sensitivities (default: estimated)."
_NOISE_SCAN = "Noise alone, as (coil, sample), to whiten the coils by."
_SEPARATE = "Reconstruct each frame or echo by itself, with maps of its own."
_SAVE_MAPS = "Save the coils' sensitivities, in a form that --maps takes."
_SAVE_PHASE = "Save the phase in radians, laid out as the result is."
_AXES = (
    "The axes of a bare array (default: CYX): C coil, Y row, X column, Z third axis of k-space, "
    "S slice, T frame or echo."
)


def mri(
    inputs: Annotated[list[str], options.argument("FILE", _INPUTS)],
    output: options.Output = None,
    trajectory: Annotated[str | None, option("--trajectory", "FILE", _TRAJECTORY)] = None,
    shape: Annotated[str | None, option("--shape", "Y,X", _SHAPE)] = None,
    maps: Annotated[str | None, option("--maps", "FILE", _MAPS)] = None,
    noise_scan: Annotated[str | None, option("--noise-scan", "FILE", _NOISE_SCAN)] = None,
    axes: Annotated[str | None, option("--axes", "LETTERS", _AXES)] = None,
    separate_frames: Annotated[bool, typer.Option("--separate-frames", help=_SEPARATE)] = False,
    save_maps: Annotated[Path | None, option("--save-maps", "FILE", _SAVE_MAPS)] = None,
    save_phase: Annotated[Path | None, option("--save-phase", "FILE", _SAVE_PHASE)] = None,
    noise: options.Noise = None,
    strength: options.Strength = 1.0,
    keep_details: options.KeepDetails = True,
    prior: options.Prior = None,
    method: options.Method = None,
    reference: options.Reference = None,
    plot: options.Plot = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    size_limit: options.SizeLimit = None,
    force: options.Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Reconstruct undersampled MRI scans, for research and not for diagnosis.

    `csrecover mri scan.h5` finds the coils' maps and the noise, and writes
    scan.reconstructed.nii.gz. Arrays (.cfl, .npy) stay complex; image formats get the magnitude.
    Frames and echoes are reconstructed together.
    """
    with loading_libraries():
        from csrecover.cli.run import run
        from csrecover.mri.instrument import MriFiles
        from csrecover.pipeline.routes import Delivery
        from csrecover.recovery.options import Options

    saved = {name: path for name, path in (("maps", save_maps), ("phase", save_phase)) if path}
    instrument = MriFiles(
        options=Options(
            noise=noise, strength=strength, prior=prior, method=method, keep_details=keep_details
        ),
        size_limit=size_limit,
        axes=axes,
        shape=options.numbers("--shape", shape, int, "the image's sides, as in 256,256"),
        trajectory=trajectory,
        maps=maps,
        noise_scan=noise_scan,
        separate_frames=separate_frames,
        saved=saved,
    )
    delivery = Delivery(output, force, reference, plot, workers, scheduler, by_products=saved)
    run(instrument, inputs, delivery, as_json, quiet)


@hookimpl
def csrecover_instruments() -> dict[str, Command]:
    return {"mri": Command(mri, "Reconstruct MRI scans from raw k-space.")}
