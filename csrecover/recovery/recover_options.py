"""The options of `recover`, checked once."""

import math
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.method import Method
from csrecover.errors import InputError
from csrecover.recovery.linear import as_numbers
from csrecover.recovery.sparse.penalty import Penalty

if TYPE_CHECKING:
    from csrecover.recovery.options import Options
    from csrecover.recovery.priors.registry import PriorChoice


@dataclass(frozen=True, eq=False)
class RecoverOptions:
    """See `csrecover.recover` for each field. The image priors load only if one is chosen."""

    weight: Any = None
    noise: float | None = None
    prior: "PriorChoice" = None
    shape: tuple[int, ...] | None = None
    nonnegative: bool = False
    debias: bool | None = None
    tol: float = 1e-6
    max_iter: int | None = None
    method: str | Method | None = None
    intercept: bool = False
    _: KW_ONLY
    groups: Any = None
    joint: bool = False
    outliers: bool = False
    full_system: bool = False
    stops_on_objective: bool = False
    keep_details: bool = True
    may_be_waveform: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        _check_numbers(self.noise, self.tol, self.max_iter)
        object.__setattr__(self, "weight", _weight(self.weight))
        object.__setattr__(self, "groups", _labels(self.groups))
        object.__setattr__(self, "shape", _sides(self.shape))
        if self.prior is None:
            # A weight or a kind of support asks for the ℓ1 minimiser.
            is_plain = self.weight is None and self.groups is None and not self.joint
            is_image = len(self.shape or ()) > 1 and is_plain
            object.__setattr__(self, "prior", "patches" if is_image else "l1")
            is_free = self.debias is None and self.max_iter is None and not self.outliers
            is_signal = len(self.shape or ()) == 1 and is_plain and is_free
            object.__setattr__(self, "may_be_waveform", is_signal)
        elif isinstance(self.prior, str) and self.prior != "l1":
            from csrecover.recovery.priors.registry import prior_names

            if self.prior not in (names := ["l1", *prior_names()]):
                raise InputError(
                    f"no prior is named {self.prior!r}; choose from {', '.join(names)}"
                )
        self._check_combination()

    def _check_combination(self) -> None:
        if self.full_system and self.weight is None:
            raise InputError("full_system solves one stated problem; give its weight too")
        needing_l1 = {
            "a weight for each entry": np.ndim(self.weight) > 0,
            "groups": self.groups is not None,
            "joint": self.joint,
            "outliers": self.outliers,
        }
        for name, is_given in needing_l1.items():
            if is_given and self.prior != "l1":
                raise InputError(
                    f'the {self.prior_name} prior cannot take {name}; use prior "l1" if x is sparse'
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
    def is_plain_lasso(self) -> bool:
        """Whether the solver's rounds run on A as it was given, at a stated weight."""
        is_changed = self.intercept or self.outliers or self.full_system
        return self.prior == "l1" and self.weight is not None and not is_changed

    @property
    def refits(self) -> bool:
        return self.weight is None if self.debias is None else bool(self.debias)

    @property
    def prior_name(self) -> str:
        return self.prior if isinstance(self.prior, str) else self.for_images().prior_name

    def check_lengths(self, columns: int) -> None:
        for name, values in (("weight", self.weight), ("groups", self.groups)):
            if np.ndim(values) and np.shape(values) not in ((columns,), self.shape):
                raise InputError(
                    f"A has {columns} columns but {name} has shape {np.shape(values)}; "
                    "give one for each column"
                )
        if isinstance(self.groups, int) and columns % self.groups:
            raise InputError(
                f"A has {columns} columns, which groups of {self.groups} do not divide; "
                "give another size, or a label for each column"
            )

    def penalty(self, columns: int, errors: int) -> Penalty:
        """For A's columns, and then the gross errors, which are ungrouped and weigh typically."""
        weights, labels = np.ones(columns + errors), None
        if np.ndim(self.weight):
            given = weights[:columns] = self.weight.ravel()
            weights[columns:] = np.median(given[given > 0]) if given.any() else 0
        if self.groups is not None:
            labels = np.arange(columns + errors)
            is_size = isinstance(self.groups, int)
            labels[:columns] = labels[:columns] // self.groups if is_size else self.groups.ravel()
            if self.weight is None:
                # Noise pulls a group as hard as the root of its size.
                sizes = np.bincount(labels)[labels]
                weights = np.sqrt(sizes / sizes.max())
        return Penalty.of(weights, labels, bool(self.nonnegative))

    def for_images(self) -> "Options":
        from csrecover.recovery.options import Options

        return Options(
            noise=self.noise,
            prior=self.prior,
            method=self.method,
            nonnegative=bool(self.nonnegative),
            keep_details=self.keep_details,
        )


def _sides(shape: Any) -> tuple[int, ...] | None:
    if shape is None:
        return None
    sides = tuple(shape) if np.iterable(shape) else (shape,)
    if not (1 <= len(sides) <= 3 and all(isinstance(s, Integral) and int(s) > 0 for s in sides)):
        raise InputError(f"shape must be one to three positive whole numbers, not {shape!r}")
    return tuple(map(int, sides))


def _weight(weight: Any) -> float | Array | None:
    if weight is None:
        return None
    if isinstance(weight, str) or not np.iterable(weight):
        if not (isinstance(weight, Real) and 0 < float(weight) < math.inf):
            raise InputError(
                f"weight must be a positive number, not {weight!r}; leave it out to choose"
            )
        return float(weight)
    weights = as_numbers(weight, "weight")
    if weights.dtype.kind == "c":
        raise InputError("weight holds complex numbers; give real ones, zero or more")
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise InputError(
            f"weight[{bad[0]}] is {weights.flat[bad[0]]:g}; give finite weights, zero or more"
        )
    return weights.astype(float)


def _labels(groups: Any) -> Array | int | None:
    """Whole numbers from 0, in place of any whole numbers or names; or the size of a group."""
    if groups is None:
        return None
    if isinstance(groups, Integral) and not isinstance(groups, bool) and int(groups) > 0:
        return int(groups)
    cure = "give each column a label, a whole number or a name"
    try:
        labels = np.asarray(groups)
    except ValueError:
        raise InputError(f"groups holds lists of different lengths; {cure}") from None
    if labels.dtype.kind == "O" and all(isinstance(label, str) for label in labels.flat):
        labels = labels.astype(str)
    if labels.ndim == 0:
        raise InputError(f"groups is {groups!r}; {cure}, or give the size of a group")
    if labels.dtype.kind not in "biufSU":
        raise InputError(f"groups holds values of type {labels.dtype}; {cure}")
    if labels.dtype.kind == "f":
        is_whole = np.isfinite(labels) & (labels == labels.round())
        if not is_whole.all():
            raise InputError(f"groups holds the label {labels[~is_whole][0]:g}; {cure}")
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)


def _check_numbers(noise: Any, tol: Any, max_iter: Any) -> None:
    if noise is not None and not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
        raise InputError(f"noise must be a standard deviation, zero or more, not {noise!r}")
    if not (isinstance(tol, Real) and 0 < float(tol) < math.inf):
        raise InputError(f"tol must be a positive number such as 1e-6, not {tol!r}")
    whole = isinstance(max_iter, Real) and float(max_iter) >= 0 and max_iter % 1 == 0
    if not (max_iter is None or whole):
        raise InputError(f"max_iter must be a whole number, zero or more, not {max_iter!r}")
