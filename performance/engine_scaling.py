"""The engine's memory, in vectors of length n, and how its time per iteration grows with n.

Time is set beside one `x + a * d` of the same length in the same run: both slow down as vectors
outgrow the caches, so the engine is linear if their ratio stays level.
"""

import os
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

import csrecover

TOY = "CSRECOVER_TOY" in os.environ
SIZES = (1000, 2000) if TOY else (100_000, 1_000_000, 10_000_000)
TIMED = ("cgd_xz", "dfpb2", "ysgp")


def run(
    method: str, n: int, iterations: int, capped: bool = False
) -> Callable[[], csrecover.Result]:
    """A problem that takes the same steps at every size; its F makes one new vector."""
    scales, level = np.resize(np.linspace(1, 20, 100), n), n**-0.5
    x0, chosen = np.full(n, level), csrecover.get_method(method)
    constraint = csrecover.CappedSum(0, (level / scales).sum()) if capped else None

    def F(x: np.ndarray) -> np.ndarray:
        value = scales * x
        value -= level
        return value

    return lambda: csrecover.solve(F, x0, constraint, chosen, tol=1e-30, max_iter=iterations)


def vectors_at_peak(method: str, capped: bool) -> float:
    solve = run(method, SIZES[0], 30, capped)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * SIZES[0])


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def timing_row(method: str, n: int) -> str:
    solve, (x, d) = run(method, n, 5), np.ones((2, n))
    result, repeats = solve(), max(1, 2 * SIZES[1] // n)
    seconds = least_seconds(solve, repeats) / result.nit
    update = least_seconds(lambda: x + 0.5 * d, 5 * repeats)
    return (
        f"| {method} | {n:.0e} | {result.nfev} | {1e3 * seconds:.1f} | {1e9 * seconds / n:.1f} "
        f"| {seconds / update:.1f} |"
    )


def main() -> None:
    print("| method | vectors at peak | with CappedSum |\n|---|---:|---:|")
    for method in csrecover.method_names():
        free, capped = (vectors_at_peak(method, capped) for capped in (False, True))
        print(f"| {method} | {free:.1f} | {capped:.1f} |")
    print("\n| method | n | calls of F | ms per iteration | ns per unknown | ÷ one update |")
    print("|---|---:|---:|---:|---:|---:|")
    for method in TIMED:
        for n in SIZES:
            print(timing_row(method, n), flush=True)


if __name__ == "__main__":
    main()
