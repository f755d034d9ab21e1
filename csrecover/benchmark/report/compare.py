"""Wins and Dolan–Moré profiles. A failed run has infinite cost."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Self

import numpy as np

from csrecover.benchmark.labels import is_own
from csrecover.benchmark.runs import Run, grouped
from csrecover.engine.step import Vector

# A measure's column, and the least cost that it can tell from none.
MEASURES = {
    "iterations": ("iterations", 1.0),
    "evaluations": ("evaluations", 1.0),
    "products": ("products", 1.0),
    "time": ("seconds", 1e-6),
}


def comparable(runs: list[Run]) -> list[Run]:
    """A paper may count only some calls of F. Beside a baseline, all of them count for everyone."""
    if not any(run.is_baseline for run in runs):
        return runs
    return [replace(run, evaluations=run.nfev) for run in runs]


def own_names(runs: list[Run]) -> set[str]:
    return {run.name for run in runs if is_own(run)}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The cases that every method has run: `runs[case][method]`."""

    methods: list[str]
    runs: list[list[Run]]
    unfinished: int

    @classmethod
    def of(cls, runs: list[Run]) -> Self:
        """A case that some method has yet to run is counted in `unfinished` and left out."""
        methods = list(grouped(runs, attrgetter("name")))
        cases = grouped(comparable(runs), attrgetter("case")).values()
        complete = [
            sorted(case, key=lambda run: methods.index(run.name))
            for case in cases
            if len(case) == len(methods)
        ]
        return cls(methods, complete, len(cases) - len(complete))

    @property
    def measures(self) -> list[str]:
        """Products with A are compared only if every run that converged has counted them."""
        counts = [run.products for case in self.runs for run in case if run.converged]
        has_products = bool(counts) and None not in counts
        return [measure for measure in MEASURES if has_products or measure != "products"]

    @property
    def own(self) -> set[str]:
        return own_names([run for case in self.runs for run in case])

    def costs(self, measure: str) -> Vector:
        """A row for each case and a column for each method."""
        column = MEASURES[measure][0]
        rows = [
            [getattr(run, column) if run.converged else np.inf for run in case]
            for case in self.runs
        ]
        return np.array(rows, float).reshape(-1, len(self.methods))

    def ratios(self, measure: str) -> Vector:
        """Each cost over the least for its case."""
        costs = np.maximum(self.costs(measure), MEASURES[measure][1])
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
