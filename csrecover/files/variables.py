"""Choosing one variable of a file that holds several."""

import math
from collections.abc import Mapping
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.guards import shape_text


def choose_variable(path: Path, shapes: Mapping[str, tuple[int, ...]], name: str | None) -> str:
    """The variable asked for, or else the only one that is more than a single number."""
    if not shapes:
        raise InputError(f"{path} holds no numeric array; save the data as a plain variable")
    if name is not None and name in shapes:
        return name
    arrays = [key for key, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if name is None and len(arrays) == 1:
        return arrays[0]
    described = [f"{key} ({shape_text(shape)})" for key, shape in shapes.items()]
    listing = ", ".join(described[:30]) + (" and more" if len(described) > 30 else "")
    problem = "holds several arrays" if name is None else f'has no numeric array "{name}"'
    raise InputError(f"{path} {problem}; choose among {listing}, as in {path}:{arrays[0]}")
