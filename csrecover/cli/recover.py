"""`csrecover recover`: its options. The files and the report are in `recover_files`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from csrecover.cli import options
from csrecover.cli.options import option


def _argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def recover(
    matrix: Annotated[
        str, _argument("MATRIX", "A, in .npy, .npz, .mat, .mtx or CSV; or FILE.mat:NAME.")
    ],
    measurements: Annotated[
        str, _argument("MEASUREMENTS", "b, likewise: a vector, or a column for each signal.")
    ],
    output: Annotated[
        Path | None,
        option(
            "-o --output",
            "OUT",
            "Output file (default: MEASUREMENTS.recovered.EXT, or .tif with --shape).",
        ),
    ] = None,
    weight: Annotated[
        float | None,
        option("--weight", "W", "Minimise |Ax - b|^2 / 2 + W |x|_1 (default: W is chosen)."),
    ] = None,
    noise: Annotated[
        float | None,
        option("--noise", "SIGMA", "Noise level in the units of b (default: estimated)."),
    ] = None,
    shape: Annotated[
        str | None, option("--shape", "HxW", "x is an image of this shape, row by row.")
    ] = None,
    prior: Annotated[
        str | None,
        option(
            "--prior",
            "NAME",
            "l1 (default), patches (default with --shape and no --weight), nonlocal, tv "
            "or wavelet.",
        ),
    ] = None,
    nonnegative: Annotated[
        bool, typer.Option("--nonnegative", help="Keep x at or above zero.")
    ] = False,
    debias: Annotated[
        bool | None,
        typer.Option(
            "--debias/--no-debias",
            help="Refit on the support by least squares (default: unless --weight is given).",
            show_default=False,
        ),
    ] = None,
    start: Annotated[str | None, option("--start", "FILE", "Start from this x.")] = None,
    tol: Annotated[
        float, option("--tol", "GAP", "Relative duality gap to reach (default: 1e-6).")
    ] = 1e-6,
    max_iter: Annotated[int | None, option("--max-iter", "N", "Most iterations.")] = None,
    method: options.Method = None,
    plot: options.Plot = None,
    size_limit: options.SizeLimit = None,
    force: options.Force = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Recover a sparse signal or an image x from measurements b = Ax + noise.

    `csrecover recover A.npy b.npy` chooses the weight from the data and writes b.recovered.npy.
    """
    from csrecover.cli.recover_files import Files, parse_shape, recover_files

    settings = {
        "weight": weight,
        "noise": noise,
        "prior": prior,
        "shape": parse_shape(shape),
        "nonnegative": nonnegative,
        "debias": debias,
        "tol": tol,
        "max_iter": max_iter,
        "method": method,
    }
    files = Files(matrix, measurements, start, output, plot, force, size_limit)
    if not recover_files(files, settings, as_json=as_json, quiet=quiet):
        raise typer.Exit(1)
