"""The test functions of the literature. Each takes a vector of any length, except `quartet`."""

import numpy as np

from csrecover.engine.step import Vector


def before(x: Vector) -> Vector:
    """x[i − 1], with 0 past the end."""
    return np.concatenate(([0.0], x[:-1]))


def after(x: Vector) -> Vector:
    """x[i + 1], with 0 past the end."""
    return np.concatenate((x[1:], [0.0]))


def ramp(n: int) -> Vector:
    """i/n for i = 1…n."""
    return np.arange(1, n + 1) / n


def _local_sum(x: Vector) -> Vector:
    return (before(x) + x + after(x)) / (x.size + 1)


def exp(x: Vector) -> Vector:
    # Not expm1: Sun and Liu's counts depend on the rounding of this form.
    return np.exp(x) - 1


def shift_sine(x: Vector) -> Vector:
    return x - np.sin(np.abs(x - 1))


def sine(x: Vector) -> Vector:
    return x - np.sin(np.abs(x))


def two_sine(x: Vector) -> Vector:
    return 2 * x - np.sin(np.abs(x))


def expcos(x: Vector) -> Vector:
    return x - np.exp(np.cos(_local_sum(x)))


def expcos_first_row(x: Vector) -> Vector:
    """`expcos` with the cosine in its first row only, which is what Liu, Huang and Jiao ran."""
    exponent = _local_sum(x)
    exponent[0] = np.cos(exponent[0])
    return x - np.exp(exponent)


def linear(x: Vector) -> Vector:
    return before(x) + 2.5 * x + after(x) - 1


def broyden(x: Vector) -> Vector:
    """Monotone on x ≤ 0 only."""
    return (3 - x) * x - before(x) - 2 * after(x) + 1


def bvp(x: Vector) -> Vector:
    h = 1 / (x.size + 1)
    shifted, following = x + h * np.arange(1, x.size + 1), after(x)
    following[0] *= -1
    return 2 * x + h * h / 2 * shifted * shifted * shifted - before(x) + following


def quartet(x: Vector) -> Vector:
    a, b, c, d = x
    return np.array([a + a**3 - 10, b - c + b**3 + 1, b + c + 2 * c**3 - 3, 2 * d**3])
