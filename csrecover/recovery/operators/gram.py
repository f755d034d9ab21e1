"""Models of the Gram matrix AAᴴ, whose inverses give a fit in closed form or precondition it.

Vectors have a row for each measurement, and may have a column for each of several signals.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csrecover.arrays import Array
from csrecover.recovery.linear import Linear, Product, random_vector

# The relative error on a random vector up to which a model is exact: about a hundred times the
# precision of single floats.
_ROUNDING = 1e-5
# Rows. The Gram matrix of a stored A is factorised up to this size, which takes under a second.
_MOST_DENSE_ROWS = 1200
# Steps of Lanczos's method. They find the few eigenvalues that stand apart, such as that of the
# mean in patterns of zeros and ones. Chosen by hand.
_LANCZOS_STEPS = 6
# An eigenvalue counts as found once its error bound is this share of it. Chosen by hand.
_FOUND = 0.02
# Random vectors that test whether the rows differ in length, and that then measure them. The
# squared lengths come out with a relative error of √(2 / probes).
_FIRST_PROBES = 4
_ALL_PROBES = 24


class Gram(ABC):
    """G ≈ AAᴴ. `typical` is its usual eigenvalue, without the few that stand apart."""

    is_exact: bool
    typical: float

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """The squared lengths of the rows of A."""

    @abstractmethod
    def scaled(self, factors: Array) -> "Gram":
        """That of diag(factors)·A. A factor of zero leaves a row out."""

    @abstractmethod
    def without(self, basis: Array) -> "Gram":
        """That of A with these orthonormal columns projected out of its measurements."""

    @abstractmethod
    def inverse(self, mu: float) -> Product:
        """y ↦ (G + μI)⁻¹y"""

    def inverse_diagonal(self, mu: float) -> Array:
        return 1 / (self.diagonal + mu)


@dataclass(frozen=True, eq=False)
class DiagonalPlusLowRank(Gram):
    """diag(bulk) + U·core·Uᴴ, inverted by Woodbury's identity.

    Masks, mosaics and coded exposures have no U. Hadamard patterns of zeros and ones have two
    columns in it.
    """

    bulk: Array
    U: Array
    core: Array
    is_exact: bool

    @property
    def typical(self) -> float:  # type: ignore[override]
        return float(self.bulk.mean())

    @property
    def diagonal(self) -> Array:
        return np.maximum(self.bulk + _diagonal_of(self.U, self.core), 0)

    def times(self, y: Array) -> Array:
        return by_rows(self.bulk, y) + self.U @ (self.core @ (self.U.conj().T @ y))

    def scaled(self, factors: Array) -> Gram:
        return replace(self, bulk=self.bulk * factors**2, U=by_rows(factors, self.U))

    def without(self, basis: Array) -> Gram:
        # With N the basis, the projected G is G − N(GN)ᴴ − (GN)Nᴴ + N(NᴴGN)Nᴴ.
        images, eye = self.times(basis), np.eye(basis.shape[1])
        added = np.block([[basis.conj().T @ images, -eye], [-eye, 0 * eye]])
        apart = np.zeros((len(self.core), len(added)))
        core = np.block([[self.core, apart], [apart.T, added]])
        return replace(self, U=np.hstack([self.U, basis, images]), core=core)

    def inverse(self, mu: float) -> Product:
        if not self.core.size:
            reciprocals = (1 / (self.bulk + mu)).astype(np.float32)
            return lambda y: by_rows(reciprocals, y)
        reciprocals, V, middle = self._woodbury(mu)
        return lambda y: by_rows(reciprocals, y) - V @ (middle @ (V.conj().T @ y))

    def inverse_diagonal(self, mu: float) -> Array:
        reciprocals, V, middle = self._woodbury(mu)
        return reciprocals - _diagonal_of(V, middle)

    def _woodbury(self, mu: float) -> tuple[Array, Array, Array]:
        reciprocals = 1 / (self.bulk + mu)
        V = by_rows(reciprocals, self.U)
        capacitance = np.eye(len(self.core)) + self.core @ (self.U.conj().T @ V)
        return reciprocals, V, np.linalg.solve(capacitance, self.core)


@dataclass(frozen=True, eq=False)
class Dense(Gram):
    """The matrix itself, inverted through its eigenvectors."""

    matrix: Array
    typical: float
    is_exact = True

    @property
    def diagonal(self) -> Array:
        return np.maximum(self.matrix.diagonal().real, 0)

    def scaled(self, factors: Array) -> Gram:
        typical = self.typical * float(np.mean(factors**2))
        return Dense(self.matrix * np.outer(factors, factors), typical)

    def without(self, basis: Array) -> Gram:
        half = self.matrix - basis @ (basis.conj().T @ self.matrix)
        return Dense(half - (half @ basis) @ basis.conj().T, self.typical)

    def inverse(self, mu: float) -> Product:
        values, vectors = self._eigenpairs
        return lambda y: vectors @ by_rows(1 / (values + mu), (y.T.conj() @ vectors).T.conj())

    def inverse_diagonal(self, mu: float) -> Array:
        values, vectors = self._eigenpairs
        return np.abs(vectors) ** 2 @ (1 / (values + mu))

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.matrix)
        return np.maximum(values, 0), vectors


@dataclass(frozen=True, eq=False)
class UsersSolve(Gram):
    """By the `solve` of a user's operator, whose rows have since been multiplied by `factors`."""

    solve: Callable[[Array, float], Array]
    factors: Array
    unscaled: float
    is_exact: bool

    @property
    def typical(self) -> float:  # type: ignore[override]
        return float(self.diagonal.mean())

    @property
    def diagonal(self) -> Array:
        return self.unscaled * self.factors**2

    def scaled(self, factors: Array) -> Gram:
        is_exact = self.is_exact and not np.ptp(factors)
        return replace(self, factors=self.factors * factors, is_exact=is_exact)

    def without(self, basis: Array) -> Gram:
        return replace(self, is_exact=False)

    def inverse(self, mu: float) -> Product:
        # The inverse scales as 1 / factor² where A is strong, and not at all where μ outweighs it.
        # This lies halfway, and is exact for equal factors.
        used = self.factors[self.factors > 0]
        mean = float(np.sqrt(np.mean(used**2)))
        balance = (self.factors > 0) / np.sqrt(mean * np.maximum(self.factors, used.min()))

        def one(y: Array) -> Array:
            return balance * self.solve(balance * y, mu / mean**2)

        return lambda y: one(y) if y.ndim == 1 else np.stack([one(part) for part in y.T], 1)


def by_rows(factors: Array, values: Array) -> Array:
    return (values.T * factors).T


def gram_of(linear: Linear) -> Gram:
    """The first of these models that is exact, or else an approximation. It takes few products.

    1. A diagonal: the rows of A are orthogonal.
    2. The whole matrix, if A is stored and has few rows.
    3. A multiple of the identity plus a low rank, which Lanczos's method exhausts.
    4. The operator's own `solve`. It comes last, as it stops being exact once rows are held out.
    """
    m = linear.shape[0]

    def times(y: Array) -> Array:
        return linear.matvec(linear.rmatvec(y.astype(linear.dtype))).astype(y.dtype)

    double = np.result_type(linear.dtype, float)
    probe, test = (random_vector(m, double, seed) for seed in (2, 3))
    probe /= np.abs(probe)
    image, expected = times(probe), times(test)

    def agrees(found: Array, wanted: Array = expected) -> bool:
        return bool(np.linalg.norm(found - wanted) <= _ROUNDING * np.linalg.norm(wanted))

    lengths = np.maximum((image * probe.conj()).real, 0)
    if agrees(lengths * test):
        return DiagonalPlusLowRank(lengths, np.zeros((m, 0)), np.zeros((0, 0)), True)
    if linear.matrix is not None and m <= _MOST_DENSE_ROWS and not linear.real_domain:
        matrix = linear.matvec(linear.matrix.conj().T)
        matrix = (matrix.toarray() if hasattr(matrix, "toarray") else matrix).astype(double)
        return Dense(matrix, _ritz(matrix.__matmul__, probe, matrix @ probe)[0])
    typical, vectors, values = _ritz(times, probe, image)
    model = DiagonalPlusLowRank(np.full(m, typical), vectors, np.diag(values - typical), True)
    if agrees(model.times(test)):
        return model
    if linear.solve is not None:
        is_exact = agrees(linear.solve(expected + typical * test, typical), test)
        return UsersSolve(linear.solve, np.ones(m), typical, is_exact)
    large = values > typical
    model = replace(model, U=vectors[:, large], core=np.diag(values[large] - typical))
    return replace(model, bulk=typical * _relative_lengths(linear, model.U), is_exact=False)


def _ritz(times: Product, start: Array, image: Array) -> tuple[float, Array, Array]:
    """The typical eigenvalue, and the eigenvectors and eigenvalues that stand apart from it.

    A random start has about 1/m of its energy in each eigenvector. So a Ritz pair that has
    converged and holds little of the start is a single eigenvector, and the others are the bulk.
    """
    size = np.linalg.norm(start)
    basis, images = (start / size)[:, None], (image / size)[:, None]
    for _ in range(min(_LANCZOS_STEPS, len(start)) - 1):
        new = images[:, -1]
        for _ in range(2):
            new = new - basis @ (basis.conj().T @ new).real
        if np.linalg.norm(new) <= _ROUNDING * np.linalg.norm(images[:, -1]) / 10:
            break
        new /= np.linalg.norm(new)
        basis, images = np.c_[basis, new], np.c_[images, times(new)]
    values, mixes = np.linalg.eigh((basis.conj().T @ images).real)
    values, shares, vectors = np.maximum(values, 0), mixes[0] ** 2, basis @ mixes
    errors = np.linalg.norm(images @ mixes - vectors * values, axis=0)
    is_found = errors <= _FOUND * values + _ROUNDING * values[-1]
    is_apart = is_found & (shares < min(20 / len(start), shares.max()))
    typical = np.average(values[~is_apart], weights=shares[~is_apart])
    if typical <= _ROUNDING**2 * values[-1]:
        return float(values @ shares), vectors[:, :0], values[:0]
    return float(typical), vectors[:, is_apart], values[is_apart]


def _relative_lengths(linear: Linear, apart: Array) -> Array:
    """The squared lengths of the rows over their mean, without their parts along `apart`."""
    (m, n), matrix = linear.shape, linear.matrix

    def powers(seeds: range) -> Array:
        total = np.zeros(m)
        for seed in seeds:
            y = linear.matvec(random_vector(n, np.finfo(linear.dtype).dtype, seed))
            total += np.abs(y - apart @ (apart.conj().T @ y)) ** 2
        return total

    if matrix is not None and not apart.size:
        lengths = np.asarray((abs(matrix) ** 2).sum(1), float)
    else:
        lengths = powers(range(_FIRST_PROBES))
        # Equal rows give a χ² variable, whose variance over its squared mean is 2 / probes.
        if lengths.var() <= 2 * (2 / _FIRST_PROBES) * lengths.mean() ** 2:
            return np.ones(m)
        lengths += powers(range(_FIRST_PROBES, _ALL_PROBES))
    return lengths / lengths.mean()


def _diagonal_of(U: Array, core: Array) -> Array:
    return ((U @ core) * U.conj()).sum(1).real
