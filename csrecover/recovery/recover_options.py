"""The options of `recover`, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.result import Iterate
from csrecover.errors import InputError
from csrecover.recovery.layout import MOST_AXES, ImageLayout, check_letters
from csrecover.recovery.linear import as_numbers
from csrecover.recovery.operators.user import as_shape
from csrecover.recovery.options import Options
from csrecover.recovery.sparse.penalty import Penalty


@dataclass(frozen=True, eq=False, kw_only=True)
class RecoverOptions(Options):
    """See `csrecover.recover` for each field.

    Attributes:
        deviations: where `noise` goes if it is an array, so that `noise` stays a number or None.
        counts_photons: likewise, if it is "photons".
    """

    weight: Any = None
    shape: tuple[int, ...] | None = None
    axes: str | None = None
    real: bool = False
    debias: bool | None = None
    tol: float = 1e-6
    max_iter: int | None = None
    intercept: bool = False
    groups: Any = None
    joint: bool = False
    outliers: bool = False
    full_system: bool = False
    callback: Callable[[Iterate], object] | None = None
    deviations: Array | None = None
    counts_photons: bool = False

    def __post_init__(self) -> None:
        for name, value in {
            **_noise_fields(self.noise),
            "weight": _weight(self.weight),
            "groups": _labels(self.groups),
            "shape": _sides(self.shape),
        }.items():
            object.__setattr__(self, name, value)
        super().__post_init__()
        _check_numbers(self.tol, self.max_iter)
        if self.axes is not None:
            check_letters(self.axes)
        if not (self.callback is None or callable(self.callback)):
            kind = type(self.callback).__name__
            raise InputError(f"callback must be callable or None, not {kind}")
        self._check_combination()

    def _check_prior(self) -> None:
        if self.prior is None or (isinstance(self.prior, str) and self.prior == "l1"):
            return
        from csrecover.recovery.priors.registry import prior_names

        names = ["l1", *prior_names()] if isinstance(self.prior, str) else None
        if names and self.prior not in names:
            raise InputError(f"no prior is named {self.prior!r}; choose from {', '.join(names)}")
        super()._check_prior()

    def _check_combination(self) -> None:
        if self.full_system and self.weight is None:
            raise InputError("full_system solves one stated problem; give its weight too")
        needing_l1 = {
            "a weight for each entry": np.ndim(self.weight) > 0,
            "groups": self.groups is not None,
            "joint": self.joint and self.is_sparse,
            "outliers": self.outliers and self.is_sparse,
        }
        for name, is_given in needing_l1.items():
            if is_given and self.prior_name != "l1":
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
    def has_image_shape(self) -> bool:
        return len(self.shape or ()) > 1

    @property
    def prior_name(self) -> str:
        """By default, a weight or groups ask for the ℓ1 minimiser, whatever the shape."""
        is_image = self.has_image_shape and self.weight is None and self.groups is None
        return super().prior_name if self.prior is not None or is_image else "l1"

    @property
    def may_be_waveform(self) -> bool:
        """Whether x has one axis, and no option says that it is sparse."""
        unset = self.prior, self.weight, self.groups, self.debias, self.max_iter
        is_free = all(one is None for one in unset) and not (self.joint or self.outliers)
        return len(self.shape or ()) == 1 and is_free

    @property
    def is_real(self) -> bool:
        return bool(self.real or self.nonnegative)

    @property
    def is_sparse(self) -> bool:
        """Whether x minimises an ℓ1 objective, and so has a duality gap."""
        if callable(self.prior):
            return False
        return self.prior_name == "l1" or (self.prior == "wavelet" and self.weight is not None)

    @property
    def has_equal_noise(self) -> bool:
        return self.deviations is None and not self.counts_photons

    @property
    def is_plain_lasso(self) -> bool:
        """Whether the solver's rounds run on A as it was given, at a stated weight."""
        is_changed = self.intercept or self.outliers or self.full_system or not self.has_equal_noise
        return self.prior_name == "l1" and self.weight is not None and not is_changed

    @property
    def refits(self) -> bool:
        return self.weight is None if self.debias is None else bool(self.debias)

    def layout(self, several: tuple[int, ...] = ()) -> ImageLayout:
        """Of x. `several` holds the number of signals if b has a column for each.

        Those lie along a last axis, of channels unless `axes` has one more letter for it.
        """
        assert self.shape is not None
        if not several or len(self.axes or "") == len(self.shape) + 1:
            return ImageLayout.of((*self.shape, *several), self.axes)
        own = ImageLayout.of(self.shape, self.axes).axes
        spare = next(letter for letter in "CSTZ" if letter not in own)
        return ImageLayout.of((*self.shape, *several), own + spare)

    def check_lengths(self, columns: int) -> None:
        if self.shape is None and self.axes is not None:
            raise InputError("axes names the axes of x, whose shape is unknown; give shape too")
        if self.shape is not None and math.prod(self.shape) != columns:
            raise InputError(
                f"shape {self.shape} holds {math.prod(self.shape)} values but A has {columns} "
                "columns; make them equal"
            )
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
                # The gradient of noise on a group grows as the root of the group's size.
                sizes = np.bincount(labels)[labels]
                weights = np.sqrt(sizes / sizes.max())
        return Penalty.of(weights, labels, bool(self.nonnegative))


def _sides(shape: Any) -> tuple[int, ...] | None:
    sides = None if shape is None else as_shape(shape)
    if sides and len(sides) > MOST_AXES:
        raise InputError(f"shape has {len(sides)} axes; give at most {MOST_AXES}")
    return sides


def _noise_fields(noise: Any) -> dict[str, Any]:
    """Sorts what was given as `noise` into the fields that hold it."""
    if isinstance(noise, str):
        if noise != "photons":
            raise InputError(
                f"noise is {noise[:20]!r}; give a standard deviation, an array of them, "
                'or "photons"'
            )
        return {"noise": None, "counts_photons": True}
    if not (np.iterable(noise) or isinstance(noise, np.ndarray)):
        return {}
    deviations = as_numbers(noise, "noise")
    if deviations.ndim == 0:
        return {"noise": deviations.item()}
    if deviations.dtype.kind == "c":
        raise InputError("noise holds complex numbers; give the deviation of each complex value")
    if (bad := np.flatnonzero(~(np.isfinite(deviations) & (deviations > 0)))).size:
        raise InputError(
            f"noise[{bad[0]}] is {deviations.flat[bad[0]]:g}; give finite deviations above zero"
        )
    return {"noise": None, "deviations": deviations.astype(float)}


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


def _check_numbers(tol: Any, max_iter: Any) -> None:
    if not (isinstance(tol, Real) and 0 < float(tol) < math.inf):
        raise InputError(f"tol must be a positive number such as 1e-6, not {tol!r}")
    whole = isinstance(max_iter, Real) and float(max_iter) >= 0 and max_iter % 1 == 0
    if not (max_iter is None or whole):
        raise InputError(f"max_iter must be a whole number, zero or more, not {max_iter!r}")
