"""What became of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `csrecover --help` imports this module, and must not wait for NumPy.
    from csrecover.instrument import Findings


@dataclass(frozen=True, eq=False)
class FileResult:
    """The outcome of `restore_file`. Each key of the command's JSON is an attribute.

    So is `kernel`: the one that was used, or None.
    """

    output: Path
    figures: Mapping[str, Any]
    arrays: Mapping[str, Any] = field(repr=False)

    def __getattr__(self, name: str) -> Any:
        # Unpickling asks for attributes before there are any.
        for values in map(vars(self).get, ("figures", "arrays")):
            if name in (values or ()):
                return values[name]  # type: ignore[index]
        raise AttributeError(f"this result has no {name!r}")


@dataclass(frozen=True, eq=False)
class Written:
    """A file that was written.

    Attributes:
        figures: what the JSON holds.
        noise_range: the least and the greatest level among the parts.
        layout: the result's shape, type and axes, in words.
        failure: why a plot or a by-product could not be written beside it.
        rows: what the instrument adds to the summary, or with None takes from it.
    """

    figures: Mapping[str, Any]
    findings: "Findings"
    noise_range: tuple[float, float]
    layout: str
    failure: str | None = None
    rows: Mapping[str, str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Failure:
    """A file of a batch that could not be done."""

    message: str


@dataclass(frozen=True)
class Skipped:
    """A file of a batch whose output was already there."""


Ending = Written | Failure | Skipped
