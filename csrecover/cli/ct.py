"""`csrecover ct`: slices from scans in a parallel, fan or cone beam."""

from typing import Annotated

from csrecover.cli import options
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.cli.registry import Command
from csrecover.methods.hooks import hookimpl

_SCANS = (
    "Data Exchange or NXtomo files, Nikon or SkyScan folders, TIFF stacks or folders of "
    "projections, MRC tilt series, or sinograms (detector × angle) in any array or image format."
)
_ANGLES = "Degrees: a file, or those of the first and last view (default: the scan's, or 180°)."
_FIELD = "a file, a folder or a number (default: the scan's)."
_DISTANCE = (
    "For a fan or a cone: source to detector, over the detector's pixel (default: the scan's, or "
    "a parallel beam)."
)
_CENTRAL = (
    "For a cone: the detector row level with the source (default: the scan's, or the middle)."
)
_ROWS = "Make only the slices of these detector rows, from 0 (default: all)."
_AXES = "The stored order of A angle, X detector column and Y row, such as AX (default: found)."


def ct(
    inputs: Annotated[list[str], options.argument("SCAN", _SCANS)],
    output: options.Output = None,
    angles: Annotated[str | None, option("--angles", "FILE|FIRST:LAST", _ANGLES)] = None,
    centre: Annotated[
        float | None, option("--centre", "C", "Detector column of the axis (default: found).")
    ] = None,
    flat: Annotated[str | None, option("--flat", "FILE", f"The open beam: {_FIELD}")] = None,
    dark: Annotated[str | None, option("--dark", "FILE", f"With no beam: {_FIELD}")] = None,
    source_distance: Annotated[float | None, option("--source-distance", "D", _DISTANCE)] = None,
    central_row: Annotated[float | None, option("--central-row", "R", _CENTRAL)] = None,
    size: Annotated[
        int | None, option("--size", "N", "The result's width (default: the detector's).")
    ] = None,
    rows: Annotated[str | None, option("--rows", "FIRST:STOP", _ROWS)] = None,
    binning: Annotated[int, option("--bin", "N", "Average N×N detector pixels into one.")] = 1,
    skip: Annotated[
        str | None, option("--skip", "VIEWS", "Leave out these views, from 0, as in 3,10-19.")
    ] = None,
    axes: Annotated[str | None, option("--axes", "LETTERS", _AXES)] = None,
    every: Annotated[int, option("--every", "N", "Use only every Nth view.")] = 1,
    noise: options.Noise = None,
    strength: options.Strength = 1.0,
    nonnegative: options.Nonnegative = False,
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
    """Reconstruct slices from a parallel, fan or cone beam, even of few views.

    `csrecover ct scan.h5` applies the flats and darks, finds the centre of rotation and the noise,
    and writes scan.slices.tif in attenuation per pixel. Try a large scan first with
    `--rows 500:501 --bin 4`.
    """
    with loading_libraries():
        from csrecover.cli.run import run
        from csrecover.ct.instrument import ScanFiles
        from csrecover.pipeline.routes import Delivery
        from csrecover.recovery.options import Options

    instrument = ScanFiles.asked(
        options=Options(
            noise=noise,
            strength=strength,
            prior=prior,
            method=method,
            nonnegative=nonnegative,
            keep_details=keep_details,
        ),
        angles=angles,
        centre=centre,
        flat=flat,
        dark=dark,
        source_distance=source_distance,
        central_row=central_row,
        size=size,
        rows=rows,
        binning=binning,
        skip=skip,
        axes=axes,
        every=every,
        size_limit=size_limit,
    )
    delivery = Delivery(output, force, reference, plot, workers, scheduler)
    run(instrument, inputs, delivery, as_json, quiet)


@hookimpl
def csrecover_instruments() -> dict[str, Command]:
    return {"ct": Command(ct, "Reconstruct slices from a tomographic scan.")}
