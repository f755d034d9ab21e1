"""Moves each fitted constant of the ℓ1 stage either way, and prints what that gains and costs.

    python tuning/details.py

For each instrument of performance/details.py it prints the percentage that survives of spots ten
deviations strong, and the PSNR that the stage adds to the same scene without them. The constants
were chosen on other pictures and scans: a looser test gives back more, and more noise with it.
"""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

from csrecover.recovery.details import candidates, problem

sys.path.insert(0, str(Path(__file__).parents[1] / "performance"))
from details import TOY, instruments, share

NEIGHBOURS = {
    candidates: {
        "CLEAR": (3.0, 6.0),
        "LEFT_IF_CLEAR": (2.0, 3.0),
        "LEFT_IN_CLUTTER": (3.3, 5.0),
        "PER_RIVAL": (0.0, 1.0),
        "LEAST_RESPONSE": (0.0, 0.5),
    },
    problem: {"RAMP": (0.5, 2.0), "LEAST_WEIGHTS": ((0.01, 0.01), (0.5, 1.0))},
}


def main() -> None:
    cases = dict(list(instruments().items())[: 1 if TOY else None])
    errors = {name: np.std(one.result(0, False) - one.scene) for name, one in cases.items()}

    def summary() -> str:
        cells = []
        for name, one in cases.items():
            plain, spots = one.result(), one.spots(0.7, 10)
            gain = 20 * np.log10(errors[name] / np.std(plain - one.scene))
            cells.append(f"{name} {share(one.result(spots) - plain, spots):.0f}% {gain:+.2f} dB")
        return ", ".join(cells)

    print("as they stand:", summary())
    for module, constants in NEIGHBOURS.items():
        for name, values in constants.items():
            for value in values:
                with patch.object(module, name, value):
                    print(f"{name} = {value}:", summary(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
