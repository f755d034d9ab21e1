"""Options that mean the same in several commands."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from csrecover.errors import InputError


def option(flags: str, metavar: str, text: str, **settings: Any) -> Any:
    """An option that takes a value. Its text states the default."""
    return typer.Option(*flags.split(), metavar=metavar, help=text, show_default=False, **settings)


def numbers(flag: str, text: str | None, kind: type, example: str) -> Any:
    """A tuple, from text such as 64x64 or 0.3,0.1; None if the flag was not given."""
    try:
        return None if text is None else tuple(map(kind, re.split("[x×,]", text.lower())))
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give {example}") from None


def value_or_file(name: str, text: str | None, hint: Any) -> Any:
    """The value of a flag that takes this type or else a file; None if it was not given."""
    import numpy as np

    from csrecover.models.signature import Argument

    return None if text is None else Argument.of(name, hint | np.ndarray).parse(text)


def any_noise(text: str | None) -> Any:
    """The value of `AnyNoise`."""
    return value_or_file("noise", text, float | Literal["photons"])


def _checked_size_limit(limit: float | None) -> float | None:
    if limit is not None and not limit > 0:
        raise InputError(f"--size-limit must be above 0 gigabytes, not {limit}")
    return limit


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


Output = Annotated[
    str | None, option("-o --output", "OUT", "Output file or folder/ (default: beside the input).")
]
Noise = Annotated[
    float | None,
    option("--noise", "SIGMA", "Noise level in the data's units (default: estimated)."),
]
AnyNoise = Annotated[
    str | None,
    option(
        "--noise",
        "SIGMA|FILE|photons",
        "Noise level in the data's units, a file of one for each measurement, or photons for "
        "counts (default: estimated).",
    ),
]
Strength = Annotated[
    float, option("--strength", "S", "Above 1 smooths more, below 1 less (default: 1).")
]
Nonnegative = Annotated[bool, typer.Option("--nonnegative", help="Keep values at or above zero.")]
KeepDetails = Annotated[
    bool,
    typer.Option(
        "--keep-details/--no-keep-details",
        help="Give back small features that the data show and the prior removed (default: yes).",
        show_default=False,
    ),
]
Prior = Annotated[
    str | None,
    option("--prior", "NAME", "patches (default), nonlocal (slower), tv, wavelet or a plugin's."),
]
AnyPrior = Annotated[
    str | None,
    option(
        "--prior",
        "NAME",
        "patches (default for an image with no weight), l1 (default otherwise), nonlocal, tv, "
        "wavelet or a plugin's.",
    ),
]
Reference = Annotated[
    str | None, option("--reference", "CLEAN", "Report PSNR and SSIM against this image.")
]
Workers = Annotated[int | None, option("--workers", "N", "Cores to use (default: all).")]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")
]
Method = Annotated[
    str | None,
    typer.Option(
        "--method", metavar="NAME", help="Solver from `csrecover methods` (default: the fastest)."
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="FIG", help="Draw the result: PNG, PDF, SVG or, for a file, HTML."
    ),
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
FullSystem = Annotated[
    bool,
    typer.Option("--full-system", help="One run on all the unknowns at one weight, as in papers."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per result.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Hide the progress bar.")]
