"""K-space, maps and trajectories that are bare arrays: BART's, NumPy's, MATLAB's or HDF5's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.files.arrays import read_array
from csrecover.files.formats import FORMATS
from csrecover.files.guards import shape_text
from csrecover.files.images import find_source, read_stored
from csrecover.files.picture import Picture
from csrecover.instrument import Stager
from csrecover.mri.readers.base import Place, RawData, several
from csrecover.mri.scan import Scan

AXIS_LETTERS = "C coil, Y row, X column, Z third axis of k-space, S slice, T frame or echo"
# M counts sets of maps, and "?" marks an axis of length 1.
_ORDER = "MCZYX"
# The dimensions that BART reserves, counted from 0.
BART_COIL = 3
BART_TIME = 10
BART_SLICE = 13


@dataclass(frozen=True, eq=False)
class Lettered:
    """An array that may still be on disk, with a letter for each axis."""

    picture: Picture
    axes: str
    is_bart: bool = False

    @property
    def lengths(self) -> dict[str, int]:
        return dict(zip(self.axes, self.picture.data.shape, strict=True))

    def at(self, place: Place) -> Array:
        """The values of one scan, in the order (set, coil, depth, row, column)."""
        counts = several(self.lengths)
        region = [slice(None) if a in _ORDER else place[a] if a in counts else 0 for a in self.axes]
        kept = [letter for letter in self.axes if letter in _ORDER]
        order = [kept.index(letter) for letter in _ORDER if letter in kept]
        return np.asarray(self.picture.data[*region]).transpose(order)

    def staged(self, stage: Stager) -> Self:
        return replace(self, picture=stage(self.picture))


@dataclass(frozen=True, eq=False, kw_only=True)
class BareArray(RawData):
    kspace: Lettered

    def reader(self, place: Place) -> Callable[[], Scan]:
        return partial(_scan, self.kspace, place)

    def staged(self, stage: Stager) -> Self:
        return replace(self, kspace=self.kspace.staged(stage))


def open_kspace(
    spec: str, axes: str | None, is_on_grid: bool, size_limit: float | None
) -> BareArray:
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
    return BareArray(kspace=kspace, counts=several(kspace.lengths), bart_axes=bart_axes)


def open_maps(spec: str, raw: RawData, size_limit: float | None) -> Lettered:
    """Laid out as the k-space is, for each scan or for all; or as `reconstruct_mri` takes them."""
    picture, is_bart = _open(spec, size_limit)
    shape = picture.data.shape
    if is_bart:
        return _fitted(spec, Lettered(picture, _bart_axes(spec, shape, "ZYXCM"), True), raw)
    own = []
    if isinstance(raw, BareArray) and not raw.kspace.is_bart:
        own = [raw.kspace.axes, raw.kspace.axes.replace("T", "").replace("S", "")]
    own = [axes for axes in own if len(axes) == len(shape)]
    matching = [axes for axes in own if _matches(Lettered(picture, axes), raw)]
    stacks = [stack for stack in _stacks_of(shape, raw) if 3 <= len(shape) - len(stack) <= 5]
    plain = [stack + _ORDER[len(stack) - len(shape) :] for stack in stacks]
    for axes in (*matching, *plain, _ORDER[-len(shape) :]):
        if len(axes) == len(shape):
            return _fitted(spec, Lettered(picture, axes), raw)
    raise InputError(f"the maps in {spec} are {shape_text(shape)}; give (coil, row, column)")


def open_trajectory(spec: str, raw: RawData, size_limit: float | None) -> Lettered:
    """BART's has its coordinates first. Any may change from frame to frame."""
    picture, is_bart = _open(spec, size_limit)
    shape, stack = picture.data.shape, ""
    if is_bart:
        return _fitted(spec, Lettered(picture, _bart_axes(spec, shape, "XZY"), True), raw)
    if isinstance(raw, BareArray):
        samples = math.prod(raw.kspace.lengths.get(letter, 1) for letter in "ZYX")
        points = shape if picture.data.dtype.kind == "c" and shape[-1] > 3 else shape[:-1]
        fitting = (s for s in _stacks_of(shape, raw) if math.prod(points[len(s) :]) == samples)
        stack = next(fitting, "")
    if not 1 <= len(shape) - len(stack) <= 4:
        raise InputError(f"the trajectory in {spec} is {shape_text(shape)}; give (*samples, axes)")
    return Lettered(picture, stack + _ORDER[len(stack) - len(shape) :])


def read_noise_scan(spec: str, size_limit: float | None) -> Array:
    """As (coil, sample). BART's has its coils where every array of BART's does."""
    values = read_array(spec, size_limit=size_limit)
    if find_source(spec, size_limit).kind != "BART":
        return values
    shape = _open(spec, size_limit)[0].data.shape
    if len(shape) <= BART_COIL or shape[BART_COIL] == 1 < len(np.squeeze(values).shape):
        return values
    return np.moveaxis(values.reshape(shape), BART_COIL, 0).reshape(shape[BART_COIL], -1)


def _stacks_of(shape: tuple[int, ...], raw: RawData) -> list[str]:
    """The axes of frames and slices with which an array of this shape may begin."""
    stacks = [stack for stack in ("TS", "S", "T") if set(stack) <= set(raw.counts)]
    return [s for s in stacks if shape[: len(s)] == tuple(raw.counts[letter] for letter in s)]


def _matches(maps: Lettered, raw: RawData) -> bool:
    """Whether it has the k-space's coils, and its frames and slices or one for all."""
    assert isinstance(raw, BareArray)
    counts = several(maps.lengths).items()
    has_coils = maps.lengths.get("C", 1) == raw.kspace.lengths.get("C", 1)
    return has_coils and all(raw.counts.get(letter) == count for letter, count in counts)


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


def _fitted(spec: str, companion: Lettered, raw: RawData) -> Lettered:
    for letter, count in several(companion.lengths).items():
        if count != raw.counts.get(letter):
            raise InputError(
                f"{spec} has {count} {'slices' if letter == 'S' else 'frames'} and the k-space "
                f"{raw.counts.get(letter, 1)}; give one for each, or one for all"
            )
    return companion
