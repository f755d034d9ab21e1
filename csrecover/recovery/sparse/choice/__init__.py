"""What `recover` does for a sparse x when it is given no weight.

1. `automatic` merges parallel columns (`repeats`) and standardises the rest (`standard`).
2. `path` chooses one weight, by generalised cross-validation.
3. `candidates` adds a fit from expectation propagation (`propagation`, `gaussian`) and plain least
   squares, and keeps the one with the greatest Bayesian `evidence`.
4. `checks` tests that answer against the data, and warns of what it finds.
"""
