"""A folder of frames, and what their names say: which are views, in what order, at what angles."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.checks import look_like_radians
from csrecover.ct.readers.scan import FrameStack, StoredScan
from csrecover.ct.readers.stacks import frames_in, spacing_of, stacked
from csrecover.doubts import doubt
from csrecover.errors import InputError

_FLAT_WORDS = {"flat", "flats", "flatfield", "white", "open", "openbeam", "ob", "ff", "ref", "io"}
_DARK_WORDS = {"dark", "darks", "darkfield", "darkend", "dc", "df", "di"}
_LATE_WORDS = {"after", "post", "end", "final", "darkend"}
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")
# A folder with fewer images is a batch, and not a scan.
LEAST_FRAMES = 3
# In degrees. A number that spans more than two turns is a time or a position.
_WIDEST_SPAN = 720
# Up to this many gaps in the frame numbers always mean lost frames. Chosen by hand.
_FEW_GAPS = 2
# With more gaps, numbers that skip over this share are times or rounded angles. Chosen by hand.
_MOST_LOST = 0.25


class Series(NamedTuple):
    """Files in the order of their exposure, with any frame numbers and angles in their names."""

    files: list[Path]
    numbers: Array | None = None
    degrees: Array | None = None


def holds_projections(folder: Path, mark: str) -> bool:
    """Whether a folder is one scan, and not a batch of them."""
    files = frames_in(folder, mark)
    return len(files) >= LEAST_FRAMES and not all("sino" in one.name.lower() for one in files)


def open_folder(
    files: Sequence[Path], size_limit: float | None, angle_count: int | None
) -> StoredScan:
    """Flats and darks are told from projections by their names."""
    words = {one: set(re.findall("[a-z]+", one.stem.lower())) for one in files}
    # Words in every name are the sample's, which may be "white oak".
    shared = set.intersection(*words.values())
    darks = [one for one in files if words[one] & _DARK_WORDS - shared]
    flats = [one for one in files if words[one] & _FLAT_WORDS - shared and one not in darks]
    others = sorted(
        set(files) - {*darks, *flats}, key={f: k for k, f in enumerate(files)}.__getitem__
    )
    if not others:
        raise InputError(f"{files[0].parent} holds only flats and darks; name the scan's folder")
    groups = _by_series(others)
    views = series_of(others) if len(groups) == 1 else Series(others)
    # An angle for every file says that they are all views.
    if len(groups) > 1 and len(groups[0]) >= LEAST_FRAMES and angle_count != len(others):
        views = series_of(groups[0])
        name_left_out([one for group in groups[1:] for one in group], views)
    between = _numbers_among(views, [*flats, *darks])

    def field(some: list[Path]) -> FrameStack | None:
        if not some:
            return None
        frames = FrameStack(stacked(some, size_limit))
        if between and views.numbers is not None:
            times = np.searchsorted(views.numbers, [between[one] for one in some])
        else:
            times = len(views.files) * np.array(
                [bool(words[f] & _LATE_WORDS - shared) for f in some]
            )
        return replace(frames, times=times) if frames.count == len(some) else frames

    scan = scan_of(views, size_limit, [*between.values()])
    return replace(scan, flat=field(flats), dark=field(darks) or 0.0)


def scan_of(views: Series, size_limit: float | None, spared: Sequence[int] = ()) -> StoredScan:
    """The `spared` frame numbers went to flats and darks."""
    stack = stacked(views.files, size_limit)
    scan = StoredScan(FrameStack(stack), spacing=spacing_of(stack), places=_places(views, spared))
    if views.degrees is None:
        return scan
    return replace(scan, angles=views.degrees, notes=("the angles are those in the files' names",))


def series_of(files: Sequence[Path]) -> Series:
    """Of names that differ only in their numbers."""
    texts = np.array([_NUMBER.findall(one.stem) for one in files])
    fields = [field for field in texts.T if len(set(field)) > 1]
    angled = [field for field in fields if _is_angle(field, files[0].stem)]
    counters = [
        np.abs(field.astype(float))
        for field in fields
        if len(set(field)) == len(field) and not any("." in text for text in field)
        if not any(field is other for other in angled)
    ]
    numbers = min(counters, key=np.ptp, default=None)
    degrees = _signed(angled[0]) if len(angled) == 1 else None
    key = degrees if numbers is None else numbers
    if key is None:
        return Series([*files])
    order = np.argsort(key, kind="stable")
    return Series(
        [files[index] for index in order],
        *(None if values is None else values[order] for values in (numbers, degrees)),
    )


def name_left_out(files: Sequence[Path], views: Series) -> None:
    named = [
        group[0].name + f" and {len(group) - 1} like it" * (len(group) > 1)
        for group in _by_series(files)
    ]
    doubt(
        f"only the series of {views.files[0].name} was taken for views, and not "
        f"{', '.join(named[:4])}{', …' * (len(named) > 4)}; keep each scan in a folder of its own"
    )


def _by_series(files: Sequence[Path]) -> list[list[Path]]:
    """The longest first. Two series differ in their words, or in a number that seldom changes."""
    by_words = defaultdict(list)
    for one in files:
        by_words[_NUMBER.sub("#", one.stem)].append(one)
    groups: list[list[Path]] = []
    for group in by_words.values():
        fields = zip(*(_NUMBER.findall(one.stem) for one in group), strict=True)
        varying = [field for field in fields if len(set(field)) > 1]
        # A frame number that starts again with each value of the first belongs to several scans.
        restarts = len(varying) > 1 and len(set(varying[0])) < len(set(varying[-1])) < len(group)
        by_scan = defaultdict(list)
        for index, one in enumerate(group):
            by_scan[varying[0][index] if restarts else ""].append(one)
        groups += by_scan.values()
    return sorted(groups, key=len, reverse=True)


def _signed(field: Array) -> Array:
    """A dash in every name only separates."""
    values = field.astype(float)
    return np.abs(values) if all(text[0] == "-" for text in field) else values


def _is_angle(field: Array, name: str) -> bool:
    """Frame numbers have no fraction, no sign and no unit."""
    values = _signed(field)
    has_unit = re.search(rf"{re.escape(field[0])}_?(deg|°)", name, re.IGNORECASE)
    is_marked = has_unit or values.min() < 0 or any("." in text for text in field)
    return bool(is_marked and not look_like_radians(values) and np.ptp(values) <= _WIDEST_SPAN)


def _numbers_among(views: Series, fields: Sequence[Path]) -> dict[Path, int]:
    """The flats' and darks' frame numbers, if one counter ran through them and the views."""
    found = [re.findall(r"\d+", one.stem) for one in fields]
    if views.numbers is None or not all(found):
        return {}
    numbers = {one: int(texts[-1]) for one, texts in zip(fields, found, strict=True)}
    is_one_count = len({*numbers.values(), *views.numbers}) == len(fields) + len(views.numbers)
    return numbers if is_one_count else {}


def _places(views: Series, spared: Sequence[int]) -> Array | None:
    """Where each view stood in the scan, if frames are missing from it."""
    if views.numbers is None or np.ptp(views.numbers) > np.iinfo(np.int32).max:
        return None
    numbers = (views.numbers - views.numbers[0]).astype(int)
    others = np.sort(spared) - views.numbers[0]
    counted = numbers - np.searchsorted(others[others > 0], numbers)
    step = int(np.gcd.reduce(counted))
    places = counted // step
    gaps, lost = np.count_nonzero(np.diff(places) > 1), 1 - len(places) / (places[-1] + 1)
    if not gaps or (gaps > _FEW_GAPS and max(lost, gaps / len(places)) > _MOST_LOST):
        return None
    before = views.files[int(np.argmax(np.diff(places) > 1))]
    doubt(
        f"{places[-1] + 1 - len(places)} of {places[-1] + 1} frames are missing, the first after "
        f"{before.name}; the others keep their angles, but check that the copy is whole"
    )
    return places
