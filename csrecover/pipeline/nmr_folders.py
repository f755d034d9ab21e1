"""`csrecover nmr`, from one Bruker folder to another."""

import time
from pathlib import Path
from typing import Any

from csrecover.errors import InputError
from csrecover.files.atomic import atomic_folder, check_output, replacing, writing
from csrecover.methods.registry import get_method
from csrecover.nmr.bruker import read_bruker, write_full
from csrecover.nmr.filling import fill_increments
from csrecover.pipeline.plots.figures import check_figure
from csrecover.pipeline.routes import Delivery
from csrecover.pipeline.workers import local_cores
from csrecover.progress import Progress


def fill_folder(
    source: Path, delivery: Delivery, method: str | None, progress: Progress | None
) -> dict[str, Any]:
    """Returns the figures of the summary. Nothing is written inside `source`."""
    started, chosen = time.perf_counter(), get_method(method)
    folder, inside = read_bruker(source), source.resolve()
    experiment = folder.experiment
    if experiment.known.all():
        raise InputError(f"{source} has every increment already; process it as it is")
    output = Path(delivery.output or inside.with_name(f"{inside.name}.filled"))
    for path in output, *delivery.side_outputs:
        if path.resolve().is_relative_to(inside) or inside.is_relative_to(path.resolve()):
            raise InputError(f"{path} would change the input {source}; choose a place beside it")
    with writing(output):
        if output.is_file():
            raise InputError(f"{output} is a file; name a new folder")
        is_empty = output.is_dir() and not any(output.iterdir())
    check_output(output / "ser" if is_empty else output, force=delivery.force)
    if delivery.plot and delivery.plot.resolve().is_relative_to(output.resolve()):
        raise InputError(f"{delivery.plot} lies inside the output; choose a place beside it")
    if delivery.plot:
        check_figure(delivery.plot, delivery.force)
    with local_cores(delivery.workers), replacing(delivery.force):
        filling = fill_increments(experiment, chosen, progress)
        with atomic_folder(output) as partial:
            write_full(partial, folder, filling.grid)
            if is_empty:
                output.resolve().rmdir()
        if delivery.plot:
            from csrecover.pipeline.plots.contours import draw_contours

            draw_contours(delivery.plot, experiment, filling.grid)
    effort = filling.effort
    effort.doubt_if_failed()
    return {
        "input": str(source),
        "output": str(output),
        "method": chosen.name,
        "success": effort.success,
        "message": effort.message,
        "measured": len(experiment.places),
        "increments": experiment.known.size,
        "held_out_snr": filling.prediction,
        "noise": filling.noise,
        "nit": effort.nit,
        "nfev": effort.nfev,
        "seconds": time.perf_counter() - started,
    }
