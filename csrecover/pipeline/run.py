"""The pipeline's two entry points: one input, or many."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from csrecover.errors import InputError
from csrecover.files.atomic import check_output, check_outside, is_empty_folder
from csrecover.files.formats import plugin_that_reads
from csrecover.files.guards import format_of_file, reading
from csrecover.files.naming import split_spec
from csrecover.instrument import Instrument
from csrecover.pipeline.assembly import open_route
from csrecover.pipeline.batch import run_many, run_one
from csrecover.pipeline.plots.figures import check_figure
from csrecover.pipeline.result import Ending, Failure, Skipped, Written
from csrecover.pipeline.routes import Delivery, Route, plan_routes, whole_folders
from csrecover.pipeline.storing import check_by_product
from csrecover.pipeline.workers import check_shared, local_cores, workers
from csrecover.progress import Progress


def process_one(
    instrument: Instrument, source: str, delivery: Delivery, progress: Progress | None = None
) -> Written:
    """Raises `InputError` for bad input, and then no file has been replaced."""
    companions = _companions(instrument, delivery)
    inputs = [_existing(source), *companions]
    (route,) = plan_routes(instrument, [source], delivery, companions)
    outputs = [route.output, *delivery.side_outputs]
    for index, path in enumerate(outputs):
        if path.resolve() in [earlier.resolve() for earlier in outputs[:index]]:
            raise InputError(f"{path} is also the output; give each file its own name")
        if route.output.resolve() in path.resolve().parents:
            raise InputError(f"{path} lies inside the output; choose a place beside it")
        check_outside(path, whole_folders(instrument, source))
        is_folder = instrument.makes_folder and path is route.output
        check_output(path, force=delivery.force, inputs=inputs, is_folder=is_folder)
    if delivery.plot:
        check_figure(delivery.plot, delivery.force, may_be_page=instrument.has_page)
    for path in delivery.by_products.values():
        check_by_product(path)
    assembly = open_route(route, instrument, delivery)
    is_alone = delivery.scheduler is None and not assembly.in_pieces
    alone = partial(local_cores, delivery.workers, assembly.recording.threads_blas)
    with alone() if is_alone else _workers(instrument, delivery, inputs) as client:
        check_shared(client, [*inputs, route.output.parent])
        return run_one(assembly, client, progress)


def process_many(
    instrument: Instrument,
    inputs: Sequence[str],
    delivery: Delivery,
    progress: Progress,
    finished: Callable[[Route, Ending], None],
) -> None:
    """Call `finished` for each file, in order. A bad one does not stop the others."""
    if delivery.side_outputs:
        raise InputError(f"{delivery.side_outputs[0]} can show one image; give a single input")
    companions = _companions(instrument, delivery)
    routes = plan_routes(instrument, inputs, delivery, companions)
    waiting, ended = routes[::-1], {}

    def conclude(route: Route, ending: Ending) -> None:
        ended[route] = ending
        while waiting and waiting[-1] in ended:
            first = waiting.pop()
            finished(first, ended.pop(first))

    files = [*(split_spec(route.source)[0] for route in routes), *companions]
    with _workers(instrument, delivery, files) as client:
        pending = []
        for route in routes:
            if ending := _without_work(route, instrument, delivery.force, companions):
                conclude(route, ending)
            else:
                pending.append(route)
        if pending:
            sources = {split_spec(route.source)[0].parent for route in pending}
            check_shared(client, [*sources, *{one.output.parent for one in pending}, *companions])
            run_many(pending, instrument, delivery, client, progress, conclude)


def _workers(
    instrument: Instrument, delivery: Delivery, files: list[Path]
) -> AbstractContextManager[Any]:
    chosen = instrument.options.method, instrument.options.prior
    methods, priors = ([name] if isinstance(name, str) else [] for name in chosen)
    plugins = {*instrument.plugins, *filter(None, map(plugin_that_reads, files))}
    return workers(delivery.workers, delivery.scheduler, methods, priors, plugins)


def _companions(instrument: Instrument, delivery: Delivery) -> list[Path]:
    specs = [*instrument.companions.values(), delivery.reference]
    return [_existing(spec) for spec in specs if spec]


def _existing(spec: str) -> Path:
    path = split_spec(spec)[0]
    with reading(path, "file"):
        if not path.is_dir():
            format_of_file(path)
    return path


def _without_work(
    route: Route, instrument: Instrument, force: bool, companions: list[Path]
) -> Skipped | Failure | None:
    output = route.output
    try:
        inputs = [_existing(route.source), *companions]
        check_output(output, force=True, inputs=inputs, is_folder=instrument.makes_folder)
    except InputError as error:
        return Failure(str(error))
    # Writes are atomic, so an output that exists is complete.
    return Skipped() if output.exists() and not (force or is_empty_folder(output)) else None
