"""The instrument behind `csrecover nmr`: from one Bruker folder to another."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.atomic import atomic_folder
from csrecover.files.guards import SIZE_LIMIT
from csrecover.files.picture import Picture
from csrecover.files.raw import Region
from csrecover.instrument import Findings, Instrument, Part, Recording, blank
from csrecover.nmr.bruker import BrukerFolder, experiments_in, read_bruker, write_full
from csrecover.nmr.experiment import NmrExperiment
from csrecover.nmr.filling import fill_increments
from csrecover.progress import Progress
from csrecover.recovery.check.ambiguity import aliasing
from csrecover.recovery.options import Options

# The highest sidelobe of a schedule's point spread function, over its peak, from which a line can
# hardly be told from its alias. A regular schedule has 1. Chosen by hand.
_ALIASED = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class NmrFolders(Instrument):
    """An input is one experiment. A study's folder stands for those in it that have a nuslist."""

    mark = ".filled"
    makes_folder = True
    has_page = False

    def open(self, source: str, output: Path) -> "NmrRecording":
        folder = read_bruker(Path(source), self.size_limit or SIZE_LIMIT)
        if folder.experiment.known.all():
            raise InputError(f"{source} has every increment already; process it as it is")
        return NmrRecording(folder, self.options)

    def is_one_input(self, name: str) -> bool:
        return not experiments_in(Path(name))

    def inputs_of(self, name: str, excluded: Collection[Path]) -> list[str]:
        return list(map(str, experiments_in(Path(name)))) or [name]

    def suffix_for(self, source: str) -> str:
        return ""


@dataclass(eq=False)
class NmrRecording(Recording):
    """Its one layout is the whole grid of decays. All of them share a level, so it is one part."""

    writes_itself = True

    folder: BrukerFolder
    options: Options

    def __post_init__(self) -> None:
        experiment = self.folder.experiment
        shape = *experiment.sides, *experiment.decays.shape[1:]
        self.layouts, self.in_pieces = [Picture.unnamed(blank(shape, complex))], False

    def parts(self) -> list[Part]:
        whole = (slice(None),) * len(self.layouts[0].axes)
        return [Part(whole, partial(fill_experiment, self.folder.experiment, self.options))]

    def before(self, region: Region) -> Array:
        return self.folder.experiment.zero_filled()[region]

    def write(self, path: Path, results: list[Array]) -> Mapping[str, Any]:
        with atomic_folder(path) as target:
            write_full(target, self.folder, results[0])
        return {}

    def draw(self, path: Path, result: Array, findings: Findings) -> bool:
        from csrecover.nmr.contours import draw_contours

        draw_contours(path, self.folder.experiment, result)
        return True

    def figures(self, findings: Findings) -> Mapping[str, Any]:
        experiment = self.folder.experiment
        return {
            "prior": None,
            "measured": len(experiment.places),
            "increments": experiment.known.size,
            "held_out_snr": findings.check.predicted,
        }

    def summary(self, figures: Mapping[str, Any]) -> Mapping[str, str | None]:
        increments = f"{figures['measured']:,} measured of {figures['increments']:,}"
        return {"increments": increments, "image": None}


def fill_experiment(
    experiment: NmrExperiment, options: Options, progress: Progress | None
) -> tuple[Array, Findings]:
    """The whole grid of decays."""
    if aliasing(experiment.known) > _ALIASED:
        doubt(
            "the increments in nuslist lie at regular steps, so a peak cannot be told from its "
            "aliases and the filled spectrum has false ones; measure with a random schedule"
        )
    filling, known = fill_increments(experiment, options.get_method(), progress), experiment.known
    missing, check = int(np.count_nonzero(~known)), filling.check
    return filling.grid, Findings(filling.effort, filling.noise, known.size, missing, check=check)
