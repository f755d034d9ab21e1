"""`csrecover recover`: a signal or an image from linear measurements."""

from typing import Annotated

import typer

from csrecover.cli import options
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.cli.registry import Command
from csrecover.cli.run import run
from csrecover.methods.hooks import hookimpl


def recover(
    matrix: Annotated[
        str,
        options.argument(
            "MATRIX",
            "A, in .npy, .npz, .mat, .mtx, CSV or FILE.mat:NAME; or a stack or folder of patterns.",
        ),
    ],
    measurements: Annotated[
        list[str],
        options.argument(
            "MEASUREMENTS", "b: files of a vector or of a column for each signal, or folders."
        ),
    ],
    output: Annotated[
        str | None,
        option(
            "-o --output",
            "OUT",
            "Output file or folder/ (default: MEASUREMENTS.recovered.EXT, or .tif for an image).",
        ),
    ] = None,
    weight: Annotated[
        str | None,
        option(
            "--weight",
            "W|FILE",
            "Minimise |Ax - b|^2 / 2 + W |x|_1; a file gives each entry its own (default: chosen).",
        ),
    ] = None,
    noise: options.AnyNoise = None,
    shape: Annotated[
        str | None, option("--shape", "HxW", "x is an image of this shape, row by row.")
    ] = None,
    axes: Annotated[
        str | None,
        option(
            "--axes",
            "LETTERS",
            "What the axes of x are, as in TYX: T time, Z depth, C channel or band, Y row, "
            "X column, S red-green-blue.",
        ),
    ] = None,
    prior: options.AnyPrior = None,
    nonnegative: options.Nonnegative = False,
    real: Annotated[
        bool, typer.Option("--real", help="x is real, although the data are complex.")
    ] = False,
    keep_details: options.KeepDetails = True,
    debias: Annotated[
        bool | None,
        typer.Option(
            "--debias/--no-debias",
            help="Refit on the support by least squares (default: unless --weight is given).",
            show_default=False,
        ),
    ] = None,
    intercept: Annotated[
        bool, typer.Option("--intercept", help="Fit b = Ax + c, with a free constant c.")
    ] = False,
    groups: Annotated[
        str | None,
        option(
            "--groups",
            "FILE|SIZE",
            "Entries that are zero together: a label for each column, or consecutive ones.",
        ),
    ] = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="The columns of b come from signals of one support.")
    ] = False,
    outliers: Annotated[
        bool, typer.Option("--outliers", help="Find and set aside grossly wrong measurements.")
    ] = False,
    full_system: options.FullSystem = False,
    start: Annotated[str | None, option("--start", "FILE", "Start from this x.")] = None,
    tol: Annotated[
        float, option("--tol", "GAP", "Relative duality gap to reach (default: 1e-6).")
    ] = 1e-6,
    max_iter: Annotated[int | None, option("--max-iter", "N", "Most iterations.")] = None,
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
    """Recover a sparse signal or an image x from measurements b = Ax + noise.

    `csrecover recover A.npy b.npy` chooses the weight from the data and writes b.recovered.npy.
    Given several files of measurements or a folder, it recovers each with the same matrix.
    """
    with loading_libraries():
        from csrecover.models.matrix import MatrixFiles
        from csrecover.models.signature import FileName
        from csrecover.pipeline.routes import Delivery

    chosen = {
        "weight": options.value_or_file("weight", weight, float),
        "noise": options.any_noise(noise),
        "groups": options.value_or_file("groups", groups, int),
        "x0": None if start is None else FileName(start),
        "shape": options.numbers("--shape", shape, int, "rows x columns, as in 64x64"),
        "axes": axes,
        "prior": prior,
        "nonnegative": nonnegative,
        "real": real,
        "keep_details": keep_details,
        "debias": debias,
        "intercept": intercept,
        "joint": joint,
        "outliers": outliers,
        "full_system": full_system,
        "tol": tol,
        "max_iter": max_iter,
        "method": method,
    }
    instrument = MatrixFiles.asked(chosen, arguments={"A": FileName(matrix)}, size_limit=size_limit)
    delivery = Delivery(output, force, reference, plot, workers, scheduler)
    run(instrument, measurements, delivery, as_json, quiet)


@hookimpl
def csrecover_instruments() -> dict[str, Command]:
    return {"recover": Command(recover, "Recover a signal or an image from measurements.")}
