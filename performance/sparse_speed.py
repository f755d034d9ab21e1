"""Time `csrecover.recover` beside other ℓ1 solvers, all to a relative duality gap of 1e-6.

    python performance/sparse_speed.py [dense] [dct] [scaling] [untold] [sides]

This file computes the gap, from each solver's x alone. Every peer runs at the loosest of its own
settings that reaches it, found off the clock. Needs the `peers` extra.
"""

import io
import os
import sys
import time
import tracemalloc
import warnings
from contextlib import redirect_stdout
from functools import partial

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits

import csrecover

TOY = "CSRECOVER_TOY" in os.environ
GAP = 1e-6
ROWS, COLUMNS = (32, 128) if TOY else (1024, 4096)
LONG = 2**9 if TOY else 2**20


def gap(A, b, weight, x):
    residual = b - A @ x
    primal = residual @ residual / 2 + weight * np.abs(x).sum()
    point = residual * min(1, weight / np.abs(A.T @ residual).max())
    return (primal - point @ b + point @ point / 2) / primal


def seconds(call):
    """Of the processor, which other work on the machine disturbs least."""
    start = time.process_time()
    call()
    return time.process_time() - start


def least_seconds(calls, repeats):
    return np.min([[seconds(call) for call in calls] for _ in range(1 if TOY else repeats)], axis=0)


def peak_mib(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def measure(A, rng, nonzeros):
    x = np.zeros(A.shape[1])
    x[rng.choice(x.size, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    return A @ x + 1e-3 * rng.standard_normal(A.shape[0])


def ours(A, b, weight):
    return csrecover.recover(A, b, weight=weight, tol=GAP).x


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def dense_matrices(rng, m=ROWS, n=COLUMNS):
    gaussian = rng.standard_normal((m, n)) / np.sqrt(m)
    yield "orthonormal rows", np.linalg.qr(gaussian.T)[0].T
    yield "Gaussian", gaussian
    for rho in (0.6, 0.9):
        correlated = gaussian.copy(order="F")
        for j in range(1, n):
            correlated[:, j] = rho * correlated[:, j - 1] + np.sqrt(1 - rho**2) * gaussian[:, j]
        yield f"neighbours correlated {rho}", correlated


def dense():
    from sklearn import linear_model

    peers = {"scikit-learn": partial(linear_model.Lasso, max_iter=100_000, copy_X=False)}
    if not TOY:
        import celer
        import skglm

        peers |= {"celer": celer.Lasso, "skglm": skglm.Lasso}

    def fit(model, A, b, weight, tol):
        return model(alpha=weight / b.size, tol=tol, fit_intercept=False).fit(A, b).coef_

    rng, labels, times = np.random.default_rng(0), [], []
    for name, matrix in dense_matrices(rng):
        # Column order spares the peers a copy.
        A = np.asfortranarray(matrix)
        b = measure(A, rng, ROWS // 8)
        for share in (0.05, 0.005):
            weight = share * np.abs(A.T @ b).max()
            calls = [partial(ours, A, b, weight)]
            assert gap(A, b, weight, calls[0]()) <= GAP
            for model in peers.values():
                tried = (partial(fit, model, A, b, weight, 10 ** (-k / 2)) for k in range(10, 30))
                calls.append(next(call for call in tried if gap(A, b, weight, call()) <= GAP))
            labels.append([name, share])
            times.append(least_seconds(calls, 5))
    mean = np.exp(np.log(times).mean(axis=0))
    rows = [
        [*label, *(f"{1e3 * value:.1f}" for value in row), f"{row[0] / row[1:].min():.2f}"]
        for label, row in zip([*labels, ["geometric mean", ""]], [*times, mean], strict=True)
    ]
    header = [
        f"dense {ROWS}×{COLUMNS}, ms",
        "weight / largest",
        "csrecover",
        *peers,
        "ours / fastest",
    ]
    print_table(header, rows)


class SampledDct(LinearOperator):
    """A quarter of the rows of the orthonormal DCT. Counts and times its products."""

    def __init__(self, n, rng):
        super().__init__(float, (n // 4, n))
        self.rows = np.sort(rng.choice(n, n // 4, replace=False))
        self.products, self.seconds = 0, 0.0

    def _matvec(self, x):
        start = time.process_time()
        return self._counted(fft.dct(x.ravel(), norm="ortho")[self.rows], start)

    def _rmatvec(self, y):
        start = time.process_time()
        full = np.zeros(self.shape[1])
        full[self.rows] = y.ravel()
        return self._counted(fft.idct(full, norm="ortho"), start)

    def _counted(self, result, start):
        self.products += 1
        self.seconds += time.process_time() - start
        return result


def dct_problem(n):
    rng = np.random.default_rng(0)
    A = SampledDct(n, rng)
    b = measure(A, rng, n // 32)
    return A, b, 0.005 * np.abs(A.T @ b).max()


class Reached(Exception):
    pass


def fista_call(A, b, weight):
    """PyLops's FISTA, told the norm of A and just how many iterations it needs."""
    import pylops

    operator = pylops.aslinearoperator(A)
    fista = partial(pylops.optimization.sparsity.fista, operator, b, eps=2 * weight, alpha=1, tol=0)
    count = 0

    def check(x):
        nonlocal count
        count += 1
        if count % 5 == 0 and gap(A, b, weight, x) <= GAP:
            raise Reached

    try:
        fista(niter=2000, callback=check)
    except Reached:
        return lambda: fista(niter=count)[0]
    raise RuntimeError("FISTA did not reach the gap")


def spgl1_call(A, b, weight, x):
    """spgl1, told the ℓ1 norm of the answer, which makes its problem the same one."""
    import spgl1

    def solve(tol):
        settings = {"opt_tol": tol, "ls_tol": 0, "bp_tol": 0, "dec_tol": 0, "iter_lim": 300}
        with redirect_stdout(io.StringIO()):
            return spgl1.spg_lasso(A, b, np.abs(x).sum(), **settings)[0]

    tried = (partial(solve, 10 ** (-k / 2)) for k in range(8, 16))
    return next(call for call in tried if gap(A, b, weight, call()) <= GAP)


def dct():
    A, b, weight = dct_problem(LONG)
    exact = csrecover.recover(A, b, weight=weight, tol=1e-11).x
    calls = {
        "csrecover": partial(ours, A, b, weight),
        "PyLops FISTA": fista_call(A, b, weight),
    }
    if not TOY:
        calls["spgl1"] = spgl1_call(A, b, weight, exact)
    rows, times = [], []
    for name, call in calls.items():
        A.products, start = 0, time.process_time()
        x = call()
        taken, products = time.process_time() - start, A.products
        # The closer two get a second timing; FISTA is too slow for one.
        times.append(taken if "FISTA" in name else min(taken, seconds(call)))
        reached = gap(A, b, weight, x)
        assert reached <= GAP
        ratio = f"{times[0] / times[-1]:.2f}"
        rows.append([name, f"{times[-1]:.2f}", products, f"{reached:.1e}", ratio])
    print_table([f"DCT, n = {LONG}", "seconds", "products", "gap", "ours / this"], rows)


def scaling():
    figures = []
    for n in (LONG // 4, 10 * LONG // 4):
        A, b, weight = dct_problem(n)
        A.seconds, start = 0.0, time.process_time()
        count = csrecover.recover(A, b, weight=weight).nfev
        total, operator = time.process_time() - start, A.seconds
        peak = peak_mib(partial(ours, A, b, weight))
        figures.append([n, count, peak, 1e3 * total / count, 1e3 * operator / count])
    small, large = np.array(figures)
    rows = [[f"{row[0]:.0f}", f"{row[1]:.0f}", *row[2:].round(1)] for row in (small, large)]
    rows.append([f"×{ratio:.1f}" for ratio in large / small])
    print_table(["n", "evaluations", "peak MiB", "ms per evaluation", "of which in A"], rows)


def untold():
    """With no weight. Run it under an earlier release to compare with that."""
    rng, rows = np.random.default_rng(0), []
    matrices = dict(dense_matrices(rng))
    cases = [(name, A, ROWS // 8) for name, A in matrices.items()]
    cases += [("Gaussian", matrices["Gaussian"], ROWS * k // 16) for k in (3, 4, 6)]
    cases.append((f"DCT, n = {LONG}", SampledDct(LONG, rng), LONG // 32))
    for name, A, nonzeros in cases:
        x = np.zeros(A.shape[1])
        x[rng.choice(x.size, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
        b = A @ x + 1e-3 * rng.standard_normal(A.shape[0])
        start = time.process_time()
        found = csrecover.recover(A, b).x
        taken = time.process_time() - start
        decibels = 20 * np.log10(np.linalg.norm(x) / np.linalg.norm(found - x))
        rows.append([name, nonzeros, f"{taken:.2f}", f"{decibels:.1f}"])
    print_table(["told nothing", "non-zeros", "seconds", "dB"], rows)
    print(f"The last takes {peak_mib(partial(csrecover.recover, A, b)):.0f} MiB.\n")


def sides():
    rng, rows, count = np.random.default_rng(0), [], 8 if TOY else 200
    shapes = [(ROWS, COLUMNS, "F"), (ROWS, COLUMNS, "C"), (256, 1024, "C"), (100, 400, "C")]
    for m, n, order in shapes[: 1 if TOY else None]:
        A = np.asarray(rng.standard_normal((m, n)) / np.sqrt(m), order=order)
        B = np.stack([measure(A, rng, m // 8) for _ in range(4 * count)], axis=1)
        for share in (0.05, 0.005):
            weight = share * np.median(np.abs(A.T @ B).max(axis=0))
            together = partial(ours, A, B[:, :count], weight)
            singly = [partial(ours, A, b, weight) for b in B.T[:count]]
            times = least_seconds([together, lambda calls=singly: [one() for one in calls]], 2)
            rows.append(
                [
                    f"{m}×{n}, {order} order",
                    share,
                    *times.round(2),
                    f"{times[0] / times[1]:.2f}",
                    "",
                    "",
                ]
            )
        rows[-1][-2:] = (round(peak_mib(call)) for call in (together, partial(ours, A, B, weight)))
    header = [f"{count} right-hand sides", "weight / largest", "together, s", "one by one", "ratio"]
    print_table([*header, "peak MiB", f"for {4 * count}"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (dense, dct, scaling, untold, sides)}
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()
