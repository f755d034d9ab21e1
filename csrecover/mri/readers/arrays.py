"""K-space, maps and trajectories that are bare arrays: BART's, NumPy's, MATLAB's or HDF5's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from csrecover.engine.step import Vector
from csrecover.errors import InputError
from csrecover.files.formats import FORMATS
from csrecover.files.guards import shape_text
from csrecover.files.images import find_source, read_stored
from csrecover.files.picture import Picture
from csrecover.instrument import Stager
from csrecover.mri.readers.series import Place, Series, several
from csrecover.mri.scan import Scan

AXIS_LETTERS = "C coil, Y row, X column, Z third axis of k-space, S slice, T frame or echo"
# M counts sets of maps, and "?" marks an axis of length 1.
_ORDER = "MCZYX"
BART_SLICE, BART_TIME = 13, 10


@dataclass(frozen=True, eq=False)
class Lettered:
    """An array that may still be on disk, with a letter for each axis."""

    picture: Picture
    axes: str
    is_bart: bool = False

    @property
    def lengths(self) -> dict[str, int]:
        return dict(zip(self.axes, self.picture.data.shape, strict=True))

    def at(self, place: Place) -> Vector:
        """The values of one scan, in the order (set, coil, depth, row, column)."""
        counts = several(self.lengths)
        region = [slice(None) if a in _ORDER else place[a] if a in counts else 0 for a in self.axes]
        kept = [letter for letter in self.axes if letter in _ORDER]
        order = [kept.index(letter) for letter in _ORDER if letter in kept]
        return np.asarray(self.picture.data[*region]).transpose(order)

    def staged(self, stage: Stager) -> Self:
        return replace(self, picture=stage(self.picture))


@dataclass(frozen=True, eq=False, kw_only=True)
class ArraySeries(Series):
    kspace: Lettered

    def reader(self, place: Place) -> Callable[[], Scan]:
        return partial(_scan, self.kspace, place)

    def staged(self, stage: Stager) -> Self:
        return replace(self, kspace=self.kspace.staged(stage))


def open_kspace(
    spec: str, axes: str | None, is_on_grid: bool, size_limit: float | None
) -> ArraySeries:
    picture, is_bart = _open(spec, size_limit)
    shape = picture.data.shape
    if axes is not None:
        kspace = Lettered(picture, _named(spec, axes, shape))
    elif is_bart:
        kspace = Lettered(picture, _bart_axes(spec, shape, "ZYXC"), True)
    elif len(shape) == 2 and is_on_grid:
        kspace = Lettered(picture, "YX")
    elif len(shape) in (2, 3):
        kspace = Lettered(picture, "CX" if len(shape) == 2 else "CYX")
    else:
        raise InputError(
            f"{spec} does not say what its axes ({shape_text(shape)}) are; name them with --axes, "
            f"as in SCYX for slices or CZYX for a volume ({AXIS_LETTERS})"
        )
    bart_axes = kspace.axes if kspace.is_bart else None
    return ArraySeries(kspace=kspace, counts=several(kspace.lengths), bart_axes=bart_axes)


def open_maps(spec: str, series: Series, size_limit: float | None) -> Lettered:
    """Laid out as the k-space is, for each scan or for all; or as `reconstruct_mri` takes them."""
    picture, is_bart = _open(spec, size_limit)
    shape, stack = picture.data.shape, "".join(series.counts)
    if is_bart:
        return _fitted(spec, Lettered(picture, _bart_axes(spec, shape, "ZYXCM"), True), series)
    choices = []
    if isinstance(series, ArraySeries) and not series.kspace.is_bart:
        choices = [series.kspace.axes, series.kspace.axes.replace("T", "").replace("S", "")]
    if shape[: len(stack)] == tuple(series.counts.values()) and len(shape) >= len(stack) + 3:
        choices.append(stack + _ORDER[len(stack) - len(shape) :])
    for axes in (*choices, _ORDER[-len(shape) :]):
        if len(axes) == len(shape):
            return _fitted(spec, Lettered(picture, axes), series)
    raise InputError(f"the maps in {spec} are {shape_text(shape)}; give (coil, row, column)")


def open_trajectory(spec: str, series: Series, size_limit: float | None) -> Lettered:
    """BART's has its coordinates first, and may change from frame to frame."""
    picture, is_bart = _open(spec, size_limit)
    shape = picture.data.shape
    if is_bart:
        return _fitted(spec, Lettered(picture, _bart_axes(spec, shape, "XZY"), True), series)
    if not 1 <= len(shape) <= 4:
        raise InputError(f"the trajectory in {spec} is {shape_text(shape)}; give (*samples, axes)")
    return Lettered(picture, _ORDER[-len(shape) :])


def _scan(kspace: Lettered, place: Place) -> Scan:
    values = kspace.at(place)
    return Scan(values if "C" in kspace.axes else values[None])


def _open(spec: str, size_limit: float | None) -> tuple[Picture, bool]:
    source = find_source(spec, size_limit)
    if not FORMATS[source.kind].array:
        raise InputError(
            f"{spec} is a {source.kind} image, not raw data; give k-space in .cfl, .h5, .npy, .npz "
            "or .mat, or use `csrecover restore` on an image"
        )
    picture = read_stored(source)[0]
    if hasattr(picture.data, "toarray"):
        raise InputError(f"{spec} holds a sparse matrix; save it as a full array")
    return picture, source.kind == "BART"


def _named(spec: str, axes: str, shape: tuple[int, ...]) -> str:
    axes = axes.upper()
    if set(axes) - set("CZYXST") or not len(set(axes)) == len(axes) == len(shape):
        raise InputError(
            f"--axes {axes} does not fit {spec}, which is {shape_text(shape)}; "
            f"give each axis its own letter ({AXIS_LETTERS})"
        )
    # The coil axis never lies between the axes of k-space, so a Z beyond it counts slices.
    sides = "".join(letter for letter in axes.replace("Y", "X") if letter in "ZCX")
    is_stack = "S" not in axes and ("ZCX" in sides or "XCZ" in sides)
    return axes.replace("Z", "S") if is_stack else axes


def _bart_axes(spec: str, shape: tuple[int, ...], first: str) -> str:
    """`first` names the leading dimensions. Beyond them come slices, and one that counts frames."""
    rest = ["?" if n == 1 else "S" if i == BART_SLICE else "T" for i, n in enumerate(shape)]
    if rest[len(first) :].count("T") > 1 or "T" in rest[len(first) : 5]:
        raise InputError(
            f"{spec} has dimensions {shape_text(shape)}; beyond the first {len(first)} only slices "
            "(13) and one more, from 5 on, can be used, so take the others apart with `bart slice`"
        )
    return "".join([*first, *rest[len(first) :]][: len(shape)])


def _fitted(spec: str, companion: Lettered, series: Series) -> Lettered:
    for letter, count in several(companion.lengths).items():
        if count != series.counts.get(letter):
            raise InputError(
                f"{spec} has {count} {'slices' if letter == 'S' else 'frames'} and the k-space "
                f"{series.counts.get(letter, 1)}; give one for each, or one for all"
            )
    return companion
