"""One file from start to finish: in memory if it is small, and otherwise piece by piece."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csrecover.cli.restoring import comparison
from csrecover.cli.restoring.outcome import Outcome, PlaneOutcome
from csrecover.cli.restoring.plan import Job
from csrecover.cli.restoring.planes import result_layout, spatial_shape, split_planes
from csrecover.cli.restoring.settings import Settings
from csrecover.cli.restoring.work import Work, plane_outcome
from csrecover.errors import InputError
from csrecover.files import pieces
from csrecover.files.atomic import remove_leftovers
from csrecover.files.companions import fit_kernel, marked, open_companion
from csrecover.files.guards import shape_text
from csrecover.files.images import loaded, open_images, write_images
from csrecover.files.picture import Picture
from csrecover.files.suitability import check_image_output
from csrecover.imaging.tiles import needs_tiles
from csrecover.pipeline.workers import compute
from csrecover.progress import Progress, portion


@dataclass(frozen=True)
class OpenJob:
    """A job whose files have been opened and found to fit each other."""

    job: Job
    settings: Settings
    pictures: list[Picture]
    layouts: list[Picture]
    mask: Picture | None
    truth: np.ndarray | None
    started: float

    @property
    def in_pieces(self) -> bool:
        """Whether it is too much for one task."""
        return pieces.is_large(self.layouts) or any(map(self._needs_tiles, self.pictures))

    def run_whole(self, progress: Progress) -> Outcome:
        """Restore plane after plane in this thread."""
        pictures = [loaded(picture) for picture in self.pictures]
        results = [
            replace(one, data=np.empty(one.data.shape, one.data.dtype)) for one in self.layouts
        ]
        mask = self.mask and loaded(self.mask)
        steps = []
        for picture, result in zip(pictures, results, strict=True):
            work = self._work(picture, result.data)
            missing = mask and marked(str(self.settings.missing), mask, mask.data, picture)
            steps += [(work, plane, _part(missing, plane.index)) for plane in split_planes(picture)]
        with _naming(self.job.source):
            outcomes = [
                work.run(plane, missing, portion(progress, done, len(steps)))
                for done, (work, plane, missing) in enumerate(steps)
            ]
        outcome = self._conclude(outcomes, pictures[0].data, results[0].data)
        write_images(self.job.output, results)
        return self._timed(outcome)

    def run_in_pieces(self, client: Any, progress: Progress) -> Outcome:
        """Hand planes or tiles to Dask; they read and write the files themselves."""
        output = self.job.output
        remove_leftovers(output)
        with ExitStack() as stack:
            pictures = [stack.enter_context(pieces.on_disk(one, output)) for one in self.pictures]
            mask = self.mask and stack.enter_context(pieces.on_disk(self.mask, output))
            targets = stack.enter_context(pieces.filled_in_pieces(output, self.layouts))
            with _naming(self.job.source):
                lazy = [
                    step
                    for picture, target in zip(pictures, targets, strict=True)
                    for step in self._lazy_steps(picture, target, mask, stack)
                ]
                computed = compute(lazy, client, progress)
            outcomes = [_as_outcome(step) for step in computed]
            outcome = self._conclude(outcomes, pictures[0].data, targets[0])
        return self._timed(outcome)

    def _lazy_steps(
        self, picture: Picture, target: Any, mask: Picture | None, stack: ExitStack
    ) -> Iterator[Any]:
        work, source = self._work(picture, target), pieces.lazy_array(picture)
        missing = mask and marked(
            str(self.settings.missing), mask, pieces.lazy_array(mask), picture
        )
        tiled, stored = self._needs_tiles(picture), None
        if tiled and missing is not None:
            flags = pieces.on_disk(replace(picture, data=missing), self.job.output)
            stored = stack.enter_context(flags).data
        for plane in split_planes(picture):
            if tiled:
                yield work.as_tiles(plane, source, _part(missing, plane.index), stored)
            else:
                yield work.as_task(plane, _part(missing, plane.index))

    def _needs_tiles(self, picture: Picture) -> bool:
        shape, settings = spatial_shape(picture), self.settings
        return not settings.kspace and needs_tiles(shape, settings.upscale, settings.tile)

    def _work(self, picture: Picture, target: Any) -> Work:
        settings = self.settings
        blur: Any = settings.blur
        if settings.kernel is not None:
            blur = fit_kernel(blur, settings.kernel, spatial_shape(picture))
        shared = {"upscale": settings.upscale, "kspace": settings.kspace, "tile": settings.tile}
        return Work(
            picture.data, target, picture.metadata.bits, settings.choices | shared | {"blur": blur}
        )

    def _conclude(self, outcomes: list[PlaneOutcome | None], source: Any, result: Any) -> Outcome:
        planes, layout = [one for one in outcomes if one], self.layouts[0]
        quality = (
            {} if self.truth is None else comparison.quality(source, result, self.truth, layout)
        )
        if self.settings.plot:
            comparison.draw(self.settings.plot, source, result, layout, planes[0].history)
        described = (
            f"{shape_text(one.data.shape)} {one.data.dtype} ({one.axes})" for one in self.layouts
        )
        size = sum(one.data.size for one in self.layouts)
        return Outcome(planes, ", ".join(described), size, 0.0, quality)

    def _timed(self, outcome: Outcome) -> Outcome:
        return replace(outcome, seconds=time.perf_counter() - self.started)


def open_job(job: Job, settings: Settings) -> OpenJob:
    """Make every check that needs no restoring."""
    started = time.perf_counter()
    pictures = open_images(job.source, axes=settings.axes, size_limit=settings.size_limit)
    layouts = [result_layout(one, settings.upscale, settings.kspace) for one in pictures]
    if settings.kspace:
        layouts = [
            replace(one, metadata=replace(one.metadata, variable="image")) for one in layouts
        ]
    check_image_output(job.output, layouts)
    mask = truth = None
    if settings.missing is not None:
        mask = open_companion(settings.missing, settings.size_limit)
    if settings.reference is not None:
        truth = comparison.read_reference(settings.reference, layouts[0], settings.size_limit)
    return OpenJob(job, settings, pictures, layouts, mask, truth, started)


@contextmanager
def _naming(source: str) -> Iterator[None]:
    """The library knows arrays only, so its complaints lack the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def _part(missing: Any, index: Any) -> Any:
    return None if missing is None else missing[index]


def _as_outcome(step: Any) -> PlaneOutcome | None:
    if not isinstance(step, dict):
        return step
    return plane_outcome(step) if "method" in step else None
