"""The iterating that a result took. A closed form takes none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.engine.method import Method
from csrecover.engine.result import Result
from csrecover.errors import ConvergenceWarning


@dataclass(frozen=True, eq=False)
class Effort:
    """`a + b` is the effort of doing a and then b, and `Effort()` is none at all.

    Attributes:
        failure: why the first iteration that fell short did so, and the cure; or None.
        rows: for each iteration, the evaluations so far and the root-mean-square residual.
        solved: for each kind of equation that the method was given, the most unknowns in one.
    """

    nit: int = 0
    nfev: int = 0
    failure: str | None = None
    rows: tuple[tuple[int, float], ...] = ()
    solved: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, result: Result, method: Method, equation: str, unknowns: int) -> "Effort":
        """One run of the engine. `equation` is what the summary calls it."""
        failure = (
            f"{method.name} did not converge on {equation} ({result.status.replace('_', ' ')}), "
            "so the result may fall short; try another method"
        )
        solved = {equation: unknowns}
        return cls(result.nit, result.nfev, None if result.success else failure, (), solved)

    @classmethod
    def side_by_side(cls, parts: Sequence["Effort"]) -> "Effort":
        """Of independent parts, such as tiles or channels, with the first history among them."""
        total = sum((part.without_history() for part in parts), cls())
        return replace(total, rows=next((part.rows for part in parts if part.rows), ()))

    def __add__(self, later: "Effort") -> "Effort":
        names = {**self.solved, **later.solved}
        return Effort(
            self.nit + later.nit,
            self.nfev + later.nfev,
            self.failure or later.failure,
            (*self.rows, *((self.nfev + nfev, residual) for nfev, residual in later.rows)),
            {name: max(self.solved.get(name, 0), later.solved.get(name, 0)) for name in names},
        )

    def without_history(self) -> "Effort":
        """For work that counts, but whose residuals are not those of the image."""
        return replace(self, rows=())

    @property
    def success(self) -> bool:
        return self.failure is None

    @property
    def history(self) -> Array:
        """`rows` as an array. With no iteration it is one row, of no residual."""
        return np.array(self.rows or [(self.nfev, 0)], float)

    @property
    def equations(self) -> str:
        """What the method solved, in words."""
        parts = [f"{name}, {n:,} unknown{'s' * (n != 1)}" for name, n in self.solved.items()]
        return "; ".join(parts) or "nothing, as every step had a closed form"

    @property
    def message(self) -> str:
        return self.failure or f"solved {self.equations}"

    @property
    def figures(self) -> dict[str, Any]:
        """The fields that every public result has."""
        return {
            name: getattr(self, name) for name in ("success", "message", "nit", "nfev", "history")
        }

    def doubt_if_failed(self) -> None:
        if self.failure:
            doubt(ConvergenceWarning(self.failure))
