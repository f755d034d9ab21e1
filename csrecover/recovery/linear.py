"""A measurement operator, checked once: dense, sparse or matrix-free."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from csrecover.engine.step import Vector
from csrecover.errors import InputError

Product: TypeAlias = Callable[[Vector], Vector]

# A Gram matrix of larger entries would overflow.
LARGEST_TO_SQUARE = 1e150
# The relative error that the test of the adjoint allows. Single precision stays well within it.
_ADJOINT_ERROR = 1e-4


class Tally:
    """Counts the products with a user's A and with its adjoint."""

    def __init__(self) -> None:
        self.products = 0

    def counting(self, product: Product) -> Product:
        def counted(vectors: Vector) -> Vector:
            self.products += 1 if vectors.ndim == 1 else vectors.shape[1]
            return product(vectors)

        return counted


@dataclass(frozen=True, eq=False)
class Linear:
    """A and its adjoint as functions of flat vectors. Each returns a new array.

    Attributes:
        dtype: the type of the entries of A. A real A accepts complex vectors too.
        matrix: the dense array or the sparse CSC array, or None if A is matrix-free.
        real_domain: A is complex but defined for real x only, as a real FFT is.
        rounds: A works in single precision even on double vectors.
        solve: if the user gave one, (y, μ) ↦ (AAᴴ + μI)⁻¹y. An operator made from A has none.
        tally: where its products are counted, if they are.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    matvec: Product
    rmatvec: Product
    matrix: Any = None
    real_domain: bool = False
    rounds: bool = False
    tally: Tally | None = None
    solve: Callable[[Vector, float], Vector] | None = None

    def storing(self, matrix: Any) -> "Linear":
        """A matrix that was made from this one, and whose products count as those of this one."""
        return from_matrix(matrix.tocsc() if hasattr(matrix, "tocsc") else matrix, self.tally)


def as_linear(A: Any) -> Linear:
    """Check an array, a sparse matrix, or an object with `shape`, `matvec` and `rmatvec`."""
    linear = unread_linear(A)
    require_finite_entries(linear)
    return linear


def unread_linear(A: Any, tally: Tally | None = None) -> Linear:
    """`as_linear` without its pass over a matrix, for a caller whose first product can tell."""
    if isinstance(A, Linear):
        return A
    if hasattr(A, "matvec"):
        return _from_operator(A, tally or Tally())
    if callable(A):
        raise InputError(
            "A is a function; give its adjoint too, as csrecover.Operator(forward, adjoint, shape) "
            "or as a LinearOperator of SciPy"
        )
    matrix = A if hasattr(A, "tocsc") else as_numbers(A, "A")
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"A has shape {matrix.shape}; give a matrix with one row per measurement")
    if hasattr(matrix, "tocsc"):
        from scipy.sparse import csc_array

        matrix = csc_array(matrix)
    elif not matrix.flags.forc:
        matrix = matrix.copy()
    return from_matrix(matrix.astype(floating(matrix.dtype), copy=False), tally)


def require_finite_entries(linear: Linear, largest: float = math.inf) -> None:
    if linear.matrix is not None:
        with np.errstate(all="ignore"):
            sums = linear.matvec(np.full(linear.shape[1], 1 / linear.shape[1], linear.dtype))
        require_finite_product(sums, largest)


def require_finite_product(product: Vector, largest: float) -> None:
    """A sum is not finite if one of its terms is not, and a product reads A fastest."""
    if not np.isfinite(product).all():
        raise InputError("A holds NaN or infinity; remove those rows, or give finite values")
    if float(np.abs(product).max()) > largest:
        raise InputError("A holds values too large to square; divide A and b by a power of ten")


def as_numbers(value: Any, name: str) -> Vector:
    """An array of numbers, in whatever type they came."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; leave those measurements out of A and b")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length; give a rectangular array") from None
    return require_numbers(array, name, value)


def require_numbers(array: Any, name: str, given: Any) -> Any:
    """The array, lazy or not, that was made from `given`; refused unless it holds numbers."""
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not {type(given).__name__}")
    return array


def floating(dtype: DTypeLike) -> np.dtype:
    """The type to compute in: single stays single, and the rest becomes double."""
    given = np.dtype(dtype)
    if given.kind == "c":
        return np.dtype(np.complex64 if given.char == "F" else np.complex128)
    return np.dtype(np.float32 if given.char in "ef" else np.float64)


def from_matrix(matrix: Any, tally: Tally | None = None) -> Linear:
    """The products of a dense or CSC matrix that has been checked."""
    transposed = matrix.T
    if matrix.dtype.kind == "c":
        forward, backward = matrix.__matmul__, lambda y: (transposed @ y.conj()).conj()
    else:
        forward = partial(_by_parts, matrix.__matmul__)
        backward = partial(_by_parts, transposed.__matmul__)
    if tally:
        forward, backward = tally.counting(forward), tally.counting(backward)
    return Linear(matrix.shape, matrix.dtype, forward, backward, matrix, tally=tally)


def spectral_norm(linear: Linear) -> float:
    """An estimate of ‖A‖ that errs upwards, by about 1% at most. The same on every call."""
    start = linear.rmatvec(random_vector(linear.shape[0], linear.dtype))
    # Dividing by a first guess keeps ‖A‖² within the range of the type.
    guess = float(np.abs(start).max())
    if guess == 0:
        return 0.0
    squared = largest_eigenvalue(
        lambda x: linear.rmatvec(linear.matvec(x) / guess) / guess, start / guess, 0.02, fewest=12
    )
    return guess * math.sqrt(squared)


def lanczos(product: Product, start: Vector, steps: int) -> Iterator[tuple[Vector, float]]:
    """After each step, the tridiagonal form of a Hermitian map and its coupling to the rest.

    Only the lower triangle is filled in. The last coupling is 0 if nothing is left to explore.
    """
    tridiagonal = np.zeros((steps + 1, steps + 1))
    vector, previous, coupling = start / np.linalg.norm(start), start, 0.0
    for k in range(steps):
        image = product(vector)
        tridiagonal[k, k] = diagonal = float(np.vdot(vector, image).real)
        image = image - diagonal * vector - coupling * previous
        tridiagonal[k + 1, k] = coupling = float(np.linalg.norm(image))
        exhausted = coupling <= 100 * np.finfo(image.dtype).eps * tridiagonal[0, 0]
        yield tridiagonal[: k + 1, : k + 1], 0.0 if exhausted else coupling
        if exhausted:
            return
        vector, previous = image / coupling, vector


def largest_eigenvalue(product: Product, start: Vector, accuracy: float, fewest: int = 6) -> float:
    """For a positive semi-definite map: the top Ritz value plus its error bound."""
    for tridiagonal, coupling in lanczos(product, start, 60):
        # The first few steps can settle on a cluster and miss a lone larger value.
        if not coupling or (len(tridiagonal) >= fewest and len(tridiagonal) % 2 == 0):
            values, vectors = np.linalg.eigh(tridiagonal)
            bound = coupling * abs(vectors[-1, -1])
            if bound <= accuracy * values[-1]:
                break
    return float(values[-1] + bound)


def random_vector(size: int, dtype: DTypeLike, seed: int = 0) -> Vector:
    """Seeded normal entries, with independent real and imaginary parts if complex."""
    # A stream of its own, lest the vector repeat a row of a matrix drawn from a small seed.
    rng = np.random.default_rng([seed, 0xC5])
    if np.dtype(dtype).kind == "c":
        return rng.standard_normal(2 * size).view(complex).astype(dtype, copy=False)
    return rng.standard_normal(size).astype(dtype, copy=False)


def _by_parts(product: Product, vector: Vector) -> Vector:
    """A real operator may drop an imaginary part, and a real matrix would be copied to meet it."""
    if vector.dtype.kind != "c":
        return product(vector)
    return product(vector.real.copy()) + 1j * product(vector.imag.copy())


def _from_operator(A: Any, tally: Tally) -> Linear:
    try:
        m, n = (int(size) for size in A.shape)
    except (AttributeError, TypeError, ValueError):
        raise InputError("A needs a shape: (number of measurements, number of unknowns)") from None
    if min(m, n) < 1:
        raise InputError(f"A has shape {(m, n)}; it needs at least one row and one column")
    declared = floating(getattr(A, "dtype", None) or float)
    forward = tally.counting(partial(_call, A, "matvec", m))
    backward = tally.counting(partial(_call, A, "rmatvec", n))
    x = random_vector(n, float)
    image = _probe(forward, x.astype(complex) if _wants_complex(A) else x, "matvec")
    is_complex = image.dtype.kind == "c"
    y = random_vector(m, complex if is_complex else float, seed=1)
    back = _probe(backward, y, "rmatvec")
    real_domain = is_complex and (back.dtype.kind != "c" or not getattr(A, "clinear", True))
    if real_domain:
        forward, backward = _on_real_vectors(forward, backward)
    elif is_complex:
        forward, backward = _on_complex_vectors(forward), _on_complex_vectors(backward)
        x = random_vector(n, complex)
        image = _probe(forward, x, "matvec")
    elif back.dtype.kind == "c":
        raise InputError("A's matvec is real but its adjoint, rmatvec, is complex; return .real")
    else:
        forward, backward = partial(_by_parts, forward), partial(_by_parts, backward)
    _check_adjoint(x, image, y, back)
    rounds = any(floating(part.dtype).char in "fF" for part in (image, back))
    real = np.float32 if rounds or declared.char in "fF" else np.float64
    dtype = np.result_type(real, 1j) if is_complex else np.dtype(real)
    return Linear((m, n), dtype, forward, backward, None, real_domain, rounds, tally)


def _wants_complex(A: Any) -> bool:
    return np.dtype(getattr(A, "dtype", None) or float).kind == "c" and getattr(A, "clinear", True)


def _on_real_vectors(forward: Product, backward: Product) -> tuple[Product, Product]:
    return (lambda x: forward(x.real)), (lambda y: _on_complex_vectors(backward)(y).real)


def _on_complex_vectors(product: Product) -> Product:
    return lambda vector: product(vector.astype(np.result_type(vector, 1j), copy=False))


def _call(A: Any, name: str, size: int, vector: Vector) -> Vector:
    # Copies both ways: an operator may work in place, or return one buffer again and again.
    result = np.array(getattr(A, name)(vector.copy()), order="C").reshape(-1)
    if result.size != size or result.dtype.kind not in "iufc":
        raise InputError(f"A's {name} returned {result.size} values; its shape calls for {size}")
    return result


def _probe(product: Product, vector: Vector, name: str) -> Vector:
    try:
        result = product(vector)
    except InputError:
        raise
    except (NotImplementedError, AttributeError, TypeError, ValueError) as error:
        if name == "rmatvec" and not isinstance(error, ValueError):
            raise InputError(
                "A has no working adjoint; give it an rmatvec that applies the conjugate transpose"
            ) from error
        role = "adjoint, rmatvec," if name == "rmatvec" else name
        raise InputError(
            f"A's {role} failed on a flat vector of {vector.size} values ({error}); check A's shape"
        ) from error
    if not np.isfinite(result).all():
        raise InputError(f"A's {name} returned NaN or infinity for a finite vector; check it")
    return result


def _check_adjoint(x: Vector, image: Vector, y: Vector, back: Vector) -> None:
    """⟨Ax, y⟩ = ⟨x, Aᴴy⟩, judged against the usual size of such a product of random vectors."""
    left, right = float(np.vdot(image, y).real), float(np.vdot(x, back).real)
    usual = float(np.linalg.norm(image.astype(y.dtype)) + np.linalg.norm(back.astype(complex)))
    if not abs(left - right) <= _ADJOINT_ERROR * usual:
        raise InputError(
            f"A's adjoint does not match its forward map: <Ax, y> = {left:.6g} but "
            f"<x, adjoint(y)> = {right:.6g}; check its scale, order and complex conjugation"
        )
