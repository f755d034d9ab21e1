"""Data terms: what was measured of an image, and how far it can be trusted."""
