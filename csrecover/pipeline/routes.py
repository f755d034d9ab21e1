"""Which files to take, and where each result goes."""

import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.arrays import split_spec
from csrecover.files.atomic import check_output, writing
from csrecover.files.guards import format_of_name, reading
from csrecover.files.suitability import PHOTO_FORMATS
from csrecover.instrument import Instrument
from csrecover.pipeline.delivery import Delivery


@dataclass(frozen=True)
class Route:
    """One input, as the user wrote it, and its output."""

    source: str
    output: Path


def is_batch(instrument: Instrument, inputs: Sequence[str]) -> bool:
    """In a batch, a bad or finished file does not stop the others."""
    return len(inputs) > 1 or _listed(instrument, inputs[0]) is not None


def plan_routes(
    instrument: Instrument, inputs: Sequence[str], delivery: Delivery, companions: Sequence[Path]
) -> list[Route]:
    """One route for each distinct input. An output folder is created if need be."""
    sources = _distinct([one for name in inputs for one in _expand(instrument, name, companions)])
    output = delivery.output
    if output is not None and not _names_folder(output, is_batch(instrument, inputs)):
        return [Route(sources[0], Path(output))]
    routes = []
    for source in sources:
        folder = _named(source)[0].parent if output is None else Path(output)
        routes.append(Route(source, folder / _output_name(instrument, source, delivery.as_floats)))
    # A second run of `restore *.png` is handed the first run's results too.
    results = {route.output.resolve() for route in routes}
    routes = [route for route in routes if Path(route.source).resolve() not in results]
    _refuse_clashes(routes)
    if output is not None:
        with writing(Path(output)):
            Path(output).mkdir(parents=True, exist_ok=True)
        check_output(Path(output) / ".csrecover", force=True)
    return routes


def _listed(instrument: Instrument, name: str) -> list[Path] | None:
    """The inputs in a folder; None for a file, or for a folder that is itself one input."""
    if not os.path.isdir(name):  # noqa: PTH112 (Path's can raise)
        return None
    with reading(Path(name), "folder"):
        found = instrument.inputs_in(Path(name))
    return None if found == [Path(name)] else found


def _expand(instrument: Instrument, name: str, companions: Sequence[Path]) -> list[str]:
    listed = _listed(instrument, name)
    if listed is None:
        return [name]
    folder, others, mark = Path(name), {path.resolve() for path in companions}, instrument.mark
    found = [one for one in listed if f".{mark}." not in one.name and one.resolve() not in others]
    if not found:
        raise InputError(
            f"{folder} holds no file of a kind that can be {mark}; "
            "name the files, or the folder that they are in"
        )
    inner = [e for e in folder.glob("[!.]*") if e.is_dir() and e not in found]
    if any(any(entry.glob("*")) and not any(entry.glob(f"*.{mark}.*")) for entry in inner):
        warnings.warn(f"the folders inside {folder} are not searched; name them too", stacklevel=2)
    return list(map(str, found))


def _distinct(sources: list[str]) -> list[str]:
    first: dict[str, str] = {}
    for source in sources:
        first.setdefault(os.path.realpath(source), source)
    return list(first.values())


def _names_folder(output: str, batch: bool) -> bool:
    if output.endswith(("/", os.sep)) or os.path.isdir(output):  # noqa: PTH112
        return True
    if batch and format_of_name(Path(output)):
        raise InputError(
            f"several inputs cannot all go to {output}; give -o a folder, as in -o out/"
        )
    return batch


def _named(source: str) -> tuple[Path, str | None]:
    """The path and the variable. A folder such as "." gets its own name."""
    path, variable = split_spec(source)
    return (path.resolve() if path.name in ("", "..") else path), variable


def _output_name(instrument: Instrument, source: str, as_floats: bool) -> str:
    path, variable = _named(source)
    stem, suffix = path.stem, instrument.suffix_for(source)
    if stem.lower().endswith(".ome"):
        stem, suffix = stem[:-4], stem[-4:] + suffix
    if as_floats and format_of_name(Path(f"x{suffix}")) in PHOTO_FORMATS:
        suffix = ".tif"
    # Two variables of one file are two results.
    label = "".join(c if c.isalnum() else "_" for c in variable or "").strip("_")
    return f"{stem}{'.' + label if label else ''}.{instrument.mark}{suffix}"


def _refuse_clashes(routes: list[Route]) -> None:
    taken: dict[str, Route] = {}
    for route in routes:
        name = str(route.output.resolve())
        # Elsewhere, file systems usually ignore case.
        other = taken.setdefault(name if sys.platform == "linux" else name.casefold(), route)
        if other is not route:
            raise InputError(
                f"{other.source} and {route.source} would both be written to {route.output}; "
                "rename one, or send them to separate folders"
            )
