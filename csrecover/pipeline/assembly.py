"""One file from start to finish: in memory if it is small, and otherwise piece by piece."""

import math
import statistics
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.doubts import collecting
from csrecover.errors import ConvergenceWarning, InputError, QualityWarning
from csrecover.files import pieces
from csrecover.files.atomic import check_output, journal_folder, remove_leftovers, replacing
from csrecover.files.formats import is_folder_format
from csrecover.files.guards import shape_text
from csrecover.files.images import loaded
from csrecover.files.naming import split_spec
from csrecover.files.picture import Picture
from csrecover.files.planes import working_type
from csrecover.files.suitability import check_image_output
from csrecover.inputs import declared_inputs
from csrecover.instrument import Findings, Instrument, Part, Recording, Stager, blank
from csrecover.machine import is_out_of_memory
from csrecover.pipeline import reference
from csrecover.pipeline.journal import Journal, fingerprint
from csrecover.pipeline.plots import comparison
from csrecover.pipeline.plots.pair import Pair
from csrecover.pipeline.result import Written
from csrecover.pipeline.routes import Delivery, Route
from csrecover.pipeline.storing import Stored, Target, as_stored, write_by_products
from csrecover.pipeline.workers import compute
from csrecover.progress import Progress, portion

# dB. A smaller loss against the reference may come from rounding alone. Chosen by hand.
_NOTICEABLE_LOSS = 0.1
_WORSE = (
    "the result is further from the reference than the input; check the options that describe "
    "the data, such as --noise or --blur, or lower --strength"
)


@dataclass(frozen=True)
class Assembly:
    """A route whose files have been opened and found to fit each other."""

    route: Route
    instrument: Instrument
    delivery: Delivery
    recording: Recording
    layouts: list[Picture]
    truth: np.ndarray | None
    doubts: list[Warning]
    started: float
    inputs: Collection[Path] = ()

    @property
    def in_pieces(self) -> bool:
        """Whether it is too much for one task."""
        return self.recording.in_pieces or pieces.is_large(self.layouts)

    def run_whole(self, progress: Progress | None) -> Written:
        """Part after part, in this thread."""

        def run(parts: list[Part], targets: list[Target]) -> list[Stored]:
            return [
                targets[part.picture].fill(part, done, portion(progress, done, len(parts)))
                for done, part in enumerate(parts)
            ]

        return self._deliver(loaded, run, in_memory=True)

    def run_in_pieces(self, client: Any, progress: Progress | None) -> Written:
        """Hand the parts to Dask; they read and write large files themselves."""
        in_memory = client is None and not pieces.is_large(self.layouts)

        def stage(picture: Picture) -> Picture:
            if in_memory and not pieces.is_large([picture]):
                return loaded(picture)
            return scratch.enter_context(pieces.on_disk(picture, self.route.output))

        def run(parts: list[Part], targets: list[Target]) -> list[Stored]:
            if client is None and len(parts) == 1 and not parts[0].lazy:
                # A task would get one core, and report no progress.
                return [targets[0].fill(parts[0], 0, progress)]
            lazy = [targets[part.picture].fill_lazily(part, i) for i, part in enumerate(parts)]
            return list(map(as_stored, compute(lazy, client, progress or (lambda _: None))))

        remove_leftovers(self.route.output)
        with ExitStack() as scratch:
            return self._deliver(stage, run, in_memory)

    def _deliver(
        self,
        stage: Stager,
        run: Callable[[list[Part], list[Target]], list[Stored]],
        in_memory: bool,
    ) -> Written:
        """The result is safely written before anything is scored or drawn."""
        stored: list[Stored] = []
        output, job = self.route.output, self._job()

        def fill(arrays: list[Any]) -> None:
            journal = Journal(journal_folder(output)) if job else None
            pairs = zip(arrays, self.layouts, strict=True)
            targets = [Target(array, layout.metadata, journal) for array, layout in pairs]
            with self._attending():
                parts = recording.parts()
                done = zip(run(parts, targets), parts, strict=True)
                stored.extend(one.located(part, self.layouts[0].axes) for one, part in done)

        with self._attending():
            recording = self.recording.staged(stage)
        further: Mapping[str, Any] = {}
        with replacing(self.delivery.force):
            if recording.writes_itself:
                results = pieces.filled(output, self.layouts, fill, in_memory)
                with collecting() as doubts:
                    further = recording.write(output, results)
                self.doubts.extend(doubts)
            else:
                results = pieces.write_filled(output, self.layouts, fill, in_memory, job)
        result = results[0]
        written = self._conclude(stored, recording, result, further)
        failure = self._write_side_outputs(written, recording, result)
        figures = {**written.figures, "seconds": time.perf_counter() - self.started}
        return replace(written, figures=figures, failure=failure)

    def _job(self) -> str | None:
        """A fingerprint of this run, if its output is one that a later run could finish."""
        if self.recording.writes_itself or not is_folder_format(self.route.output):
            return None
        variable = split_spec(self.route.source)[1]
        return fingerprint(self.inputs, variable, self.instrument, self.delivery.as_floats)

    @contextmanager
    def _attending(self) -> Iterator[None]:
        """Keeps an instrument's doubts, and adds the file's name to its errors."""
        try:
            with collecting() as doubts:
                yield
        except InputError as error:
            raise InputError(naming(self.route.source, str(error))) from error
        self.doubts.extend(doubts)

    def _conclude(
        self, stored: list[Stored], recording: Recording, result: Any, further: Mapping[str, Any]
    ) -> Written:
        options, layout = self.instrument.options, self.layouts[0]
        method = options.get_method().name
        parts = [one.findings for one in stored if one.findings]
        findings, levels = Findings.joined(parts), [part.noise for part in parts]
        doubts = [*self.doubts, *findings.doubts]
        is_signal = len(self.layouts[0].spatial_axes) == 1
        if loss := next(filter(None, (one.loss(is_signal) for one in stored)), None):
            doubts.append(QualityWarning(loss))
        if (effort := findings.effort).failure:
            doubts.append(ConvergenceWarning(effort.failure))
        figures: dict[str, Any] = {
            "input": self.route.source,
            "output": str(self.route.output),
            "method": method,
            "prior": options.prior_name,
            "success": effort.success,
            "message": effort.message,
            "noise": statistics.median(levels),
            "missing": findings.missing / max(findings.size, 1),
            "nit": effort.nit,
            "nfev": effort.nfev,
            **findings.check.figures,
            **findings.facts,
            **findings.counts,
            **recording.figures(findings),
            **further,
        }
        figures = {key: value for key, value in figures.items() if value is not None}
        if self.truth is not None:
            figures |= reference.quality(recording, result, self.truth, layout)
            # An input that equals the reference is a way to ask how much was changed.
            if figures["psnr"] + _NOTICEABLE_LOSS < figures.get("input_psnr", 0) < math.inf:
                doubts.append(QualityWarning(_WORSE))
        described = (
            f"{shape_text(one.data.shape)} {one.data.dtype} ({one.axes})" for one in self.layouts
        )
        findings = replace(findings, doubts=tuple({str(one): one for one in doubts}.values()))
        noise_range, rows = (min(levels), max(levels)), recording.summary(figures)
        return Written(figures, findings, noise_range, ", ".join(described), rows=rows)

    def _write_side_outputs(
        self, written: Written, recording: Recording, result: Any
    ) -> str | None:
        """What went wrong, if anything. The result's figures and warnings are still to be told."""
        try:
            with replacing(self.delivery.force):
                write_by_products(self.delivery.by_products, written.findings, recording)
                plot = self.delivery.plot
                if plot and not recording.draw(plot, result, written.findings):
                    layout, count = self.layouts[0], len(self.layouts)
                    pair = Pair(layout, recording.before, result, count, recording.marks)
                    # The JSON may give the noise of each signal, where a page shows one level.
                    level = {"noise": float(np.median(written.figures["noise"]))}
                    shown = replace(written, figures={**written.figures, **level})
                    comparison.draw(plot, pair, self.instrument.before_title, shown)
        except Exception as error:
            if not (isinstance(error, InputError) or is_out_of_memory(error)):
                raise
            cause = error if isinstance(error, InputError) else "there is no memory for its plot"
            return f"{self.route.output} is written, but {cause}"
        return None


def open_route(route: Route, instrument: Instrument, delivery: Delivery) -> Assembly:
    """Make every check that needs no solving."""
    started = time.perf_counter()
    with collecting() as doubts, declared_inputs() as inputs:
        recording = instrument.open(route.source, route.output)
    layouts = list(map(_in_floats, recording.layouts)) if delivery.as_floats else recording.layouts
    if not recording.writes_itself:
        check_image_output(route.output, layouts)
    truth = None
    if delivery.reference is not None:
        truth = reference.read_reference(delivery.reference, layouts[0], instrument.size_limit)
    for path in route.output, *delivery.side_outputs:
        is_folder = instrument.makes_folder and path is route.output
        check_output(path, force=True, inputs=inputs, is_folder=is_folder)
    return Assembly(route, instrument, delivery, recording, layouts, truth, doubts, started, inputs)


def naming(source: str, message: str) -> str:
    """The message, with the name of the file that it is about."""
    return message if split_spec(source)[0].name in message else f"{source}: {message}"


def _in_floats(layout: Picture) -> Picture:
    return layout.with_data(blank(layout.data.shape, working_type(layout.data.dtype)))
