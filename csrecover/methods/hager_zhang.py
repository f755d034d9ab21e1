"""The CG_DESCENT family of Xiao and Zhu, and of Liu, Huang and Jiao.

All share β = F·b/D − θ‖b‖²(F·d)/D², and differ in b, D, θ and how β enters the direction.
"""

from collections.abc import Callable

from numpy.linalg import norm

from csrecover.engine.line_search import SpectralStep
from csrecover.engine.method import Method
from csrecover.engine.step import Scalar, Step, Vector
from csrecover.methods.hooks import hookimpl

XIAO_ZHU = "Xiao and Zhu, J. Math. Anal. Appl. 405 (2013) 310–319"
LIU_HUANG_JIAO = "Liu, Huang and Jiao, Abstr. Appl. Anal. 2014, 305643"


def _beta(step: Step, b: Vector, denominator: Scalar, theta: float, epsilon: float) -> float:
    d = step.previous_direction
    denominator = max(denominator, epsilon * norm(d))
    return (step.f @ b - theta * (b @ b) / denominator * (step.f @ d)) / denominator


def _plain(step: Step, beta: float) -> Vector:
    return beta * step.previous_direction - step.f


def _orthogonalised(step: Step, beta: float) -> Vector:
    """Gives F·d = −‖F‖² whatever β is."""
    f, d = step.f, step.previous_direction
    return beta * d - (1 + beta * (f @ d) / (f @ f)) * f


def _mean_denominator(step: Step) -> Scalar:
    return (step.previous_direction @ step.y + step.previous_f @ step.previous_f) / 2


def cgd_xz(step: Step, theta: float) -> Vector:
    w, scale = step.previous_size * step.previous_direction, norm(step.previous_f)
    b = step.y + (scale + max(0.0, -w.dot(step.y) / w.dot(w))) * w
    return _plain(step, _beta(step, b, step.previous_direction @ b, theta, epsilon=0.0))


def lhj1(step: Step, theta: float, epsilon: float) -> Vector:
    return _plain(step, _beta(step, step.y, _mean_denominator(step), theta, epsilon))


def lhj2(step: Step, theta: float, epsilon: float) -> Vector:
    denominator = max(step.previous_direction @ step.y, step.previous_f @ step.previous_f)
    return _plain(step, _beta(step, step.y, denominator, theta, epsilon))


def lhj3(step: Step, theta: float, epsilon: float) -> Vector:
    b = step.y + step.previous_size * step.previous_direction
    return _plain(step, _beta(step, b, step.previous_direction @ b, theta, epsilon))


def lhj4(step: Step, theta: float, epsilon: float) -> Vector:
    return _orthogonalised(step, _beta(step, step.y, _mean_denominator(step), theta, epsilon))


def lhj5(step: Step, theta: float, epsilon: float) -> Vector:
    d = step.previous_direction
    denominator = max(d @ step.y, -(step.previous_f @ d))
    return _orthogonalised(step, _beta(step, step.y, denominator, theta, epsilon))


def lhj6(step: Step, theta: float, epsilon: float) -> Vector:
    denominator = step.previous_direction @ step.y
    return _orthogonalised(step, _beta(step, step.y, denominator, theta, epsilon))


def _variant(rule: Callable[..., Vector], summary: str, **settings: object) -> Method:
    return Method(
        rule.__name__,
        rule,
        first_step=SpectralStep(),
        parameters={"theta": 2.0, "epsilon": 1e-5},
        descent=7 / 8,
        summary=summary,
        citation=LIU_HUANG_JIAO,
    ).adjusted(**settings)


@hookimpl
def csrecover_methods() -> list[Method]:
    return [
        _variant(
            cgd_xz,
            "CG_DESCENT with y shifted to positive curvature",
            parameters={"theta": 2.0},
            citation=XIAO_ZHU,
        ),
        _variant(lhj1, "CG_DESCENT over the mean of the HS and PRP denominators"),
        _variant(lhj2, "CG_DESCENT over the larger of the HS and PRP denominators", sigma=1e-2),
        _variant(
            lhj3, "CG_DESCENT with y shifted by the step", first_step=SpectralStep(step_shift=1.0)
        ),
        _variant(lhj4, "lhj1 with the old direction made orthogonal to F", descent=1.0),
        _variant(lhj5, "Orthogonalised CG_DESCENT over the HS or LS denominator", descent=1.0),
        _variant(lhj6, "Orthogonalised Hestenes–Stiefel", theta=0.0, sigma=1e-2, descent=1.0),
    ]
