"""Options that mean the same in several commands."""

from pathlib import Path
from typing import Annotated

import typer

Method = Annotated[
    str | None,
    typer.Option(
        "--method", metavar="NAME", help="Solver from `csrecover methods` (default: the fastest)."
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FIG", help="Draw the result in this PNG, PDF or SVG file."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per result.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Hide the progress bar.")]
