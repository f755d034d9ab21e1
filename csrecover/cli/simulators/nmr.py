"""An NMR experiment with non-uniform sampling."""

from typing import Annotated

from csrecover.cli.options import option

SIMULATOR = "csrecover.nmr.simulation:simulate_hsqc"
SHARED = ("noise",)
FLAGS = {
    "increments": Annotated[
        int | None, option("--increments", "N", "Make an NMR experiment with N of 256 increments.")
    ],
}
