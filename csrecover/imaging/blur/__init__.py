"""Blur kernels: named, measured, computed from optics, or found in the image."""
