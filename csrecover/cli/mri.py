"""`csrecover mri`: images from raw k-space."""

from typing import Annotated

from csrecover.cli import options
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.errors import InputError

_INPUTS = "K-space (BART .cfl, fastMRI or ISMRMRD .h5, .npy, FILE.npz:NAME, FILE.mat:NAME)."
_TRAJECTORY = "Where samples off the grid lie, in cycles per field of view."
_SHAPE = "The image's sides, as in 256,256 (default: as far as the trajectory reaches)."
_MAPS = "The coils' sensitivities (default: estimated)."
_NOISE_SCAN = "Noise alone, as (coil, sample), to whiten the coils by."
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
    noise: options.Noise = None,
    strength: options.Strength = 1.0,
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
    """
    with loading_libraries():
        from csrecover.cli.run import run
        from csrecover.mri.instrument import MriFiles
        from csrecover.pipeline.routes import Delivery
        from csrecover.recovery.options import Options

    instrument = MriFiles(
        options=Options(noise, strength, prior, method),
        size_limit=size_limit,
        axes=axes,
        shape=None if shape is None else _parse_shape(shape),
        trajectory=trajectory,
        maps=maps,
        noise_scan=noise_scan,
    )
    delivery = Delivery(output, force, reference, plot, workers, scheduler)
    run(instrument, inputs, delivery, as_json, quiet)


def _parse_shape(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(side) for side in text.lower().replace("x", ",").split(","))
    except ValueError:
        raise InputError(f"--shape is {text!r}; give the image's sides, as in 256,256") from None
