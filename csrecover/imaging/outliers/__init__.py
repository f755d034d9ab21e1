"""Pixels that are no measurement of the scene: hot, dead, struck or marked as no data."""
