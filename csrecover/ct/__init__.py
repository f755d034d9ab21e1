"""Parallel-beam tomography: from a raw scan or a sinogram to slices."""
