"""Equal-area map projections, in degrees, onto a plane whose unit is the sphere's radius."""

import math
from typing import TypeAlias

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.geometry import Region, to_cartesian, to_geographic

_ROOT_2 = math.sqrt(2)


@frozen
class Mollweide:
    centre: float

    def forward(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)
        theta = np.interp(
            np.sin(np.radians(latitude)), (2 * angles + np.sin(2 * angles)) / np.pi, angles
        )
        east = np.asarray(longitude - self.centre)
        east = np.where(np.abs(east) <= 180, east, (east + 180) % 360 - 180)
        return 2 * _ROOT_2 * east / 180 * np.cos(theta), _ROOT_2 * np.sin(theta)

    def inverse(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        theta = np.arcsin(np.clip(y / _ROOT_2, -1, 1))
        sine = np.clip((2 * theta + np.sin(2 * theta)) / np.pi, -1, 1)
        east = np.clip(180 * x / (2 * _ROOT_2 * np.cos(theta)), -179.999, 179.999)
        return np.degrees(np.arcsin(sine)), self.centre + east


@frozen
class LambertAzimuthal:
    latitude: float
    longitude: float

    @property
    def _frame(self) -> Floats:
        """Unit vectors east, north and up at the centre."""
        up, east = to_cartesian(self.latitude, self.longitude), to_cartesian(0, self.longitude + 90)
        return np.array([east, np.cross(up, east), up])

    def forward(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        east, north, up = np.moveaxis(to_cartesian(latitude, longitude) @ self._frame.T, -1, 0)
        stretch = np.sqrt(2 / np.maximum(1 + up, 1e-9))
        return stretch * east, stretch * north

    def inverse(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        squared = np.minimum(x * x + y * y, 4)
        shrink = np.sqrt(1 - squared / 4)
        local = np.stack([shrink * x, shrink * y, 1 - squared / 2], axis=-1)
        return to_geographic(local @ self._frame)[:2]


Projection: TypeAlias = Mollweide | LambertAzimuthal


def projection_for(region: Region) -> Projection:
    middle = (region.west + region.east) / 2
    if region.width > 180 and (region.south >= 0 or region.north <= 0):
        return LambertAzimuthal(math.copysign(90, region.north + region.south), middle)
    if region.width > 150:
        return Mollweide(middle)
    return LambertAzimuthal((region.south + region.north) / 2, middle)
