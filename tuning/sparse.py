"""How `csrecover.recover` fares when it is told nothing, on seeded problems.

    python tuning/sparse.py [misses] [kinds] [constants] [--draws N] [--seed N]

misses: thousands of small systems, against least squares and against being told the noise.
kinds: the default against ℓ1 alone, on many kinds of matrix and signal.
constants: what the constants that choose the weights are worth, at the edge of recovery.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from csrecover import recover
from csrecover.arrays import Array
from csrecover.recovery.sparse.choice import candidates, gaussian, path, propagation

TOY = "CSRECOVER_TOY" in os.environ
# A miss is this many dB below a rival that is itself at least this good.
MISS = 10.0
EXACT = 80.0


class Problem(NamedTuple):
    A: Array
    b: Array
    x: Array
    noise: float

    def decibels(self, x: Array) -> float:
        error = np.linalg.norm(x - self.x) / np.linalg.norm(self.x)
        return -20 * np.log10(max(error, 10 ** (-EXACT / 20)))

    def score(self, **options: Any) -> float:
        return self.decibels(recover(self.A, self.b, **options).x)


def matrix(rng: np.random.Generator, m: int, n: int, kind: str) -> Array:
    A = rng.standard_normal((m, n))
    if kind == "correlated":
        for j in range(1, n):
            A[:, j] = 0.9 * A[:, j - 1] + 0.19**0.5 * A[:, j]
    elif kind == "ill-conditioned":
        U, s, Vt = np.linalg.svd(A, full_matrices=False)
        A = U * np.geomspace(1, 0.01, s.size) @ Vt
    elif kind == "cosines":
        A = fft.dct(np.eye(n), axis=0, norm="ortho")[rng.choice(n, m, replace=False)]
    elif kind == "masks":
        A = (A > 0).astype(float)
    return A


def problems(
    seed: int, draws: int, m: int, n: int, k: int, snr: float, kind: str, sizes: str
) -> Iterator[Problem]:
    for rng in np.random.default_rng([seed, m, n, k]).spawn(draws):
        A, x, values = matrix(rng, m, n, kind), np.zeros(n), rng.standard_normal(k)
        divisors = {"normal": 1, "equal": abs(values), "1/i": abs(values) * np.arange(1, k + 1)}
        divisors["cubed"] = values**-2
        x[rng.choice(n, k, replace=False)] = values / divisors[sizes]
        noise = float(np.std(A @ x)) * 10 ** (-snr / 20)
        yield Problem(A, A @ x + noise * rng.standard_normal(m), x, noise)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def misses(seed: int, draws: int) -> None:
    shapes = {
        "tall": [(60, 40, 40), (20, 10, 10), (45, 40, 30), (100, 20, 4), (12, 6, 3)],
        "square": [(40, 40, 20), (30, 30, 5), (16, 16, 6), (20, 20, 20)],
        "wide": [(50, 200, 10), (20, 50, 3), (30, 60, 10), (60, 120, 20)],
    }
    row("systems", "count", "misses", "in silence", "dB", "told the noise", "least squares")
    for name, sizes in shapes.items():
        settings = product(sizes, (20, 40, 60), ("normal", "equal"))
        scores, warned = [], []
        for size, snr, values in list(settings)[: 1 if TOY else None]:
            for one in problems(seed, draws, *size, snr, "normal", values):
                with warnings.catch_warnings(record=True, action="always") as caught:
                    untold = one.score()
                fitted = one.decibels(np.linalg.lstsq(one.A, one.b)[0])
                scores.append([untold, one.score(noise=one.noise), fitted])
                warned.append(bool(caught))
        table = np.array(scores)
        rival = table[:, 1:].max(axis=1)
        missed = (rival >= MISS) & (table[:, 0] < rival - MISS)
        silent = missed & ~np.array(warned)
        row(name, len(table), missed.sum(), silent.sum(), *table.mean(axis=0).round(1))


def kinds(seed: int, draws: int) -> None:
    settings = [
        (35, 40, "normal", "normal"),
        (35, 40, "cosines", "normal"),
        (35, 40, "masks", "normal"),
        (30, 40, "ill-conditioned", "normal"),
        (15, 30, "correlated", "normal"),
        (24, 30, "normal", "equal"),
        (12, 10, "normal", "equal"),
        (20, 10, "normal", "normal"),
        (400, 40, "normal", "1/i"),
    ]
    row("entries of 400, from 100 rows", "SNR", "matrix", "sizes", "ℓ1 alone, dB", "default, dB")
    for setting in settings[: 1 if TOY else None]:
        cases = list(problems(seed, draws, 100, 400, *setting))
        with patch.object(candidates, "posterior", return_value=None):
            plain = np.mean([one.score() for one in cases])
        row(*setting, f"{plain:.1f}", f"{np.mean([one.score() for one in cases]):.1f}")


def constants(seed: int, draws: int) -> None:
    settings = [(60, 240, 26, 40, "normal", "normal"), (60, 240, 18, 30, "correlated", "normal")]
    settings += [(50, 200, 13, 40, "normal", "equal"), (60, 40, 40, 20, "normal", "normal")]
    settings += [(60, 240, 34, 50, "normal", "cubed")]
    groups = [list(problems(seed, draws, *setting)) for setting in settings[: 1 if TOY else None]]
    changes: list[Any] = [
        None,
        (gaussian, "MOST_FACTORISED_WORK", 0),
        (gaussian.Factorised, "damping", 0.2),
        (gaussian.Factorised, "damping", 0.7),
        (propagation, "FIRST_VARIANCES", np.ones(1)),
        (propagation, "SLOPES", (1e-6, 0.999)),
        (propagation, "SETTLED", 0.05),
        (candidates, "STEEPNESS", 1),
        (path, "PATIENCE", 4),
        (path, "LATE_ITERATIONS", 0),
        (path, "FEW_SPARE", 0),
    ]
    row("change", *(f"{k} {sizes} entries, {kind} {m}×{n}" for m, n, k, _, kind, sizes in settings))
    for change in changes[: 3 if TOY else None]:
        with patch.object(*change) if change else nullcontext():
            means = [np.mean([one.score() for one in group]) for group in groups]
        row(f"{change[1]} = {change[2]}" if change else "none", *np.round(means, 1))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (misses, kinds, constants)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--draws", type=int, default=1 if TOY else 30)
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in asked.parts or parts:
            parts[part](asked.seed, asked.draws)
            print()
