"""The models of one input, and the file that their answers fill."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import collecting, doubt
from csrecover.errors import ConvergenceWarning
from csrecover.files.arrays import ARRAY_FORMATS
from csrecover.files.formats import format_of_name
from csrecover.files.images import write_images
from csrecover.files.picture import Picture
from csrecover.files.raw import Region
from csrecover.files.suitability import PHOTO_FORMATS, check_image_output
from csrecover.files.values import to_type
from csrecover.instrument import Findings, Part, Recording, blank
from csrecover.models import report
from csrecover.pipeline.plots.figures import is_page
from csrecover.progress import Progress
from csrecover.recovery.conjugate_gradients import conjugate_gradients
from csrecover.recovery.model import Model

# Steps for the plain answer. The first is back-projection, which for patterns of 0 and 1 shows only
# the mean. Many would amplify the noise. Chosen by hand.
_PLAIN_STEPS = 10
# A relative residual. Below it, an operator in single precision would be solving for its rounding.
_PLAIN_TOLERANCE = 1e-7
# A figure shows so many of several signals.
_MOST_PANELS = 5
# An 8-bit picture keeps values whose peak lies in one of these ranges, which are those of images
# from 0 to 1 and from 0 to 255, dim or with an overshoot. Chosen by hand.
_UNIT_PEAKS = (0.25, 1.25)
_BYTE_PEAKS = (64, 320)
# Grey levels. Values further below zero are more than an overshoot. Chosen by hand.
_VISIBLY_NEGATIVE = -8
# The share of such values at which showing them as black is worth a warning. Chosen by hand.
_MANY_NEGATIVE = 0.01


class Arrangement(NamedTuple):
    """How a model's x lies in a file: its axes are put in this `order`, and have these letters."""

    order: tuple[int, ...]
    axes: str

    @classmethod
    def of(cls, model: Model) -> "Arrangement":
        """As in the model, but for letters that a file would read in another way."""
        shape, axes = model.shape, model.axes or "XC"[: len(model.shape)]
        if not set(axes) & set("ZYX"):
            axes = axes.replace("T", "X")
        if "S" in axes and "C" not in axes and shape[axes.index("S")] != 3:
            axes = axes.replace("S", "C")
        return cls(tuple(range(len(shape))), axes)


class ModelRecording(Recording):
    """Models of one shape follow each other in time. Others are separate images of the file.

    `rebuild` gives the models again on a cluster's worker, so that no array has to travel there.
    `guard` surrounds whatever may run a plugin's code.
    """

    def __init__(
        self,
        models: list[Model],
        arrangements: list[Arrangement],
        output: Path,
        rebuild: Callable[[], list[Model]],
        guard: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self.models, self._arrangements = models, arrangements
        self._rebuild, self._guard = rebuild, guard
        self.in_pieces = len(models) > 1
        self.threads_blas = isinstance(models[0].A, np.ndarray)
        kind = format_of_name(output)
        dtype = np.result_type(*(model.dtype for model in models))
        if kind not in ARRAY_FORMATS:
            dtype = np.dtype(np.complex64 if dtype.kind == "c" else np.float32)
        self.layouts, self._places = _layouts(models, arrangements, dtype)
        # The scale of an 8-bit picture is known only once all of it is.
        self.writes_itself = kind in PHOTO_FORMATS
        if self.writes_itself:
            in_bytes = [one.with_data(blank(one.data.shape, np.uint8)) for one in self.layouts]
            check_image_output(output, in_bytes)

    @cached_property
    def models(self) -> list[Model]:
        with collecting():  # Its doubts were given when the input was opened.
            return self._rebuild()

    def __getstate__(self) -> dict[str, Any]:
        kept = vars(self).keys() - {"models", "layouts", "_plain_answers"}
        return {name: getattr(self, name) for name in kept}

    def parts(self) -> list[Part]:
        places = enumerate(self._places)
        return [Part(region, partial(self._solve, at), picture) for at, (picture, region) in places]

    def _solve(self, index: int, progress: Progress | None) -> tuple[Array, Findings]:
        model = self.models[index]
        with self._guard(), collecting() as doubts:
            result = model.recover(progress=progress)
        # The pipeline warns of a failure itself.
        kept = tuple(one for one in doubts if not isinstance(one, ConvergenceWarning))
        findings = report.findings_of(result, model.prior)
        return self._arranged(index, result.x), replace(findings, doubts=kept)

    def _arranged(self, index: int, x: Array) -> Array:
        return x.reshape(self.models[index].shape).transpose(self._arrangements[index].order)

    def before(self, region: Region) -> Array:
        return self._plain_answers[region]

    @cached_property
    def _plain_answers(self) -> Array:
        values = np.zeros(self.layouts[0].data.shape, self.layouts[0].data.dtype)
        for index, (picture, region) in enumerate(self._places):
            if picture == 0:
                with self._guard():
                    values[region] = self._arranged(index, least_squares(self.models[index]))
        return values

    def write(self, path: Path, results: list[Array]) -> Mapping[str, Any]:
        """As an 8-bit picture. The JSON gives the factor that the values were multiplied by."""
        values = np.abs(results[0]) if np.iscomplexobj(results[0]) else results[0]
        scale = _grey_levels_per_unit(float(values.max()))
        write_images(path, [self.layouts[0].with_data(to_type(values * scale, np.uint8)[0])])
        if np.mean(values * scale < _VISIBLY_NEGATIVE) > _MANY_NEGATIVE:
            doubt(f"{path} shows negative values as black; write .tif or .npy to keep them")
        return {"scale": scale}

    def draw(self, path: Path, result: Array, findings: Findings) -> bool:
        """A sparse vector is drawn as spikes, above its duality gap."""
        first = findings.pieces[0]
        if is_page(path) or self.models[0].axes or np.isnan(first["gap"]):
            return False
        from csrecover.pipeline.plots.signal_figures import draw_signals

        x = np.asarray(result[self._places[0][1]])
        labels = [f"column {number}" for number in range(1, _MOST_PANELS + 1)]
        signals = [("recovered", x)] if x.ndim == 1 else list(zip(labels, x.T, strict=False))
        names = labels if len(first["histories"]) > 1 else [first["method"]]
        draw_signals(
            path, signals, list(zip(names, map(np.array, first["histories"]), strict=False))
        )
        return True

    def figures(self, findings: Findings) -> Mapping[str, Any]:
        return report.figures_of(findings)

    def summary(self, figures: Mapping[str, Any]) -> Mapping[str, str | None]:
        size = sum(math.prod(one.data.shape) for one in self.layouts)
        return report.summary_of(figures, size, self.models[0].options.get("noise"))


def least_squares(model: Model) -> Array:
    """The plain answer: a few steps of conjugate gradients on the normal equations, from zero."""
    operator, unit = model.operator, float(np.abs(model.b).max()) or 1.0

    def back_projected(y: Array) -> Array:
        x = operator.H @ y
        return x.astype(complex) if model.dtype.kind == "c" else x.real.astype(float)

    solution = conjugate_gradients(
        lambda x: back_projected(operator @ x),
        back_projected(model.b / unit),
        max_steps=_PLAIN_STEPS,
        rtol=_PLAIN_TOLERANCE,
    )
    return unit * solution.x


def _layouts(
    models: Sequence[Model], arrangements: Sequence[Arrangement], dtype: np.dtype
) -> tuple[list[Picture], list[tuple[int, Region]]]:
    """The pictures of the result, and for each model the picture and the region that it fills."""
    kinds = [
        (tuple(model.shape[axis] for axis in order), axes)
        for model, (order, axes) in zip(models, arrangements, strict=True)
    ]
    count, (shape, axes) = len(models), kinds[0]
    whole: Region = (slice(None),) * len(shape)
    if count == 1 or len(set(kinds)) > 1:
        pictures = [Picture.of_array(blank(shape, dtype), axes) for shape, axes in kinds]
        return pictures, [(at, (slice(None),) * len(axes)) for at, (_, axes) in enumerate(kinds)]
    if "T" not in axes:
        picture = Picture.of_array(blank((count, *shape), dtype), "T" + axes)
        return [picture], [(0, (at, *whole)) for at in range(count)]
    time = axes.index("T")
    frames = shape[time]
    joined = (*shape[:time], count * frames, *shape[time + 1 :])
    spans = [slice(at * frames, (at + 1) * frames) for at in range(count)]
    places: list[tuple[int, Region]] = [
        (0, (*whole[:time], span, *whole[time + 1 :])) for span in spans
    ]
    return [Picture.of_array(blank(joined, dtype), axes)], places


def _grey_levels_per_unit(peak: float) -> float:
    """Keeps an image that runs from 0 to 1 or to 255, and fits any other into 8 bits."""
    if _UNIT_PEAKS[0] < peak <= _UNIT_PEAKS[1]:
        return 255.0
    return 1.0 if peak <= 0 or _BYTE_PEAKS[0] < peak <= _BYTE_PEAKS[1] else 255 / peak
