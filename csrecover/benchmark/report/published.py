"""The counts printed in the papers. They are for comparing only: no run reads them."""

import csv
from functools import cache
from importlib import resources
from typing import Literal, NamedTuple

from csrecover.benchmark.runs import Key, Run


class Printed(NamedTuple):
    iterations: int
    evaluations: int

    def verdict(self, run: Run) -> Literal["exact", "close", "far"]:
        """By iterations. Close is within 2, or 15% of the printed count; a failed run is far."""
        gap = abs(run.iterations - self.iterations)
        if not run.converged or gap > max(2, 0.15 * self.iterations):
            return "far"
        return "close" if gap else "exact"

    def matches(self, run: Run) -> bool:
        """Whether both counts are the printed ones."""
        return run.converged and self == (run.iterations, run.evaluations)


@cache
def printed() -> dict[Key, Printed]:
    """The counts of every run in the four papers' tables."""
    text = (resources.files(__package__) / "published.csv").read_text("utf-8")
    return {
        Key(
            row["paper"], row["table"], row["problem"], row["method"], int(row["n"]), row["start"]
        ): (Printed(int(row["iterations"]), int(row["evaluations"])))
        for row in csv.DictReader(text.splitlines())
    }
