"""Modified PRP and Liu–Storey directions, and Sun and Liu's hybrid."""

from numpy.linalg import norm

from csrecover.engine.line_search import LineSearch, SpectralStep
from csrecover.engine.method import Method
from csrecover.engine.step import Scalar, Step, Vector
from csrecover.methods.hooks import hookimpl


def _corrected(step: Step, denominator: Scalar) -> Vector:
    """−F plus a term orthogonal to F, so that F·d = −‖F‖²."""
    f, y, d = step.f, step.y, step.previous_direction
    return (f @ y) / denominator * d - (f @ d) / denominator * y - f


def mprp(step: Step) -> Vector:
    return _corrected(step, step.previous_f @ step.previous_f)


def sun_liu_prp(step: Step, r: float) -> Vector:
    direction = mprp(step)
    return direction if r * norm(direction) <= norm(step.f) else -step.f


def mls(step: Step, t: float) -> Vector:
    y, d = step.y, step.previous_direction
    return _corrected(step, max(t * norm(d) * norm(y), d @ y, -(d @ step.previous_f)))


def sun_liu_hybrid(step: Step, mu: float) -> Vector:
    f, g, d = step.f, step.previous_f, step.previous_direction
    numerator = f @ f - max(0.0, norm(f) / norm(g) * (f @ g))
    return numerator / max(mu * norm(d) * norm(f), d @ step.y) * d - f


@hookimpl
def csrecover_methods() -> list[Method]:
    return [
        Method(
            "mprp",
            mprp,
            line_search=LineSearch("A", sigma=0.01, rho=0.5),
            descent=1.0,
            summary="Modified Polak–Ribière–Polyak",
            citation="Li and Li, IMA J. Numer. Anal. 31 (2011) 1625–1635",
        ),
        Method(
            "sun_liu_prp",
            sun_liu_prp,
            line_search=LineSearch("B", sigma=5e-5, rho=0.6),
            first_step=SpectralStep(shift=0.01, largest_fallback=1e5),
            relaxation=1.65,
            parameters={"r": 1e-4},
            descent=1.0,
            summary="mprp with a bounded direction and an over-relaxed projection",
            citation="Sun and Liu, A globally convergent matrix-free method for constrained "
            "equations and its linear convergence rate (2014)",
        ),
        Method(
            "mls",
            mls,
            line_search=LineSearch("A", sigma=0.01, rho=0.6),
            parameters={"t": 0.5},
            descent=1.0,
            summary="Modified Liu–Storey, with a bounded direction",
            citation="Hu and Wei, Int. Math. Forum 9 (2014) 1767–1777",
        ),
        Method(
            "sun_liu_hybrid",
            sun_liu_hybrid,
            parameters={"mu": 2.0},
            descent=1 / 2,
            summary="Hybrid of the Dai–Yuan and Wei–Yao–Liu conjugate gradients",
            citation="Sun and Liu, Calcolo 53 (2016) 399–411",
        ),
    ]
