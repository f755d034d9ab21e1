"""Short float32 vectors for compiled loops, and what each operation on them means.

numba vectorises plain loops but keeps no sums in registers across them, and that is most of the
speed of a small matrix product. So `simd` has it turn these functions into single instructions.
As they are written here, they serve the same loops when those have to run uncompiled.

Offsets count floats from a pointer or from the start of a C-contiguous array. Compiled code does
not check them: callers pad their arrays to whole vectors.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.compiled.widths import NARROW, WIDTH

WIDTHS = (NARROW, WIDTH // 2, WIDTH)


class _Lanes(np.ndarray):
    """A value, as a register is: `a += b` leaves any other name for `a` as it was."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


class Pointer(NamedTuple):
    cells: Array
    offset: int


def pointer(array: Any, offset: int) -> Any:
    """A place in an array. It has one type for any number of axes, so callees compile once."""
    if isinstance(array, Pointer):
        return Pointer(array.cells, array.offset + offset)
    return Pointer(array.reshape(-1), offset)


@cache
def loader(width: int) -> Callable[[Any, int], Any]:
    """`load` for one of WIDTHS."""

    def load(array: Any, offset: int) -> Any:
        cells, start = pointer(array, offset)
        return cells[start : start + width].copy().view(_Lanes)

    return load


@cache
def filler(width: int) -> Callable[[Any], Any]:
    """`filled` for one of WIDTHS."""

    def filled(number: Any) -> Any:
        return np.full(width, number, np.float32).view(_Lanes)

    return filled


load, load_narrow, filled = loader(WIDTH), loader(NARROW), filler(WIDTH)


def store(array: Any, offset: int, lanes: Any) -> None:
    cells, start = pointer(array, offset)
    cells[start : start + len(lanes)] = lanes


# Either side of these three may be a number, which then stands in every lane.
def larger(left: Any, right: Any) -> Any:
    return np.fmax(left, right)


def smaller(left: Any, right: Any) -> Any:
    return np.fmin(left, right)


def below(left: Any, right: Any) -> Any:
    """1 in the lanes where left < right, and 0 in the others."""
    return np.less(left, right).astype(np.float32)


def root(lanes: Any) -> Any:
    return np.sqrt(lanes)


def total(lanes: Any) -> Any:
    return np.asarray(lanes).sum()


def least(lanes: Any) -> Any:
    return np.asarray(lanes).min()
