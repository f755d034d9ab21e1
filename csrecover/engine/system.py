"""The caller's F and set, seen as functions of flat real vectors."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from csrecover.engine.sets import Projection
from csrecover.engine.step import Point, Vector, length, read_only
from csrecover.errors import InputError


class OutOfEvaluations(Exception):
    """The next call of F would pass the limit."""


class System:
    """Counts calls of F, and copies in both directions so that F may reuse or change arrays.

    A complex vector is seen as its real and imaginary parts. Single precision stays single.

    If the costly part of F is an affine map, give that as `affine`. F(x) is then
    `function(x, affine(x))`, and a line search applies `affine` only once: see `Ray`. Neither
    function may change its arguments, and `affine` must return a new array.
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        x0: ArrayLike,
        constraint: Projection | None = None,
        max_evaluations: int | None = None,
        *,
        affine: Callable[[Vector], Vector] | None = None,
    ) -> None:
        start = np.asarray(x0)
        if start.dtype.kind not in "biufc" or start.size == 0:
            raise InputError("x0 must be a non-empty array of numbers")
        if not np.isfinite(start).all():
            raise InputError("x0 holds NaN or infinity; give a finite starting point")
        single = start.dtype.char in "efF"
        self._real = np.dtype(np.float32 if single else np.float64)
        self._dtype = np.result_type(self._real, 1j) if start.dtype.kind == "c" else self._real
        self._function, self._constraint, self._start = function, constraint, start
        self._max_evaluations, self._affine = max_evaluations, affine
        # The loop silences floating-point warnings for itself, not for the caller's F.
        self._error_state = np.geterr()
        self.is_constrained = constraint is not None
        self.nfev = 0

    def start(self) -> Vector:
        return self._flat(self._start, "x0")

    def earlier(self, points: ArrayLike) -> list[Vector]:
        """The caller's iterate before x0, or a pair of that and the one before it."""
        shape = self._start.shape
        wanted = f"previous_x must be finite numbers like x0, of shape {shape}, or a pair of such"
        try:
            array = np.asarray(points)
        except ValueError:
            raise InputError(wanted) from None
        fits = array.dtype.kind in ("biufc" if self._dtype.kind == "c" else "biuf")
        if not (
            fits and array.shape in (shape, (1, *shape), (2, *shape)) and np.isfinite(array).all()
        ):
            raise InputError(wanted)
        return [self._flat(point, "previous_x") for point in array.reshape(-1, *shape)]

    def evaluate(self, x: Vector) -> Vector:
        return self.visit(x).f

    def visit(self, x: Vector, affine: Vector | None = None) -> Point:
        """One counted evaluation of F, for which the caller may know the affine part."""
        if self.nfev == self._max_evaluations:
            raise OutOfEvaluations
        self.nfev += 1
        return self._point(x, affine)

    def recomputed(self, point: Point) -> Point:
        """With F computed afresh, if it was interpolated. That evaluation was counted already."""
        return self._point(point.x) if self._affine and point.affine is None else point

    def _point(self, x: Vector, affine: Vector | None = None) -> Point:
        shaped, computed = self.shaped(x), None
        with np.errstate(**self._error_state):
            if self._affine is None:
                value = self._function(shaped.copy())
            else:
                if affine is None:
                    affine = computed = self._affine(shaped)
                value = self._function(shaped, affine)
        f = self._flat(value, "F")
        return Point(x, f, length(f), computed)

    def project(self, x: Vector) -> Vector:
        if self._constraint is None:
            return read_only(x)
        return self.apply(self._constraint, x, "the constraint")

    def apply(self, function: Projection, x: Vector, name: str) -> Vector:
        """Another of the caller's functions of x, under the same checks as F."""
        return self._flat(function(self.shaped(x).copy()), name)

    def contains(self, x: Vector) -> bool:
        slack = 100 * np.finfo(x.dtype).eps * np.abs(x).max()
        return self._constraint is None or bool(np.abs(self.project(x) - x).max() <= slack)

    def measure(self, vector: Vector, norm: float) -> float:
        """Its norm of that order, with complex entries counted whole."""
        if norm == 2:
            return length(vector)
        return float(np.linalg.norm(self.shaped(vector).reshape(-1), norm))

    def shaped(self, vector: Vector) -> Vector:
        """A view in the shape and type of x0."""
        return vector.view(self._dtype).reshape(self._start.shape)

    def _flat(self, value: ArrayLike, source: str) -> Vector:
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise InputError(f"{source} returned {type(value).__name__}; return an array like x")
        if array.shape != self._start.shape:
            raise InputError(
                f"{source} returned shape {array.shape} for x of shape {self._start.shape}; "
                "return one value for each entry of x"
            )
        if array.dtype.kind == "c" and self._dtype.kind != "c":
            raise InputError(f"{source} returned complex values for a real x; make x0 complex")
        return read_only(np.array(array, self._dtype, order="C").reshape(-1).view(self._real))


class Ray:
    """F at x + αd, for a falling sequence of α.

    An affine map is linear in α, so between x and the first trial point it is interpolated. Each
    point still counts as one evaluation of F, as in the papers.
    """

    def __init__(self, system: System, origin: Point, direction: Vector) -> None:
        self._system, self._origin, self._direction = system, origin, direction
        self._rate: Vector | None = None

    def __call__(self, size: float) -> Point:
        x, affine = self._origin.x + size * self._direction, self._origin.affine
        if affine is not None and self._rate is not None:
            return self._system.visit(x, affine + size * self._rate)
        point = self._system.visit(x)
        if affine is not None and point.affine is not None and np.isfinite(point.affine).all():
            self._rate = (point.affine - affine) / size
        return point
