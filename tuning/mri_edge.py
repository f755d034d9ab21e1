"""The share of the edge of k-space that an image leaves unexplained, and the level that results.

    python tuning/mri_edge.py

csrecover/mri/edge.py lowers the level where that share is too small for noise. Its limits were
chosen on other images than these. Levels are multiples of the true one.
"""

import os
from itertools import product

import numpy as np
from skimage import data, transform

import csrecover
from csrecover.mri.edge import share_left
from csrecover.mri.encoding.transform import to_kspace
from csrecover.mri.prepared import prepare
from csrecover.mri.scan import Scan, checked
from csrecover.mri.solve import solve_scan
from csrecover.recovery.options import Options

TOY = "CSRECOVER_TOY" in os.environ
SIDE = 32 if TOY else 96
SCENES = {
    "coins": transform.resize(data.coins(), (SIDE, SIDE)),
    "gravel": transform.resize(data.gravel(), (SIDE, SIDE)),
    "moon": transform.resize(data.moon(), (SIDE, SIDE)),
    "silhouette": 1.0 - transform.resize(data.horse(), (SIDE, SIDE), order=0),
}


def scan(scene: np.ndarray, coils: int, noise: float) -> np.ndarray:
    """A third of the columns and the centre, from coils that share the scene from left to right."""
    rng, across = np.random.default_rng(0), np.linspace(0, np.pi / 2, SIDE)
    maps = np.stack([np.cos(across), 1j * np.sin(across)]) if coils == 2 else np.ones((1, SIDE))
    kspace = to_kspace(maps[:, None] * scene)
    kspace += rng.normal(0, noise / 2**0.5, (*kspace.shape, 2)) @ [1, 1j]
    return kspace * ((rng.random(SIDE) < 1 / 3) | (abs(np.arange(SIDE) - SIDE // 2) <= 8))


if __name__ == "__main__":
    print("| scene | coils | noise | first level | share left | final level |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, coils, noise in list(product(SCENES, (1, 2), (0.003, 0.025, 0.08)))[
        :: 11 if TOY else 1
    ]:
        kspace = scan(SCENES[name], coils, noise)
        prepared = prepare([checked(Scan(kspace))], None)
        first = prepared.noise / noise
        left = share_left(solve_scan(prepared, Options(), None))
        final = csrecover.reconstruct_mri(kspace).noise / noise
        print(f"| {name} | {coils} | {noise} | {first:.1f} | {left:.2f} | {final:.1f} |")
