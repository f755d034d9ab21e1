"""A csrecover plugin: one method and one benchmark suite."""

import numpy as np

import csrecover


def restarted_fr(step: csrecover.Step, restart: float) -> np.ndarray:
    """Fletcher–Reeves, with the old direction made orthogonal to F so that F·d = −‖F‖²."""
    f, g, d = step.f, step.previous_f, step.previous_direction
    # When successive residuals are far from orthogonal, the old direction is of no use.
    if abs(f @ g) > restart * (f @ f):
        return -f
    beta = (f @ f) / (g @ g)
    return -f + beta * (d - (f @ d) / (f @ f) * f)


@csrecover.hookimpl
def csrecover_methods() -> list[csrecover.Method]:
    return [
        csrecover.Method(
            "restarted_fr",
            restarted_fr,
            line_search=csrecover.LineSearch("C", sigma=1e-4, rho=0.5),
            first_step=csrecover.SpectralStep(),
            parameters={"restart": 0.5},
            descent=1.0,
            summary="Orthogonalised Fletcher–Reeves with restarts",
        )
    ]


def cubic(x: np.ndarray) -> np.ndarray:
    return x**3 + x - np.linspace(0, 10, x.size)


@csrecover.hookimpl
def csrecover_suites() -> list[csrecover.Suite]:
    problems = [csrecover.Problem("cubic", cubic, x0, n=n) for n in (100, 1000) for x0 in (0, 5)]
    return [csrecover.Suite("cubics", problems, methods=["restarted_fr", "cgd_xz", "mprp"])]
