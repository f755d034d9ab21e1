"""What the commands `benchmark` and `simulate` share."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csrecover.cli import terminal
from csrecover.cli.options import option

if TYPE_CHECKING:
    from csrecover.benchmark.report.tables import Table

Baselines = Annotated[
    list[str] | None,
    option(
        "--baseline",
        "NAME",
        "Also run fista or admm on l1 problems, or df-sane or krylov on equations; repeatable.",
    ),
]
Repeats = Annotated[
    int, option("--repeats", "N", "Run each case N times, with new random starts and data.")
]
Labels = Annotated[
    list[str] | None,
    option("--label", "NAME=TEXT", "What tables and figures call a method; repeatable."),
]
Own = Annotated[
    list[str] | None,
    option("--own", "NAME", "Draw this method thick (default: a plugin's with no citation)."),
]
Spikes = Annotated[int | None, option("--spikes", "K", "Non-zeros in each signal of spikes.")]
Weight = Annotated[
    str | None, option("--weight", "W", "The l1 weight, or a share of the largest such as 0.5%.")
]
Stop = Annotated[
    str | None,
    option("--stop", "RULE", "gap (default), residual, or objective for its relative change."),
]
FullSystem = Annotated[
    bool,
    typer.Option("--full-system", help="One run on all the unknowns at one weight, as in papers."),
]
Continuation = Annotated[
    bool,
    typer.Option("--continuation", help="Lower the weight in ten stages, on the full system."),
]
Out = Annotated[
    Path | None,
    option("--out", "DIR", "Write runs.csv, tables, figures and report.html; resumes."),
]


def command_line() -> str:
    return shlex.join(["csrecover", *sys.argv[1:]])


def say_table(table: "Table") -> None:
    """With its note below it, a sentence to a line."""
    terminal.say_table(table.header, [[c.text for c in row] for row in table.rows], table.labels)
    for sentence in table.note.removesuffix(".").split(". "):
        if "bold" not in sentence:
            terminal.say(sentence + ".")
