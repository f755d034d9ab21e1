"""The seam between the pipeline and the instruments.

An instrument knows one kind of data: it opens a file, says what the result will look like, and
divides the work into parts. The pipeline runs the parts, wherever it likes, and writes the file.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.files import naming
from csrecover.files.picture import Picture
from csrecover.files.raw import Region
from csrecover.progress import Progress
from csrecover.recovery.check.figures import Agreement
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import pooled_noise
from csrecover.recovery.options import Options
from csrecover.recovery.priors.registry import PriorChoice
from csrecover.recovery.reconstruct import Solution

# Makes a picture's values readable where the parts will run: loads them, or puts them on disk.
Stager: TypeAlias = Callable[[Picture], Picture]
Void: TypeAlias = Callable[[Region], Array] | None


@dataclass(frozen=True, eq=False)
class Findings:
    """All that some work came to, but for the values.

    Attributes:
        missing: how many of the `size` data were not measured.
        counts: further numbers of pixels, by JSON key. Those of a file's parts are added.
        facts: numbers and words, by JSON key. A file reports the median, or each distinct word.
        arrays: small by-products, such as a kernel, to be drawn or saved.
        spots: where each detail lies along the spatial axes of the part, for a figure.
        notes: advice for the summary.
        doubts: warnings that are still to be given.
        pieces: parts of by-products too large to draw, which `Recording.by_products` assembles.
    """

    effort: Effort
    noise: float
    size: int = 0
    missing: int = 0
    counts: Mapping[str, int] = field(default_factory=dict)
    facts: Mapping[str, float | str] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)
    spots: tuple[tuple[int, ...], ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[Warning, ...] = ()
    pieces: tuple[Any, ...] = ()
    check: Agreement = field(default_factory=Agreement)

    @classmethod
    def of(cls, solution: Solution, **others: Any) -> "Findings":
        spots = tuple(map(tuple, solution.spots.tolist()))
        counts = {**others.pop("counts", {}), "details": len(spots)}
        others.setdefault("check", solution.check)
        return cls(solution.effort, float(solution.noise), counts=counts, spots=spots, **others)

    @classmethod
    def joined(cls, parts: Sequence["Findings"]) -> "Findings":
        """As one piece of work, with the mean noise power, and the first history and arrays."""
        counts: Counter[str] = Counter()
        for part in parts:
            counts.update(part.counts)
        keys = dict.fromkeys(key for part in parts for key in part.facts)
        return cls(
            effort=Effort.side_by_side([part.effort for part in parts]),
            noise=pooled_noise([part.noise for part in parts]),
            size=sum(part.size for part in parts),
            missing=sum(part.missing for part in parts),
            counts=dict(counts),
            facts={key: _typical([p.facts[key] for p in parts if key in p.facts]) for key in keys},
            arrays=parts[0].arrays,
            spots=tuple(spot for part in parts for spot in part.spots),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            doubts=tuple({str(one): one for part in parts for one in part.doubts}.values()),
            pieces=tuple(piece for part in parts for piece in part.pieces),
            check=Agreement.joined([part.check for part in parts]),
        )


def _typical(values: list[Any]) -> float | str:
    if isinstance(values[0], str):
        return ", ".join(dict.fromkeys(word for value in values for word in value.split(", ")))
    return values[0] if len(set(values)) == 1 else float(np.median(values))


@dataclass(frozen=True, eq=False)
class Part:
    """Work that fills `region` of the result's `picture`-th picture, and needs no other part.

    `work` reads its own data and can be pickled. It returns floats and its findings; or values to
    be copied as they are, and None. The doubts that it raises are carried home. If the part is
    `lazy`, both are Dask arrays, and the findings have one item for each block. `void` says which
    values of a region are to be the layout's no-data value.
    """

    region: Region
    work: Callable[[Progress | None], tuple[Any, Any]]
    picture: int = 0
    lazy: bool = False
    void: Void = None


class Marks(NamedTuple):
    """For a figure: what was `missing`, all that was `filled`, and any uneven `times`."""

    missing: Array | None = None
    filled: Array | None = None
    times: Array | None = None


class Recording(ABC):
    """An input that has been opened and checked.

    Attributes:
        layouts: the pictures of the result: shapes, types and metadata, over `blank` values.
        in_pieces: whether the parts should run as separate tasks, and be written as they end.
        writes_itself: whether `write` stores the result, and not the output's format. The layouts
            are then only the arrays that the parts fill.
        threads_blas: whether its time goes to large matrix products, so that BLAS should have the
            cores when the input is run alone.
    """

    layouts: list[Picture]
    in_pieces: bool
    writes_itself: bool = False
    threads_blas: bool = False

    def staged(self, stage: Stager) -> Self:
        """The recording with any picture that the parts will read passed through `stage`."""
        return self

    @abstractmethod
    def parts(self) -> list[Part]:
        """Together they fill every layout."""

    @abstractmethod
    def before(self, region: Region) -> Array:
        """What a region of the first layout looks like without this work, for comparisons."""

    def marks(self, region: Region) -> Marks:
        """Of a region of one signal."""
        return Marks()

    def by_products(self, findings: Findings) -> Mapping[str, Picture]:
        """Those that are to be saved, and are not among the findings' arrays."""
        return {}

    def write(self, path: Path, results: list[Array]) -> Mapping[str, Any]:
        """Store the filled layouts atomically, and return any further keys for the JSON."""
        raise NotImplementedError

    def draw(self, path: Path, result: Array, findings: Findings) -> bool:
        """Save a figure of its own for `--plot`, or return False for the usual comparison."""
        return False

    def figures(self, findings: Findings) -> Mapping[str, Any]:
        """Keys of the JSON to add or replace. A value of None removes the key."""
        return {}

    def summary(self, figures: Mapping[str, Any]) -> Mapping[str, str | None]:
        """Rows of the summary to add or replace. A value of None removes the row."""
        return {}


def blank(shape: Sequence[int], dtype: Any) -> Array:
    """Values for a layout, which take no memory."""
    return np.broadcast_to(np.zeros((), dtype), shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class Instrument(ABC):
    """What the user asked for, the same for every input of a run. It can be pickled.

    Attributes:
        mark: goes into the name of a result, as ".restored" does.
        companion_fields: the fields that name files to be read besides the input, or hold None.
        makes_folder: whether each input and each result is a folder that has no suffix.
        has_page: whether `--plot` can be an HTML page.
        names_variable: whether the result of a lone `file.mat:b` has "b" in its name.
        size_limit: the gigabytes that a file may claim.
    """

    mark: ClassVar[str]
    companion_fields: ClassVar[tuple[str, ...]] = ()
    makes_folder: ClassVar[bool] = False
    has_page: ClassVar[bool] = True
    names_variable: ClassVar[bool] = True

    options: Options
    size_limit: float | None = None

    @abstractmethod
    def open(self, source: str, output: Path) -> Recording:
        """Make every check that needs no solving. The layouts may suit the format of `output`."""

    def is_one_input(self, name: str) -> bool:
        """False for a folder that stands for a batch."""
        return naming.is_one_input(name)

    def inputs_of(self, name: str, excluded: Collection[Path]) -> list[str]:
        """The name itself, or the inputs in the folder of that name."""
        return [name] if self.is_one_input(name) else naming.inputs_of(name, self.mark, excluded)

    @abstractmethod
    def suffix_for(self, source: str) -> str:
        """The suffix of a result that the user has not named. A bad file is not refused here."""

    @property
    def before_title(self) -> str:
        """What a figure calls `Recording.before`."""
        return "before"

    @property
    def plugins(self) -> list[str]:
        """The packages that a cluster's workers need for it, besides the method and the prior."""
        return []

    @property
    def companions(self) -> dict[str, str]:
        return {name: spec for name in self.companion_fields if (spec := getattr(self, name))}

    def portable(self) -> Self:
        """For a cluster's workers, which have working folders of their own."""
        absolute: dict[str, Any] = {k: str(Path(v).absolute()) for k, v in self.companions.items()}
        return replace(self, **absolute)


class Simulation(ABC):
    """Data made from a known `truth`, whose intensities reach `peak`, for comparing methods."""

    truth: Array
    peak: float

    @property
    def channel_axis(self) -> int | None:
        return None

    @property
    def before_is_scaled(self) -> bool:
        """Whether `before` is in the units of the truth, so that it can be scored."""
        return True

    @abstractmethod
    def before(self) -> tuple[str, Array]:
        """A title, and what the data show without this work."""

    @abstractmethod
    def repair(
        self, method: str | Method | None, prior: PriorChoice, progress: Progress | None
    ) -> Any:
        """A result with `image`, `success`, `noise`, `nit`, `nfev` and `history`."""

    @abstractmethod
    def files(self) -> dict[str, Callable[[Path], None]]:
        """The inputs of the instrument's command: the end of each name, and what writes it."""


# Takes a clean, upright picture, or None for a phantom of its own, and a seed.
Simulator: TypeAlias = Callable[[Picture | None, int], Simulation]
