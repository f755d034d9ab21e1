"""`csrecover nmr`: experiments with non-uniform sampling."""

from pathlib import Path
from typing import Annotated

import typer

from csrecover.cli import options, terminal
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option


def nmr(
    folder: Annotated[Path, options.argument("FOLDER", "A Bruker folder, with ser and nuslist.")],
    output: Annotated[
        str | None, option("-o --output", "FOLDER", "The new folder (default: FOLDER.filled).")
    ] = None,
    method: options.Method = None,
    plot: Annotated[
        Path | None, option("--plot", "FIG", "Draw zero filling and the result: PNG, PDF or SVG.")
    ] = None,
    workers: options.Workers = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier result.")] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Fill in the increments that non-uniform sampling left out of a 2-D or 3-D experiment.

    `csrecover nmr study/9 -o study/109` writes a full experiment, to be processed as usual. The
    measured increments are kept, and the input folder is not changed.
    """
    with loading_libraries():
        from csrecover.pipeline.nmr_folders import fill_folder
        from csrecover.pipeline.routes import Delivery

    delivery = Delivery(output, force, plot=plot, workers=workers)
    with terminal.progress_bar(folder.name, quiet) as progress:
        figures = fill_folder(folder, delivery, method, progress)
    if as_json:
        terminal.say_json(figures)
    else:
        terminal.say_fields(
            {
                "input": figures["input"],
                "method": figures["method"],
                "increments": f"{figures['measured']:,} measured of {figures['increments']:,}",
                "held out": f"predicted at {figures['held_out_snr']:.1f} dB, signal over error",
                "noise level": f"{figures['noise']:.4g} (estimated)",
                "iterations": figures["nit"],
                "evaluations": figures["nfev"],
                "time": f"{figures['seconds']:.2f} s",
                "converged": "yes" if figures["success"] else "no",
                "output": figures["output"],
            }
        )
    if not figures["success"]:
        raise typer.Exit(1)
