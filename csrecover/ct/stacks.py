"""Scans in general formats: sinograms, stacks of projections, and folders of them."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from csrecover.ct.scan import Frames, Scan
from csrecover.ct.sinograms import is_swapped
from csrecover.errors import InputError
from csrecover.files.formats import FORMATS, format_of_name
from csrecover.files.guards import check_size, reading, shape_text
from csrecover.files.images import find_source, loaded, open_unnamed
from csrecover.files.picture import Picture
from csrecover.files.raw import Deferred, Parts
from csrecover.inputs import declare_input

# The formats in which detectors save their frames.
_FRAME_FORMATS = ("TIFF", "FITS")
_FLAT_WORDS = {"flat", "flats", "flatfield", "white", "open", "openbeam", "ob", "ff", "ref", "io"}
_DARK_WORDS = {"dark", "darks", "darkfield", "darkend", "dc", "df", "di"}
_LEAST_FRAMES = 3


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


def holds_projections(folder: Path, mark: str) -> bool:
    """Whether a folder is one scan, and not a batch of them."""
    files = frames_in(folder, mark)
    return len(files) >= _LEAST_FRAMES and not all("sino" in one.name.lower() for one in files)


def open_folder(files: Sequence[Path], size_limit: float | None) -> Scan:
    """Flats and darks are told from projections by their names."""
    words = {one: set(re.findall("[a-z]+", one.stem.lower())) for one in files}
    # Words in every name are the sample's, which may be "white oak".
    shared = set.intersection(*words.values())
    darks = [one for one in files if words[one] & _DARK_WORDS - shared]
    flats = [one for one in files if words[one] & _FLAT_WORDS - shared and one not in darks]
    views = [one for one in files if one not in darks and one not in flats]
    if not views:
        raise InputError(f"{files[0].parent} holds only flats and darks; name the scan's folder")
    stack = _stacked(views, size_limit)
    flat, dark = (Frames(_stacked(some, size_limit)) if some else None for some in (flats, darks))
    return Scan(Frames(stack), flat, dark or 0.0, spacing=_spacing(stack))


def open_stack(spec: str, size_limit: float | None, is_raw: bool, views: int | None) -> Scan:
    """Sinograms, unless three axes are raw counts or in a detector's format.

    `views` is the number of angles, if they were given.
    """
    picture = _open_grey(spec, size_limit)
    shape = picture.data.shape
    if len(shape) == 3 and (is_raw or find_source(spec, size_limit).kind in _FRAME_FORMATS):
        if shape[0] != shape[2] and views in (shape[0], shape[2]):
            are_projections = views == shape[0]
        else:
            are_projections = is_raw or not _starts_with_sinogram(picture)
        if are_projections:
            return Scan(Frames(picture), spacing=_spacing(picture))
    return Scan(Frames(picture, -1))


def open_field(spec: str, views: Frames, size_limit: float | None) -> Frames:
    """A flat or a dark: one exposure, a stack of them, or a folder."""
    if Path(spec).is_dir():
        if not (files := frames_in(Path(spec))):
            raise InputError(f"{spec} holds no TIFF or FITS image; name the file or its folder")
        return Frames(_stacked(files, size_limit))
    picture = _open_grey(spec, size_limit)
    if picture.data.shape == views.detector:
        return Frames.single(picture)
    like_views = Frames(picture, views.axis) if len(picture.data.shape) > 1 else None
    return like_views if like_views and like_views.detector == views.detector else Frames(picture)


def _open_grey(spec: str | Path, size_limit: float | None) -> Picture:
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


def _stacked(files: Sequence[Path], size_limit: float | None) -> Picture:
    def pictures() -> Iterator[tuple[str, Picture]]:
        return ((str(file), _open_grey(file, size_limit)) for file in files)

    first = _open_grey(files[0], size_limit)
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

    def parts() -> Parts:
        for index, (name, picture) in enumerate(pictures()):
            data = picture.data
            if data.shape != shape or not np.can_cast(data.dtype, dtype):
                raise InputError(
                    f"{name} is {shape_text(data.shape)} {data.dtype}, but the first image is "
                    f"{shape_text(shape)} {dtype}; keep only one scan's frames together"
                )
            yield (slice(index, index + 1),), loaded(picture).data[None]

    stack = Deferred(path, "stack", (count, *shape), dtype, parts)
    return Picture.unnamed(stack, spacing=first.metadata.spacing)


def _starts_with_sinogram(picture: Picture) -> bool:
    """All columns of a sinogram have the same sum, which those of a projection do not."""
    data = picture.data
    first = next(data.parts())[1] if isinstance(data, Deferred) else data[(data.shape[0] // 2,)]
    frame = np.nan_to_num(first.reshape(-1, *first.shape[-2:])[0].astype(float), posinf=0, neginf=0)
    return min(frame.shape) > 2 and is_swapped(frame)


def _spacing(picture: Picture) -> tuple[float, float] | None:
    sizes = picture.metadata.spacing
    return (sizes.get("Y", sizes["X"]), sizes["X"]) if "X" in sizes else None
