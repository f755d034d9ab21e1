"""`csrecover recover`: a signal or an image from linear measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer

from csrecover.cli import options, terminal
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.cli.registry import Command
from csrecover.methods.hooks import hookimpl

_MOST_LISTED = 10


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
        str | None,
        option(
            "--weight",
            "W|FILE",
            "Minimise |Ax - b|^2 / 2 + W |x|_1; a file gives each entry its own (default: chosen).",
        ),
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
    files = Files(matrix, measurements, start, output, plot, force, size_limit, weight, groups)
    asked = RecoverOptions(
        weight=files.number_or_array("--weight", weight, float),
        noise=noise,
        prior=prior,
        shape=sides,
        nonnegative=nonnegative,
        debias=debias,
        tol=tol,
        max_iter=max_iter,
        method=method,
        intercept=intercept,
        groups=files.number_or_array("--groups", groups, int),
        joint=joint,
        outliers=outliers,
        full_system=full_system,
        keep_details=keep_details,
    )
    with terminal.progress_bar("recovering", quiet) as progress:
        report, size = recover_files(files, asked, progress)
    if as_json:
        terminal.say_json(report)
    else:
        terminal.say_fields(_summary(report, size))
    if not report["success"]:
        raise typer.Exit(1)


def _set_aside(outliers: list[Any]) -> str:
    """The rows, counted from 0; with several signals, only how many."""
    if outliers and isinstance(outliers[0], list):
        return f"{sum(map(len, outliers))} measurements; --json lists them"
    if not outliers:
        return "no measurement"
    rest = f" and {len(outliers) - _MOST_LISTED} more" if len(outliers) > _MOST_LISTED else ""
    return f"rows {', '.join(map(str, outliers[:_MOST_LISTED]))}{rest}, counted from 0"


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
        "set aside": _set_aside(report["outliers"]) if "outliers" in report else "nan",
        "details": report["details"] or "nan",
        "weight": figures(report["weight"]),
        "noise": figures(report["noise"]),
        "gap": f"{report['gap']:.2g}",
        "method": f"{report['method']}, {'converged' if report['success'] else 'not converged'}",
        "work": f"{report['nit']} iterations, {report['nfev']} evaluations, "
        f"{report['seconds']:.2f} s",
    }
    return {label: text for label, text in lines.items() if text != "nan"}


@hookimpl
def csrecover_instruments() -> dict[str, Command]:
    return {"recover": Command(recover, "Recover a signal or an image from measurements.")}
