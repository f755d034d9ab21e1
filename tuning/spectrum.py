"""The evidence for the limits that tell correlated noise from texture, and the harm that is left.

    python tuning/spectrum.py [--root FOLDER]

Prints the scatter and the roll-off of a `QuietSpectrum`, for noise of each spectrum and for clean
pictures, and the gain as `_AFTER_WHITENING` in recovery/priors/patches.py is moved. Then it
restores clean crops of the photographs that were held out, and counts those that come back worse.
"""

import os
from dataclasses import replace
from io import BytesIO
from unittest import mock

import numpy as np
from PIL import Image
from scenes import photographs, root_argument
from scipy import fft, ndimage

import csrecover
from csrecover.doubts import collecting
from csrecover.imaging.noise.spectrum import quiet_spectrum
from csrecover.recovery.priors import patches, registry

TOY = "CSRECOVER_TOY" in os.environ
SIDE, CROPS = (64, 1) if TOY else (256, 6)
SIGMA = 12
# A change of this many grey levels leaves 48 dB. A JPEG is harmed if it loses this many dB.
VISIBLE, LOSS = 1.0, 0.1


def crops(images: list[Image.Image], count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Every other one is grey."""
    made = []
    for image in images[: 2 if TOY else None]:
        for _ in range(count):
            left, top = (int(rng.integers(side - SIDE + 1)) for side in image.size)
            crop = image.crop((left, top, left + SIDE, top + SIDE))
            made.append(np.asarray(crop.convert("L") if len(made) % 2 else crop))
    return made


def noises(rng: np.random.Generator) -> dict[str, np.ndarray]:
    white = rng.standard_normal((SIDE, SIDE))
    u, v = np.meshgrid(*[fft.fftfreq(SIDE)] * 2, indexing="ij")
    radius = np.hypot(u, v)
    gains = {"CT kernel": radius**0.5 * np.cos(np.pi * radius.clip(max=0.5)) ** 2}
    gains |= {"slow rows": 1 / np.hypot(1, 8 * v), "diagonal": 1 / np.hypot(1, 6 * (u + v))}
    made = {name: fft.ifft2(gain * fft.fft2(white)).real for name, gain in gains.items()}
    made |= {f"smoothed {width}": ndimage.gaussian_filter(white, width) for width in (0.7, 1.2)}
    made["rotated"] = ndimage.rotate(white, 2, order=1, reshape=False, mode="reflect")
    return {name: SIGMA * noise / noise.std() for name, noise in made.items()}


def show_spectra(scenes: list[np.ndarray], added: dict[str, np.ndarray]) -> None:
    print("quantiles 0.1, 0.5 and 0.9 of the scatter, and of the roll-off")
    for name, noise in ({"clean": 0} | added).items():
        spectra = [quiet_spectrum([np.float32(scene + noise)[None]]) for scene in scenes]
        # Fainter grain is left in any case.
        figures = [(one.scatter, one.roll_off) for one in spectra if one and one.noise.sigma > 3]
        quantiles = np.quantile(figures or [(0, 0)], [0.1, 0.5, 0.9], axis=0, method="nearest")
        print(f"  {name:14}", *quantiles.T.round(2))


def show_factor(scenes: list[np.ndarray], added: dict[str, np.ndarray]) -> None:
    pairs = list(zip(scenes, [*added.values()] * 2, strict=False))
    for factor in 0.5, 0.7, 0.9:
        scales = tuple(coarse.times(factor) for coarse in patches.COARSE_FOR_CAMERAS)
        prior = replace(patches.PATCHES, coarse=patches.PATCHES.coarse._replace(measured=scales))
        with mock.patch.object(registry, "PATCHES", prior):
            errors = [rms(restored(scene + noise)[0] - scene) for scene, noise in pairs]
        print(f"factor {factor}: gain {np.mean(20 * np.log10(SIGMA / np.array(errors))):.2f} dB")


def show_harm(pictures: list[np.ndarray], rng: np.random.Generator) -> None:
    outcomes: dict[str, list[tuple[bool, bool]]] = {"PNG": [], "JPEG at 92": [], "30% missing": []}
    for clean in pictures:
        image, told = restored(clean)
        outcomes["PNG"].append((rms(image - clean) > VISIBLE, told))
        Image.fromarray(clean).save(file := BytesIO(), "JPEG", quality=92)
        decoded = np.asarray(Image.open(file))
        image, told = restored(decoded)
        loss = 20 * np.log10(rms(image.clip(0, 255) - clean) / rms(1.0 * decoded - clean))
        outcomes["JPEG at 92"].append((loss > LOSS, told))
        missing = rng.random(clean.shape[:2]) < 0.3
        # The choice is made before the prior runs, so the quickest one serves.
        image, told = restored(clean, missing=missing, prior="tv")
        outcomes["30% missing"].append(((image != clean)[~missing].any(), told))
    for name, rows in outcomes.items():
        harmed, told = np.transpose(rows)
        print(
            f"{name:12} {harmed.sum()} of {len(rows)} harmed, {(harmed & ~told).sum()} of them in "
            f"silence; {(told & ~harmed).sum()} others warned"
        )


def restored(image: np.ndarray, **options: object) -> tuple[np.ndarray, bool]:
    """The result, and whether it came with a warning."""
    with collecting() as doubts:
        result = csrecover.restore(image, channel_axis=-1 if image.ndim == 3 else None, **options)
    return result.image, bool(doubts)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def main() -> None:
    root, rng = root_argument(__doc__), np.random.default_rng(0)
    scenes, added = crops(photographs(root, False), 2, rng)[1::2], noises(rng)
    show_spectra(scenes, added)
    show_factor(scenes, added)
    # The coins were once a JPEG, whose artefacts are rightly removed.
    show_harm(crops(photographs(root, True)[: None if TOY else -1], CROPS, rng), rng)


if __name__ == "__main__":
    main()
