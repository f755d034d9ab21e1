"""A fan beam: a point source, and one row of a flat detector."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from csrecover.arrays import Array
from csrecover.ct.geometry.base import (
    MARGIN,
    TASK_SIZE,
    Geometry,
    Projector,
    disc,
    spans_of,
)
from csrecover.ct.geometry.parallel import Parallel
from csrecover.recovery.threads import map_in_threads

# A grid's disc reaches at most this share of the way to the source, where pixels are magnified
# fivefold.
_NEAREST = 0.8
# The views leave the circle open where one gap is this many times as wide as any other. Chosen
# by hand: one lost view doubles a gap, and must not open it.
_OPENING = 2.5
LANES = np.arange(MARGIN, dtype=np.float32)


class _Orbit(NamedTuple):
    """The distinct places of the source, in radians from the first, and which one each view has."""

    start: float
    places: Array
    which: Array
    is_closed: bool


@dataclass(frozen=True, eq=False)
class Fan(Geometry):
    """The view at angle b sees the point (x, y) at column `centre` + g·(x cos b + y sin b).

    The magnification is g = D / (D + y cos b − x sin b), where D is the `source_distance`.
    """

    source_distance: float = field(kw_only=True)

    def projector(self, size: int) -> Projector:
        return FanProjector(self, size)

    def smear(self, filtered: Array, size: int) -> Array:
        return FanProjector(self, size).spread(filtered / self.shadow_widths(), magnify=True)

    @property
    def widest_grid(self) -> float:
        return 2 * _NEAREST * self.source_distance

    def radius_at(self, offset: float) -> float:
        return offset / math.hypot(1, offset / self.source_distance)

    def offset_at(self, radius: float) -> float:
        return radius / math.sqrt(1 - (radius / self.source_distance) ** 2)

    @property
    def curvature(self) -> float:
        return 1 / self.source_distance

    @property
    def rebinned_moments(self) -> float:
        """Harmonics up to half the views of a turn are resolved. The fan mixes in higher ones."""
        per_turn = len(self.angles) * 360 / np.clip(np.ptp(self.angles), 180, 360)
        return per_turn * max(0.5 - max(self.reaches) / self.source_distance, 0.2)

    @property
    def slopes(self) -> Array:
        """The tangent of each column's angle to the central ray."""
        return (np.arange(self.columns) - self.centre) / self.source_distance

    def secants(self) -> Array:
        """How much longer each ray is than the central one."""
        return np.hypot(1, self.slopes)

    def shadow_widths(self) -> Array:
        """For each ray, the width of the shadow of a pixel on it, before magnification."""
        cos, sin = turns_of(self.angles).T[..., None]
        return np.maximum(np.abs(cos + self.slopes * sin), np.abs(sin - self.slopes * cos))

    def ray_weights(self, coverage: Array) -> Array:
        """Each ray shares its line with the one from behind, smoothly in a short scan (Parker)."""
        _, places, which, is_closed = _orbit(self.angles)
        gaps = np.diff(places, append=2 * np.pi)
        if not is_closed:
            gaps[-1] = np.median(gaps[:-1])
        arcs = ((gaps + np.roll(gaps, 1)) / 2 / np.bincount(which))[which]
        fan_angles, span = np.arctan(self.slopes), places[-1] + gaps[-1]
        taper = max(np.ptp(fan_angles), 2 * gaps[-1])

        def presence(place: Array) -> Array:
            along = (place + gaps[-1] / 2) % (2 * np.pi)
            depth = np.clip(np.minimum(along, span - along) / taper, 0, 1)
            return np.ones_like(place) if is_closed else np.sin(np.pi / 2 * depth) ** 2

        own = presence(places[which, None]) * coverage
        behind = presence(places[which, None] + np.pi - 2 * fan_angles) * (1 - coverage)
        weights = arcs[:, None] * own / np.maximum(own + behind, 1e-12)
        # A missing wedge is shared among all views.
        return weights * max(np.pi / arcs.sum(), 1) / self.secants()

    def as_parallel(self, sinogram: Array) -> tuple[Array, Geometry]:
        """The ray at fan angle γ in view b is the parallel one at b − γ, D sin γ from the axis."""
        from scipy.interpolate import make_interp_spline

        before, after = (math.floor(self.radius_at(reach)) for reach in self.reaches)
        fan_angles = np.arcsin(np.arange(-before, after + 1) / self.source_distance)
        values = make_interp_spline(self.slopes, sinogram, axis=1)(np.tan(fan_angles))
        start, places, which, is_closed = _orbit(self.angles)
        values = values[np.unique(which, return_index=True)[1]]
        if is_closed:
            wanted = places
            places = np.concatenate([places - 2 * np.pi, places, places + 2 * np.pi])
            values = np.tile(values, (3, 1))
        else:
            first, last = -fan_angles[0], places[-1] - fan_angles[-1]
            count = max(round(len(places) * (last - first) / places[-1]), 0)
            wanted = np.linspace(first, last, count)
        # Between evenly spread views a high degree is nearly exact; between others it swings.
        gaps = np.diff(places)
        degree = min(5 if gaps.max() < _OPENING * gaps.min() else 1, len(places) - 1)
        spline = make_interp_spline(places, values, degree)
        rebinned = np.empty((len(wanted), len(fan_angles)))
        for column, fan_angle in enumerate(fan_angles):
            one = spline.construct_fast(spline.t, spline.c[:, column].copy(), degree)
            rebinned[:, column] = one(wanted + fan_angle)
        return rebinned, Parallel(np.degrees(start + wanted), len(fan_angles), before)


class FanProjector:
    """Each view works on the image turned by the right angles that bring it nearest to 0°."""

    def __init__(self, fan: Fan, size: int) -> None:
        self.shape: tuple[int, ...] = (size, size)
        self.data_shape: tuple[int, ...] = fan.data_shape
        self.angles = fan.angles
        self._disc, self._beam = disc(size), (float(fan.source_distance), float(fan.centre))
        # A square turns about a pixel only if its side is odd.
        self._side = size | 1
        self._spans = spans_of(disc(self._side))
        self._width = self._side + MARGIN
        self._lengths = (fan.secants() / fan.shadow_widths()).astype(np.float32)
        quarters = np.round(fan.angles / 90).astype(int)
        self._turns = turns_of(fan.angles - 90 * quarters)
        most = max(TASK_SIZE // (4 * size**2), 32)
        by_quarter = [np.flatnonzero(quarters % 4 == quarter) for quarter in range(4)]
        self._groups = [
            (quarter, chosen[start : start + most])
            for quarter, chosen in enumerate(by_quarter)
            for start in range(0, len(chosen), most)
        ]
        self._map = map_in_threads if 16 * size**2 * len(quarters) > TASK_SIZE else map

    def forward(self, image: Array) -> Array:
        from csrecover.ct.geometry.overlaps import project_fan

        (size, _), side, (_, columns) = self.shape, self._side, self.data_shape
        turned = np.zeros((4, side, self._width), np.float32)
        np.multiply(image, self._disc, out=turned[0, :size, :size])
        for quarter in range(1, 4):
            turned[quarter, :, :side] = np.rot90(turned[0, :, :side], -quarter)

        def project(group: tuple[int, Array]) -> Array:
            quarter, chosen = group
            part = np.zeros((len(chosen), columns + 2 * MARGIN), np.float32)
            skewed = np.empty((columns + MARGIN, MARGIN), np.float32)
            turns = self._turns[chosen]
            project_fan(turned[quarter], self._spans, self._beam, turns, LANES, skewed, part)
            return part[:, MARGIN:-MARGIN]

        sinogram = np.empty(self.data_shape, np.float32)
        for (_, chosen), part in zip(self._groups, self._map(project, self._groups), strict=True):
            sinogram[chosen] = part
        return sinogram * self._lengths

    def adjoint(self, views: Array) -> Array:
        return self.spread(views * self._lengths, magnify=False)

    def spread(self, views: Array, magnify: bool) -> Array:
        """The integral of each view over each pixel's shadow, summed over the views."""
        from csrecover.ct.geometry.overlaps import back_project_fan

        (size, _), side = self.shape, self._side
        padded = np.zeros((len(views), views.shape[1] + 2 * MARGIN), np.float32)
        padded[:, MARGIN:-MARGIN] = views

        def back_project(group: tuple[int, Array]) -> Array:
            quarter, chosen = group
            image, turns = np.zeros((side, self._width), np.float32), self._turns[chosen]
            back_project_fan(padded[chosen], self._spans, self._beam, turns, LANES, magnify, image)
            return np.rot90(image[:, :side], quarter)[:size, :size]

        total = np.zeros(self.shape, np.float32)
        for part in self._map(back_project, self._groups):
            total += part
        return total * self._disc


def turns_of(angles: Array) -> Array:
    return np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))], 1)


def _orbit(angles: Array) -> _Orbit:
    """It starts after its widest gap."""
    places, which = np.unique(np.round(angles % 360, 4) % 360, return_inverse=True)
    gaps = np.diff(places, append=places[0] + 360)
    first = (int(gaps.argmax()) + 1) % len(places)
    is_closed = len(gaps) < 3 or gaps.max() < _OPENING * np.sort(gaps)[-2]
    along = np.radians((np.roll(places, -first) - places[first]) % 360)
    return _Orbit(math.radians(places[first]), along, (which - first) % len(places), is_closed)
