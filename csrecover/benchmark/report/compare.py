"""Wins and Dolan–Moré profiles. A failed run has infinite cost."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Self

import numpy as np

from csrecover.benchmark.runs import Run, grouped
from csrecover.engine.step import Vector

# A measure's column, and the least cost that it can tell from none.
MEASURES = {
    "iterations": ("iterations", 1.0),
    "evaluations": ("evaluations", 1.0),
    "time": ("seconds", 1e-6),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The cases that every method has run: `runs[case][method]`."""

    methods: list[str]
    runs: list[list[Run]]
    unfinished: int

    @classmethod
    def of(cls, runs: list[Run]) -> Self:
        """A case that some method has yet to run is counted in `unfinished` and left out."""
        methods = list(grouped(runs, attrgetter("method")))
        cases = grouped(runs, attrgetter("case")).values()
        complete = [
            sorted(case, key=lambda run: methods.index(run.method))
            for case in cases
            if len(case) == len(methods)
        ]
        return cls(methods, complete, len(cases) - len(complete))

    def costs(self, measure: str) -> Vector:
        """A row for each case and a column for each method."""
        column, least = MEASURES[measure]
        rows = [
            [max(getattr(run, column), least) if run.converged else np.inf for run in case]
            for case in self.runs
        ]
        return np.array(rows, float).reshape(-1, len(self.methods))

    def ratios(self, measure: str) -> Vector:
        """Each cost over the least for its case."""
        costs = self.costs(measure)
        best = costs.min(axis=1, keepdims=True)
        return costs / np.where(np.isfinite(best), best, 1)

    def wins(self, measure: str) -> Vector:
        """How often each method had the least cost. A tie is a win for all who share it."""
        return (self.ratios(measure) == 1).sum(axis=0)

    def profile(self, measure: str) -> tuple[Vector, Vector]:
        """The factors τ at which a curve steps, and each method's share of cases within each."""
        ratios = self.ratios(measure)
        factors = np.union1d([1.0], ratios[np.isfinite(ratios)])
        within = [np.searchsorted(np.sort(column), factors, side="right") for column in ratios.T]
        return factors, np.array(within) / len(ratios)

    def ranking(self, measure: str) -> list[int]:
        """The methods' indices: most cases solved first, then least mean log ratio."""
        logs = np.log(self.ratios(measure))
        failed = np.isinf(logs)
        return np.lexsort((np.where(failed, 0, logs).sum(axis=0), failed.sum(axis=0))).tolist()
