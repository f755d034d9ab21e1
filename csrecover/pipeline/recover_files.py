"""The work of `csrecover recover`: read A and b, recover x and write it."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.doubts import doubt
from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files import guards
from csrecover.files.arrays import (
    ARRAY_FORMATS,
    check_array_output,
    read_array,
    write_array,
)
from csrecover.files.atomic import check_output, replacing
from csrecover.files.formats import format_of_name
from csrecover.files.images import write_image
from csrecover.files.naming import split_name, split_spec
from csrecover.files.picture import Picture
from csrecover.files.suitability import PHOTO_FORMATS, check_image_output
from csrecover.files.values import to_type
from csrecover.pipeline.plots.figures import check_figure, draw_comparison
from csrecover.progress import Progress
from csrecover.recovery.recover import recover_with
from csrecover.recovery.recover_options import RecoverOptions
from csrecover.recovery.sparse.result import Recovery

_SCALARS = (
    "method",
    "success",
    "weight",
    "gap",
    "noise",
    "intercept",
    "nit",
    "nfev",
    "message",
    "details",
)
_MOST_PANELS = 5


@dataclass(frozen=True)
class Files:
    """What the command was told to read and write."""

    matrix: str
    measurements: str
    start: str | None
    output: Path | None
    plot: Path | None
    force: bool
    size_limit: float | None
    weight: str | None = None
    groups: str | None = None

    def read(self, spec: str) -> Any:
        return read_array(spec, size_limit=self.size_limit)

    def number_or_array(self, flag: str, text: str | None, kind: type) -> Any:
        """The value of a flag that takes a number, or a file of one for each column."""
        if text is None:
            return None
        with suppress(ValueError):
            return kind(text)
        if not split_spec(text)[0].exists():
            number = "a whole number" if kind is int else "a number"
            raise InputError(f"{flag} is {text!r}; give {number}, or a file that exists")
        return _dense(self.read(text)).reshape(-1)


def recover_files(
    files: Files, options: RecoverOptions, progress: Progress | None
) -> tuple[dict[str, Any], int]:
    """The figures that the JSON holds, and the number of unknowns."""
    A, b = _read_problem(files)
    start = None if files.start is None else _dense(files.read(files.start))
    shape = options.shape if len(options.shape or ()) > 1 else None
    output = files.output or _default_output(files.measurements, shape is not None)
    _check_outputs(files, output, shape, b.shape[1:])
    began = time.perf_counter()
    result = recover_with(A, b, options, start, progress)
    seconds = time.perf_counter() - began
    x = result.x if shape is None else result.x.T.reshape(b.shape[1:] + shape)
    figures = {
        "input": files.measurements,
        "output": str(output),
        "prior": options.prior_name,
        **{name: getattr(result, name) for name in _SCALARS},
        "nonzeros": np.count_nonzero(x),
        "seconds": seconds,
    }
    if result.outliers is not None:
        rows = [np.flatnonzero(marks).tolist() for marks in np.atleast_2d(result.outliers.T)]
        figures["outliers"] = rows if result.outliers.ndim == 2 else rows[0]
    with replacing(files.force):
        figures |= _write(output, x, shape)
        if files.plot:
            _draw(files.plot, result, shape)
    return figures, x.size


def _read_problem(files: Files) -> tuple[Any, Vector]:
    A, b = files.read(files.matrix), _dense(files.read(files.measurements))
    # Text files do not tell a row from a column, and MATLAB stores a vector as either.
    if A.ndim == 1 and guards.format_of_file(split_spec(files.matrix)[0]) == "text":
        A = A.reshape(1, -1) if b.size == 1 else A.reshape(-1, 1)
    if A.ndim != 2:
        raise InputError(f"{files.matrix} is not a matrix; give A first and then b")
    if b.size == A.shape[0] == max(b.shape, default=1):
        b = b.reshape(-1)
    if b.ndim not in (1, 2) or len(b) != A.shape[0]:
        raise InputError(
            f"{files.matrix} is {guards.shape_text(A.shape)} but {files.measurements} is "
            f"{guards.shape_text(b.shape or (1,))}; give each one row for every measurement"
        )
    return A, b


def _dense(array: Any) -> Vector:
    return array.toarray() if hasattr(array, "toarray") else array


def _default_output(measurements: str, is_image: bool) -> Path:
    path, _ = split_spec(measurements)
    known = format_of_name(path) in ARRAY_FORMATS
    stem, suffix = split_name(path)
    return path.with_name(f"{stem}.recovered{'.tif' if is_image else suffix if known else '.npy'}")


def _check_outputs(
    files: Files, output: Path, shape: tuple[int, ...] | None, count: tuple[int, ...]
) -> None:
    kind = format_of_name(output)
    if shape is not None:
        blank = np.broadcast_to(np.uint8(0) if kind in PHOTO_FORMATS else 0.0, count + shape)
        check_image_output(output, [Picture.of_array(blank, _axes(blank, shape))])
    elif kind is not None and kind not in ARRAY_FORMATS:
        raise InputError(f"{output} is an image; add --shape HxW, or write .npy, .mat or .csv")
    else:
        check_array_output(output, float, 1 + len(count))
    specs = (files.matrix, files.measurements, files.start, files.weight, files.groups)
    check_output(output, force=files.force, inputs=[split_spec(spec)[0] for spec in specs if spec])
    if files.plot:
        if files.plot.resolve() == output.resolve():
            raise InputError(f"{output} is both the output and the plot; give each its own name")
        check_figure(files.plot, files.force)


def _axes(image: Vector, shape: tuple[int, ...]) -> str:
    return "T" * (image.ndim - len(shape)) + "ZYX"[-len(shape) :]


def _write(path: Path, x: Vector, shape: tuple[int, ...] | None) -> dict[str, float]:
    """Returns the factor that the values were multiplied by, if the format needed one."""
    kind = format_of_name(path)
    if shape is None or kind in ARRAY_FORMATS:
        write_array(path, x)
    elif kind in PHOTO_FORMATS:
        values = np.abs(x) if np.iscomplexobj(x) else x
        scale = _grey_levels_per_unit(values)
        write_image(path, to_type(values * scale, np.uint8)[0], axes=_axes(x, shape))
        if np.mean(values * scale < -8) > 0.01:
            doubt(f"{path} shows negative values as black; write .tif or .npy to keep them")
        return {"scale": scale}
    else:
        single = np.complex64 if np.iscomplexobj(x) else np.float32
        write_image(path, to_type(x, single)[0], axes=_axes(x, shape))
    return {}


def _grey_levels_per_unit(values: Vector) -> float:
    """Keeps an image that runs from 0 to 1 or to 255, give or take overshoot; fits any other."""
    peak = float(values.max())
    if 0.25 < peak <= 1.25:
        return 255.0
    return 1.0 if peak <= 0 or 64 < peak <= 320 else 255 / peak


def _draw(path: Path, result: Recovery, shape: tuple[int, ...] | None) -> None:
    from csrecover.pipeline.plots.signal_figures import draw_signals

    if result.x.ndim == 1:
        signals, histories = [("recovered", result.x)], [(result.method, result.history)]
    else:
        labels = [f"column {number}" for number in range(1, _MOST_PANELS + 1)]
        signals = list(zip(labels, result.x.T, strict=False))
        is_joint = isinstance(result.history, np.ndarray)
        each = list(zip(labels, result.history, strict=False))
        histories = [(result.method, result.history)] if is_joint else each
    if shape is None and not np.isnan(result.gap):
        draw_signals(path, signals, histories)
    else:
        pictures = [(label, x.reshape(shape or -1)) for label, x in signals]
        draw_comparison(path, pictures, histories, None)
