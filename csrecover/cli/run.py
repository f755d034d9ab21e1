"""What the commands of all instruments do once their options are parsed."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from csrecover.cli import terminal
from csrecover.cli.loading import loading_libraries
from csrecover.cli.report import BatchReport, report_one
from csrecover.errors import InputError

if TYPE_CHECKING:
    from csrecover.instrument import Instrument
    from csrecover.pipeline.routes import Delivery


def run(
    instrument: "Instrument", inputs: list[str], delivery: "Delivery", as_json: bool, quiet: bool
) -> None:
    """Exits with status 1 unless every input converged or was already done."""
    with loading_libraries():
        from csrecover.pipeline.routes import is_batch
        from csrecover.pipeline.run import process_many, process_one

    if is_batch(instrument, inputs):
        report = BatchReport(as_json)
        with terminal.progress_bar("files", quiet) as progress:
            process_many(instrument, inputs, delivery, progress, report.add)
        success = report.close()
    else:
        with terminal.progress_bar(Path(inputs[0]).name, quiet) as progress:
            written = process_one(instrument, inputs[0], delivery, progress)
        report_one(written, as_json, noise_given=instrument.options.noise is not None)
        if written.failure:
            raise InputError(written.failure)
        success = written.findings.effort.success
    if not success:
        raise typer.Exit(1)
