"""An HSQC with non-uniform sampling, as `csrecover simulate --increments N` makes and saves it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.files.arrays import write_array
from csrecover.files.atomic import OWN_FOLDER, atomic_folder
from csrecover.files.picture import Picture
from csrecover.instrument import Simulation
from csrecover.methods.registry import get_method
from csrecover.nmr.bruker import BLOCK, write_rows
from csrecover.nmr.experiment import Dimension, NmrExperiment, Quadrature
from csrecover.nmr.filling import fill_increments
from csrecover.progress import Progress
from csrecover.recovery.priors.registry import PriorChoice

# The size of a routine HSQC of a small molecule.
_INCREMENTS = 256
_POINTS = 512
_PEAKS = 40
# Counts, in the first point of the strongest peak.
_HEIGHT = 1e5
# Counts, in each part of a point, unless the user says otherwise.
_NOISE = 3e3
_CARBON = Dimension("13C", 80.0, 160.0, Quadrature.ECHO_ANTIECHO)
_PROTON = Dimension("1H", 4.5, 9.0)
# Megahertz, on a 600 MHz spectrometer.
_FREQUENCIES = {"1H": 600.13, "13C": 150.9, "15N": 60.81}


def decays_of(
    sides: tuple[int, ...], dimensions: tuple[Dimension, ...], points: int, peaks: int, seed: int
) -> Array:
    """Random peaks without noise, on the whole grid: see `NmrExperiment.zero_filled`."""
    rng = np.random.default_rng(seed)
    total = rng.permutation(np.geomspace(0.1, 1, peaks)).astype(complex)
    for side, dimension in zip(sides, dimensions, strict=False):
        times = np.arange(side)[:, None]
        angles = 2 * np.pi * rng.uniform(-0.42, 0.42, peaks) * times
        if dimension.quadrature is Quadrature.ECHO_ANTIECHO:
            pair = np.stack([np.exp(-1j * angles), np.exp(1j * angles)], 1)
        else:
            pair = np.stack([np.cos(angles), np.sin(angles)], 1)
        sign = (-1) ** times if dimension.quadrature is Quadrature.STATES_TPPI else 1
        envelope = sign * np.exp(-rng.uniform(0.5, 1.5, peaks) * times / side)
        total = total[..., None, None, :] * (pair * envelope[:, None])
    rates = 2j * np.pi * rng.uniform(-0.42, 0.42, peaks) - rng.uniform(3, 6, peaks) / points
    count = 2 * len(sides)
    decays = total @ np.exp(np.outer(rates, np.arange(points)))
    return decays.transpose(*range(0, count, 2), *range(1, count, 2), count)


def schedule(sides: tuple[int, ...], count: int, seed: int) -> Array:
    """The first increment, and others at random, more of them early where the signal is strong."""
    places = np.indices(sides).reshape(len(sides), -1).T
    odds = np.prod(np.cos(np.pi / 2 * places[1:] / sides) + 0.1, axis=1)
    rng = np.random.default_rng(seed)
    return places[np.r_[0, 1 + rng.choice(len(odds), count - 1, False, odds / odds.sum())]]


def write_sampled(folder: Path, experiment: NmrExperiment) -> None:
    """As a spectrometer would, with the parameters that processing needs."""
    *indirect, direct = experiment.dimensions
    words = 2 * experiment.decays.shape[-1]
    settings = {"AQSEQ": 0, "AQ_mod": 3, "BYTORDA": 0, "DECIM": 1, "DSPFVS": 20, "DTYPA": 0}
    settings |= {"FnTYPE": 2, "GRPDLY": 0, "NC": 0, "PARMODE": len(indirect), "TD": words}
    _write_parameters(folder / "acqus", direct, settings)
    pairs = zip(indirect[::-1], experiment.sides[::-1], strict=True)
    for number, (dimension, side) in enumerate(pairs, 2):
        rows = 2 * (len(experiment.places) if number == 2 else 1)
        settings = {"FnMODE": int(dimension.quadrature or 0), "NusTD": 2 * side, "TD": rows}
        _write_parameters(folder / f"acqu{number}s", dimension, settings)
    np.savetxt(folder / "nuslist", experiment.places[:, ::-1], "%d")
    padded = -(-4 * words // BLOCK) * BLOCK // 4
    write_rows(folder / "ser", experiment.decays, np.dtype("<i4"), padded)


def _write_parameters(path: Path, dimension: Dimension, settings: dict[str, int]) -> None:
    base = _FREQUENCIES[dimension.nucleus]
    values = {
        "BF1": base,
        "NUC1": f"<{dimension.nucleus}>",
        "O1": dimension.centre * base,
        "SFO1": base * (1 + dimension.centre / 1e6),
        "SW": dimension.width,
        "SW_h": dimension.width * base,
        **settings,
    }
    head = ["##TITLE= Parameter file, simulated by csrecover", "##JCAMPDX= 5.0"]
    lines = [f"##${name}= {value}" for name, value in sorted(values.items())]
    path.write_text("\n".join([*head, *lines, "##END=", ""]))


@dataclass(frozen=True, eq=False)
class SimulatedHsqc(Simulation):
    """`truth` is the magnitude spectrum of all the increments, without noise."""

    truth: Array
    peak: float
    experiment: NmrExperiment

    def before(self) -> tuple[str, Array]:
        return "zero filling", self.experiment.magnitudes(self.experiment.zero_filled())

    def repair(
        self, method: str | Method | None, prior: PriorChoice, progress: Progress | None
    ) -> Any:
        if prior is not None:
            raise InputError("an NMR spectrum has a prior of its own; leave out --prior")
        filling = fill_increments(self.experiment, get_method(method), progress)
        image = self.experiment.magnitudes(filling.grid)
        return SimpleNamespace(image=image, noise=filling.noise, **filling.effort.figures)

    def files(self) -> dict[str, Callable[[Path], None]]:
        return {"hsqc": self._write, "truth.npy": partial(write_array, array=self.truth)}

    def _write(self, path: Path) -> None:
        with atomic_folder(path) as folder:
            write_sampled(folder, self.experiment)
            (folder / OWN_FOLDER).write_text("A simulated experiment.\n")


def simulate_hsqc(
    picture: Picture | None, seed: int, increments: int, noise: float | None = None
) -> SimulatedHsqc:
    """So many of 256 increments. `noise` is in counts, of which the strongest peak has 100,000."""
    if picture is not None:
        raise InputError("--increments makes a spectrum of its own; leave out the image")
    if not 8 <= increments < _INCREMENTS:
        raise InputError(f"--increments is {increments}; give from 8 to {_INCREMENTS - 1}")
    noise = _NOISE if noise is None else noise
    if not 0 <= noise < 100 * _HEIGHT:
        raise InputError(f"--noise is {noise:g}; give counts, from 0 to {100 * _HEIGHT:g}")
    sides, dimensions = (_INCREMENTS,), (_CARBON, _PROTON)
    clean = _HEIGHT * decays_of(sides, dimensions, _POINTS, _PEAKS, seed)
    places = schedule(sides, increments, seed)
    parts = clean[*places.T].view(float)
    parts = np.rint(np.random.default_rng(seed).normal(parts, noise))
    experiment = NmrExperiment(parts.view(complex), places, sides, dimensions)
    truth = experiment.magnitudes(clean)
    return SimulatedHsqc(truth, float(truth.max()), experiment)
