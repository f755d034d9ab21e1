"""What b = Ax + noise says of x under a normal prior: the linear half of a sweep.

With prior means μ and variances D, b has covariance C = A·D·Aᴴ + noise·I, and everything follows
from z = C⁻¹(b − Aμ).
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.algebra import in_parts, parts
from csrecover.recovery.conjugate_gradients import conjugate_gradients
from csrecover.recovery.linear import Linear, from_matrix, lanczos, random_vector
from csrecover.recovery.sparse.objective import Objective

# A sweep that factorises C takes about this many multiplications at most: 500×2000, or 30 ms.
MOST_FACTORISED_WORK = 2**29
# An operator or a sparse matrix is read into an array of up to this many entries.
MOST_ENTRIES_READ = 2**21
# Lanczos steps for the spectrum of AAᴴ. This and the next two were chosen by hand.
SPECTRUM_STEPS = 24
# The relative residual at which conjugate gradients stop in a sweep.
SOLVE_ACCURACY = 0.01
# Their most steps in a sweep.
SOLVE_ITERATIONS = 30


class Conditioned(NamedTuple):
    """Aᴴz, the diagonal of AᴴC⁻¹A, and the squared residual of the posterior mean."""

    correlations: Vector
    precisions: Vector
    squares: float


class LinearStep(Protocol):
    """The half of a sweep that looks at the data.

    Attributes:
        rows: the number of measurements of each signal.
        damping: the share of a step that the sites may take. tuning/sparse.py compares others.
    """

    rows: int
    damping: float

    def condition(self, means: Vector, variances: Vector, noise: float) -> Conditioned: ...

    def pooled(self, slopes: Vector) -> Vector:
        """The slopes, made equal wherever the variances must be."""


def sweep_work(linear: Linear) -> int:
    """About the number of multiplications in one factorised sweep."""
    return min(linear.shape) ** 2 * linear.shape[1]


def is_factorisable(linear: Linear) -> bool:
    is_readable = (
        isinstance(linear.matrix, np.ndarray) or math.prod(linear.shape) <= MOST_ENTRIES_READ
    )
    return is_readable and sweep_work(linear) <= MOST_FACTORISED_WORK


def gaussian_for(objective: Objective) -> LinearStep:
    """The factorised form if it is affordable."""
    linear, b = over_field_of_x(objective)
    return Factorised(as_array(linear), b) if is_factorisable(linear) else Iterated(linear, b)


def over_field_of_x(objective: Objective) -> tuple[Linear, Vector]:
    """A and b. If x is real, each complex measurement becomes two real ones."""
    linear, b = objective.columns.linear, objective.b
    if b.dtype.kind == "c" and not objective.is_complex:
        return in_parts(linear), parts(b)
    return linear, b


def as_array(linear: Linear) -> Vector:
    (m, n), matrix = linear.shape, linear.matrix
    if matrix is None:
        return linear.matvec(np.eye(n)) if n < m else linear.rmatvec(np.eye(m)).conj().T
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Factorised:
    """A variance for each row of x, which suits any matrix, correlated columns included."""

    damping = 0.4

    def __init__(self, matrix: Vector, b: Vector) -> None:
        self.rows, self._beyond = len(b), 0.0
        if len(b) > matrix.shape[1]:
            basis, matrix = np.linalg.qr(matrix)
            inside = basis.conj().T @ b
            b, self._beyond = inside, float(np.linalg.norm(b - basis @ inside)) ** 2
        self._matrix, self._b = np.asfortranarray(matrix), b

    def condition(self, means: Vector, variances: Vector, noise: float) -> Conditioned:
        from scipy.linalg import cho_solve, solve_triangular

        matrix = self._matrix
        scaled = matrix * np.sqrt(variances)
        covariance = scaled @ (scaled.conj() if scaled.dtype.kind == "c" else scaled).T
        covariance[np.diag_indices(len(matrix))] += noise
        factor = np.linalg.cholesky(covariance)
        whitened = solve_triangular(factor, matrix, lower=True, check_finite=False)
        z = cho_solve((factor, True), self._b - matrix @ means, check_finite=False)
        precisions = np.einsum("ij,ij->j", whitened.conj(), whitened).real
        squares = float(np.linalg.norm(noise * z)) ** 2 + self._beyond
        return Conditioned(matrix.conj().T @ z, precisions, squares)

    def pooled(self, slopes: Vector) -> Vector:
        return slopes


class Iterated:
    """One variance for all rows: z by conjugate gradients, and traces by Lanczos quadrature."""

    damping = 0.7

    def __init__(self, linear: Linear, b: Vector) -> None:
        self.rows, self._linear, self._b = len(b), linear, b
        matrix = linear.matrix
        if isinstance(matrix, np.ndarray) and len(matrix) <= matrix.shape[1]:
            conjugate = matrix.conj() if matrix.dtype.kind == "c" else matrix
            self._gram = from_matrix(matrix @ conjugate.T).matvec
        else:
            self._gram = lambda y: linear.matvec(linear.rmatvec(y))
        probe = np.sign(random_vector(len(b), float)).astype(linear.dtype)
        *_, (tridiagonal, _) = lanczos(self._gram, probe, SPECTRUM_STEPS)
        values, vectors = np.linalg.eigh(tridiagonal)
        self._spectrum, self._counts = np.maximum(values, 0), len(b) * vectors[0] ** 2

    def condition(self, means: Vector, variances: Vector, noise: float) -> Conditioned:
        variance, miss = variances.mean(), self._b - self._linear.matvec(means)
        z = conjugate_gradients(
            lambda y: variance * self._gram(y) + noise * y,
            miss,
            max_steps=SOLVE_ITERATIONS,
            rtol=SOLVE_ACCURACY,
        ).x
        trace = self._counts @ (self._spectrum / (variance * self._spectrum + noise))
        return Conditioned(
            self._linear.rmatvec(z),
            np.full(len(means), trace / len(means)),
            float(np.linalg.norm(noise * z)) ** 2,
        )

    def pooled(self, slopes: Vector) -> Vector:
        return np.full(slopes.size, slopes.mean())
