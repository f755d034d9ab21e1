"""Small seeded runs of what bc45386 added, whose outputs it froze in outputs.npz.

Each gives its result and the truth behind its data. Run as a script with that release on the
path, this writes that file in the folder named.
"""

import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage
from typer.testing import CliRunner

import csrecover
from csrecover.cli.app import app

EARLIER = runpy.run_path(str(Path(__file__).with_name("frozen.py")))
scene, noisy, chance, kspace = (EARLIER[name] for name in ("scene", "noisy", "chance", "kspace"))
T = np.arange(512)
LINES = np.exp(np.outer(T, 2j * np.pi * np.array([0.031, 0.127, -0.28]) - 1 / 512)) @ [1, 0.7j, 0.5]
TONES = LINES.real
STEPS = np.repeat([0, 1, 0.3, -0.5, 0.8, 0.1, 0.6, 0], 64)


def restored(truth, data, **keywords):
    return csrecover.restore(data, **keywords).image, truth


def recovered(truth, rows, spoil=0, **keywords):
    A = np.random.default_rng(2).standard_normal((rows, truth.size))
    return csrecover.recover(A, noisy(A @ truth) + spoil, **keywords).x, truth


def spikes(count=8, length=200):
    x, rng = np.zeros(length), np.random.default_rng(3)
    x[rng.permutation(length)[:count]] = rng.standard_normal(count)
    return x


def uneven():
    times = np.sort(np.random.default_rng(4).uniform(0, 100, 300))
    return restored(np.sin(2 * times), noisy(np.sin(2 * times)), times=times)


def film():
    return np.stack([np.roll(scene(), shift, 1) for shift in range(6)])


def spotted():
    image = scene(48)
    image[[9, 24, 36], [24, 12, 30]] += 0.4
    return image


def mri_series():
    ramp = np.linspace(0.2, 1, 32)
    coils = np.stack([film() * ramp, film() * ramp[::-1] * 1j], 1)
    lines = chance(0.4, (6, 1, 1, 32)) | (abs(np.arange(32) - 16) < 4)
    found = csrecover.reconstruct_mri(noisy(kspace(coils), 0.01) * lines, time_axis=0)
    return np.abs(found.image), np.linalg.norm(coils, axis=1)


def divergent_beam(slices):
    """The rays are summed by sampling the volume along them."""
    volume = np.stack([scene(24)] * slices)
    angles, distance = np.arange(0, 360, 15), 60
    b, row, column, depth = np.meshgrid(
        np.radians(angles),
        np.arange(slices) - slices // 2,
        np.arange(24) - 12,
        np.arange(-17, 17, 0.5),
        indexing="ij",
    )
    shrink = (distance + depth) / distance
    x, y = (
        shrink * column * np.cos(b) - depth * np.sin(b),
        shrink * column * np.sin(b) + depth * np.cos(b),
    )
    places = [np.clip(slices // 2 + shrink * row, 0, slices - 1), 12 - y, 12 + x]
    slant = np.sqrt(distance**2 + row**2 + column**2) / distance
    rays = noisy((0.5 * slant * ndimage.map_coordinates(volume, places, order=1)).sum(-1))
    sinogram = np.moveaxis(rays, 0, -1).squeeze()
    found = csrecover.reconstruct_ct(sinogram, angles, 12, source_distance=distance)
    return found.image, volume.squeeze()


def nmr():
    from csrecover.nmr.experiment import Dimension, NmrExperiment, Quadrature
    from csrecover.nmr.simulation import decays_of, schedule, write_sampled

    dimensions = Dimension("13C", 80, 100, Quadrature.ECHO_ANTIECHO), Dimension("1H", 4, 8)
    full, places = np.rint(1e5 * decays_of((48,), dimensions, 16, 4, 0)), schedule((48,), 20, 0)
    with tempfile.TemporaryDirectory() as folder:
        write_sampled(Path(folder), NmrExperiment(full[*places.T], places, (48,), dimensions))
        with tempfile.TemporaryDirectory() as other:
            CliRunner().invoke(app, ["nmr", folder, "-o", f"{other}/full"])
            words = np.fromfile(f"{other}/full/ser", "<i4").astype(float)
    return words.view(complex).reshape(96, -1)[:, :16], full.reshape(96, 16)


RUNS = {
    "tones": lambda: restored(TONES, noisy(TONES)),
    "steps": lambda: restored(STEPS, noisy(STEPS)),
    "tones with gaps": lambda: restored(TONES, noisy(TONES, 0.01), missing=chance(0.4, 512)),
    "steps with gaps": lambda: restored(STEPS, noisy(STEPS), missing=chance(0.3, 512)),
    "complex lines": lambda: restored(LINES, noisy(LINES), missing=chance(0.4, 512)),
    "clipped tones": lambda: restored(TONES, TONES.clip(-1, 1), saturation=(-1, 1)),
    "clicks": lambda: restored(TONES, noisy(TONES) + 3 * chance(0.02, 512), outliers=True),
    "uneven times": uneven,
    "measured waveform": lambda: recovered(TONES[:128], 64, shape=(128,)),
    "sparse vector": lambda: recovered(spikes(), 80),
    "sparse vector at a weight": lambda: recovered(spikes(), 80, weight=1),
    "sparse vector with outliers": lambda: recovered(
        spikes(), 100, 20 * chance(0.04, 100), outliers=True
    ),
    "dense vector": lambda: recovered(spikes(20, 20), 60),
    "details": lambda: restored(spotted(), noisy(spotted())),
    "time-lapse": lambda: restored(film(), noisy(film()), time_axis=0),
    "mri series": mri_series,
    "fan": lambda: divergent_beam(1),
    "cone": lambda: divergent_beam(6),
    "nmr": nmr,
}

if __name__ == "__main__":
    outputs = {name: run()[0] for name, run in RUNS.items()}
    single = {k: v.astype("c8" if np.iscomplexobj(v) else "f4") for k, v in outputs.items()}
    np.savez_compressed(Path(sys.argv[1], "outputs.npz"), **single)
