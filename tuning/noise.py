"""Fits the networks that tell camera noise from texture, and measure it.

    python tuning/noise.py [--root FOLDER]

It rewrites csrecover/imaging/networks/noise_*.npz, and prints how they do on photographs that
they were not fitted on.
"""

import os
from collections.abc import Iterator

import numpy as np
import torch
from camera import Camera, compressed, random_options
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
)
from scipy import ndimage

from csrecover.imaging.jpeg.blocks import to_coefficients
from csrecover.imaging.noise.camera import (
    BAND_MEANS,
    KINDS,
    KNOTS,
    OPINIONS,
    ROUNDING,
    SCANT,
    arranged,
    cell_means,
    describe_cells,
)
from csrecover.imaging.noise.photograph import sampled_values, stretched_step
from csrecover.recovery.colour import YCBCR, mix

TOY = "CSRECOVER_TOY" in os.environ
_SIDE = 192
_READINGS = 8
_BATCH = 32
# In grey levels: noise that is fainter than this cannot be seen, and counts as none.
_FAINTEST = 1.2


def _clean(rng: np.random.Generator, image: Image.Image) -> np.ndarray:
    if rng.random() < 0.2:
        # A wall or a beach: nothing but texture.
        return roughened(rng, scene(rng, image, _SIDE, log_uniform(rng, 1, 12)))
    planes = scene(rng, image, _SIDE, log_uniform(rng, 0.35, 1.3))
    for change, chance in ((roughened, 0.2), (sharpened, 0.3), (grainy, 0.45), (drawing, 0.05)):
        planes = change(rng, planes) if rng.random() < chance else planes
    return planes


def _soft(rng: np.random.Generator, image: Image.Image) -> np.ndarray:
    """A part of a large photograph, whose pixels are finer than its lens."""
    planes = scene(rng, image, _SIDE, log_uniform(rng, 0.6, 5))
    for change, chance in ((roughened, 0.1), (drawing, 0.1)):
        if rng.random() < chance:
            planes = ndimage.gaussian_filter(change(rng, planes), rng.uniform(0.7, 2), axes=(1, 2))
    return planes * log_uniform(rng, 0.2, 1) if rng.random() < 0.25 else planes


def _white(rng: np.random.Generator, truth: np.ndarray) -> np.ndarray:
    level = log_uniform(rng, 3, 60)
    if rng.random() < 0.3:
        gain = level**2 / 100
        return (gain * rng.poisson(truth / gain)).astype(np.float32)
    levels = level * np.exp(rng.normal(0, rng.choice([0, 0, 0.4]), (3, 1, 1)))
    return truth + (levels * rng.standard_normal(truth.shape, np.float32)).astype(np.float32)


def _smoothed(rng: np.random.Generator, truth: np.ndarray) -> np.ndarray:
    """The correlated noise of a scanner, of resampling, or of a camera unlike the simulator's."""
    fine, wide = rng.standard_normal((2, *truth.shape), np.float32)
    width = rng.uniform(0.55, 1.3)
    noise = rng.uniform(0, 1) * ndimage.gaussian_filter(fine[0], width)
    noise = noise + ndimage.gaussian_filter(wide, width * rng.uniform(1, 2), axes=(1, 2))
    shape = (truth / 128 + 0.2) ** rng.choice([0, rng.uniform(-0.4, 0.5)])
    return (truth + log_uniform(rng, 3, 25) * shape * noise / noise.std()).astype(np.float32)


def _captures(rng: np.random.Generator, image: Image.Image) -> tuple[str, np.ndarray, np.ndarray]:
    """A kind of noise, a scene, and the scene with that noise."""
    draw = rng.random()
    if draw < 0.4:
        truth = _clean(rng, image)
        if rng.random() < 0.2:
            truth = np.roll(compressed(truth, **random_options(rng, 93, 100))[0], 3, (1, 2))
        return "none", truth, truth
    if draw < 0.5:
        truth = _clean(rng, image)
        return "white", truth, _white(rng, truth)
    truth = _soft(rng, image)
    if draw < 0.57:
        return "camera", truth, _smoothed(rng, truth)
    captured = Camera.random(rng).capture(rng, truth)
    if rng.random() < 0.6:
        captured = compressed(captured, **random_options(rng, 85, 98))[0]
        # A crop moves the grid before the next compression.
        shift = rng.integers(16, size=2) * (rng.random() < 0.6)
        truth, captured = (np.roll(planes, shift, (1, 2)) for planes in (truth, captured))
    return "camera", truth, captured


def _examples(rng: np.random.Generator, image: Image.Image) -> Iterator[list[np.ndarray]]:
    """One capture, as it is and as a JPEG: the networks' inputs, and what they should say."""
    kind, *pair = _captures(rng, image)
    for is_jpeg in (False, True):
        # Few photographs with a camera's noise are grey.
        is_grey = rng.random() < (0.1 if kind == "camera" else 0.45)
        truth, planes = (mix(YCBCR[:1], v) if is_grey else v for v in pair)
        is_bytes = is_jpeg or rng.random() < 0.7
        seen = planes = planes.clip(0, 255).round() if is_bytes else planes
        compression, step = None, 1.0
        if is_jpeg:
            low, high = (8, 60) if rng.random() < 0.2 else (60, 98)
            seen, compression = compressed(planes, **random_options(rng, low, high))
        elif not is_bytes:
            step = max(stretched_step(sampled_values([planes])), 0.1)
        if rng.random() < 0.05:
            seen = np.where(rng.random(seen.shape[1:]) < 2e-4, 255 if is_bytes else 3000, seen)
        forth = (np.eye(1) if is_grey else YCBCR) / step
        inputs, nearness, _ = arranged(describe_cells([mix(forth, seen)], compression, is_bytes))
        error = mix(forth, planes - truth)
        power = [cell_means(to_coefficients(plane) ** 2 @ BAND_MEANS) for plane in error]
        power = np.resize(power, (3, BAND_MEANS.shape[1], inputs.shape[1]))
        levels = np.log(power @ nearness.T / (nearness.sum(1) + 1e-9) + ROUNDING) / 2
        is_faint = np.sqrt(np.mean((planes - truth) ** 2)) < _FAINTEST
        label = "none" if is_faint else "camera" if is_jpeg else kind
        counted = np.outer([1, 1 - is_grey, 1 - is_grey], np.sqrt(nearness.mean(1)))
        yield [inputs.T, nearness, KINDS.index(label), levels, counted * (label == "camera")]


def examples(images: list[Image.Image], captures: int, seed: int) -> list[torch.Tensor]:
    rng = np.random.default_rng(seed)
    rows = [row for i in range(captures) for row in _examples(rng, images[i % len(images)])]
    return [torch.from_numpy(np.array(column, np.float32)) for column in zip(*rows, strict=True)]


class Reader(torch.nn.Module):
    """`csrecover.imaging.noise.camera.read_noise`, for a batch and with gradients."""

    def __init__(self, features: int) -> None:
        super().__init__()
        pooled = OPINIONS * _READINGS
        self.cell = perceptron(features, 48, 32, OPINIONS + pooled)
        self.picture = perceptron(pooled, 48, len(KINDS) + 3 * BAND_MEANS.shape[1])
        self.curve = perceptron(2 * pooled + OPINIONS + 1, 32, 1)

    def forward(self, inputs: torch.Tensor, nearness: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """The log odds of the kinds, and the log levels by plane, band and knot."""
        outputs = self.cell(inputs).transpose(1, 2)
        trust = outputs[:, :OPINIONS].softmax(-1)
        readings = outputs[:, OPINIONS:].unflatten(1, (OPINIONS, -1))
        overall = (trust[:, :, None] * readings).sum(-1, keepdim=True)
        weights = trust[..., None] * nearness.transpose(1, 2)[:, None]
        support = weights.sum(2, keepdim=True) + SCANT
        local = (readings @ weights + SCANT * overall) / support
        knots = torch.from_numpy(KNOTS / 100).expand(len(inputs), 1, 1, -1)
        parts = local, support.log10(), overall.expand_as(local), knots
        factors = self.curve(torch.cat([part.flatten(1, 2) for part in parts], 1).transpose(1, 2))
        verdict = self.picture(overall.flatten(1))
        bands = verdict[:, len(KINDS) :].unflatten(1, (3, -1))
        return verdict[:, : len(KINDS)], bands[..., None] + factors[:, None, None, :, 0]


def _losses(reader: Reader, batch: list[torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
    inputs, nearness, kinds, levels, counted = batch
    odds, found = reader(inputs, nearness)
    # The low frequencies of the brightness matter most, and the highest of the colours least.
    stakes = torch.tensor([[3, 3, 3, 2, 1, 0.3]] + [[1, 1, 1, 0.3, 0.1, 0.1]] * 2)
    weights = stakes[..., None] * counted[:, :, None]
    misses = torch.nn.functional.smooth_l1_loss(found, levels, reduction="none", beta=0.1)
    wrong_kind = torch.nn.functional.cross_entropy(odds, kinds.long(), label_smoothing=0.01)
    return wrong_kind, (weights * misses).sum() / (weights.sum() + 1e-9)


def fit(columns: list[torch.Tensor], steps: int) -> Reader:
    reader = Reader(columns[0].shape[-1])

    def loss() -> torch.Tensor:
        chosen = torch.randint(len(columns[0]), (_BATCH,))
        wrong_kind, wrong_level = _losses(reader, [column[chosen] for column in columns])
        return wrong_kind + 3 * wrong_level

    minimise(loss, reader.parameters(), steps, rate=0.006, decay=0.05)
    for name, model in reader.named_children():
        save(f"noise_{name}", model)
    return reader


@torch.no_grad()
def report(reader: Reader, columns: list[torch.Tensor]) -> None:
    found = reader(*columns[:2])[0].argmax(1)
    for index, kind in enumerate(KINDS):
        shares = (
            found[columns[2] == index].bincount(minlength=len(KINDS)) / (columns[2] == index).sum()
        )
        print(f"{kind:7} taken for", *(f"{k} {s:.1%}" for k, s in zip(KINDS, shares, strict=True)))
    print(f"levels are out by about {_losses(reader, columns)[1] + 0.05:.0%}")


def main() -> None:
    root = root_argument(__doc__)
    torch.manual_seed(0)
    reader = fit(
        examples(photographs(root, False), 6 if TOY else 7000, 0), steps=20 if TOY else 14_000
    )
    report(reader, examples(photographs(root, True), 6 if TOY else 500, 1))


if __name__ == "__main__":
    main()
