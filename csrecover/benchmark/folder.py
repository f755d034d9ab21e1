"""An output folder: saves each run as it finishes, and knows which are already done."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from csrecover.benchmark.equations import first_residual
from csrecover.benchmark.job import Job
from csrecover.benchmark.labels import Labelling
from csrecover.benchmark.runs import (
    TIME_LIMIT,
    Run,
    append_run,
    further_columns,
    read_runs,
    write_runs,
)
from csrecover.benchmark.suite import Problem
from csrecover.engine.step import Vector
from csrecover.files.atomic import atomic_write, writing

RUNS = "runs.csv"
# A picture is pictures/CASE.METHOD.png, beside CASE.truth.png and CASE.data.png. A signal is .npy.
_PICTURE = re.compile(r"pictures/([a-z0-9_-]+)(?:\.[a-z0-9_-]+)?\.(png|npy)")
REFERENCES = ("truth", "data")
# Characters in each part of a picture's name, which keeps a path within the limit of Windows.
_LONGEST_NAME = 70


class Folder:
    """runs.csv and the pictures that it names."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, path / RUNS
        found = self._file.exists() and self._file.stat().st_size
        self._runs = {run.key: run for run in (read_runs(self._file) if found else [])}
        self._columns = {name for run in self._runs.values() for name in further_columns(run)}
        with writing(self._file):
            path.mkdir(parents=True, exist_ok=True)
        write_runs(self._file, list(self._runs.values()))

    @property
    def methods(self) -> list[str]:
        return [key.method for key in self._runs]

    def saved(self, job: Job, time_limit: float) -> Run | None:
        """The job's row, unless running it again could give another."""
        run = self._runs.get(job.key)
        if run is None or run.fingerprint not in ("", job.fingerprint):
            return None
        if not (run.data_hash == job.data_hash if run.data_hash else _starts_alike(run, job)):
            return None
        return None if run.status == TIME_LIMIT and time_limit > (run.time_limit or 0) else run

    def save(
        self, run: Run, picture: Vector | None, references: Mapping[str, Vector] | None = None
    ) -> Run:
        """Append the row, and return it as saved. Only a case's first draw keeps pictures."""
        if earlier := self._runs.get(run.key):
            role = earlier.method_role or run.method_role
            run = replace(run, method_label=earlier.method_label, method_role=role)
        if picture is not None and not run.draw:
            run = replace(run, picture=self._name_for(run, "png" if picture.ndim > 1 else "npy"))
            _write_picture(self.path / run.picture, picture)
            for name, values in (references or {}).items():
                _write_picture(self.path / _beside(run.picture, name), values)
        self._runs[run.key] = run
        if self._columns.issuperset(further_columns(run)):
            append_run(self._file, run)
        else:
            self._columns = {name for one in self._runs.values() for name in further_columns(one)}
            write_runs(self._file, list(self._runs.values()))
        return run

    def _name_for(self, run: Run, suffix: str) -> str:
        """Readable, and apart from the pictures of every other run."""
        others = [one for one in self._runs.values() if one.picture and one.key != run.key]
        stems = {one.picture.partition(".")[0] for one in others if one.case != run.case}
        words = [run.suite, run.table, run.problem, run.start, str(run.n)]
        stem = unused(f"pictures/{slug('-'.join(filter(None, words)))}", stems)
        taken = {one.picture.rpartition(".")[0] for one in others}
        taken |= {f"{stem}.{name}" for name in REFERENCES}
        return f"{unused(f'{stem}.{slug(run.method)}', taken)}.{suffix}"

    def tidy(self, jobs: Iterable[Job], labelling: Labelling) -> list[Run]:
        """Leave one row for each run, with those of `jobs` in their order, and return them all."""
        runs = {run.key: run for run in labelling.applied(read_runs(self._file))}
        ordered = [job.key for job in jobs if job.key in runs]
        asked, following = set(ordered), iter(ordered)
        rows = [runs[next(following) if key in asked else key] for key in runs]
        write_runs(self._file, rows)
        return rows


def _starts_alike(run: Run, job: Job) -> bool:
    """A row of an earlier release has no hash of its data, but it has its first residual."""
    if not (isinstance(job.case, Problem) and run.history):
        return True
    with suppress(Exception), np.errstate(all="ignore"):
        now = float(f"{first_residual(job.case, job.suite.norm):.3g}")
        return math.isclose(now, run.history[0][1])
    return False


def slug(text: str) -> str:
    """Safe in a name on every file system. Different texts may give the same."""
    return re.sub(r"[^a-z0-9_]+", "-", text.lower()).strip("-")[-_LONGEST_NAME:] or "unnamed"


def unused(name: str, taken: set[str]) -> str:
    numbered = (f"{name}-{number}" for number in itertools.count(2))
    return next(one for one in itertools.chain([name], numbered) if one not in taken)


def _beside(picture: str, name: str) -> str:
    return f"{picture.partition('.')[0]}.{name}.{picture.rpartition('.')[2]}"


def _write_picture(path: Path, picture: Vector) -> None:
    with writing(path):
        path.parent.mkdir(exist_ok=True)
    with atomic_write(path) as partial:
        if path.suffix == ".npy":
            np.save(partial, picture)
        else:
            levels = np.rint(255 * np.nan_to_num(np.clip(picture, 0, 1))).astype(np.uint8)
            Image.fromarray(levels).save(partial)


def read_picture(folder: Path, run: Run, reference: str | None = None) -> Vector | None:
    """The run's picture, or one of its case's `REFERENCES`; None if there is none.

    A row can name nothing but the folder's own pictures.
    """
    if not _PICTURE.fullmatch(run.picture):
        return None
    path = folder / (_beside(run.picture, reference) if reference else run.picture)
    try:
        if path.suffix == ".npy":
            return np.load(path).astype(float).ravel()
        with Image.open(path) as image:
            return np.asarray(image.convert("L" if image.mode == "L" else "RGB")) / 255
    except (OSError, ValueError, EOFError):
        return None
