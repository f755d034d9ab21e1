"""Many right-hand sides at a stated weight, a few at a time and in step.

Each keeps its own working set and its own gap. But their rounds are independent parts of one
system, for one run of the engine, and their gradients come from one product of matrices.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from csrecover.engine.step import Vector
from csrecover.progress import Progress, portion
from csrecover.recovery.linear import Linear
from csrecover.recovery.sparse.columns import Block, Columns, GramColumns, columns_of
from csrecover.recovery.sparse.lasso import ROUND_ITERATIONS, Budget, Lasso, Round
from csrecover.recovery.sparse.penalty import Penalty
from csrecover.recovery.sparse.result import Recovery
from csrecover.recovery.sparse.solver import SparseSolver, feasible, scale_of
from csrecover.recovery.sparse.subproblem import EPSILON, Subproblem, units_of

# These numbers set only time and memory. They were chosen by hand, with the `sides` part of
# performance/sparse_speed.py.
# Fewer right-hand sides are solved one by one.
FEWEST = 8
# A batch holds about this many measurements, so that its vectors stay in the cache.
BATCH_MEASUREMENTS = 2**14
# The least and the most right-hand sides in a batch.
BATCH_SIZES = (20, 100)
# The blocks of one right-hand side cost about as much as a Gram matrix of this many columns. One
# of all the columns is formed if it costs less than the blocks of all the right-hand sides.
BLOCK_COLUMNS = 170
# The most columns for that shared Gram matrix, which then takes 32 MB.
MOST_SHARED_COLUMNS = 2048
# With more columns, the engine's own work is too small a share to be worth the memory.
MOST_COLUMNS = 2**15
# The blocks of a batch may hold this many times as many numbers as A does.
MEMORY_SHARE = 4
# They may always hold this many numbers: 64 MB.
SMALL_MEMORY = 2**23
# A round is long if it must cut the residual to less than this share.
LONG_ROUND = 0.01
# Parts are scaled so that each needs the same residual, by this factor at most.
MOST_SCALING = 1e4


def are_many(linear: Linear, sides: int) -> bool:
    return sides >= FEWEST and linear.shape[1] <= MOST_COLUMNS


def columns_for_many(linear: Linear, sides: int) -> Columns:
    if not isinstance(linear.matrix, np.ndarray):
        return columns_of(linear)
    # So many blocks repay a copy of A in which each column is contiguous.
    linear = linear.storing(np.asfortranarray(linear.matrix, np.result_type(linear.dtype, float)))
    if linear.shape[1] > min(BLOCK_COLUMNS * sides**0.5, MOST_SHARED_COLUMNS):
        return columns_of(linear, rough=True)
    with np.errstate(all="ignore"):
        return GramColumns(linear)


def solve_together(
    solver: SparseSolver,
    sides: Vector,
    starts: Sequence[Vector | None],
    progress: Progress | None,
) -> list[Recovery]:
    """A result for each row of `sides`."""
    size = int(np.clip(BATCH_MEASUREMENTS // sides.shape[1], *BATCH_SIZES))
    count = -(-len(sides) // size)
    edges, results = np.linspace(0, len(sides), count + 1).round().astype(int), []
    caches = [solver.columns.another() for _ in range(size)]
    for index, (first, stop) in enumerate(pairwise(edges)):
        batch = _Batch(solver, caches, sides[first:stop], starts[first:stop])
        results += batch.solve(portion(progress, index, count))
    return results


class _Batch:
    def __init__(
        self,
        solver: SparseSolver,
        caches: list[Columns],
        sides: Vector,
        starts: Sequence[Vector | None],
    ) -> None:
        assert solver.weight is not None
        self._solver, self._scales = solver, [scale_of(b) for b in sides]
        self._goals = [float(solver.weight / scale) for scale in self._scales]
        objectives = [
            replace(solver.objective(b / scale), columns=columns)
            for b, scale, columns in zip(sides, self._scales, caches, strict=False)
        ]
        with np.errstate(all="ignore"):
            gradients = objectives[0].gradients([-one.b for one in objectives])
        self._lassos = [
            Lasso(objective, solver.method, Budget(solver.max_iter), gradient)
            for objective, gradient in zip(objectives, gradients, strict=True)
        ]
        for lasso, x0, scale, goal in zip(
            self._lassos, starts, self._scales, self._goals, strict=True
        ):
            if x0 is not None:
                lasso.start_from(feasible(lasso.objective, x0) / scale, goal)

    def solve(self, progress: Progress | None) -> list[Recovery]:
        solver, lassos = self._solver, self._lassos
        results: list[Recovery] = []

        def report() -> None:
            if progress:
                progress(len(results) / len(lassos))

        for lasso in lassos:
            lasso.budget.on_iteration = report
        pairs = zip(lassos, self._goals, strict=True)
        plans = {lasso: lasso.rounds(goal, solver.goal) for lasso, goal in pairs}
        waiting = dict(self._next_rounds(plans))
        while waiting:
            # A last round is long, so those that have reached one wait for the others.
            short = {one: step for one, step in waiting.items() if step.reduction > LONG_ROUND}
            rounds = short or waiting
            if not _play(rounds):
                break
            waiting = {one: step for one, step in waiting.items() if one not in rounds}
            waiting.update(self._next_rounds({lasso: plans[lasso] for lasso in rounds}))
        for lasso, goal, scale in zip(lassos, self._goals, self._scales, strict=True):
            # Whichever left the batch goes on alone, with the blocks that all of those share.
            lasso.objective = replace(lasso.objective, columns=solver.columns)
            if not lasso.budget.history or lasso.budget.history[-1][1] > solver.goal:
                lasso.minimise(goal, solver.goal)
            results.append(solver.report(lasso, goal, scale))
        report()
        return results

    def _next_rounds(self, plans: dict[Lasso, Iterator[Round]]) -> Iterator[tuple[Lasso, Round]]:
        """Of those that have one, and whose block is not too large to hold."""
        m, n = self._solver.columns.linear.shape
        room = max(MEMORY_SHARE * m * n, SMALL_MEMORY) / len(self._lassos)
        for lasso, plan in plans.items():
            step = next(plan, None)
            size = 0 if step is None else step.indices.size
            if step and 0 < size * (m + size) <= room:
                yield lasso, step


def _play(rounds: dict[Lasso, Round]) -> bool:
    """One round of each, as one run. Returns whether that converged."""
    lassos, first = list(rounds), next(iter(rounds))
    blocks = [lasso.objective.columns.block(step.indices) for lasso, step in rounds.items()]
    pairs, sizes = list(zip(lassos, blocks, strict=True)), [one.indices.size for one in blocks]
    edges = np.cumsum([0, *sizes])
    parts = [slice(*edge) for edge in pairwise(edges.tolist())]

    def normal(values: Vector) -> Vector:
        pieces = zip(blocks, parts, strict=True)
        return np.concatenate([block.normal(values[part]) for block, part in pieces])

    def norms(values: Vector) -> Vector:
        return np.sqrt(np.add.reduceat(np.abs(values) ** 2, edges[:-1]))

    indices = np.concatenate([block.indices for block in blocks])
    whole = Block(indices, np.concatenate([block.lengths for block in blocks]), normal, normal)
    penalty = first.objective.penalty.on(indices)
    if penalty.labels is not None:
        apart = penalty.labels + np.repeat(np.arange(len(sizes)), sizes) * first.x.size
        penalty = Penalty.of(penalty.weights, apart, penalty.nonnegative)
    units = units_of(whole, penalty, first.objective.columns.stretch)
    penalty = penalty.times(np.repeat([lasso.weight for lasso in lassos], sizes))
    x = np.concatenate([lasso.x[block.indices] for lasso, block in pairs])
    gradient = np.concatenate([lasso.gradient[block.indices] for lasso, block in pairs])
    residuals = norms(penalty.times(units).natural_residual(x / units, gradient * units))
    needed = residuals * [step.reduction for step in rounds.values()]
    needed = np.maximum(needed, EPSILON * norms(x / units))
    if not needed.any():
        return False
    factors = needed.max() / np.maximum(needed, needed.max() / MOST_SCALING)
    reduction = float(needed.max() / (np.linalg.norm(factors * residuals) or 1)) * len(sizes) ** 0.5
    factors = np.repeat(factors, sizes)
    problem = Subproblem(
        normal, units, factors * x, factors * gradient, penalty.times(factors), first.method
    )
    most = min(ROUND_ITERATIONS, *(lasso.budget.left for lasso in lassos))
    values, result = problem.solve(min(reduction, 0.5), most, first.budget.on_iteration)
    values /= factors
    moved = [
        lasso.move(block, values[part]) for (lasso, block), part in zip(pairs, parts, strict=True)
    ]
    for lasso, residual, slope in zip(lassos, moved, first.objective.gradients(moved), strict=True):
        lasso.budget.nit += result.nit
        lasso.budget.nfev += result.nfev
        lasso.set_residual(residual, slope)
    return result.success
