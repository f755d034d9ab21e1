"""Small seeded runs of every instrument, whose outputs a release froze in outputs.npz.

Run as a script with that release on the path, it writes that file in the folder named.
"""

import inspect
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.transform import radon

import csrecover

SIDE = 32
KERNEL = np.outer([1, 3, 1], [1, 2, 3, 2, 1]) / 45
ANGLES = np.arange(0, 180, 12)


def scene(side=SIDE):
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return (x**2 + y**2 < 0.7) * (0.5 + 0.2 * x) + 0.3 * ((abs(x) < 0.3) & (abs(y - 0.1) < 0.2))


def noisy(values, sigma=0.05):
    return values + sigma * np.random.default_rng(0).standard_normal(values.shape)


def chance(share, shape=(SIDE, SIDE)):
    return np.random.default_rng(1).random(shape) < share


def kspace(image):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, axes), norm="ortho"), axes)


def call(function, *arguments, **keywords):
    """As the release would do it: without the stage that came later."""
    if "keep_details" in inspect.signature(function).parameters:
        keywords["keep_details"] = False
    return function(*arguments, **keywords)


def restored(image, **keywords):
    return call(csrecover.restore, image, **keywords).image


def jpeg():
    colours = np.stack([scene(), scene().T, scene() ** 2], -1)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "a.jpg")
        Image.fromarray((40 + 180 * colours).astype("u1")).save(source, quality=20)
        return np.load(call(csrecover.restore_file, source, Path(folder, "a.npy")).output)


def measurements():
    A = np.random.default_rng(2).standard_normal((200, 400))
    return call(csrecover.recover, A, noisy(A @ scene(20).ravel()), shape=(20, 20)).x


def mri():
    ramp = np.linspace(0.2, 1, SIDE)
    coils = np.stack([scene() * ramp, scene() * ramp[::-1] * 1j])
    lines = chance(0.4, SIDE) | (abs(np.arange(SIDE) - SIDE // 2) < 4)
    return call(csrecover.reconstruct_mri, noisy(kspace(coils), 0.01) * lines).image


def tomography():
    sinogram = noisy(radon(scene(), ANGLES))
    return call(csrecover.reconstruct_ct, sinogram, ANGLES, SIDE // 2).image


def blurred(image, kernel=KERNEL):
    return noisy(ndimage.convolve(image, kernel), 0.01)


def smooth(image, sigma):
    return ndimage.gaussian_filter(image, min(20 * sigma, 1.5))


CENTRE = np.pad(np.ones((8, 8), bool), SIDE // 2 - 4)
RUNS = {
    "white noise": lambda: restored(noisy(scene())),
    "total variation": lambda: restored(noisy(scene()), prior="tv"),
    "wavelets": lambda: restored(blurred(scene()), blur=KERNEL, prior="wavelet"),
    "jpeg": jpeg,
    "photons": lambda: restored(np.random.default_rng(0).poisson(8 * scene(64))),
    "saturation": lambda: restored(blurred(scene()).clip(max=0.8), blur=KERNEL, saturation=0.8),
    "volume": lambda: restored(
        blurred(np.stack([scene(16)] * 6), np.stack([KERNEL / 3] * 3)), blur=np.stack([KERNEL] * 3)
    ),
    "gaps": lambda: restored(noisy(scene()), missing=chance(0.3)),
    "impulses": lambda: restored(np.where(chance(0.05), 0.9, noisy(scene())), outliers=True),
    "plugged denoiser": lambda: restored(blurred(scene()), blur=KERNEL, prior=smooth),
    "k-space": lambda: restored(kspace(scene()) * (chance(0.4) | CENTRE), kspace=True),
    "measurements": measurements,
    "mri": mri,
    "tomography": tomography,
}

if __name__ == "__main__":
    outputs = {name: run() for name, run in RUNS.items()}
    single = {k: v.astype("c8" if np.iscomplexobj(v) else "f4") for k, v in outputs.items()}
    np.savez_compressed(Path(sys.argv[1], "outputs.npz"), **single)
