"""A cut down to a working set of its columns, in the cheapest form that its storage allows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.linear import (
    Linear,
    Product,
    from_matrix,
    largest_eigenvalue,
    random_vector,
    spectral_norm,
)

# A Gram matrix pays while it is no larger than the columns are, read twice.
GRAM_COLUMNS_PER_ROW = 2
MOST_GRAM_COLUMNS = 3000


@dataclass(frozen=True, eq=False)
class Block:
    """Some columns B of A.

    Attributes:
        indices: which ones, in an order that suits the storage.
        lengths: the norms of the columns, or their typical norm if they cannot be read.
        forward: v ↦ Bv.
        normal: v ↦ BᴴBv.
    """

    indices: Vector
    lengths: Vector
    forward: Product
    normal: Product


class Columns:
    """The columns of a matrix-free A: a block scatters into, and gathers from, whole vectors."""

    def __init__(self, linear: Linear) -> None:
        self.linear = linear

    @cached_property
    def typical_length(self) -> float:
        """The root mean square of the columns' norms."""
        m, n = self.linear.shape
        probes = [random_vector(m, float, seed) for seed in range(1 + min(15, 2000 // m))]
        squares = [np.linalg.norm(self.linear.rmatvec(y)) ** 2 / (y @ y) for y in probes]
        return float(np.sqrt(np.mean(squares) * m / n))

    def block(self, indices: Vector) -> Block:
        def forward(values: Vector) -> Vector:
            x = np.zeros((self.linear.shape[1], *values.shape[1:]), values.dtype)
            x[indices] = values
            return self.linear.matvec(x)

        return Block(
            indices,
            np.full(indices.size, self.typical_length),
            forward,
            lambda values: self.linear.rmatvec(forward(values))[indices],
        )

    def read(self, indices: Vector) -> Vector:
        """These columns as a dense matrix, at one product each."""
        size = self.linear.shape[1]
        return np.stack([self.linear.matvec(np.eye(1, size, j)[0]) for j in indices], axis=1)

    def stretch(self, block: Block) -> float:
        """The norm of the block with its columns divided by their lengths, or a bound on it."""
        return self.norm / float(block.lengths.min())

    @cached_property
    def norm(self) -> float:
        return spectral_norm(self.linear)


class SparseColumns(Columns):
    """The columns of a stored matrix: a block is a copy of them."""

    @cached_property
    def typical_length(self) -> float:
        matrix = self.linear.matrix
        entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
        return float(np.linalg.norm(entries) / np.sqrt(matrix.shape[1]))

    def block(self, indices: Vector) -> Block:
        part = from_matrix(self.linear.matrix[:, indices])
        lengths = np.sqrt((abs(part.matrix) ** 2).sum(axis=0))
        return Block(
            indices, _positive(lengths), part.matvec, lambda v: part.rmatvec(part.matvec(v))
        )

    def read(self, indices: Vector) -> Vector:
        part = self.linear.matrix[:, indices]
        return part if isinstance(part, np.ndarray) else part.toarray()

    def stretch(self, block: Block) -> float:
        def product(values: Vector) -> Vector:
            return block.normal(values / block.lengths) / block.lengths

        start = self._start[: block.lengths.size]
        return max(1.0, largest_eigenvalue(product, start, accuracy=0.2)) ** 0.5

    @cached_property
    def _start(self) -> Vector:
        return random_vector(self.linear.shape[1], float)


class DenseColumns(SparseColumns):
    """Keeps the last block's columns and their Gram matrix, and multiplies only the newcomers."""

    def __init__(self, linear: Linear) -> None:
        super().__init__(linear)
        m, n = linear.shape
        capacity = min(n, GRAM_COLUMNS_PER_ROW * m, MOST_GRAM_COLUMNS)
        self._rows = np.empty((capacity, m), linear.matrix.dtype)
        self._gram = np.empty((0, 0), linear.matrix.dtype)
        self._held = np.empty(0, int)

    def block(self, indices: Vector) -> Block:
        if indices.size > len(self._rows):
            return super().block(indices)
        self._hold(indices)
        lengths = _positive(np.sqrt(self._gram.diagonal().real))
        forward = from_matrix(self._rows[: indices.size].T).matvec
        return Block(self._held, lengths, forward, from_matrix(self._gram).matvec)

    def _hold(self, indices: Vector) -> None:
        """Pack the columns that stay at the front, moving as few as possible, and add the rest."""
        wanted = np.zeros(self.linear.shape[1], bool)
        wanted[indices] = True
        stays = wanted[self._held]
        wanted[self._held] = False
        new, kept = np.flatnonzero(wanted), np.count_nonzero(stays)
        holes, movers = np.flatnonzero(~stays[:kept]), kept + np.flatnonzero(stays[kept:])
        order = np.arange(kept)
        order[holes] = movers
        self._rows[holes] = self._rows[movers]
        self._held = np.concatenate([self._held[order], new])
        old, added = self._rows[:kept], self._rows[kept : indices.size]
        added[:] = self.linear.matrix[:, new].T
        conjugate = added.conj() if added.dtype.kind == "c" else added
        gram = np.empty((indices.size, indices.size), added.dtype)
        gram[:kept, :kept] = self._gram[:kept, :kept]
        gram[holes, :kept] = self._gram[np.ix_(movers, order)]
        gram[:kept, holes] = gram[holes, :kept].T.conj()
        gram[kept:, :kept] = conjugate @ old.T
        gram[:kept, kept:] = gram[kept:, :kept].T.conj()
        gram[kept:, kept:] = conjugate @ added.T
        self._gram = gram


def in_double(linear: Linear) -> Linear:
    """A gap of 1e-6 needs more digits than single precision has. The products take matrices too."""
    double = np.result_type(linear.dtype, float)
    if linear.matrix is None:
        forward, backward = _by_columns(linear.matvec), _by_columns(linear.rmatvec)
        return replace(linear, dtype=double, matvec=forward, rmatvec=backward)
    return from_matrix(linear.matrix.astype(double, copy=False))


def columns_of(linear: Linear) -> Columns:
    """The columns, in double precision."""
    double = in_double(linear)
    if double.matrix is None:
        return Columns(double)
    return DenseColumns(double) if isinstance(double.matrix, np.ndarray) else SparseColumns(double)


def _by_columns(product: Product) -> Product:
    return lambda x: product(x) if x.ndim == 1 else np.stack([product(v) for v in x.T], axis=1)


def _positive(lengths: Vector) -> Vector:
    """A column of zeros may take any length."""
    return np.where(lengths > 0, lengths, lengths.max() or 1.0)
