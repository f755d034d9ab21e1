"""`csrecover nmr`: experiments with non-uniform sampling."""

from pathlib import Path
from typing import Annotated

import typer

from csrecover.cli import options
from csrecover.cli.loading import loading_libraries
from csrecover.cli.options import option
from csrecover.cli.registry import Command
from csrecover.methods.hooks import hookimpl


def nmr(
    folder: Annotated[
        list[str],
        options.argument(
            "FOLDER", "Bruker folders, each with ser and nuslist, or a study that holds such."
        ),
    ],
    output: Annotated[
        str | None,
        option(
            "-o --output",
            "FOLDER",
            "The new folder, or for several the folder to put them in (default: FOLDER.filled).",
        ),
    ] = None,
    method: options.Method = None,
    plot: Annotated[
        Path | None, option("--plot", "FIG", "Draw zero filling and the result: PNG, PDF or SVG.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    size_limit: options.SizeLimit = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier result.")] = False,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Fill in the increments that non-uniform sampling left out of a 2-D or 3-D experiment.

    `csrecover nmr study/9 -o study/109` writes a full experiment, to be processed as usual. The
    measured increments are kept, and the input folder is not changed. Given several folders or a
    study, it skips those that are already done and carries on past a bad one.
    """
    with loading_libraries():
        from csrecover.cli.run import run
        from csrecover.nmr.instrument import NmrFolders
        from csrecover.pipeline.routes import Delivery
        from csrecover.recovery.options import Options

    instrument = NmrFolders(options=Options(method=method), size_limit=size_limit)
    delivery = Delivery(output, force, plot=plot, workers=workers, scheduler=scheduler)
    run(instrument, folder, delivery, as_json, quiet)


@hookimpl
def csrecover_instruments() -> dict[str, Command]:
    return {"nmr": Command(nmr, "Fill in an NMR experiment with non-uniform sampling.")}
