"""Options that mean the same in several commands."""

from pathlib import Path
from typing import Annotated, Any

import typer

from csrecover.errors import InputError


def option(flags: str, metavar: str, text: str, **settings: Any) -> Any:
    """An option that takes a value. Its text states the default."""
    return typer.Option(*flags.split(), metavar=metavar, help=text, show_default=False, **settings)


def _checked_size_limit(limit: float | None) -> float | None:
    if limit is not None and not limit > 0:
        raise InputError(f"--size-limit must be above 0 gigabytes, not {limit}")
    return limit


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
SizeLimit = Annotated[
    float | None,
    option(
        "--size-limit",
        "GB",
        "Refuse a file that claims more data (default: 2 for PNG, JPEG, BMP and WebP, "
        "100 for TIFF and arrays).",
        callback=_checked_size_limit,
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per result.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Hide the progress bar.")]
