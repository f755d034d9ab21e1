"""Tables in which one column says where the others were measured: wavelengths, or times."""

import numpy as np

# Noise runs one way through this many values once in 20,000 times.
_LEAST_ROWS = 8


def coordinate_columns(table: np.ndarray) -> tuple[int, ...]:
    """The first column, or one of two, if it runs one way; and any in even steps. Never all."""
    if len(table) < _LEAST_ROWS or table.shape[1] < 2 or table.dtype.kind == "b":
        return ()
    steps = [np.diff(column[np.isfinite(column)]) for column in table.real.astype(float).T]
    found = [i for i, one in enumerate(steps) if (_is_even(one) if i else _runs_one_way(one))]
    if not found and len(steps) == 2 and _runs_one_way(steps[1]):
        return (1,)
    return tuple(found if len(found) < table.shape[1] else found[:1])


def enlarged_coordinates(coordinates: np.ndarray, factor: int) -> np.ndarray:
    """The centres of the `factor` parts into which each sample is divided."""
    places = (np.arange(len(coordinates) * factor) + 0.5) / factor - 0.5
    below = np.clip(np.floor(places).astype(int), 0, len(coordinates) - 2)
    values = coordinates.astype(np.result_type(coordinates, float))
    return values[below] + (places - below) * (values[below + 1] - values[below])


def _runs_one_way(steps: np.ndarray) -> bool:
    """A coarse clock may repeat itself, so steps of zero are allowed."""
    moves = np.count_nonzero(steps)
    return bool(moves >= _LEAST_ROWS - 1 and ((steps >= 0).all() or (steps <= 0).all()))


def _is_even(steps: np.ndarray) -> bool:
    """Even but for rounding, or for the slow drift of a spectrometer's dispersion."""
    return _runs_one_way(steps) and bool((abs(np.diff(steps)) <= 0.02 * abs(steps[1:])).all())
