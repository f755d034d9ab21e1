"""Where the slices lie in the patient, from the heads of their readouts.

Positions and directions are in millimetres to the left, back and head (LPS). A position is that of
the pixel at `side // 2`, and the directions are those in which the columns and rows count up.
"""

from typing import Any

import numpy as np

from csrecover.arrays import Array
from csrecover.doubts import doubt
from csrecover.mri.readers.header import Header

_TO_RIGHT_FORWARD_UP = np.diag([-1.0, -1.0, 1.0, 1.0])
# Direction cosines that differ by less are the same, rounded differently. Chosen by hand.
_SAME_DIRECTION = 1e-3
# Millimetres. The same for positions.
_SAME_POSITION = 0.02


def slices_in_order(heads: Any) -> list[int]:
    """The slice counters by depth. Scanners count interleaved slices in the order of excitation."""
    counters, firsts = np.unique(heads["idx"]["slice"], return_index=True)
    depths = _depths(heads[firsts])
    return (counters if depths is None else counters[np.argsort(depths, kind="stable")]).tolist()


def slice_distance(heads: Any) -> float:
    """In micrometres, from one head for each slice, in order. It is 0 if they have no positions."""
    depths = _depths(heads)
    return 0.0 if depths is None or len(depths) < 2 else 1000 * float(np.median(np.diff(depths)))


def affine_of(heads: Any, slices: Array, header: Header) -> Array | None:
    """From the view's (X, Y, Z) to RAS, or None if no one affine is true of every readout.

    `slices` is the place of each head's slice in the result.
    """
    directions = np.stack([heads[f"{name}_dir"] for name in ("read", "phase", "slice")], -1)
    axes, sizes = directions[0].astype(float), header.spacing[::-1] / 1000
    is_upright = np.allclose(axes.T @ axes, np.eye(3), atol=_SAME_DIRECTION)
    if not is_upright or not sizes[:2].all() or not _is_constant(directions, _SAME_DIRECTION):
        return None
    positions, count = heads["position"].astype(float), int(slices.max()) + 1
    first, last = (positions[(slices == at).argmax()] for at in (0, count - 1))
    steps = axes * np.where(sizes > 0, sizes, 1)
    if count > 1:
        if header.dimensions == 3 or abs((last - first) @ axes[:, 2]) < _SAME_POSITION:
            return None
        steps[:, 2] = (last - first) / (count - 1)
    if not _is_constant(positions - np.outer(slices, steps[:, 2]), _SAME_POSITION):
        doubt(
            "the slices are unevenly spaced, or move during the scan, so the result claims no "
            "orientation in the patient; reconstruct each stack from a file of its own"
        )
        return None
    corner = first - steps @ (header.view[::-1] // 2)
    return _TO_RIGHT_FORWARD_UP @ np.block([[steps, corner[:, None]], [np.eye(4)[3:]]])


def _depths(heads: Any) -> Array | None:
    """Along their common normal, or None if the slices have none."""
    normals = heads["slice_dir"]
    if not normals.any():
        normals = np.cross(heads["read_dir"], heads["phase_dir"])
    if not normals.any() or not _is_constant(normals, _SAME_DIRECTION):
        return None
    return np.round(heads["position"] @ normals[0].astype(float), 3)


def _is_constant(values: Array, tolerance: float) -> bool:
    return bool(np.abs(values - values[0]).max() <= tolerance)
