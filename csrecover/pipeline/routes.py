"""Which files to take, and where each result goes."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.atomic import check_output, check_outside, writing
from csrecover.files.formats import format_of_name, is_folder_format, store_of
from csrecover.files.naming import split_name, split_spec
from csrecover.files.suitability import PHOTO_FORMATS
from csrecover.instrument import Instrument


@dataclass(frozen=True)
class Delivery:
    """The same for every instrument.

    Attributes:
        output: a file or a folder, or None for a name beside each input.
        reference: a clean image to score the result against.
        as_floats: store floats, where the input's type would be kept.
        by_products: for each of the findings' arrays that is to be saved, where.
    """

    output: str | None = None
    force: bool = False
    reference: str | None = None
    plot: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    as_floats: bool = False
    by_products: Mapping[str, Path] = field(default_factory=dict)

    @property
    def side_outputs(self) -> list[Path]:
        return [*([self.plot] if self.plot else []), *self.by_products.values()]


@dataclass(frozen=True)
class Route:
    """One input, as the user wrote it, and its output."""

    source: str
    output: Path


def is_batch(instrument: Instrument, inputs: Sequence[str]) -> bool:
    """In a batch, a bad or finished file does not stop the others."""
    return len(inputs) > 1 or not instrument.is_one_input(inputs[0])


def plan_routes(
    instrument: Instrument, inputs: Sequence[str], delivery: Delivery, companions: Sequence[Path]
) -> list[Route]:
    """One route for each distinct input. An output folder is created if need be."""
    sources = _distinct([one for name in inputs for one in instrument.inputs_of(name, companions)])
    output = delivery.output
    if output is not None and not _holds_results(output, instrument, is_batch(instrument, inputs)):
        return [Route(sources[0], Path(output))]
    routes = []
    for source in sources:
        default = _default_output(instrument, source, delivery.as_floats, len(sources) == 1)
        routes.append(Route(source, default if output is None else Path(output, default.name)))
    # A second run of `restore *.png` is handed the first run's results too.
    results = {route.output.resolve() for route in routes}
    routes = [route for route in routes if Path(route.source).resolve() not in results]
    _refuse_clashes(routes)
    if output is not None:
        for route in routes:
            check_outside(route.output, whole_folders(instrument, route.source))
        with writing(Path(output)):
            Path(output).mkdir(parents=True, exist_ok=True)
        check_output(Path(output) / ".csrecover", force=True)
    return routes


def whole_folders(instrument: Instrument, source: str) -> list[Path]:
    """The folder, if any, whose every file belongs to this input, so that none may be added."""
    path = split_spec(source)[0]
    folder = path if instrument.makes_folder else store_of(path)
    return [folder] if folder else []


def _distinct(sources: list[str]) -> list[str]:
    first: dict[str, str] = {}
    for source in sources:
        first.setdefault(os.path.realpath(source), source)
    return list(first.values())


def _holds_results(output: str, instrument: Instrument, batch: bool) -> bool:
    """Whether -o names a folder to put results in, and not the result itself."""
    if instrument.makes_folder:
        return batch
    is_folder = output.endswith(("/", os.sep)) or os.path.isdir(output)  # noqa: PTH112
    if is_folder and not is_folder_format(Path(output)):
        return True
    if batch and format_of_name(Path(output)):
        raise InputError(
            f"several inputs cannot all go to {output}; give -o a folder, as in -o out/"
        )
    return batch


def _default_output(instrument: Instrument, source: str, as_floats: bool, is_alone: bool) -> Path:
    path, variable = split_spec(source)
    variable = None if is_alone and not instrument.names_variable else variable
    # A folder such as "." has a name of its own.
    path = path.resolve() if path.name in ("", "..") else path
    if instrument.makes_folder:
        return path.resolve().with_name(path.resolve().name + instrument.mark)
    suffix = instrument.suffix_for(source)
    if as_floats and format_of_name(Path(f"x{suffix}")) in PHOTO_FORMATS:
        suffix = ".tif"
    if (store := store_of(path)) and store != path:
        # A part of a store is named as a variable of it, and so its result lies beside the store.
        path, variable = store, f"{path.resolve().relative_to(store)}/{variable or ''}"
        suffix = split_name(store)[1] or suffix
    # Two variables of one file are two results.
    label = "".join(c if c.isalnum() else "_" for c in variable or "").strip("_")
    stem = split_name(path)[0] + (f".{label}" if label else "")
    return path.parent / f"{stem}{instrument.mark}{suffix}"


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
