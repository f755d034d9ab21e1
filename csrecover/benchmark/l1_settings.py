"""What a user may set in the ℓ1 experiments, so as to repeat a paper's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.benchmark.suite import Suite
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.methods.solve import check_stopping
from csrecover.progress import Progress
from csrecover.recovery.sparse.result import Recovery

# The rules for stopping: what is measured, and its customary tolerance.
STOPS = {"gap": ("duality gap", 1e-6), "objective": ("change of the objective", 1e-5)}
SMALLEST_SIZE = 16


@dataclass(frozen=True)
class L1Settings:
    """None leaves a setting to the experiment.

    Attributes:
        sizes: the lengths of the signals, or the numbers of pixels of square images.
        weight: a number, or text such as "0.5%" for a share of the weight that gives zero.
        stop: "gap", or "objective" for its relative change, which implies the full system.
    """

    sizes: Sequence[int] = ()
    spikes: int | None = None
    weight: float | str | None = None
    tol: float | None = None
    max_iter: int | None = None
    stop: str | None = None
    full_system: bool = False

    def __post_init__(self) -> None:
        if self.spikes is not None and not (isinstance(self.spikes, Integral) and self.spikes > 0):
            raise InputError(f"--spikes is {self.spikes}; give a whole number, at least 1")
        if self.stop not in (None, *STOPS):
            raise InputError(f"--stop is {self.stop!r}; choose {' or '.join(STOPS)}")
        if self.weight is not None:
            self.weight_for(1.0)

    @property
    def poses_a_problem(self) -> bool:
        """Whether anything is set that only an ℓ1 problem has."""
        return self.full_system or any(one is not None for one in (self.weight, self.stop))

    @property
    def tolerance(self) -> float:
        return STOPS[self.stop or "gap"][1] if self.tol is None else self.tol

    @property
    def is_full(self) -> bool:
        return self.full_system or self.stop == "objective"

    @property
    def rule(self) -> str:
        """In words: how a run stops, and which kind of counts it gives."""
        tolerance = f"{self.tolerance:g}".replace("e-0", "e-")
        kind = (
            "Counts are of one run on the full system, as in the papers"
            if self.is_full
            else "Counts are of working sets with continuation, unlike printed ones; "
            "--full-system gives those"
        )
        return f"to a relative {STOPS[self.stop or 'gap'][0]} of {tolerance}. {kind}"

    def with_defaults(self, **defaults: Any) -> "L1Settings":
        """Checked, and with these values wherever none was set."""
        filled = replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})
        check_stopping(filled.tolerance, 0.0, 2, filled.max_iter or 0, None)
        if not filled.tolerance > 0:
            raise InputError("--tol is 0; give a positive number such as 1e-6")
        if small := [size for size in self.sizes if size < SMALLEST_SIZE]:
            raise InputError(f"--size is {small[0]}; give at least {SMALLEST_SIZE}")
        return filled

    def weight_for(self, largest: float) -> float:
        """Given the weight from which the minimiser is zero."""
        text = str(self.weight).strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(
                f"--weight is {text!r}; give a positive number, or a share of the largest "
                "weight such as 0.5%"
            )
        return number / 100 * (largest or 1.0) if text.endswith("%") else number

    def solve(
        self,
        A: Any,
        b: Array,
        weight: float,
        method: str | Method | None,
        progress: Progress | None,
        **model: Any,
    ) -> Recovery:
        from csrecover.recovery.recover import recover_with
        from csrecover.recovery.recover_options import RecoverOptions

        options = RecoverOptions(
            weight=weight,
            tol=self.tolerance,
            max_iter=self.max_iter,
            method=method,
            full_system=self.is_full,
            stops_on_objective=self.stop == "objective",
            **model,
        )
        return recover_with(A, np.asarray(b), options, None, progress)


@dataclass(frozen=True, eq=False, kw_only=True)
class L1Suite(Suite):
    """A suite that `remade` builds again for other settings."""

    remade: Callable[[L1Settings], Suite]
