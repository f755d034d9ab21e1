"""An NMR spectrum in contours: zero filling beside the result."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from csrecover.arrays import Array
from csrecover.files.atomic import atomic_file
from csrecover.nmr.experiment import NmrExperiment

# The lowest contour, over the median magnitude, which is that of the noise. Chosen by eye.
_ABOVE_NOISE = 8
# The lowest contour is at least this share of the highest peak. Chosen by eye.
_LEAST_SHARE = 0.02


def draw_contours(path: Path, experiment: NmrExperiment, grid: Array) -> None:
    """Magnitudes, each over its own highest peak and at the same levels."""
    spectra = [experiment.magnitudes(one) for one in (experiment.zero_filled(), grid)]
    spectra = [one / one.max() for one in spectra]
    lowest = np.clip(_ABOVE_NOISE * np.median(spectra[1]), _LEAST_SHARE, 0.5)
    slow, *_, direct = experiment.dimensions
    rows, columns = (
        one.centre + one.width * (np.arange(side) - side // 2) / side
        for one, side in zip((slow, direct), spectra[0].shape, strict=True)
    )
    figure = Figure(figsize=(12, 6), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    projected = " (projection)" * (len(experiment.sides) > 1)
    for axes, title, spectrum in zip(panels, ("zero filling", "filled"), spectra, strict=True):
        levels = np.geomspace(lowest, 0.9, 10)
        axes.contour(columns, rows, spectrum, levels, colors="tab:blue", linewidths=0.5)
        axes.set_title(title + projected)
        axes.set_xlabel(f"{direct.nucleus} (ppm)", parse_math=False)
    panels[0].set_ylabel(f"{slow.nucleus} (ppm)", parse_math=False)
    panels[0].invert_xaxis()
    panels[0].invert_yaxis()
    with atomic_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
