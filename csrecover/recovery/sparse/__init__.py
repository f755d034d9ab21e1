"""Exact sparse recovery: penalties, continuation, working sets and the duality gap."""
