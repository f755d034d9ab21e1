"""A cut down to a working set of its columns, in the cheapest form that its storage allows."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from csrecover.engine.step import Vector
from csrecover.recovery.algebra import columns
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
# The most columns in a Gram matrix, which then takes 72 MB. Chosen by hand.
MOST_GRAM_COLUMNS = 3000
# From so many rows, a Gram matrix in single precision repays the conversion. Chosen by hand.
ROUGH_GRAM_ROWS = 256
# Its diagonal must lie in this range, well inside that of single precision.
SINGLE_RANGE = (1e-25, 1e25)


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
        part = columns(replace(self.linear, matrix=None), indices)
        lengths = np.full(indices.size, self.typical_length)
        return Block(indices, lengths, part.matvec, lambda v: part.rmatvec(part.matvec(v)))

    def sharpen(self) -> None:
        """From now on, make each block's `normal` exact to double precision."""

    def another(self) -> "Columns":
        """The same columns, whose blocks stay valid while these make others."""
        return self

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

        size = block.lengths.size
        start = _start_for(size.bit_length())[:size]
        return max(1.0, largest_eigenvalue(product, start, accuracy=0.2)) ** 0.5


class DenseColumns(SparseColumns):
    """Keeps the last block's columns and their Gram matrix, and multiplies only the newcomers.

    A rough Gram matrix is multiplied out in single precision, in half the time. It can only slow
    the solver, never mislead it, since each round starts from an exact gradient.
    """

    def __init__(self, linear: Linear, rough: bool = False) -> None:
        super().__init__(linear)
        m, n = linear.shape
        self._capacity = min(n, GRAM_COLUMNS_PER_ROW * m, MOST_GRAM_COLUMNS)
        self._empty(rough and m >= ROUGH_GRAM_ROWS)

    def another(self) -> Columns:
        return DenseColumns(self.linear, self._is_rough)

    def sharpen(self) -> None:
        if self._is_rough:
            self._empty(rough=False)

    def block(self, indices: Vector) -> Block:
        if indices.size > self._capacity:
            return super().block(indices)
        if indices.size > self.linear.shape[0]:
            # The Gram matrix is singular, and rounding would make it indefinite.
            self.sharpen()
        with np.errstate(all="ignore" if self._is_rough else None):
            self._hold(indices)
        squares = self._gram.diagonal().real
        if (
            self._is_rough
            and not SINGLE_RANGE[0] < squares.min() <= squares.max() < SINGLE_RANGE[1]
        ):
            self.sharpen()
            return self.block(indices)
        forward = from_matrix(self._rows[: indices.size].T).matvec
        return Block(
            self._held, _positive(np.sqrt(squares)), forward, from_matrix(self._gram).matvec
        )

    def _empty(self, rough: bool) -> None:
        dtype = self.linear.matrix.dtype
        self._is_rough, self._held, self._gram = rough, np.empty(0, int), np.empty((0, 0), dtype)
        self._rows = np.empty((0, self.linear.shape[0]), dtype)
        self._factors = self._rows.astype(np.complex64 if dtype.kind == "c" else np.float32)

    def _hold(self, indices: Vector) -> None:
        """Pack the columns that stay at the front, moving as few as possible, and add the rest."""
        wanted, size = np.zeros(self.linear.shape[1], bool), indices.size
        wanted[indices] = True
        stays = wanted[self._held]
        wanted[self._held] = False
        new, kept = np.flatnonzero(wanted), int(np.count_nonzero(stays))
        holes, movers = np.flatnonzero(~stays[:kept]), kept + np.flatnonzero(stays[kept:])
        order = np.arange(kept)
        order[holes] = movers
        self._held = np.concatenate([self._held[order], new])

        def packed(rows: Vector) -> Vector:
            rows[holes] = rows[movers]
            if len(rows) < size:
                old, rows = (
                    rows,
                    np.empty((min(4 * size, self._capacity), rows.shape[1]), rows.dtype),
                )
                rows[:kept] = old[:kept]
            return rows

        factors = self._rows = packed(self._rows)
        if (source := self.linear.matrix.T).flags.c_contiguous:
            # Only in this layout and mode does `take` copy straight from source to target.
            source.take(new, axis=0, out=self._rows[kept:size], mode="clip")
        else:
            self._rows[kept:size] = self.linear.matrix[:, new].T
        if self._is_rough:
            factors = self._factors = packed(self._factors)
            factors[kept:size] = self._rows[kept:size]
        old, added = factors[:kept], factors[kept:size]
        conjugate = added.conj() if added.dtype.kind == "c" else added
        gram = np.empty((size, size), self._rows.dtype)
        gram[:kept, :kept] = self._gram[:kept, :kept]
        gram[holes, :kept] = self._gram[movers][:, order]
        gram[:kept, holes] = gram[holes, :kept].T.conj()
        gram[kept:, :kept] = conjugate @ old.T
        gram[:kept, kept:] = gram[kept:, :kept].T.conj()
        gram[kept:, kept:] = conjugate @ added.T
        self._gram = gram


class GramColumns(SparseColumns):
    """Keeps the Gram matrix of all the columns of a dense A, from which a block is only copied."""

    def __init__(self, linear: Linear) -> None:
        super().__init__(linear)
        self._gram = linear.rmatvec(linear.matrix)
        self._lengths = _positive(np.sqrt(self._gram.diagonal().real))

    def block(self, indices: Vector) -> Block:
        gram = self._gram.take(indices, axis=0).take(indices, axis=1)
        return Block(
            indices,
            self._lengths[indices],
            lambda values: self.linear.matrix[:, indices] @ values,
            from_matrix(gram).matvec,
        )


@cache
def _start_for(bits: int) -> Vector:
    return random_vector(2**bits, float)


def in_double(linear: Linear) -> Linear:
    """A gap of 1e-6 needs more digits than single precision has. The products take matrices too."""
    double = np.result_type(linear.dtype, float)
    if linear.matrix is None:
        forward, backward = _by_columns(linear.matvec), _by_columns(linear.rmatvec)
        return replace(linear, dtype=double, matvec=forward, rmatvec=backward)
    return linear.storing(linear.matrix.astype(double, copy=False))


def columns_of(linear: Linear, *, rough: bool = False) -> Columns:
    """The columns, in double precision. `rough` lets a block's `normal` have only seven digits."""
    double = in_double(linear)
    if double.matrix is None:
        return Columns(double)
    if isinstance(double.matrix, np.ndarray):
        return DenseColumns(double, rough)
    return SparseColumns(double)


def _by_columns(product: Product) -> Product:
    return lambda x: product(x) if x.ndim == 1 else np.stack([product(v) for v in x.T], axis=1)


def _positive(lengths: Vector) -> Vector:
    """A column of zeros may take any length."""
    return np.where(lengths > 0, lengths, lengths.max() or 1.0)
