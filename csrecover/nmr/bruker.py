"""Bruker folders: reads one with non-uniform sampling, and writes it as a full experiment."""

import io
import math
import re
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.atomic import OWN_FOLDER
from csrecover.files.guards import check_size, damaged, reading
from csrecover.nmr.experiment import Dimension, NmrExperiment, Quadrature

# The schedule is kept under this name, since programs take a nuslist as a sign of missing rows.
MEASURED_LIST = "nuslist.measured"
# Each decay starts at a multiple of so many bytes.
BLOCK = 1024
_OTHER_MODES = {0: "undefined", 1: "QF", 2: "QSEQ", 3: "TPPI", 7: "QF without frequency"}
_FEWEST_INCREMENTS = 6
# Spectra and their thumbnails, which were made of the old rows.
_PROCESSED = re.compile(r"[1-4][ri]+|dsp(_low)?|thumb\.png|mdd.*")


@dataclass(frozen=True, eq=False)
class BrukerFolder:
    """An experiment, with the `dtype` and the `words` of each row of its ser file."""

    path: Path
    experiment: NmrExperiment
    dtype: np.dtype
    words: int


def read_bruker(folder: Path, size_limit: float = 100.0) -> BrukerFolder:
    """`size_limit` is in gigabytes, of the filled experiment."""
    _check_contents(folder)
    direct = _Parameters(folder / "acqus")
    count = direct.whole("PARMODE", (folder / "acqu3s").exists() + 1)
    if count not in (1, 2):
        raise InputError(f"{folder} is a {count + 1}-D experiment; only 2-D and 3-D are filled")
    if count == 2 and direct.whole("AQSEQ", 0):
        raise InputError(f"{folder} was acquired in the order 312 (AQSEQ); only 321 is filled")
    if direct.whole("AQ_mod", 3) not in (1, 3):
        raise InputError(f"{folder} has a real direct dimension (AQ_mod qf or qseq); use DQD data")
    indirect = [_Parameters(folder / f"acqu{number}s") for number in range(count + 1, 1, -1)]
    dimensions = (*(one.dimension(one.quadrature()) for one in indirect), direct.dimension(None))
    sides = tuple(one.whole("NusTD") // 2 for one in indirect)
    places = _schedule(folder / "nuslist", sides)
    kind = {0: "i4", 2: "f8"}.get(direct.whole("DTYPA", 0))
    if kind is None or direct.whole("TD") < 2:
        raise damaged(direct.path, "Bruker", "DTYPA or TD has an impossible value")
    dtype, points = np.dtype("<>"[direct.whole("BYTORDA", 0) == 1] + kind), direct.whole("TD") // 2
    # Filling holds a few copies, in double precision.
    check_size(folder, (*sides, 2**count, points), 48, size_limit)
    rows = _rows(folder / "ser", dtype, 2 * points, len(places) * 2**count)
    stored = rows[: len(rows) // 2**count * 2**count, : 2 * points].astype(float).view(complex)
    decays, places = _measured(folder, stored.reshape(-1, *[2] * count, points), places)
    delay = direct.number("GRPDLY", 0.0)
    experiment = NmrExperiment(
        decays, places, sides, dimensions, delay if 0 < delay < points / 2 else 0
    )
    return BrukerFolder(folder, experiment, dtype, rows.shape[1])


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
            lines = filter(str.strip, path.read_text("latin-1").split("\n"))
            parse_jcamp_file(_Ending("\n".join(lines) + "\n"), self._values)

    def number(self, name: str, default: float | None = None) -> float:
        value = self._values.get(name, default)
        if not (isinstance(value, int | float) and math.isfinite(value)):
            raise damaged(self.path, "Bruker", f"it gives no number for {name}")
        return value

    def whole(self, name: str, default: int | None = None) -> int:
        return int(self.number(name, default))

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
        rows = [line.split() for line in path.read_text().splitlines() if line.strip()]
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


def _rows(path: Path, dtype: np.dtype, words: int, expected: int) -> Array:
    """With their padding, which some programs leave out."""
    size, padded = path.stat().st_size, -(-words * dtype.itemsize // BLOCK) * BLOCK
    length = words if size == expected * words * dtype.itemsize else padded // dtype.itemsize
    if size % (length * dtype.itemsize):
        raise damaged(path, "Bruker", "its size is no multiple of the rows that TD gives")
    check_size(path, (size,), 8, math.inf)
    with reading(path, "Bruker"):
        rows = np.fromfile(path, dtype).reshape(-1, length)
    if rows[expected:].any():
        raise InputError(
            f"{path} has {len(rows)} rows, but nuslist accounts for {expected}; it may be filled "
            "already, or be interleaved experiments, which must be split first"
        )
    if not np.isfinite(rows).all():
        raise damaged(path, "Bruker", "it holds NaN or infinity")
    return rows[:expected]


def _measured(folder: Path, decays: Array, places: Array) -> tuple[Array, Array]:
    """Without what a run that was stopped never reached, and with repeats averaged."""
    is_there = np.flatnonzero(np.any(decays, tuple(range(1, decays.ndim))))
    distinct, which, repeats = np.unique(
        places[is_there], return_inverse=True, return_counts=True, axis=0
    )
    if len(distinct) < _FEWEST_INCREMENTS:
        raise InputError(
            f"{folder} holds {len(distinct)} measured increments; at least {_FEWEST_INCREMENTS} "
            "are needed"
        )
    if len(is_there) < len(places):
        doubt(
            f"only {len(is_there)} of the {len(places)} increments in nuslist were acquired, as "
            "when a run is stopped early; the others are filled in too"
        )
    means = np.zeros((len(distinct), *decays.shape[1:]), complex)
    np.add.at(means, which.ravel(), decays[is_there])
    return means / repeats.reshape(-1, *[1] * (decays.ndim - 1)), distinct


def write_full(target: Path, source: BrukerFolder, grid: Array) -> None:
    """Fill an empty folder with the source's files, but for its rows and what describes them."""
    sides = source.experiment.sides
    changes: dict[str, dict[str, int]] = {"acqu": {"FnTYPE": 0, "NusAMOUNT": 100}}
    for number, side in enumerate(sides[::-1], 2):
        changes[f"acqu{number}"] = {"TD": 2 * side}
    for path in sorted(source.path.rglob("*")):
        name = path.relative_to(source.path)
        is_stale = name.parts[0] == "pdata" and _PROCESSED.fullmatch(path.name)
        if path.is_file() and not is_stale and str(name) != "ser":
            copy = target / (MEASURED_LIST if str(name) == "nuslist" else name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if values := changes.get(str(name).removesuffix("s")):
                copy.write_bytes(_with_values(path.read_bytes(), values))
            else:
                shutil.copyfile(path, copy)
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
