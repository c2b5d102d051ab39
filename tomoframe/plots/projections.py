"""The equal-area map projection that suits a region."""

import math

from pyproj import Proj

from tomoframe.geometry import Region


def projection_for(region: Region) -> Proj:
    """Return Mollweide's projection for a wide region, and otherwise Lambert's azimuthal one.

    It takes longitude and latitude in degrees to a plane whose unit is the sphere's radius.
    """
    middle = (region.west + region.east) / 2
    if region.width > 180 and (region.south >= 0 or region.north <= 0):
        pole = math.copysign(90, region.north + region.south)
        return Proj(proj="laea", lat_0=pole, lon_0=middle, R=1)
    if region.width > 150:
        return Proj(proj="moll", lon_0=middle, R=1)
    return Proj(proj="laea", lat_0=(region.south + region.north) / 2, lon_0=middle, R=1)
