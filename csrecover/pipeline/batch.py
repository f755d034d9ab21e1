"""Spreading files over the workers: small ones each to a task, large ones part by part."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from csrecover.instrument import Instrument
from csrecover.machine import is_out_of_memory
from csrecover.pipeline.assembly import Assembly, naming, open_route
from csrecover.pipeline.result import Failure, Written
from csrecover.pipeline.routes import Delivery, Route
from csrecover.pipeline.workers import run_each
from csrecover.progress import Progress
from csrecover.recovery.threads import limit_threads, thread_count


def run_one(assembly: Assembly, client: Any, progress: Progress | None) -> Written:
    """Give one file all the workers."""
    if client is not None or assembly.in_pieces:
        return assembly.run_in_pieces(client, progress)
    return assembly.run_whole(progress)


def run_many(
    routes: Sequence[Route],
    instrument: Instrument,
    delivery: Delivery,
    client: Any,
    progress: Progress,
    finished: Callable[[Route, Written | Failure], None],
) -> None:
    """Do every file that can be done."""
    shares = [0.0] * len(routes)
    stopped = threading.Event()
    large: list[int] = []

    def advance(index: int, share: float) -> None:
        # Ctrl-C reaches the main thread only; this ends the others.
        if stopped.is_set():
            raise _Interrupted
        shares[index] = share
        progress(sum(shares) / len(shares))

    def conclude(index: int, ending: Written | Failure | None) -> None:
        if ending is None:
            large.append(index)
            return
        route = routes[index]
        if isinstance(ending, Written):
            # A worker knew the files by their absolute names.
            names = {"input": route.source, "output": str(route.output)}
            ending = replace(ending, figures={**ending.figures, **names})
        advance(index, 1.0)
        finished(route, ending)

    def run_large(index: int) -> Written:
        assembly = open_route(routes[index], instrument, delivery)
        return run_one(assembly, client, partial(advance, index))

    if client is None:
        threads = max(1, thread_count() // len(routes))
        run = partial(_run_if_small, instrument, delivery, threads)
        tasks = [partial(run, route, partial(advance, index)) for index, route in enumerate(routes)]
    else:
        remote = replace(delivery, reference=delivery.reference and _absolute(delivery.reference))
        run = partial(_run_if_small, instrument.portable(), remote, 1)
        tasks = [
            partial(run, Route(_absolute(route.source), route.output.absolute()), None)
            for route in routes
        ]
    try:
        run_each(tasks, client, conclude)
        for index in sorted(large):
            conclude(index, _attempt(routes[index], partial(run_large, index)))
    finally:
        stopped.set()


class _Interrupted(BaseException):
    """The command is ending, so a task should too."""


def _run_if_small(
    instrument: Instrument,
    delivery: Delivery,
    threads: int,
    route: Route,
    progress: Progress | None,
) -> Written | Failure | None:
    def run() -> Written | None:
        assembly = open_route(route, instrument, delivery)
        with limit_threads(threads):
            return None if assembly.in_pieces else assembly.run_whole(progress)

    return _attempt(route, run)


def _attempt(route: Route, run: Callable[[], Written | None]) -> Written | Failure | None:
    try:
        return run()
    except Exception as error:
        if is_out_of_memory(error):
            return Failure(f"{route.source}: out of memory; give it alone, or use fewer --workers")
        # InputError is a ValueError. Extreme numbers can also make a solver raise these.
        if isinstance(error, ValueError | ArithmeticError):
            return Failure(naming(route.source, str(error)))
        raise


def _absolute(spec: str) -> str:
    return str(Path(spec).absolute())
