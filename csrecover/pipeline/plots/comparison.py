"""A result beside its input, as a figure or a page."""

from pathlib import Path
from typing import Any

import numpy as np

from csrecover.files.picture import Picture
from csrecover.files.planes import Plane, spatial_axes, split_planes
from csrecover.files.raw import Region
from csrecover.instrument import Findings, Recording
from csrecover.pipeline.plots.figures import draw_comparison, is_page

_PLOT_VALUES = 2**24


def draw(
    path: Path,
    recording: Recording,
    titles: tuple[str, str],
    result: Any,
    layout: Picture,
    findings: Findings,
) -> None:
    """The first plane before and after; of a huge one, its middle."""
    source, before_title = titles
    plane = next(one for one in split_planes(layout) if not one.is_copied)
    region, letters = list(_middle(plane, layout)), layout.spatial_axes
    if len(letters) == 3 and not is_page(path):
        # A figure shows one slice, and the others may be costly to make.
        region[layout.axes.index("Z")] = layout.data.shape[layout.axes.index("Z")] // 2
    kept = [axis for axis, part in zip(layout.axes, region, strict=True) if isinstance(part, slice)]
    order = [kept.index(axis) for axis in "ZYXS" if axis in kept]
    before, after = (
        np.transpose(values, order) for values in (recording.before((*region,)), result[*region,])
    )
    channel_axis = -1 if "S" in kept else None
    if is_page(path):
        from csrecover.pipeline.plots.page import write_page

        write_page(path, before, after, channel_axis, source)
    else:
        pictures = [(before_title, before), ("after", after)]
        draw_comparison(
            path, pictures, [("", findings.effort.history)], channel_axis, findings.arrays
        )


def _middle(plane: Plane, layout: Picture) -> Region:
    spatial, shape = spatial_axes(layout), layout.data.shape
    share = min(1.0, _PLOT_VALUES / layout.data[plane.index].size) ** (1 / len(spatial))
    margins = [int(length * (1 - share) / 2) for length in shape]
    return tuple(
        slice(margins[axis], shape[axis] - margins[axis]) if axis in spatial else part
        for axis, part in enumerate(plane.index)
    )
