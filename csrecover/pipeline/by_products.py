"""Saves the small arrays that a run finds beside its image, such as a kernel."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from csrecover.errors import InputError
from csrecover.files.formats import format_of_name
from csrecover.files.images import write_image
from csrecover.files.suitability import PHOTO_FORMATS, to_type
from csrecover.instrument import Findings


def check_by_product(path: Path) -> None:
    kind = format_of_name(path)
    if kind is None or (kind in PHOTO_FORMATS and kind != "PNG"):
        raise InputError(f"{path}: this format would not keep it; use .npy, .tif, .csv or .png")


def write_by_products(paths: Mapping[str, Path], findings: Findings) -> None:
    for name, path in paths.items():
        values = findings.arrays[name]
        if format_of_name(path) == "PNG":
            values = to_type(values / values.max() * 65535, np.uint16)[0]
        write_image(path, values, axes="ZYX"[-values.ndim :])
