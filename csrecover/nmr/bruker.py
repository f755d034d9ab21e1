"""Bruker folders: reads one with non-uniform sampling, and writes it as a full experiment."""

import contextlib
import io
import math
import re
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.atomic import OWN_FOLDER
from csrecover.files.guards import check_size, damaged, reading
from csrecover.files.text.parser import decoded
from csrecover.inputs import declare_input
from csrecover.nmr.experiment import Dimension, NmrExperiment, Quadrature

# The schedule is kept under this name, since programs take a nuslist as a sign of missing rows.
MEASURED_LIST = "nuslist.measured"
# Each decay starts at a multiple of so many bytes.
BLOCK = 1024
_OTHER_MODES = {0: "undefined", 1: "QF", 2: "QSEQ", 3: "TPPI", 7: "QF without frequency"}
_DIRECT_MODES = {0: "qf", 2: "qseq", 4: "parallelQsim", 5: "parallelDQD"}
_WORDS = {0: "i4", 2: "f8"}
_BYTE_ORDERS = {0: "<", 1: ">"}
# Values of FnTYPE.
_NON_UNIFORM = 2
_PROJECTIONS = 3
# Fewer leave nothing to hold out as a check of the result. Chosen by hand.
_FEWEST_INCREMENTS = 6
# Bytes for each complex point of the result: filling holds three copies in double precision.
_BYTES_PER_POINT = 48
# Spectra and their thumbnails, which were made of the old rows.
_PROCESSED = re.compile(r"[1-4][ri]+|dsp(_low)?|thumb\.png|mdd.*")


@dataclass(frozen=True, eq=False)
class BrukerFolder:
    """An experiment, with the `dtype` and the `words` of each row of its ser file.

    Attributes:
        acquired: the lines of its schedule that were measured in full.
        files: all that it holds, by their names within it.
    """

    path: Path
    experiment: NmrExperiment
    dtype: np.dtype
    words: int
    acquired: Array
    files: tuple[Path, ...]


def experiments_in(study: Path) -> list[Path]:
    """The folders with non-uniform sampling inside one that is no experiment itself."""
    with contextlib.suppress(OSError):
        if not any((study / name).exists() for name in ("ser", "fid", "acqus")):
            found = (path.parent for path in study.glob("[!.]*/nuslist"))
            return sorted(found, key=lambda folder: (len(folder.name), folder.name))
    return []


def read_bruker(folder: Path, size_limit: float) -> BrukerFolder:
    """`size_limit` is in gigabytes, of the filled experiment."""
    with reading(folder, "Bruker"):
        _check_contents(folder)
        files = tuple(path.relative_to(folder) for path in _files_in(folder, ()))
    declare_input(*(folder / name for name in files))
    direct = _Parameters(folder / "acqus")
    count = direct.whole("PARMODE", (folder / "acqu3s").exists() + 1)
    _check_kind(folder, direct, count)
    indirect = [_Parameters(folder / f"acqu{number}s") for number in range(count + 1, 1, -1)]
    dimensions = (*(one.dimension(one.quadrature()) for one in indirect), direct.dimension(None))
    sides = tuple(one.whole("NusTD") // 2 for one in indirect)
    places = _schedule(folder / "nuslist", sides)
    dtype = np.dtype(direct.choice("BYTORDA", _BYTE_ORDERS) + direct.choice("DTYPA", _WORDS))
    words = direct.whole("TD")
    if words < 2:
        raise damaged(direct.path, "Bruker", f"TD is {words}")
    points, per_increment = words // 2, 2**count
    check_size(folder, (*sides, per_increment, points), _BYTES_PER_POINT, size_limit)
    rows = _rows(folder / "ser", dtype, words, len(places) * per_increment, direct.interleaving())
    whole = rows[: len(rows) - len(rows) % per_increment, : 2 * points]
    decays = whole.astype(float).view(complex).reshape(-1, *[2] * count, points)
    acquired = _acquired(decays, places)
    means, distinct = _averaged(decays[acquired], places[acquired])
    if len(distinct) < _FEWEST_INCREMENTS:
        raise InputError(
            f"{folder} holds {len(distinct)} measured increments; at least {_FEWEST_INCREMENTS} "
            "are needed"
        )
    delay = direct.filter_delay()
    experiment = NmrExperiment(means, distinct, sides, dimensions, delay * (delay < points / 2))
    return BrukerFolder(folder, experiment, dtype, rows.shape[1], places[acquired], files)


def _files_in(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Links to folders are followed, but for those that lead back to one `above`."""
    above = (*above, folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.is_file():
            yield path
        elif path.is_dir() and not any(one.is_relative_to(path.resolve()) for one in above):
            yield from _files_in(path, above)


def _check_kind(folder: Path, direct: "_Parameters", count: int) -> None:
    """`count` is that of the indirect dimensions."""
    if count not in (1, 2):
        raise InputError(
            f"{folder} is a {count + 1}-D experiment (PARMODE); only 2-D and 3-D are filled"
        )
    if count == 2 and direct.whole("AQSEQ", 0):
        raise InputError(f"{folder} was acquired in the order 312 (AQSEQ); only 321 is filled")
    if (mode := direct.whole("AQ_mod", 3)) not in (1, 3):
        raise InputError(
            f"{folder} has AQ_mod {_DIRECT_MODES.get(mode, mode)}; only a complex direct "
            "dimension, DQD or qsim, is filled"
        )
    sampling = direct.whole("FnTYPE", _NON_UNIFORM)
    if sampling == _PROJECTIONS:
        raise InputError(f"{folder} holds projections (FnTYPE); only increments are filled")
    # Pulse programs from before TopSpin 3 follow a schedule without saying so.
    if sampling != _NON_UNIFORM:
        doubt(
            f"FnTYPE is {sampling}, which says that the sampling was uniform; unless the pulse "
            "program followed nuslist by itself, the result is wrong"
        )
    if others := sorted(path.name for path in folder.glob("ser_[0-9]*")):
        doubt(
            f"{others[0]}, of another receiver, is copied and not filled; split the experiment to "
            "fill each receiver's data"
        )


def _check_contents(folder: Path) -> None:
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; name the Bruker folder that holds ser and nuslist")
    if (folder / "fid").exists() and not (folder / "ser").exists():
        maker = "a Varian or Agilent" if (folder / "procpar").exists() else "a 1-D"
        raise InputError(f"{folder} is {maker} experiment; only Bruker's 2-D and 3-D are filled")
    for name in "ser", "acqus":
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}; name an experiment's own numbered folder")
    if not (folder / "nuslist").is_file():
        raise InputError(
            f"{folder} has no nuslist, so it seems fully sampled; if not, copy its schedule there"
        )


class _Parameters:
    def __init__(self, path: Path) -> None:
        try:
            from nmrglue.fileio.bruker import parse_jcamp_file
        except ImportError as error:
            raise InputError(
                "Bruker folders need the extra csrecover[nmr]; run pip install nmrglue"
            ) from error
        self.path, self._values = path, dict[str, Any](_coreheader=[], _comments=[])
        with reading(path, "Bruker"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            text = path.read_text("latin-1").removeprefix("\xef\xbb\xbf")  # UTF-8's mark
            lines = filter(str.strip, text.split("\n"))
            parse_jcamp_file(_Ending("\n".join(lines) + "\n"), self._values)

    def number(self, name: str, default: float | None = None) -> float:
        value = self._values.get(name, default)
        if not (isinstance(value, int | float) and math.isfinite(value)):
            raise damaged(self.path, "Bruker", f"it gives no number for {name}")
        return value

    def whole(self, name: str, default: int | None = None) -> int:
        return int(self.number(name, default))

    def choice(self, name: str, meanings: dict[int, str]) -> str:
        if (value := self.whole(name, 0)) not in meanings:
            known = " and ".join(map(str, meanings))
            raise InputError(f"{self.path} has {name} {value}; only {known} are read")
        return meanings[value]

    def interleaving(self) -> str | None:
        """The parameter, if any, which says that each increment has rows of several experiments."""
        counts = ((name, self.whole(name, 1)) for name in ("NBL", "FnILOOP"))
        return next((f"{name} is {count}" for name, count in counts if count > 1), None)

    def filter_delay(self) -> float:
        """In points. Consoles with no GRPDLY have a fixed delay for each firmware and rate."""
        from nmrglue.fileio.bruker import bruker_dsp_table

        if (delay := self.number("GRPDLY", 0.0)) > 0 or self.whole("DIGMOD", 1) == 0:
            return max(delay, 0.0)
        return bruker_dsp_table.get(self.whole("DSPFVS", 0), {}).get(self.number("DECIM", 0), 0.0)

    def quadrature(self) -> Quadrature:
        mode = self.whole("FnMODE", 0)
        if mode not in list(Quadrature):
            raise InputError(
                f"{self.path} has FnMODE {_OTHER_MODES.get(mode, mode)}; only States, States-TPPI "
                "and echo-antiecho are filled"
            )
        return Quadrature(mode)

    def dimension(self, quadrature: Quadrature | None) -> Dimension:
        centre = self.number("O1", 0.0) / (self.number("BF1", 1.0) or 1.0)
        nucleus = str(self._values.get("NUC1", ""))
        return Dimension(nucleus, centre, self.number("SW", 1.0) or 1.0, quadrature)


class _Ending(io.StringIO):
    """nmrglue would wait for ever for the rest of a value that is cut short."""

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        if line := super().readline(size):
            return line
        raise EOFError("it has no ##END")


def _schedule(path: Path, sides: tuple[int, ...]) -> Array:
    """Its first column is the fastest dimension's."""
    with reading(path, "nuslist"):
        rows = [line.split() for line in decoded(path)[0].splitlines() if line.strip()]
        if not rows or any(len(row) != len(sides) for row in rows):
            raise InputError(
                f"{path} must have {len(sides)} whole number{'s' * (len(sides) > 1)} on each line, "
                f"for a {len(sides) + 1}-D experiment; copy the schedule that was used"
            )
        places = np.array([list(map(int, row)) for row in rows], np.int64)[:, ::-1]
    if (places < 0).any() or (places >= sides).any():
        raise InputError(
            f"{path} names increments outside the grid of {'×'.join(map(str, sides[::-1]))} that "
            "NusTD gives; copy the schedule that was used, counted from 0"
        )
    return places


def _rows(
    path: Path, dtype: np.dtype, words: int, expected: int, interleaving: str | None
) -> Array:
    """With their padding, which some programs leave out."""
    size, padded = path.stat().st_size, -(-words * dtype.itemsize // BLOCK) * BLOCK
    length = words if size == expected * words * dtype.itemsize else padded // dtype.itemsize
    if size % (length * dtype.itemsize):
        raise damaged(path, "Bruker", "its size is no multiple of the rows that TD gives")
    check_size(path, (size,), 8, math.inf)
    with reading(path, "Bruker"):
        rows = np.fromfile(path, dtype).reshape(-1, length)
    if interleaving and len(rows) > expected:
        raise InputError(
            f"{path} holds interleaved experiments ({interleaving}); split them, and fill each"
        )
    if interleaving:
        doubt(f"{interleaving}, so ser may hold interleaved experiments; if so, split them first")
    if rows[expected:].any():
        raise InputError(
            f"{path} has {len(rows)} rows, but nuslist accounts for {expected}; it may be filled "
            "already, or be interleaved experiments, which must be split first"
        )
    if not np.isfinite(rows).all():
        raise damaged(path, "Bruker", "it holds NaN or infinity")
    return rows[:expected]


def _acquired(decays: Array, places: Array) -> Array:
    """The numbers of the increments that have all their decays. A run that is stopped leaves zeros.

    Without noise, the sine at the first place of a dimension is zero too, and is no sign of that.
    """
    is_there = decays.any(-1).reshape(len(decays), 2 ** places.shape[1])
    begun = np.flatnonzero(is_there.any(1))
    may_be_zero = ~places[begun].all(1) & (begun < begun.max(initial=0))
    acquired = begun[is_there[begun].all(1) | may_be_zero]
    if len(acquired) < len(places):
        doubt(
            f"only {len(acquired)} of the {len(places)} increments in nuslist were acquired in "
            "full, as when a run is stopped early; the others are filled in too"
        )
    return acquired


def _averaged(decays: Array, places: Array) -> tuple[Array, Array]:
    """The mean decays at each distinct place, and those places."""
    distinct, which, repeats = np.unique(places, return_inverse=True, return_counts=True, axis=0)
    means = np.zeros((len(distinct), *decays.shape[1:]), complex)
    np.add.at(means, which.ravel(), decays)
    return means / repeats.reshape(-1, *[1] * (decays.ndim - 1)), distinct


def write_full(target: Path, source: BrukerFolder, grid: Array) -> None:
    """Fill an empty folder with the source's files, but for its rows and what describes them."""
    sides = source.experiment.sides
    changes: dict[str, dict[str, int]] = {"acqu": {"FnTYPE": 0, "NusAMOUNT": 100}}
    for number, side in enumerate(sides[::-1], 2):
        changes[f"acqu{number}"] = {"TD": 2 * side}
    for name in source.files:
        is_stale = name.parts[0] == "pdata" and _PROCESSED.fullmatch(name.name)
        if not is_stale and str(name) not in ("ser", "nuslist"):
            path, copy = source.path / name, target / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            if values := changes.get(str(name).removesuffix("s")):
                copy.write_bytes(_with_values(path.read_bytes(), values))
            else:
                shutil.copyfile(path, copy)
    np.savetxt(target / MEASURED_LIST, source.acquired[:, ::-1], "%d")
    note = f"Only the increments in {MEASURED_LIST} were measured. The others were filled in.\n"
    (target / OWN_FOLDER).write_text(note)
    # Each increment's two decays follow each other, in every dimension.
    count = len(sides)
    order = [
        axis for pair in zip(range(count), range(count, 2 * count), strict=True) for axis in pair
    ]
    write_rows(target / "ser", grid.transpose(*order, -1), source.dtype, source.words)


def _with_values(text: bytes, values: dict[str, int]) -> bytes:
    """Every other byte stays as the spectrometer wrote it."""
    for name, value in values.items():
        text = re.sub(rb"(?m)^(##\$%b=)[^\r\n]*" % name.encode(), rb"\1 %d" % value, text)
    return text


def write_rows(path: Path, decays: Array, dtype: np.dtype, words: int) -> None:
    """Complex decays along the last axis, each padded to so many words."""
    limits, is_cut = np.iinfo(np.int32), False
    with path.open("wb") as file:
        for plane in decays:
            numbers = (
                np.ascontiguousarray(plane, complex).view(float).reshape(-1, 2 * plane.shape[-1])
            )
            if dtype.kind == "i":
                is_cut |= bool(numbers.min() < limits.min or numbers.max() > limits.max)
                numbers = np.rint(numbers).clip(limits.min, limits.max)
            padded = np.pad(numbers, [(0, 0), (0, words - numbers.shape[1])])
            file.write(padded.astype(dtype).tobytes())
    if is_cut:
        doubt("some filled values overflow the 32 bits of ser and were cut; check the strong peaks")
