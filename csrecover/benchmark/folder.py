"""An output folder: saves each run as it finishes, and knows which are already done."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from csrecover.benchmark.job import Job
from csrecover.benchmark.runs import TIME_LIMIT, Run, append_run, read_runs, write_runs
from csrecover.engine.step import Vector
from csrecover.files.atomic import atomic_write, writing

RUNS = "runs.csv"
_PICTURE = re.compile(r"pictures/[0-9a-f]+\.png")


class Folder:
    """runs.csv and the pictures that it names."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, path / RUNS
        found = self._file.exists() and self._file.stat().st_size
        self._runs = {run.key: run for run in (read_runs(self._file) if found else [])}
        with writing(self._file):
            path.mkdir(parents=True, exist_ok=True)
        write_runs(self._file, list(self._runs.values()))

    def saved(self, job: Job, time_limit: float) -> Run | None:
        """The job's row, unless running it again could give another."""
        run = self._runs.get(job.key)
        if run is None or run.fingerprint not in ("", job.fingerprint):
            return None
        return None if run.status == TIME_LIMIT and time_limit > (run.time_limit or 0) else run

    def save(self, run: Run, picture: Vector | None) -> Run:
        """Append the row, and return it as saved."""
        if picture is not None:
            name = hashlib.sha256(ascii(run.key).encode()).hexdigest()[:16]
            run = replace(run, picture=f"pictures/{name}.png")
            _write_picture(self.path / run.picture, picture)
        has_columns = all(
            any(name in one.others for one in self._runs.values()) for name in run.others
        )
        self._runs[run.key] = run
        if has_columns:
            append_run(self._file, run)
        else:
            write_runs(self._file, list(self._runs.values()))
        return run

    def tidy(self, jobs: Iterable[Job]) -> list[Run]:
        """Leave one row for each run, with those of `jobs` in their order, and return them all."""
        runs = {run.key: run for run in read_runs(self._file)}
        ordered = [job.key for job in jobs if job.key in runs]
        asked, following = set(ordered), iter(ordered)
        rows = [runs[next(following) if key in asked else key] for key in runs]
        write_runs(self._file, rows)
        return rows


def _write_picture(path: Path, picture: Vector) -> None:
    levels = np.rint(255 * np.nan_to_num(np.clip(picture, 0, 1))).astype(np.uint8)
    with writing(path):
        path.parent.mkdir(exist_ok=True)
    with atomic_write(path) as partial:
        Image.fromarray(levels).save(partial)


def read_picture(folder: Path, run: Run) -> bytes | None:
    """The run's PNG, if it has one. A row can name nothing but the folder's own pictures."""
    path = folder / run.picture
    return path.read_bytes() if _PICTURE.fullmatch(run.picture) and path.is_file() else None
