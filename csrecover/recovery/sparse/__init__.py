"""Exact ℓ1 recovery: continuation, working sets, the duality gap and the choice of weight."""
