"""The suites of four papers. Problems, tables and starts carry the labels that are printed."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter

import numpy as np

from csrecover.benchmark.suite import Problem, Suite
from csrecover.benchmark.suites import problems
from csrecover.benchmark.suites.problems import ramp
from csrecover.engine.result import Result
from csrecover.engine.sets import Box, CappedSum, Projection
from csrecover.engine.step import Vector
from csrecover.methods.hooks import hookimpl

Function = Callable[[Vector], Vector]
Start = float | Callable[[int], Vector]


def without_probes(result: Result) -> int:
    """F at the start, at each iterate and at each trial point."""
    # A trial point that a shortcut makes the next iterate was evaluated only once.
    return min(1 + result.nit + result.trials, result.nfev)


def _harmonic(n: int) -> Vector:
    return 1 / np.arange(1, n + 1)


def _falling(n: int) -> Vector:
    return 1 - ramp(n)


def _uniform(n: int, scale: float, seed: int = 0) -> Vector:
    return scale * np.random.default_rng(seed).random(n)


def _liu2014() -> Iterator[Problem]:
    # The paper's text lists x3 and x4 the other way round from its tables.
    starts: dict[str, Start] = {"x1": 10, "x2": 1, "x3": 0.1, "x4": _harmonic}
    for table, name, F in [
        ("1", "10", problems.exp),
        ("2", "11", problems.shift_sine),
        ("3", "12", problems.expcos_first_row),
    ]:
        for start, x0 in {**starts, "x5": ramp, "x6": _falling}.items():
            for n in (5000, 10_000, 20_000, 30_000):
                constraint = CappedSum(0, n) if table == "2" else Box(0)
                yield Problem(name, F, x0, n=n, constraint=constraint, start=start, table=table)
    for start, x0 in {**starts, "x5": _falling, "x6": ramp}.items():
        yield Problem(
            "13", problems.quartet, x0, n=4, constraint=CappedSum(0, 4), start=start, table="4"
        )


def _sun2014() -> Iterator[Problem]:
    for n in (50, 500, 5000, 50_000):
        yield Problem("11", problems.exp, 1, n=n, constraint=Box(0), table="1")
    for x0 in range(1, 6):
        yield Problem("12", problems.shift_sine, x0, n=64, constraint=CappedSum(-1, 64), table="2")


def _koorapetse2018() -> Iterator[Problem]:
    rows: list[tuple[str, Function, float, str, Projection | None]] = [
        ("1", problems.exp, 1, "1", Box(0)),
        ("2", problems.broyden, -1, "-1", None),
        ("3", problems.sine, 1, "1", None),
        ("4", problems.expcos, 1, "1", Box(0)),
        # Printed as starting from −1, but the counts are those of a start from 0.
        ("5", problems.linear, 0, "-1", None),
    ]
    for table, F, x0, start, constraint in rows:
        for n in (100, 1000, 10_000, 20_000, 50_000):
            yield Problem(f"4.{table}", F, x0, n=n, constraint=constraint, start=start, table=table)


def _hu2014() -> Iterator[Problem]:
    # The last column is the range of Table 3.2's random start, which is printed as 1 throughout.
    rows: list[tuple[str, Function, Start, str, float]] = [
        ("1", problems.linear, 3, "3", 0.01),
        ("2", problems.exp, lambda n: np.full(n, 1 / n), "1/n", 0.01),
        ("3", problems.two_sine, 1, "1", 0.1),
        ("4", problems.bvp, 1, "1", 1),
        ("5", problems.expcos, 0.1, "0.1", 0.01),
    ]
    sizes = (1000, 5000, 10_000)
    for name, F, x0, start, _ in rows:
        yield from (Problem(name, F, x0, n=n, start=start, table="3.1") for n in sizes)
    for name, F, _, _, scale in rows:
        x0 = partial(_uniform, scale=scale)
        yield from (Problem(name, F, x0, n=n, start="random", table="3.2") for n in sizes)


@hookimpl
def csrecover_suites() -> list[Suite]:
    return [
        Suite(
            "liu2014",
            list(_liu2014()),
            methods=["cgd_xz", "lhj1", "lhj2", "lhj3", "lhj4", "lhj5", "lhj6"],
            tol=1e-5,
            norm=np.inf,
            max_iter=20_000,
            evaluations=attrgetter("trials"),
            summary="Liu, Huang and Jiao (2014); evaluations are trial points only",
        ),
        Suite(
            "sun2014",
            list(_sun2014()),
            methods=["sun_liu_prp", "wpm", "ysgp"],
            tol=1e-6,
            max_iter=1000,
            evaluations=without_probes,
            summary="Sun and Liu (2014); evaluations leave out probes",
        ),
        Suite(
            "koorapetse2018",
            list(_koorapetse2018()),
            methods=["3tcgpb1", "3tcgpb2", "dfpb1", "dfpb2"],
            tol=1e-5,
            max_iter=500,
            evaluations=without_probes,
            summary="Koorapetse and Kaelo (2018); evaluations leave out probes",
        ),
        Suite(
            "hu2014",
            list(_hu2014()),
            methods=["mls", "mprp", "sg"],
            tol=1e-4,
            max_iter=1000,
            evaluations=without_probes,
            summary="Hu and Wei (2014); evaluations leave out probes",
        ),
    ]
