"""Directions that are a multiple of −F."""

from csrecover.engine.line_search import LineSearch
from csrecover.engine.method import Method
from csrecover.engine.step import Step, Vector
from csrecover.methods.hooks import hookimpl


def ysgp(step: Step, shift: float) -> Vector:
    length = step.s @ step.s
    return -length / (step.s @ step.y + shift * length) * step.f


def sg(step: Step) -> Vector:
    return -(step.s @ step.y) / (step.s @ step.s) * step.f


def damped(f: Vector, mu: float) -> Vector:
    return -f / mu


def wpm(step: Step, mu: float) -> Vector:
    return damped(step.f, mu)


@hookimpl
def csrecover_methods() -> list[Method]:
    mu = 2.5
    return [
        Method(
            "ysgp",
            ysgp,
            line_search=LineSearch("C", sigma=0.01, rho=0.5),
            parameters={"shift": 0.001},
            summary="Spectral gradient projection",
            citation="Yu, Lin, Sun, Xiao, Liu and Li, Appl. Numer. Math. 59 (2009) 2416–2423",
        ),
        Method(
            "sg",
            sg,
            line_search=LineSearch("A", sigma=0.01, rho=0.4),
            summary="Spectral gradient with the quotient inverted, as Hu and Wei ran it",
            citation="Zhang and Zhou, J. Comput. Appl. Math. 196 (2006) 478–484",
        ),
        Method(
            "wpm",
            wpm,
            line_search=LineSearch("B", sigma=0.95 * mu, rho=0.5),
            first_direction=damped,
            parameters={"mu": mu},
            descent=1 / mu,
            summary="Projection along −F/mu; sigma must stay below mu",
            citation="Wang, Wang and Xu, Math. Methods Oper. Res. 66 (2007) 33–46",
        ),
    ]
