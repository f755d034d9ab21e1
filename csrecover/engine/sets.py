"""Closed convex sets. Calling one projects a point onto it."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.step import Vector, length
from csrecover.errors import InputError

Projection: TypeAlias = Callable[[Vector], Vector]
# Subtracting numbers this many times as large as their difference loses two digits, at most.
_HARMLESS_CANCELLATION = 100


def _bound(value: ArrayLike | None, absent: float, name: str) -> Vector:
    bound = np.array(absent if value is None else value)
    if bound.dtype.kind not in "iuf" or np.isnan(bound).any():
        raise InputError(f"{name} must be real numbers, or None for no bound")
    return bound.astype(float)


def _fitted(values: Vector, x: Vector, name: str) -> Vector:
    try:
        np.broadcast_to(values, x.shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape} but x has shape {x.shape}; give one number, "
            "or one for each entry of x"
        ) from None
    return values.astype(np.result_type(x.dtype, np.float32), copy=False)


def _real(x: ArrayLike, name: str) -> Vector:
    if np.iscomplexobj(x):
        raise InputError(f"{name} cannot bound complex numbers; use Ball or your own projection")
    return np.asarray(x)


class Box:
    """lower ≤ x ≤ upper, entry by entry. A bound is a number, an array, or None for no bound.

    Like the other sets, it is called with x and returns the nearest member.

    Examples:
        >>> Box(0, 1)(np.array([-2, 0.5, 3]))
        array([0. , 0.5, 1. ])
    """

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower = _bound(lower, -np.inf, "Box's lower")
        self.upper = _bound(upper, np.inf, "Box's upper")
        try:
            empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        except ValueError:
            raise InputError(
                f"Box's bounds have shapes {self.lower.shape} and {self.upper.shape}; "
                "make them the same"
            ) from None
        if empty.any():
            raise InputError("the Box is empty; make each lower bound at most its upper bound")

    def __call__(self, x: ArrayLike) -> Vector:
        x = _real(x, "Box")
        return np.clip(
            x, _fitted(self.lower, x, "Box's lower"), _fitted(self.upper, x, "Box's upper")
        )

    def __repr__(self) -> str:
        return f"Box({self.lower}, {self.upper})"


class CappedSum:
    """x ≥ lower with sum(x) ≤ total. The projection is exact and takes one sort.

    Examples:
        >>> CappedSum(0, 1)(np.array([-1.0, 1, 1]))
        array([0. , 0.5, 0.5])
    """

    def __init__(self, lower: ArrayLike, total: float) -> None:
        self.lower = _bound(lower, np.inf, "CappedSum's lower")
        self.total = float(total)
        if not (np.isfinite(self.lower).all() and np.isfinite(self.total)):
            raise InputError("CappedSum needs a finite lower and total; use Box for bounds alone")

    def __call__(self, x: ArrayLike) -> Vector:
        x = _real(x, "CappedSum")
        lower = _fitted(self.lower, x, "CappedSum's lower")
        least = float(np.broadcast_to(self.lower, x.shape).sum())
        room = self.total - least
        if room < -1e-14 * abs(least):
            raise InputError(
                f"the CappedSum is empty: its lower bounds add up to {least:g}, more than the "
                f"total {self.total:g}; raise the total"
            )
        clipped = np.maximum(x, lower)
        if clipped.sum(dtype=float) <= self.total:
            return clipped
        # The answer is max(x − shift, lower). Lowering the j largest excesses until they fill the
        # room gives a shift that is at most the true one, and equal to it for the right j.
        dtype, shifts = clipped.dtype, np.subtract(clipped, lower, dtype=float).ravel()
        del clipped
        shifts.sort()
        shifts = np.cumsum(shifts[::-1])
        shifts -= room
        shifts /= np.arange(1.0, x.size + 1)
        shift = float(shifts.max())
        del shifts
        nearest = np.maximum(x - shift, lower)
        # Some methods' counts turn on the last digit, so this plain formula serves where it can.
        if max(abs(shift), np.abs(lower).max()) / _HARMLESS_CANCELLATION <= np.abs(nearest).max():
            return nearest
        del nearest
        # The shift or the bounds dwarf the answer, so x is first measured from the entry that is
        # surest to stay above its bound.
        values = x.astype(float)
        values -= values.flat[np.argmax(values - self.lower)]
        values -= self._shift(values)
        return np.maximum(values.astype(dtype, copy=False), lower)

    def _shift(self, x: Vector) -> float:
        """The shift at which max(x − shift, lower) adds up to the total.

        Suppose that the j entries with most excess stay free, and the rest fall to their bounds.
        The shift that this asks for is at most the true one, and equal to it for the right j.
        """
        if self.lower.ndim:
            lower = np.broadcast_to(self.lower, x.shape).ravel()
            order = np.argsort(lower - x.ravel())
            shifts = np.cumsum(x.ravel()[order])
            shifts[:-1] += np.cumsum(lower[order[:0:-1]])[::-1]
        else:
            shifts = np.cumsum(np.sort(x, axis=None)[::-1])
            shifts += np.arange(x.size - 1.0, -1, -1) * self.lower
        shifts -= self.total
        shifts /= np.arange(1.0, x.size + 1)
        return float(shifts.max())

    def __repr__(self) -> str:
        return f"CappedSum({self.lower}, {self.total})"


class Ball:
    """‖x − centre‖ ≤ radius, in the 2-norm.

    Examples:
        >>> Ball(0, 1)(np.array([3.0, 4]))
        array([0.6, 0.8])
    """

    def __init__(self, centre: ArrayLike, radius: float) -> None:
        self.centre = np.array(centre)
        self.radius = float(radius)
        if self.centre.dtype.kind not in "iufc" or not np.isfinite(self.centre).all():
            raise InputError("Ball's centre must be finite numbers")
        if not self.radius >= 0:
            raise InputError(f"the Ball is empty: its radius is {radius}; give 0 or more")

    def __call__(self, x: ArrayLike) -> Vector:
        x = np.asarray(x)
        if np.iscomplexobj(self.centre) and not np.iscomplexobj(x):
            raise InputError("Ball's centre is complex but x is real; make x0 complex")
        centre = _fitted(self.centre, x, "Ball's centre")
        offset = x - centre
        with np.errstate(over="ignore"):
            distance = length(np.abs(offset).ravel())
        return x if distance <= self.radius else centre + offset / distance * self.radius

    def __repr__(self) -> str:
        return f"Ball({self.centre}, {self.radius})"
