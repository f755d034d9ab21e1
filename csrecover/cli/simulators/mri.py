"""An MRI scan of a picture or of a phantom."""

from typing import Annotated

from csrecover.cli.options import option

SIMULATOR = "csrecover.mri.simulation:simulate_mri"
SHARED = ("noise", "sample")
FLAGS = {
    "coils": Annotated[int | None, option("--coils", "N", "Make an MRI scan with N coils.")],
    "spokes": Annotated[int | None, option("--spokes", "N", "Make a radial MRI scan.")],
    "frames": Annotated[int | None, option("--frames", "N", "Make a moving MRI scan.")],
}
