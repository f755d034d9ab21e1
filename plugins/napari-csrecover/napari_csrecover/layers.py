"""Between napari's layers and plain arrays: pixels, their size, and their place in the world."""

from itertools import product
from typing import Any, TypeAlias

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels
from napari.utils.transforms import Affine
from scipy import ndimage

import csrecover

# A range of pixels along each axis of a layer, colours apart.
Region: TypeAlias = tuple[slice, ...]
Units: TypeAlias = tuple[Any, ...]  # of pint, one for each axis


def pixels(layer: Image | Labels) -> Any:
    """At full resolution. They may be lazy, as those of a Dask or Zarr array are."""
    return layer.data[0] if layer.multiscale else layer.data


def whole(layer: Image) -> Region:
    return tuple(slice(0, side) for side in pixels(layer).shape[: layer.ndim])


def channels_with(layer: Image, viewer: Viewer) -> list[Image]:
    """The layers that cover the same pixels from the same source, this one among them."""

    def kind(one: Image) -> tuple[Any, ...]:
        place = pixels(one).shape, *one.scale, *one.translate
        return one.source.path, one.source.sample, "csrecover" in one.metadata, *place

    return [one for one in viewer.layers if isinstance(one, Image) and kind(one) == kind(layer)]


def in_sight(layer: Image, viewer: Viewer) -> Region:
    """The pixels of a layer that the canvas shows. In a 3-D view, the whole volume."""
    shown, camera = list(viewer.dims.displayed), viewer.scene.camera
    if len(shown) == 2:
        half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
        limits = np.array(camera.center[-2:]) + np.array([-half, half])
    else:
        limits = viewer.layers.extent.world[:, shown]
    corners = np.tile(viewer.dims.point, (2 ** len(shown), 1)).astype(float)
    corners[:, shown] = list(product(*limits.T))
    corners = _converted(corners, viewer.layers.units, layer.units)
    places = np.round([layer.world_to_data(corner) for corner in corners])
    region = grown(tuple(map(slice, places.min(0), places.max(0) + 1)), [0] * layer.ndim, layer)
    if any(span.start >= span.stop for span in region):
        raise csrecover.InputError(f"{layer.name} is out of sight; move to a part of it")
    return region


def _converted(points: np.ndarray, old: Units | None, new: Units) -> np.ndarray:
    """Rows of world coordinates in other units. As in napari, axes are matched from the last.

    Each layer has a world in its own units, and the viewer's is in the smallest of them. Where
    units cannot be converted, as pixels and metres cannot, napari goes by the bare numbers.
    """
    points = np.array(points, float)
    for axis in range(-min(len(old or ()), len(new)), 0):
        if old[axis].is_compatible_with(new[axis]):
            points[:, axis] *= (1 * old[axis]).m_as(new[axis])
    return points


def grown(region: Region, margins: list[int], layer: Image) -> Region:
    """With a margin along each axis, as far as the layer goes."""
    return tuple(
        slice(int(max(span.start - margin, 0)), int(min(span.stop + margin, limit.stop)))
        for span, margin, limit in zip(region, margins, whole(layer), strict=True)
    )


def micrometres(layer: Image, axes: int) -> list[float] | None:
    """The size of a pixel along the last axes, if known. A scale with no unit is micrometres."""
    pairs = list(zip(layer.scale, layer.units, strict=True))[-axes:]
    sizes = [abs(size) * unit for size, unit in pairs]
    lengths = [size.m_as("micrometer") if size.check("[length]") else None for size in sizes]
    if any(size.check("[time]") for size in sizes):
        return None
    if None in lengths and all(size.magnitude == 1 for size in sizes):
        return None
    return [float(known or size.magnitude) for known, size in zip(lengths, sizes, strict=True)]


def painted(labels: Labels, layer: Image, region: Region) -> np.ndarray:
    """Where the labels cover the pixels of a region, as seen in the viewer.

    A new labels layer spans all the other layers, so its pixels need not be those of the image.
    """
    axes = min(labels.ndim, layer.ndim)
    marks = (np.asarray(pixels(labels)) != 0).any(tuple(range(labels.ndim - axes)))
    corner = np.array([span.start for span in region])
    steps = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-axes:]])
    world = np.array([layer.data_to_world(corner + step) for step in steps])
    world = _converted(world, layer.units, labels.units)
    places = np.array([labels.world_to_data(point) for point in world])
    origin, matrix = places[0, -axes:], (places[1:] - places[0])[:, -axes:].T
    shape = tuple(span.stop - span.start for span in region)
    covered = ndimage.affine_transform(
        marks, matrix, origin, shape[-axes:], order=0, mode="grid-constant"
    )
    return np.broadcast_to(covered, shape)


def appearance(layer: Image, region: Region) -> dict[str, Any]:
    """The arguments that put a new layer over this region of another, with the same look."""
    placing = {name: getattr(layer, name) for name in ("scale", "rotate", "shear")}
    translate = Affine(translate=layer.translate, **placing)([span.start for span in region])
    kept = (
        "affine",
        "units",
        "axis_labels",
        "rgb",
        "colormap",
        "contrast_limits",
        "gamma",
        "blending",
        "opacity",
    )
    return {"translate": translate, **placing, **{name: getattr(layer, name) for name in kept}}
