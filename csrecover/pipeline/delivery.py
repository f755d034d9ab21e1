"""Where results go, and where the work runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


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
