"""The former name of `AutomaticSolver`, until `recover` has moved to that."""

from csrecover.recovery.sparse.choice.automatic import AutomaticSolver


def TableSolver(solver_on, linear, debias, has_intercept, unknowns):
    merges = False
    options = {"debias": debias, "has_intercept": has_intercept, "merges_repeats": merges}
    return AutomaticSolver(solver_on, linear, unknowns, **options)
