"""A tomographic scan of a picture or of a phantom."""

from typing import Annotated

from csrecover.cli.options import option

SIMULATOR = "csrecover.ct.simulation:simulate_scan"
SHARED = ("noise",)
FLAGS = {
    "views": Annotated[int | None, option("--views", "N", "Make a tomography scan.")],
}
