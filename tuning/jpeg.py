"""Fits the networks that place JPEG's coefficients, one stage after another.

    python tuning/jpeg.py [--root FOLDER]

It rewrites csrecover/imaging/networks/jpeg_*.npz, and prints the gain after each stage on
photographs that it did not fit on.
"""

import os
from dataclasses import dataclass, replace

import numpy as np
import torch
from camera import compressed, random_options
from fitting import minimise, perceptron, save
from PIL import Image
from scenes import (
    drawing,
    grainy,
    log_uniform,
    photographs,
    root_argument,
    roughened,
    scene,
    sharpened,
    soft_colour,
)

from csrecover.imaging.jpeg import passes
from csrecover.imaging.jpeg.blocks import DIAGONAL, to_coefficients
from csrecover.recovery.colour import YCBCR, mix
from csrecover.recovery.compression import Compression

TOY = "CSRECOVER_TOY" in os.environ
_SIDE = 64 if TOY else 128
_HIDDEN = (32, 16)
_KEPT_PER_PLANE = 3000
_BATCH = 64 if TOY else 2048
_CHANGES = ((roughened, 0.1), (sharpened, 0.2), (grainy, 0.5), (soft_colour, 0.4), (drawing, 0.08))
_QUALITIES = ((5, 20), (20, 50), (50, 85), (85, 98))


@dataclass
class Case:
    """Planes of Y, Cb and Cr."""

    truth: np.ndarray
    decoded: np.ndarray
    now: np.ndarray
    compression: Compression

    def planes(self) -> list[passes.Component]:
        return passes.split(self.compression, self.decoded, self.now)

    def gain(self) -> float:
        """In dB, over red, green and blue."""
        errors = (mix(np.linalg.inv(YCBCR), v - self.truth) for v in (self.decoded, self.now))
        before, after = (np.mean(error**2) + 0.01 for error in errors)
        return 10 * np.log10(before / after)


def cases(images: list[Image.Image], count: int, seed: int) -> list[Case]:
    rng, made = np.random.default_rng(seed), []
    while len(made) < count:
        truth = scene(rng, images[rng.integers(len(images))], _SIDE, log_uniform(rng, 0.35, 1.3))
        for change, chance in _CHANGES:
            truth = change(rng, truth) if rng.random() < chance else truth
        # Most of a picture's error lies where it has detail.
        if np.diff(truth).std() < rng.uniform(0, 8):
            continue
        options = random_options(rng, *_QUALITIES[len(made) % len(_QUALITIES)])
        decoded, compression = compressed(truth.round(), **options)
        truth, decoded = mix(YCBCR, truth.round()), mix(YCBCR, decoded)
        made.append(Case(truth, decoded, decoded, compression))
    return made


def examples(stage: passes.Placing, made: list[Case]) -> list[torch.Tensor]:
    """Evidence, moves, the right move, and a weight that makes every picture count alike."""
    rng, rows = np.random.default_rng(0), []
    for case in made:
        pairs = list(zip(case.planes(), case.truth, strict=True))
        for plane, truth in pairs[1:] if stage.on_colour else pairs[:1]:
            intervals = stage.intervals(plane)
            right = to_coefficients(plane.blocks.samples(truth)) / plane.table - intervals.decoded
            weight = plane.table**2 / (np.mean((right * plane.table) ** 2) + 1)
            # Most high frequencies are empty, so fewer are drawn, and each stands for more.
            chance = np.broadcast_to(1 / (2 + DIAGONAL), right.shape)
            chance = chance * min(_KEPT_PER_PLANE / (1 + stage.on_colour) / chance.sum(), 2)
            kept = rng.random(right.shape) < chance
            evidence, moves = intervals.evidence(slice(None))
            weights = (weight / chance / right.size * _KEPT_PER_PLANE)[kept]
            rows.append([evidence[:, kept].T, moves[:, kept].T, right[kept], weights])
    order = rng.permutation(sum(len(row[2]) for row in rows))
    return [
        torch.from_numpy(np.concatenate(column, dtype=np.float32)[order])
        for column in zip(*rows, strict=True)
    ]


def fit(stage: passes.Placing, made: list[Case], steps: int) -> None:
    columns = examples(stage, made)
    model = perceptron(columns[0].shape[1], *_HIDDEN, columns[1].shape[1])

    def loss() -> torch.Tensor:
        start = int(torch.randint(len(columns[0]) - _BATCH, ()))
        evidence, moves, right, weight = (column[start : start + _BATCH] for column in columns)
        return (weight * ((model(evidence) * moves).sum(1) - right) ** 2).mean()

    minimise(loss, model.parameters(), steps, rate=0.01)
    save(stage.name, model)


def advance(stage: passes.JpegStage, made: list[Case]) -> None:
    for case in made:
        case.now = stage.applied(case.planes())


def report(label: str, made: list[Case]) -> None:
    gains = np.reshape([case.gain() for case in made], (-1, len(_QUALITIES)))
    by_quality = zip(_QUALITIES, gains.mean(0), strict=True)
    text = "  ".join(f"{low}-{high}: {gain:.2f}" for (low, high), gain in by_quality)
    print(f"{label:14} dB by quality  {text}  least {gains.min():.2f}")


def main() -> None:
    root = root_argument(__doc__)
    torch.manual_seed(0)
    fitted = cases(photographs(root, False), 4 if TOY else 480, 0)
    held = cases(photographs(root, True), 4 if TOY else 80, 1)
    for stage in (passes.FIRST, *passes.STACKS[:2], passes.COLOUR, *passes.STACKS[2:]):
        fit(stage, fitted, steps=20 if TOY else 8000)
        advance(stage, fitted + held)
        report(stage.name, held)
    for share in (0.3, 0.6, 1.0):
        copies = [replace(case) for case in held]
        advance(passes.ColourDetail(share), copies)
        report(f"detail {share}", copies)


if __name__ == "__main__":
    main()
