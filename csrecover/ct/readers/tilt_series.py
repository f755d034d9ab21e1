"""An electron microscope's tilt series: an MRC stack, with its angles in a file beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from csrecover.ct.readers.scan import FrameStack, StoredScan
from csrecover.ct.readers.stacks import open_grey, spacing_of
from csrecover.files.images import loaded
from csrecover.files.picture import Picture
from csrecover.files.raw import RawArray

# IMOD's refined angles come before the microscope's own.
_ANGLE_SUFFIXES = (".tlt", ".rawtlt")
# These many views, spread over the series, show which way the axis lies.
_SAMPLED_VIEWS = 9
# The axis is taken to lie along the rows if that leaves this many times less unexplained.
# Chosen by hand.
_CLEARLY_BETTER = 2


def angle_file_of(path: Path) -> Path | None:
    """IMOD names an aligned stack "name_ali.mrc", and its angles "name.tlt"."""
    stems = path.stem, path.name, path.stem.removesuffix("_ali")
    beside = (path.with_name(stem + suffix) for suffix in _ANGLE_SUFFIXES for stem in stems)
    return next((one for one in beside if one.is_file()), None)


def open_tilt_series(spec: str, size_limit: float | None, finds_side: bool) -> StoredScan:
    """The angles are any that the microscope left in the header."""
    from csrecover.files.mrc import tilt_angles

    picture = open_grey(spec, size_limit)
    if len(picture.data.shape) != 3:
        return StoredScan(FrameStack(picture, -1))
    scan = StoredScan(FrameStack(picture), angles=tilt_angles(picture), spacing=spacing_of(picture))
    if finds_side and _turns_about_rows(picture):
        note = "the tilt axis was found to be horizontal (--axes AXY)"
        return replace(scan.turned(), notes=(note,))
    return scan


def _turns_about_rows(picture: Picture) -> bool:
    """Matter keeps its place along the axis, so the sums across it are alike in every view."""
    data = picture.data if isinstance(picture.data, RawArray) else loaded(picture).data
    chosen = np.unique(np.linspace(0, data.shape[0] - 1, _SAMPLED_VIEWS).astype(int))
    views = (np.nan_to_num(data[(int(view),)].astype(float), posinf=0, neginf=0) for view in chosen)
    by_row, by_column = map(np.array, zip(*((v.mean(1), v.mean(0)) for v in views), strict=True))
    return _CLEARLY_BETTER * _change(by_column) < _change(by_row)


def _change(profiles: np.ndarray) -> float:
    """How much they differ, beyond a level and a factor of each one's own."""
    strengths = np.linalg.svd(profiles - profiles.mean(1, keepdims=True), compute_uv=False)
    return float((strengths[1:] ** 2).sum() / profiles.shape[1])
