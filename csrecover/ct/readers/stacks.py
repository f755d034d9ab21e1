"""Scans in general formats: sinograms, and stacks of projections."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from csrecover.ct.checks import is_swapped
from csrecover.ct.readers.scan import FrameStack, SeparateViews, StoredScan
from csrecover.errors import InputError
from csrecover.files.formats import FORMATS, format_of_name
from csrecover.files.guards import check_size, reading, shape_text
from csrecover.files.images import find_source, loaded, open_unnamed
from csrecover.files.picture import Picture
from csrecover.files.raw import Deferred
from csrecover.inputs import declare_input

# The formats in which detectors save their frames.
_FRAME_FORMATS = ("TIFF", "FITS")


def frames_in(folder: Path, mark: str = "") -> list[Path]:
    """The files of a folder that may be exposures, in the order of the numbers in their names."""

    def numbered(path: Path) -> list[int | str]:
        parts = re.split(r"(\d+)", path.name)
        return [int(part) if place % 2 else part for place, part in enumerate(parts)]

    with reading(folder, "folder"):
        files = [one for one in folder.iterdir() if format_of_name(one) in _FRAME_FORMATS]
    kept = [one for one in files if one.name[0] != "." and not (mark and f"{mark}." in one.name)]
    declare_input(*kept)
    return sorted(kept, key=numbered)


def open_stack(spec: str, size_limit: float | None, is_raw: bool, views: int | None) -> StoredScan:
    """Sinograms, unless three axes are raw counts or in a detector's format.

    `views` is the number of angles, if they were given.
    """
    picture = open_grey(spec, size_limit)
    shape = picture.data.shape
    if len(shape) == 3 and (is_raw or find_source(spec, size_limit).kind in _FRAME_FORMATS):
        if shape[0] != shape[2] and views in (shape[0], shape[2]):
            are_projections = views == shape[0]
        else:
            are_projections = is_raw or not _starts_with_sinogram(picture)
        if are_projections:
            return StoredScan(FrameStack(picture), spacing=spacing_of(picture))
    return StoredScan(FrameStack(picture, -1))


def open_field(spec: str, views: FrameStack, size_limit: float | None) -> FrameStack:
    """A flat or a dark: one exposure, a stack of them, or a folder."""
    if Path(spec).is_dir():
        if not (files := frames_in(Path(spec))):
            raise InputError(f"{spec} holds no TIFF or FITS image; name the file or its folder")
        return FrameStack(stacked(files, size_limit))
    picture = open_grey(spec, size_limit)
    if picture.data.shape == views.detector:
        return FrameStack.single(picture)
    like_views = FrameStack(picture, views.axis) if len(picture.data.shape) > 1 else None
    return (
        like_views if like_views and like_views.detector == views.detector else FrameStack(picture)
    )


def open_grey(spec: str | Path, size_limit: float | None) -> Picture:
    pictures = open_unnamed(spec, size_limit)
    if len(pictures) > 1:
        # Frames that were appended one by one are separate images to a TIFF reader.
        return _joined(Path(spec), pictures[0], len(pictures), partial(_series, spec, size_limit))
    picture = pictures[0]
    if picture.metadata.orientation != 1 and picture.axes in ("YX", "YXS"):
        picture = loaded(picture).upright()
    if "S" not in picture.axes or FORMATS[find_source(spec, size_limit).kind].array:
        return picture
    picture = loaded(picture).without_alpha()
    if "S" not in picture.axes:
        return picture
    colours = np.moveaxis(picture.data, picture.axes.index("S"), 0)
    if (colours != colours[0]).any():
        raise InputError(f"{spec} is in colour, so its values are not the data; save them as grey")
    return Picture.unnamed(colours[0])


def _series(spec: str | Path, size_limit: float | None) -> Iterator[tuple[str, Picture]]:
    for index, picture in enumerate(open_unnamed(spec, size_limit)):
        yield f"image {index + 1} of {spec}", picture


def stacked(files: Sequence[Path], size_limit: float | None) -> Picture:
    def pictures() -> Iterator[tuple[str, Picture]]:
        return ((str(file), open_grey(file, size_limit)) for file in files)

    first = open_grey(files[0], size_limit)
    if len(files) == 1 and len(first.data.shape) == 3:
        return first
    stack = _joined(files[0].parent, first, len(files), pictures)
    limit = find_source(files[0], size_limit).size_limit
    check_size(files[0].parent, stack.data.shape, stack.data.dtype.itemsize, limit, whole=False)
    return stack


def _joined(
    path: Path, first: Picture, count: int, pictures: Callable[[], Iterator[tuple[str, Picture]]]
) -> Picture:
    """Named images like the first, as a stack that is read one image at a time."""
    shape, dtype = first.data.shape, first.data.dtype
    if len(shape) != 2:
        raise InputError(
            f"{path} holds stacks ({shape_text(shape)}), not single projections; name each scan"
        )

    stack = Deferred(path, "stack", (count, *shape), dtype, SeparateViews(pictures, shape, dtype))
    return Picture.unnamed(stack, spacing=first.metadata.spacing)


def _starts_with_sinogram(picture: Picture) -> bool:
    """All columns of a sinogram have the same sum, which those of a projection do not."""
    data = picture.data
    first = next(data.parts())[1] if isinstance(data, Deferred) else data[(data.shape[0] // 2,)]
    frame = np.nan_to_num(first.reshape(-1, *first.shape[-2:])[0].astype(float), posinf=0, neginf=0)
    return min(frame.shape) > 2 and is_swapped(frame)


def spacing_of(picture: Picture) -> tuple[float, float] | None:
    """Of a stack of projections, along the detector's rows and then its columns."""
    sizes = picture.metadata.spacing
    return (sizes.get("Y", sizes["X"]), sizes["X"]) if "X" in sizes else None
