"""Write the files of a simulated camera, and print the command that recovers its scene."""

import argparse
import shlex
import sys
from pathlib import Path

import numpy as np

import csrecover
from csrecover_cameras.simulation import CAMERAS, Simulated, simulate


def write(simulated: Simulated, folder: Path) -> list[str]:
    """Returns the words of the command."""
    folder.mkdir(parents=True, exist_ok=True)

    def saved(name: str, array: np.ndarray) -> str:
        with (folder / f"{name}.npy").open("xb") as file:
            np.save(file, array)
        return file.name

    words = ["csrecover", simulated.camera, saved("data", simulated.data)]
    for name, value in {**simulated.arguments, "reference": simulated.truth}.items():
        words += [f"--{name}", saved(name, value) if isinstance(value, np.ndarray) else str(value)]
    return [*words, "--plot", str(folder / "result.png")]


def read_scene(path: Path) -> np.ndarray:
    from PIL import Image, ImageOps

    with Image.open(path) as image:
        is_grey = len(image.getbands()) == 1 and image.mode not in ("1", "P")
        square = ImageOps.fit(ImageOps.exif_transpose(image), (min(image.size),) * 2)
        values = np.asarray(square if is_grey else square.convert("RGB"), float)
    return values / (values.max() or 1)


def main() -> None:
    parser = argparse.ArgumentParser("python -m csrecover_cameras", description=__doc__)
    parser.add_argument("camera", choices=CAMERAS)
    parser.add_argument("folder", type=Path, help="a new folder for the files")
    parser.add_argument("--scene", type=Path, help="a picture (default: the cameraman)")
    parser.add_argument("--side", type=int, default=128, choices=[2**k for k in range(4, 11)])
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    try:
        scene = asked.scene and read_scene(asked.scene)
        words = write(simulate(asked.camera, scene, asked.side, abs(asked.seed)), asked.folder)
    except FileExistsError as error:
        parser.exit(2, f"error: {error.filename} exists; name a new folder\n")
    except (OSError, csrecover.InputError) as error:
        parser.exit(2, f"error: {error}\n")
    sys.stdout.write(shlex.join(words) + "\n")


if __name__ == "__main__":
    main()
