"""How far the `nonlocal` prior is ahead of `patches`, in dB, by picture and by damage."""

import os
from io import BytesIO

import numpy as np
from PIL import Image
from skimage import color, data

import csrecover

TOY = "CSRECOVER_TOY" in os.environ
_SIDE = 32 if TOY else 144
PICTURES = {
    "faces and fur": (data.astronaut()[40:, 150:], data.chelsea()[60:, 100:]),
    "rough ground": (data.grass(), data.gravel()),
    "machinery": (data.stereo_motorcycle()[0][200:, 300:], data.camera()[130:, 210:]),
    "brickwork and print": (data.brick(), data.page()[20:, 150:]),
}


def damaged(clean: np.ndarray) -> dict[str, tuple[np.ndarray, dict]]:
    rng = np.random.default_rng(0)
    Image.fromarray(clean.astype("u1")).save(file := BytesIO(), "JPEG", quality=20)
    return {
        "noise 25/255": (clean + rng.normal(0, 25, clean.shape), {}),
        "JPEG at 20": (np.asarray(Image.open(file)), {}),
        "half missing": (clean, {"missing": rng.random(clean.shape) < 0.5}),
        "enlarging by 2": (clean.reshape(_SIDE // 2, 2, -1, 2).mean((1, 3)), {"upscale": 2}),
    }


def leads(picture: np.ndarray) -> dict[str, float]:
    clean = picture[:_SIDE, :_SIDE]
    clean = (255 * color.rgb2gray(clean)).round() if clean.ndim == 3 else clean.astype(float)
    found = {}
    for name, (image, known) in damaged(clean).items():
        usual, wider = (
            np.mean((csrecover.restore(image, prior=prior, **known).image - clean) ** 2)
            for prior in ("patches", "nonlocal")
        )
        found[name] = 10 * np.log10(usual / wider)
    return found


if __name__ == "__main__":
    for subject, pictures in list(PICTURES.items())[: 1 if TOY else None]:
        rows = [leads(picture) for picture in pictures]
        means = (f"{name} {np.mean([row[name] for row in rows]):+.2f}" for name in rows[0])
        print(f"{subject:20}", *means, sep="   ", flush=True)
