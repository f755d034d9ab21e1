"""What a microscope's file says of its optics, for programs that read the pixels themselves."""

from pathlib import Path
from typing import Any

from csrecover.files.images import open_unnamed


def read_optics(path: str | Path) -> dict[str, Any]:
    """The optics of a file's first image, from which a `blur` for `restore` can be made.

    Args:
        path: a file in any format that `restore_file` reads. `FILE:NAME` picks another image.

    Returns:
        The objective's `aperture` and `immersion_index`, the `spacing` in micrometres by the letter
        of each axis, and a list of `channels`, each with its `name` and its `emission` in
        nanometres. What the file does not state is None, or is left out of `spacing`.

    Examples:
        >>> import tifffile
        >>> sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
        >>> tifffile.imwrite("cell.ome.tif", np.zeros((8, 8), "u2"), metadata=sizes)
        >>> read_optics("cell.ome.tif")["spacing"]
        {'Y': 0.1, 'X': 0.1}
    """
    picture = open_unnamed(path, None)[0]
    return {
        "aperture": picture.metadata.aperture,
        "immersion_index": picture.metadata.immersion_index,
        "spacing": dict(picture.metadata.spacing),
        "channels": [{"name": one.name, "emission": one.emission} for one in picture.channels],
    }
