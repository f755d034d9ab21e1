"""Joins a data term, a prior and a schedule. Every instrument's image comes from here."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from csrecover.arrays import Array
from csrecover.engine.loop import run
from csrecover.engine.method import Method
from csrecover.engine.result import Iterate
from csrecover.progress import Progress, portion
from csrecover.recovery.check.figures import Agreement
from csrecover.recovery.data.base import DataTerm, Gaussian
from csrecover.recovery.details.problem import DetailProblem
from csrecover.recovery.domain import Domain
from csrecover.recovery.effort import Effort
from csrecover.recovery.noise import pooled_noise
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.operators.frames import folded
from csrecover.recovery.priors.base import Prior
from csrecover.recovery.schedule import Schedule
from csrecover.recovery.stages import Equation, Stage

# A stage has no known length. The progress shown reaches half of it after this many iterations.
_USUAL_ITERATIONS = 3
# Noise under this share of the range is rounding: a hundred times the precision of single floats.
_FAINTEST = 1e-5


@dataclass(frozen=True, eq=False)
class Solution:
    """An image and what it took.

    Attributes:
        noise: the level given or found, in the user's units.
        details: one plane like those of x, true at the centre of each feature that was given back.
    """

    x: Array
    effort: Effort
    noise: float = math.nan
    details: Array | None = None
    check: Agreement = field(default_factory=Agreement)

    @classmethod
    def joined(cls, parts: Sequence["Solution"], axis: int = 0) -> "Solution":
        """Pieces that lie side by side along an axis of x, with the mean power of their noise."""
        marks = [p.details for p in parts if p.details is not None]
        if marks and len(marks) < len(parts):
            marks = [
                np.zeros((1, *p.x.shape[1:]), bool) if p.details is None else p.details
                for p in parts
            ]
        details = None
        if marks:
            # Details are marked in one plane, whichever planes they lie in.
            details = np.concatenate(marks, axis) if axis else np.any(marks, 0)
        return cls(
            np.concatenate([part.x for part in parts], axis),
            Effort.side_by_side([part.effort for part in parts]),
            pooled_noise([part.noise for part in parts]),
            details,
            Agreement.joined([part.check for part in parts]),
        )

    def cropped(self, operator: LinearMap) -> "Solution":
        details = None if self.details is None else operator.crop(self.details)
        return replace(self, x=operator.crop(self.x), details=details)

    def folded(self, domain: Domain) -> "Solution":
        """With any frames among the planes, as they were before `over_frames`."""
        if not domain.has_time:
            return self
        details = None if self.details is None else folded(self.details)
        return replace(self, x=folded(self.x), details=details)

    @property
    def spots(self) -> Array:
        """The centres of the details, a row for each."""
        return np.zeros((0, 0), int) if self.details is None else np.argwhere(self.details[0])


def reconstruct(
    data: DataTerm,
    prior: Prior,
    schedule: Schedule,
    method: Method,
    start: Array | None = None,
    max_iter: int | None = None,
    progress: Progress | None = None,
    keep_details: bool = False,
    watch: Callable[[Array, Effort], bool] | None = None,
) -> Solution:
    """The planes that agree with the data and the prior. `max_iter` counts all the stages.

    `watch` sees each stage's answer and the effort so far, and ends the run by returning True.
    """
    stages = stages_for(data.gaussian, prior, schedule)[: schedule.stop]
    start = data.gaussian.guess() if start is None else start
    x, effort = start, Effort()
    for x, effort in each_stage(data, stages, method, start, max_iter, progress):
        if watch and watch(x, effort):
            return Solution(x, effort)
    solution = Solution(data.consistent(x), effort)
    if not keep_details:
        return solution
    return with_details(solution, data.at(solution.x, 1.0), method, max_iter)


def with_details(
    solution: Solution, data: Gaussian, method: Method, max_iter: int | None = None
) -> Solution:
    """With the small features given back that the data show and the prior removed."""
    problem = DetailProblem.of(data, solution.x) if solution.effort.success else None
    if problem is None:
        return solution
    equation = problem.equation(method)
    if max_iter is not None:
        equation = replace(equation, max_iter=max_iter - solution.effort.nit)
    sizes, effort = solve(equation, len(problem.weights), method)
    x, details = problem.image(sizes), problem.marks(sizes)
    return replace(solution, x=x, effort=solution.effort + effort, details=details)


def stages_for(data: Gaussian, prior: Prior, schedule: Schedule) -> list[Stage]:
    noise = replace(data.noise, sigma=data.strength * data.noise.sigma)
    if data.is_denoising:
        return [*prior.denoising(data.domain, noise)]
    schedule = replace(schedule, is_undersampled=data.is_undersampled)
    stages = [*prior.fitting(data.domain, data.sigma, schedule)]
    if prior.denoises_after_filling and data.sees_pixels and data.sigma > _FAINTEST:
        stages += prior.denoising(data.domain, noise)
    return stages


def run_stages(
    data: DataTerm,
    stages: Sequence[Stage],
    method: Method,
    x: Array,
    max_iter: int | None = None,
    progress: Progress | None = None,
) -> tuple[Array, Effort]:
    """The answer of the last stage, and the effort of all."""
    last = x, Effort()
    for last in each_stage(data, stages, method, x, max_iter, progress):  # noqa: B007
        pass
    return last


def each_stage(
    data: DataTerm,
    stages: Sequence[Stage],
    method: Method,
    x: Array,
    max_iter: int | None = None,
    progress: Progress | None = None,
) -> Iterator[tuple[Array, Effort]]:
    """After each stage, its answer and the effort so far. Each starts from the last answer."""
    effort, previous = Effort(), None
    for turn, stage in enumerate(stages):
        start = x if previous is None else x + stage.momentum * (x - previous)
        # The first x is no stage's answer, so the move from it says nothing.
        previous = x if turn and stage.momentum else None
        model, report = data.at(start, turn / len(stages)), portion(progress, turn, len(stages))
        step = stage.step(model, start, method)
        if isinstance(step, Equation):
            allowed = step.max_iter if max_iter is None else max_iter - effort.nit
            step, spent = solve(replace(step, max_iter=allowed), x.size, method, report)
            effort += spent + model.fit.effort
        x = step
        if report:
            report(1.0)
        yield x, effort


def solve(
    equation: Equation, unknowns: int, method: Method, progress: Progress | None = None
) -> tuple[Array, Effort]:
    """The answer of an equation in so many unknowns, from the engine."""
    root, rows = math.sqrt(unknowns), []

    def watch(iterate: Iterate) -> None:
        rows.append((iterate.nfev, iterate.residual / root))
        if progress:
            progress(iterate.nit / (iterate.nit + _USUAL_ITERATIONS))

    tol = equation.tolerance * root
    result = run(
        equation.system,
        method,
        tol=tol,
        rtol=equation.rtol,
        max_iter=equation.max_iter,
        callback=watch,
    )
    effort = Effort.of(result, method, equation.name, unknowns)
    return equation.answer(result), replace(effort, rows=tuple(rows))
