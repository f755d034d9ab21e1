"""Draws overview.png, the README's picture: python docs/overview.py"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage, signal

import csrecover
from csrecover.ct.simulation import simulate_scan
from csrecover.imaging.blur.kernels import as_kernel
from csrecover.mri.simulation import simulate_mri

DOCS = Path(__file__).parent
OPTICS, SPACING = "widefield:1.4,520", (0.2, 0.07, 0.07)
Pair = tuple[np.ndarray, np.ndarray]


def photograph() -> Pair:
    source = DOCS.parent / "data/photo.jpg"
    with tempfile.TemporaryDirectory() as folder:
        output = csrecover.restore_file(source, folder).output
        before, after = (np.asarray(Image.open(path))[20:212, 70:262] for path in (source, output))
    return before, after


def stack() -> Pair:
    """Filaments under a widefield microscope, as photon counts, projected along the depth."""
    rng, shape = np.random.default_rng(3), (24, 160, 160)
    scene = np.zeros(shape)
    for _ in range(22):
        heading = rng.uniform(0, 2 * np.pi) + ndimage.gaussian_filter(rng.normal(0, 9, 900), 120)
        depth = np.linspace(*rng.uniform(5, 19, 2), 900)
        steps = 0.2 * np.array([np.sin(heading), np.cos(heading)]).cumsum(1)
        path = np.vstack([depth, rng.uniform(20, 140, (2, 1)) + steps - steps[:, [450]]])
        scene += np.histogramdd(path.T, shape, [(0, side) for side in shape])[0]
    scene = ndimage.gaussian_filter(scene, 0.7)
    blurred = signal.fftconvolve(scene, as_kernel(OPTICS, 3, SPACING, shape), "same").clip(0)
    counts = rng.poisson(150 * blurred / blurred.max())
    restored = csrecover.restore(counts, OPTICS, spacing=SPACING, nonnegative=True).image
    return tuple(one.max(0) / np.quantile(one.max(0), 0.995) for one in (counts, restored))


def waveform() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A stretch of three decaying tones: as they were, clipped and with gaps, and restored."""
    t = np.arange(3000)
    tones = [(1.0, 0.11, 4000), (0.6, 0.27, 2500), (0.4, 0.43, 6000)]
    clean = sum(size * np.sin(rate * t) * np.exp(-t / decay) for size, rate, decay in tones)
    seen = (clean + np.random.default_rng(0).normal(0, 0.02, t.size)).clip(-0.9, 0.9)
    seen[t % 200 >= 170] = np.nan
    restored = csrecover.restore(seen, saturation=(-0.9, 0.9)).image
    return clean[500:660], seen[500:660], restored[500:660]


def lensless() -> Pair:
    sys.path.append(str(DOCS.parent / "plugins/csrecover-cameras"))
    import csrecover_cameras as cameras

    scene = np.asarray(Image.open(DOCS.parent / "data/clean.png")) / 255
    shot = cameras.simulate("lensless", scene=scene, side=128)
    return shot.data.clip(0) / shot.data.max(), shot.model().recover().image.clip(0, 1)


def scanned(simulation) -> Pair:
    images = simulation.before()[1], simulation.repair(None, None, None).image
    # A window of half the range shows the soft parts.
    return tuple(2 * (abs(x) if np.iscomplexobj(x) else x) / simulation.peak for x in images)


if __name__ == "__main__":
    pairs = {
        "a noisy JPEG": photograph(),
        "a widefield stack": stack(),
        "MRI, a quarter of the lines": scanned(simulate_mri(None, 0, coils=8)),
        "tomography, 40 views": scanned(simulate_scan(None, 0, noise=None, views=40)),
        "a camera with no lens": lensless(),
    }
    figure = Figure(figsize=(15, 5.2), layout="constrained")
    *columns, curves = figure.subplots(2, 6).T
    clean, *signals = waveform()
    curves[0].set_title("a clipped signal with gaps")
    for axes, values in zip(curves, signals, strict=True):
        axes.plot(clean, color="0.8", linewidth=3)
        axes.plot(values, linewidth=1.2)
        axes.set(xticks=[], yticks=[], box_aspect=1)
    for column, (title, pair) in zip(columns, pairs.items(), strict=True):
        column[0].set_title(title)
        for axes, image, label in zip(column, pair, ("before", "after"), strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=1)
            axes.set(xticks=[], yticks=[], ylabel=label if column is columns[0] else None)
    figure.savefig(DOCS / "overview.png", dpi=100)
