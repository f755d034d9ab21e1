"""The plain ways to fill gaps, and signals whose known samples lie on a regular lattice.

With every second sample lost, a tone and its alias fit the known samples equally well, and so they
do any that are held out. Only smoothness can choose between them. So the known samples are restored
as a shorter signal, and a curve is drawn through them.
"""

from dataclasses import replace

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.recovery.check.ambiguity import is_regular
from csrecover.recovery.check.comparison import choose
from csrecover.recovery.check.figures import predicted
from csrecover.recovery.units import Units
from csrecover.recovery.waveforms.dictionaries import SHORT_WINDOW
from csrecover.signals.options import RestoredSignal

LINES = "straight lines"
SPLINE = "a cubic spline"
GUESS_WARNING = (
    "too much is lost in a row for this signal to be predicted, so what was filled in is little "
    "better than a guess; do not rely on it"
)
ALIAS_WARNING = (
    "samples are missing at regular steps and the rest hardly predict each other, so the signal "
    "is probably too fast for them, and aliased; record it at a higher rate"
)
IN_STEP_WARNING = (
    "the signal repeats with its gaps, so the same part of every cycle is missing and what was "
    "filled in is a guess; measure some cycles in full"
)
LINES_NOTE = "straight lines fill some gaps, since nothing predicted held-out samples better"
# A mask whose highest sidelobe reaches this share of its peak is a lattice. A true one gives 1, and
# pairs of samples in every four 0.71, which a sparse spectrum still resolves.
_LATTICE_SIDELOBE = 0.8
# The fewest known samples of which every second can be held out from a cubic spline.
_FEWEST = 12
# A spline swings far out in a gap of more than this many usual steps, so a line crosses it.
_LONGEST_CURVED = 2
# dB. Below this, the samples of a lattice hardly predict each other. Chosen by hand.
_POOR = 1.0


def straight_lines(values: Array, known: Array) -> Array:
    """Between the known values of a vector, and level beyond the first and the last."""
    places = np.flatnonzero(known)
    if not len(places):
        return np.zeros_like(values)
    return np.interp(np.arange(len(values)), places, values[places]).astype(values.dtype)


def is_lattice(known: Array) -> bool:
    return int(known.sum()) >= _FEWEST and is_regular(known, _LATTICE_SIDELOBE)


def through_lattice(restored: RestoredSignal, recorded: Array) -> RestoredSignal:
    """From the known samples alone to the whole signal, by the curve that predicts them best."""
    known, findings = ~np.isnan(recorded), restored.findings
    places, units = np.flatnonzero(known), Units.of(recorded[known])
    values, noisy = restored.x / np.float64(units.scale), recorded[known] / np.float64(units.scale)

    def errors(name: str, samples: Array) -> Array:
        """Of every second sample, from the others."""
        return _curve(name, places[::2], samples[::2], places[1:-1:2]) - samples[1:-1:2]

    name = choose({name: np.abs(errors(name, values)) ** 2 for name in (LINES, SPLINE)})
    x = units.scale * _curve(name, places, values, np.arange(len(known)))
    x[known] = restored.x
    # Denoising has let each sample see its neighbours, so only the recorded ones are a fair test.
    score = predicted(noisy[1:-1:2], errors(name, noisy))
    steps = np.diff(np.r_[0, places, len(known)])
    if score < _POOR:
        doubt(ALIAS_WARNING)
    elif steps.max() > max(SHORT_WINDOW, 2 * _LONGEST_CURVED * np.median(steps)):
        doubt(GUESS_WARNING)
    note = f"samples are missing at regular steps, which hides fast tones; {name} filled them"
    used = ", ".join(filter(None, [str(findings.facts.get("dictionary", "")), name]))
    findings = replace(
        findings,
        facts={**findings.facts, "dictionary": used},
        spots=tuple((int(places[at]),) for (at,) in findings.spots),
        notes=(*findings.notes, note),
        check=replace(findings.check, predicted=score),
    )
    return RestoredSignal(x, findings)


def _curve(name: str, places: Array, values: Array, wanted: Array) -> Array:
    found = np.interp(wanted, places, values)
    if name == SPLINE:
        from scipy.interpolate import CubicSpline

        steps = np.diff(places)
        is_short = np.r_[False, steps <= _LONGEST_CURVED * np.median(steps), False]
        is_curved = is_short[np.searchsorted(places, wanted)]
        found[is_curved] = CubicSpline(places, values)(wanted[is_curved])
    return found
