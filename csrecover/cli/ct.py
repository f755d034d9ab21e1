"""`csrecover ct`: slices from parallel-beam scans."""

from typing import Annotated

from csrecover.cli import options
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option

_SCANS = (
    "Data Exchange or NXtomo files, TIFF stacks or folders of projections, or sinograms "
    "(detector × angle) in any array or image format."
)
_ANGLES = "Degrees: a file, or those of the first and last view (default: the scan's, or 180°)."
_FIELD = "a file, a folder or a number (default: the scan's)."


def ct(
    inputs: Annotated[list[str], options.argument("SCAN", _SCANS)],
    output: options.Output = None,
    angles: Annotated[str | None, option("--angles", "FILE|FIRST:LAST", _ANGLES)] = None,
    centre: Annotated[
        float | None, option("--centre", "C", "Detector column of the axis (default: found).")
    ] = None,
    flat: Annotated[str | None, option("--flat", "FILE", f"The open beam: {_FIELD}")] = None,
    dark: Annotated[str | None, option("--dark", "FILE", f"With no beam: {_FIELD}")] = None,
    every: Annotated[int, option("--every", "N", "Use only every Nth view.")] = 1,
    noise: options.Noise = None,
    strength: options.Strength = 1.0,
    nonnegative: options.Nonnegative = False,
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
    """Reconstruct slices from a parallel-beam scan, even of few views.

    `csrecover ct scan.h5` applies the flats and darks, finds the centre of rotation and the noise,
    and writes scan.slices.tif in attenuation per pixel. Fan and cone beams are not handled.
    """
    with loading_libraries():
        from csrecover.cli.run import run
        from csrecover.ct.scan_files import ScanFiles
        from csrecover.pipeline.routes import Delivery
        from csrecover.recovery.options import Options

    instrument = ScanFiles.asked(
        options=Options(noise, strength, prior, method, nonnegative),
        angles=angles,
        centre=centre,
        flat=flat,
        dark=dark,
        every=every,
        size_limit=size_limit,
    )
    delivery = Delivery(output, force, reference, plot, workers, scheduler)
    run(instrument, inputs, delivery, as_json, quiet)
