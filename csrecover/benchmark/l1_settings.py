"""What a user may set in the ℓ1 experiments, so as to repeat a paper's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

from csrecover.benchmark.suite import Suite
from csrecover.errors import InputError
from csrecover.methods.solve import check_stopping


class StoppingRule(NamedTuple):
    measure: str
    customary_tol: float


STOPS = {
    "gap": StoppingRule("duality gap", 1e-6),
    "objective": StoppingRule("change of the objective", 1e-5),
    "residual": StoppingRule("residual ‖F‖/‖Aᵀb‖", 1e-5),
}
# Unknowns. A quarter as many measurements must still make a matrix.
SMALLEST_SIZE = 16
# Iterations that a run in a suite may take. Chosen by hand.
ITERATION_LIMIT = 5000
# The weight of Xiao and Zhu's experiment as later papers run it, as a share of ‖Aᵀb‖∞.
SIGNAL_WEIGHT = "0.5%"
# For wavelets ‖Aᵀb‖∞ comes from the image's mean, far above its details. Chosen by hand.
IMAGE_WEIGHT = "0.02%"


@dataclass(frozen=True)
class L1Settings:
    """None leaves a setting to the experiment.

    Attributes:
        sizes: the lengths of the signals, or the numbers of pixels of square images.
        weight: a number, or text such as "0.5%" for a share of the weight that gives zero.
        stop: a key of `STOPS`. All but "gap" imply the full system.
        continuation: reach the weight through larger ones. It implies the full system too.
        has_baseline: a baseline works on all the unknowns, so the methods beside it must as well.
    """

    sizes: Sequence[int] = ()
    spikes: int | None = None
    weight: float | str | None = None
    tol: float | None = None
    max_iter: int | None = None
    stop: str | None = None
    full_system: bool = False
    continuation: bool = False
    has_baseline: bool = False

    def __post_init__(self) -> None:
        if self.spikes is not None and not (isinstance(self.spikes, Integral) and self.spikes > 0):
            raise InputError(f"--spikes is {self.spikes}; give a whole number, at least 1")
        if self.stop not in (None, *STOPS):
            raise InputError(f"--stop is {self.stop!r}; choose gap or objective, or residual")
        if self.weight is not None:
            self.weight_for(1.0)

    @property
    def poses_a_problem(self) -> bool:
        """Whether anything is set that only an ℓ1 problem has."""
        return self.is_full or any(one is not None for one in (self.weight, self.stop))

    @property
    def tolerance(self) -> float:
        return STOPS[self.stop or "gap"].customary_tol if self.tol is None else self.tol

    @property
    def is_full(self) -> bool:
        is_implied = self.continuation or self.has_baseline or self.stop not in (None, "gap")
        return self.full_system or is_implied

    @property
    def rule(self) -> str:
        """In words: how a run stops, and which kind of counts it gives."""
        tolerance = f"{self.tolerance:g}".replace("e-0", "e-")
        if self.continuation:
            kind = "Counts are of the full system with continuation, over all its weights"
        elif self.is_full:
            kind = "Counts are of one run on the full system, as in the papers"
        else:
            kind = (
                "Counts are of working sets with continuation, unlike printed ones; "
                "--full-system gives those"
            )
        return f"to a relative {STOPS[self.stop or 'gap'].measure} of {tolerance}. {kind}"

    def with_defaults(self, **defaults: Any) -> "L1Settings":
        """Checked, and with these values wherever none was set."""
        filled = replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})
        check_stopping(filled.tolerance, 0.0, 2, filled.max_iter or 0, None)
        if not filled.tolerance > 0:
            raise InputError("--tol is 0; give a positive number such as 1e-6")
        if small := [size for size in self.sizes if size < SMALLEST_SIZE]:
            raise InputError(f"--size is {small[0]}; give at least {SMALLEST_SIZE}")
        return filled

    def for_wavelets(self, **defaults: Any) -> "L1Settings":
        """`with_defaults` for an image.

        On the full system its gap falls so slowly that the default would take an hour. So the
        flags that merely imply that system also change the default rule.
        """
        if (self.has_baseline or self.continuation) and self.tol is None:
            defaults["stop"] = "residual"
        return self.with_defaults(**{"weight": IMAGE_WEIGHT, **defaults})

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


@dataclass(frozen=True, eq=False, kw_only=True)
class SizedSuite(Suite):
    """A suite that `remade` builds again for other sizes."""

    remade: Callable[[L1Settings], Suite]


class L1Suite(SizedSuite):
    """One that also takes the other settings."""
