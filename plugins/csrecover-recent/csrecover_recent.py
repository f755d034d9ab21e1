"""Seven projection methods of 2019 to 2026, as a csrecover plugin.

Every formula and constant follows published code or its documentation, not the paper.
In each rule f is F at the point that the search starts from, g the previous f and d the previous
direction. The MATLAB sources number their first iteration 1, so their k is csrecover's k + 1.
"""

import numpy as np
from numpy.linalg import norm

import csrecover
from csrecover import LineSearch, Method, Step


def pdy(step: Step, c: float) -> np.ndarray:
    f, y, d = step.f, step.y, step.previous_direction
    denominator = d @ d + max(d @ y, 0.0)
    return (f @ f) / denominator * d - (c - (f @ d) / denominator) * f


def httcg(step: Step, mu: float, largest_t: float) -> np.ndarray:
    f, g, y, d = step.f, step.previous_f, step.y, step.previous_direction
    denominator = max(g @ g, mu * norm(d) * norm(y), d @ y)
    t = min(largest_t, max(0.0, 1 - (y @ step.s) / (y @ y)))
    slope = (f @ d) / denominator
    return (f @ y - (y @ y) * slope) / denominator * d + t * slope * y - f


def ihcgpm(step: Step, mu: float) -> np.ndarray:
    f, g, d = step.f, step.previous_f, step.previous_direction
    numerator = f @ f - max(0.0, norm(f) / norm(g) * (f @ g))
    return numerator / max(f @ f, mu * norm(d) * norm(f), d @ step.y) * d - f


def spectral_three_term(step: Step, shift: float) -> np.ndarray:
    f, g, y, d = step.f, step.previous_f, step.y, step.previous_direction
    correction = ((f @ y) * d - (f @ d) * y) / max(norm(d) * norm(y), g @ g)
    return correction - ((step.s @ y) / (y @ y) + shift) * f


def tsidfpm(step: Step) -> np.ndarray:
    f, g, d = step.f, step.previous_f, step.previous_direction
    u = step.previous_size * d
    return ((f @ u) * g - (f @ g) * u) / (g @ d) - f


def mttcgpm(step: Step, mu: float, xi: float, eta: float) -> np.ndarray:
    f, g, y, d = step.f, step.previous_f, step.y, step.previous_direction
    shift = norm(y) / norm(d) - min(0.0, (d @ f) / (d @ d))
    w = y + shift * d
    if norm(w) >= xi * norm(f):
        numerator = f @ f - norm(f) / norm(g) * (f @ g)
        beta = min(0.0, numerator / max(mu * norm(d) * norm(w) + g @ g, d @ w))
        return beta * d + (2 - eta) * (f @ w) / (w @ w) * w - f
    beta = (f @ g) / (f @ f + g @ g) + norm(w) / norm(y) * (y @ f) / (norm(f) * norm(g))
    return beta * g - min(max(1 + beta * (f @ g) / (f @ f), 10), 1e30) * f


def irt2cgpm(step: Step) -> np.ndarray:
    f, g, d = step.f, step.previous_f, step.previous_direction
    w = step.trial_f - g
    return ((f @ w) * d - (f @ d) * w) / (g @ g) - f


def clamped(size: float, trial_norm: float, direction_squared: float) -> float:
    """Rule A, with ‖F(z)‖ held between 0.001 and 0.8."""
    return size * min(max(trial_norm, 0.001), 0.8) * direction_squared


def ihcgpm_inertia(k: int, move: float) -> float:
    return min(0.2, 1 / ((k + 1) ** 2 * move))


def ihcgpm_squared_inertia(k: int, move: float) -> float:
    """The second of the three variants in the authors' code. The third is the constant 0.2."""
    return min(0.2, 1 / ((k + 1) * move) ** 2)


def mttcgpm_inertia(k: int, move: float, previous_move: float) -> tuple[float, float]:
    return min(0.01, 1 / ((k + 1) ** 2 * move)), min(0.001, 1 / ((k + 1) ** 4 * previous_move))


def irt2cgpm_inertia(k: int, move: float) -> float:
    return min(0.18966, 1 / ((k + 1) ** 2 * move))


def spectral_inertia(k: int, move: float) -> float:
    return min(0.25, 1 / (k * k * move))


@csrecover.hookimpl
def csrecover_methods() -> list[Method]:
    return [
        Method(
            "pdy",
            pdy,
            line_search=LineSearch("A", sigma=0.01, rho=0.5),
            stop_at_trial=True,
            parameters={"c": 1.0},
            summary="Spectral Dai–Yuan projection",
            citation="Liu and Feng, Numer. Algorithms 82 (2019) 245–262; from G. Ma's code "
            "(MTTCGPM), not from the paper, whose line search weight is unconfirmed",
        ),
        Method(
            "httcg",
            httcg,
            line_search=LineSearch(clamped, sigma=0.01, rho=0.4),
            first_step=0.8,
            relaxation=1.9,
            parameters={"mu": 0.2, "largest_t": 0.3},
            descent=1 - (1 + 0.3) ** 2 / 4,
            summary="Hybrid three-term conjugate gradient projection",
            citation="From J. Yin's code of 2019 (SGPYHHN), not from a paper; by its name, "
            "probably Yin, Jian, Jiang et al., Numer. Algorithms 88 (2021) 389–418",
        ),
        Method(
            "ihcgpm",
            ihcgpm,
            line_search=LineSearch(clamped, sigma=1.0, rho=0.5),
            relaxation=1.5,
            inertia=ihcgpm_inertia,
            parameters={"mu": 3.0},
            descent=2 / 3,
            summary="Inertial hybrid conjugate gradient projection",
            citation="Jian, Yin, Tang and Han, Comput. Appl. Math. 41 (2022), "
            "doi 10.1007/s40314-022-02019-6; from the authors' code (IDFPM), not from the paper",
        ),
        Method(
            "spectral_three_term",
            spectral_three_term,
            line_search=LineSearch("A", sigma=0.01, rho=0.6),
            inertia=spectral_inertia,
            stop_at_trial=True,
            half_space=True,
            parameters={"shift": 0.1},
            descent=0.1,
            summary="Inertial spectral three-term direction, projected onto the cut set",
            citation="Ibrahim, Alshahrani and Al-Homidan, J. Optim. Theory Appl. 208:11 (2026), "
            "doi 10.1007/s10957-025-02826-x; from the code and documentation of DFMethods.jl, not "
            "from the paper, with an exact projection and an assumed first step of 1",
        ),
        Method(
            "tsidfpm",
            tsidfpm,
            line_search=LineSearch("A", sigma=0.001, rho=0.3),
            inertia=(0.1, -0.14412),
            stop_at_trial=True,
            descent=1.0,
            summary="Three-term direction with two-step inertia",
            citation="From G. Ma's code (MTTCGPM), where it is a baseline that names no paper",
        ),
        Method(
            "mttcgpm",
            mttcgpm,
            line_search=LineSearch(clamped, sigma=1e-4, rho=0.4),
            first_step=0.45,
            relaxation=1.9,
            inertia=mttcgpm_inertia,
            stop_at_trial=True,
            parameters={"mu": 3.0, "xi": 1.0, "eta": 2.07},
            summary="Three-term direction with adaptive two-step inertia",
            citation="From G. Ma's code (MTTCGPM), not from a paper",
        ),
        Method(
            "irt2cgpm",
            irt2cgpm,
            line_search=LineSearch("A", sigma=0.01, rho=0.5),
            relaxation=1.4882,
            inertia=irt2cgpm_inertia,
            stop_at_trial=True,
            descent=1.0,
            summary="Inertial three-term PRP direction from F at the last trial point",
            citation="From J. Yin's code (HA-DFPM, DFPM1.m), not from a paper; the constants are "
            "those that his code gives the sibling method IRSDGPM",
        ),
    ]
