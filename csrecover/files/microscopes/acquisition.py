"""From a microscope's many kinds of axes to pictures that OME can describe.

Time, depth, rows, columns and colours stay as they are, and wavelengths count as channels. Along
any other axis, such as the stage's positions, each place is a picture of its own.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.errors import InputError
from csrecover.files.formats import Source
from csrecover.files.guards import check_frames, check_size, choose_variable
from csrecover.files.picture import ChannelSettings, Metadata, Picture
from csrecover.files.raw import Deferred, Parts

# For each of some axes, by its label: one place along it, or a range.
Place = Mapping[str, Any]
Planes = Iterator[tuple[Place, np.ndarray]]

EMISSION, EXCITATION = "λ", "Λ"
_LETTERS = {letter: letter for letter in "TZCYXS"} | {EMISSION: "C", EXCITATION: "C"}


@dataclass(frozen=True)
class Acquisition:
    """One image of a file, as its library describes it.

    Attributes:
        sizes: the length of each axis by its label, the slowest first.
        planes: opens the file, and yields the values at a place along the axes that part pictures.
            Each array comes with its own place, and has the axes that this does not fix.
        wavelengths: the nanometres along `EMISSION` and `EXCITATION`, if there are such axes.
    """

    sizes: Mapping[str, int]
    dtype: np.dtype
    planes: Callable[[Place], Planes]
    metadata: Metadata
    wavelengths: Mapping[str, Sequence[float]] | None = None


def ome_result(path: Path) -> str:
    """OME-TIFF, which keeps the axes, the spacing and the channels of every image."""
    return ".ome.tif"


def places(sizes: Mapping[str, int], fixed: Place, whole: Sequence[str]) -> Iterator[Place]:
    """The place of each plane within `fixed`, where a plane spans the axes `whole`."""
    free = [label for label in sizes if label not in fixed and label not in whole]
    for numbers in np.ndindex(*(sizes[label] for label in free)):
        yield {**fixed, **dict(zip(free, numbers, strict=True))}


def pictures_of(source: Source, acquisitions: Sequence[Acquisition]) -> list[Picture]:
    """All the pictures, or the one that `file:name` or `file:number` asks for."""
    if not acquisitions:
        raise InputError(f"{source.path} holds no image; save it again")
    for one in acquisitions:
        shape = tuple(one.sizes.values())
        check_size(source.path, shape, one.dtype.itemsize, source.size_limit, whole=False)
        frames = math.prod(size for label, size in one.sizes.items() if label not in "YXS")
        check_frames(source.path, frames, source.size_limit)
    pictures = [
        _picture(source, one, fixed)
        for one in acquisitions
        for fixed in places(one.sizes, {}, list(_LETTERS))
    ]
    return chosen(source, pictures)


def chosen(source: Source, pictures: list[Picture]) -> list[Picture]:
    """Those of the name that is asked for, or else the one of that number, counted from 0."""
    if source.variable is None:
        return pictures
    named = [one for one in pictures if one.metadata.name == source.variable]
    shapes = {str(number): one.data.shape for number, one in enumerate(pictures)}
    return named or [pictures[int(choose_variable(source.path, shapes, source.variable))]]


def _picture(source: Source, acquisition: Acquisition, fixed: Place) -> Picture:
    sizes, metadata = acquisition.sizes, acquisition.metadata
    # OME's planes are rows and columns, so a scan in X and Z gets one row.
    outer = [_LETTERS[label] for label, size in sizes.items() if label not in fixed and size > 1]
    is_colour = "S" in outer
    axes = "".join(dict.fromkeys(letter for letter in outer if letter in "TZC"))
    axes += "YXS" if is_colour else "YX"
    groups = [[label for label in _LETTERS if _LETTERS[label] == letter] for letter in axes]
    labels = [label for group in groups for label in group]
    shape = tuple(math.prod(sizes.get(label, 1) for label in group) for group in groups)
    unfolded = tuple(sizes.get(label, 1) for label in labels)
    parts = partial(_parts, acquisition, fixed, labels)
    suffix = [f"{label}{number + 1}" for label, number in fixed.items() if sizes[label] > 1]
    metadata = replace(
        metadata,
        colour="rgb" if is_colour else "grey",
        name=" ".join(filter(None, [metadata.name, *suffix])) or None,
        spacing={axis: size for axis, size in metadata.spacing.items() if axis in axes and size},
        time_step=metadata.time_step if "T" in axes else None,
        channels=tuple(_channels(acquisition)),
    )
    data = Deferred(source.path, source.kind, shape, acquisition.dtype, parts, unfolded)
    return Picture(data, axes, metadata)


def _parts(acquisition: Acquisition, fixed: Place, labels: list[str]) -> Parts:
    for place, values in acquisition.planes(fixed):
        own = [label for label in acquisition.sizes if not isinstance(place.get(label), int)]
        kept = [label for label in labels if not isinstance(place.get(label), int)]
        lengths = dict(zip(own, values.shape, strict=True))
        order = sorted(own, key=lambda label: kept.index(label) if label in kept else 0)
        values = values.transpose([own.index(label) for label in order])
        region = tuple(place.get(label, slice(None)) for label in labels)
        yield region, values.reshape([lengths.get(label, 1) for label in kept])


def _channels(acquisition: Acquisition) -> Iterator[ChannelSettings]:
    """One for each detector at each wavelength of a sweep."""
    count, stated = acquisition.sizes.get("C", 1), acquisition.metadata.channels
    sweeps = [
        (acquisition.wavelengths or {}).get(label, [None] * acquisition.sizes.get(label, 1))
        for label in (EMISSION, EXCITATION)
    ]
    for channel in stated if len(stated) == count else [ChannelSettings()] * count:
        for emitted in sweeps[0]:
            for exciting in sweeps[1]:
                swept = [f"{one:g} nm" for one in (emitted, exciting) if one]
                name = " ".join(filter(None, [channel.name, *swept])) or None
                emission, excitation = emitted or channel.emission, exciting or channel.excitation
                yield ChannelSettings(name, emission, excitation, channel.tint)
