"""Data that are only lower bounds, as where a sensor has saturated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from csrecover.engine.method import Method
from csrecover.engine.step import Vector
from csrecover.recovery.images.continuation import Posed, Stage
from csrecover.recovery.images.task import ImageTask
from csrecover.recovery.operators.subset import Subset


def with_lower_bounds(stages: Sequence[Stage], is_bound: Vector | None) -> Sequence[Stage]:
    """The bounds wait for a fifth of the stages.

    The first guess meets none of them, and to hold it to them all would set rings around each
    lamp, which later stages would keep.
    """
    if is_bound is None:
        return stages
    return [_Bounded(one, is_bound, 5 * turn < len(stages)) for turn, one in enumerate(stages)]


@dataclass(frozen=True, eq=False)
class _Bounded:
    """Leaves out the bounds that its start already exceeds; the others count as measurements.

    The choice is frozen for the stage, so that its system stays monotone.
    """

    stage: Stage
    is_bound: Vector
    waits: bool

    def pose(self, task: ImageTask, x: Vector, method: Method) -> Posed:
        kept = ~(self.is_bound & (self.waits or task.operator.forward(x) > task.data))
        fewer = replace(task, operator=Subset(task.operator, kept), data=task.data * kept)
        return self.stage.pose(task if kept.all() else fewer, x, method)
