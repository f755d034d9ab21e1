"""`csrecover recover`: a signal or an image from linear measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer

from csrecover.cli import options, terminal
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option


def recover(
    matrix: Annotated[
        str, options.argument("MATRIX", "A, in .npy, .npz, .mat, .mtx or CSV; or FILE.mat:NAME.")
    ],
    measurements: Annotated[
        str, options.argument("MEASUREMENTS", "b, likewise: a vector, or a column for each signal.")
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
    noise: options.Noise = None,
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
    nonnegative: options.Nonnegative = False,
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
    with loading_libraries():
        from csrecover.pipeline.recover_files import Files, recover_files
        from csrecover.recovery.recover_options import RecoverOptions

    sides = options.numbers("--shape", shape, int, "rows x columns, as in 64x64")
    asked = RecoverOptions(
        weight,
        noise,
        prior,
        sides,
        nonnegative,
        debias,
        tol,
        max_iter,
        method,
        intercept,
    )
    files = Files(matrix, measurements, start, output, plot, force, size_limit)
    with terminal.progress_bar("recovering", quiet) as progress:
        report, size = recover_files(files, asked, progress)
    if as_json:
        terminal.say_json(report)
    else:
        terminal.say_fields(_summary(report, size))
    if not report["success"]:
        raise typer.Exit(1)


def _summary(report: dict[str, Any], size: int) -> dict[str, object]:
    import numpy as np

    def figures(values: Any) -> str:
        low, high = f"{np.min(values):.4g}", f"{np.max(values):.4g}"
        return low if low == high else f"{low} to {high}"

    lines = {
        "wrote": report["output"],
        "scaled by": figures(report.get("scale", np.nan)),
        "prior": report["prior"],
        "non-zeros": f"{report['nonzeros']} of {size}" if report["prior"] == "l1" else "nan",
        "intercept": figures(report["intercept"]) if np.any(report["intercept"]) else "nan",
        "weight": figures(report["weight"]),
        "noise": figures(report["noise"]),
        "gap": f"{report['gap']:.2g}",
        "method": f"{report['method']}, {'converged' if report['success'] else 'not converged'}",
        "work": f"{report['nit']} iterations, {report['nfev']} evaluations, "
        f"{report['seconds']:.2f} s",
    }
    return {label: text for label, text in lines.items() if text != "nan"}
