"""What a JPEG's header says of its compression."""

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from csrecover.recovery.noise.compression import BLOCK, Compression

# By EXIF orientation: whether the upright picture's rows, and its columns, run backwards.
_BACKWARDS = {2: (0, 1), 3: (1, 1), 4: (1, 0), 6: (0, 1), 7: (1, 1), 8: (1, 0)}


def read_compression(image: JpegImageFile, orientation: int) -> Compression | None:
    """For the picture once it is turned upright. None unless it is stored as grey or YCbCr."""
    names = bytes(layer[0] for layer in image.layer)
    is_rgb = len(names) == 3 and (names == b"RGB" or image.info.get("adobe_transform") == 0)
    tables = [image.quantization.get(layer[3], ()) for layer in image.layer]
    if is_rgb or len(tables) not in (1, 3) or any(len(t) != BLOCK**2 or 0 in t for t in tables):
        return None
    brightness, *colours = ((layer[2], layer[1]) for layer in image.layer)
    if len(set(colours)) > 1 or not np.all([brightness, *colours]):
        return None
    subsampling, remainder = np.divmod(brightness, colours[0] if colours else brightness)
    if remainder.any():
        return None
    steps, sides = np.reshape(tables, (-1, BLOCK, BLOCK)), np.array(image.size[::-1])
    if orientation in range(5, 9):
        steps, sides, subsampling = steps.swapaxes(1, 2), sides[::-1], subsampling[::-1]
    row, column = (sides * _BACKWARDS.get(orientation, (0, 0)) % (BLOCK * subsampling)).tolist()
    return Compression(
        tuple(tuple(table.ravel().tolist()) for table in steps),
        (int(subsampling[0]), int(subsampling[1])),
        (row, column),
    )
