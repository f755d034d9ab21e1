"""The options of `recover`, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from csrecover.engine.method import Method
from csrecover.errors import InputError

if TYPE_CHECKING:
    from csrecover.recovery.images.options import Options
    from csrecover.recovery.priors.registry import PriorChoice


@dataclass(frozen=True, eq=False)
class RecoverOptions:
    """See `csrecover.recover` for each field. The image priors load only if one is chosen."""

    weight: float | None = None
    noise: float | None = None
    prior: "PriorChoice" = None
    shape: tuple[int, ...] | None = None
    nonnegative: bool = False
    debias: bool | None = None
    tol: float = 1e-6
    max_iter: int | None = None
    method: str | Method | None = None
    intercept: bool = False

    def __post_init__(self) -> None:
        _check_numbers(self.weight, self.noise, self.tol, self.max_iter)
        object.__setattr__(self, "shape", _sides(self.shape))
        if self.prior is None:
            # A weight asks for the ℓ1 minimiser.
            is_image = len(self.shape or ()) > 1 and self.weight is None
            object.__setattr__(self, "prior", "patches" if is_image else "l1")
        elif isinstance(self.prior, str) and self.prior != "l1":
            from csrecover.recovery.priors.registry import prior_names

            if self.prior not in (names := ["l1", *prior_names()]):
                raise InputError(
                    f"no prior is named {self.prior!r}; choose from {', '.join(names)}"
                )
        if self.weight is not None and not self.is_sparse:
            raise InputError(
                f"the {self.prior_name} prior sets its weights from the noise; give noise in "
                'place of weight, or use prior "l1" or "wavelet"'
            )
        if self.prior == "wavelet" and self.weight is not None and self.nonnegative:
            raise InputError(
                "the wavelet prior cannot take both weight and nonnegative; "
                'leave one out, or use prior "l1"'
            )

    @property
    def is_sparse(self) -> bool:
        """Whether x minimises an ℓ1 objective, and so has a duality gap."""
        return self.prior == "l1" or (self.prior == "wavelet" and self.weight is not None)

    @property
    def refits(self) -> bool:
        return self.weight is None if self.debias is None else bool(self.debias)

    @property
    def prior_name(self) -> str:
        return self.prior if isinstance(self.prior, str) else self.for_images().prior_name

    def for_images(self) -> "Options":
        from csrecover.recovery.images.options import Options

        return Options(self.noise, 1.0, self.prior, self.method, bool(self.nonnegative))


def _sides(shape: Any) -> tuple[int, ...] | None:
    if shape is None:
        return None
    sides = tuple(shape) if np.iterable(shape) else (shape,)
    if not (1 <= len(sides) <= 3 and all(isinstance(s, Integral) and int(s) > 0 for s in sides)):
        raise InputError(f"shape must be one to three positive whole numbers, not {shape!r}")
    return tuple(map(int, sides))


def _check_numbers(weight: Any, noise: Any, tol: Any, max_iter: Any) -> None:
    if weight is not None and not (isinstance(weight, Real) and 0 < float(weight) < math.inf):
        raise InputError(
            f"weight must be a positive number, not {weight!r}; leave it out to choose"
        )
    if noise is not None and not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
        raise InputError(f"noise must be a standard deviation, zero or more, not {noise!r}")
    if not (isinstance(tol, Real) and 0 < float(tol) < math.inf):
        raise InputError(f"tol must be a positive number such as 1e-6, not {tol!r}")
    whole = isinstance(max_iter, Real) and float(max_iter) >= 0 and max_iter % 1 == 0
    if not (max_iter is None or whole):
        raise InputError(f"max_iter must be a whole number, zero or more, not {max_iter!r}")
