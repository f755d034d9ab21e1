"""Three-term PRP directions d = −F + βw − θy, where w is the last trial step α·d."""

from collections.abc import Callable

from numpy.linalg import norm

from csrecover.engine.line_search import LineSearch, ProbedStep
from csrecover.engine.method import Method
from csrecover.engine.step import Step, Vector
from csrecover.methods.hooks import hookimpl

AHOOKHOSH = "Ahookhosh, Amini and Bahrami, Numer. Algorithms 64 (2013) 21–42"
KOORAPETSE_KAELO = "Koorapetse and Kaelo, Arab. J. Math. 7 (2018) 289–301"


class _Terms:
    """The quantities that the family's formulas share."""

    def __init__(self, step: Step) -> None:
        self.f, self.y, self.d = step.f, step.y, step.previous_direction
        self.w = step.previous_size * self.d
        self.scale = step.previous_f @ step.previous_f
        self.prp = (self.f @ self.y) / self.scale

    def corrected_prp(self, kappa: float, eta: float) -> float:
        beta = self.prp - kappa * (self.y @ self.y) / self.scale * (self.f @ self.d) / self.scale
        if self.f @ self.w >= 0:
            return beta
        return max(beta, -1 / (norm(self.d) * min(eta, self.scale**0.5)))

    def direction(self, beta: float, scaled_theta: float) -> Vector:
        return beta * self.w - self.f - scaled_theta / self.scale * self.y


def dfpb1(step: Step) -> Vector:
    t = _Terms(step)
    return t.direction(t.prp, t.prp * (t.w @ t.w))


def dfpb2(step: Step) -> Vector:
    t = _Terms(step)
    return t.direction(t.prp, t.f @ t.w + t.prp * (t.y @ t.y))


def tcgpb1(step: Step, kappa: float, eta: float) -> Vector:
    t = _Terms(step)
    return t.direction(t.corrected_prp(kappa, eta), kappa * t.prp * (t.w @ t.w - t.d @ t.w))


def tcgpb2(step: Step, kappa: float, eta: float) -> Vector:
    t = _Terms(step)
    return t.direction(t.corrected_prp(kappa, eta), t.f @ t.w - kappa * t.prp * (t.d @ t.w))


def _variant(name: str, rule: Callable[..., Vector], summary: str, **settings: object) -> Method:
    return Method(
        name,
        rule,
        line_search=LineSearch("A", sigma=0.3, rho=0.7, max_trials=200),
        first_step=ProbedStep(),
        summary=summary,
        citation=AHOOKHOSH,
    ).adjusted(**settings)


@hookimpl
def csrecover_methods() -> list[Method]:
    corrected = {"parameters": {"kappa": 0.7, "eta": 0.01}, "citation": KOORAPETSE_KAELO}
    return [
        _variant("dfpb1", dfpb1, "Three-term PRP, weighted by the step's length", descent=3 / 4),
        _variant("dfpb2", dfpb2, "Three-term PRP, weighted by the change in F", descent=1.0),
        _variant("3tcgpb1", tcgpb1, "Three-term descent PRP, first variant", **corrected),
        _variant("3tcgpb2", tcgpb2, "Three-term descent PRP, second variant", **corrected),
    ]
