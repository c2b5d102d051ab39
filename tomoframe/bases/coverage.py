"""How much of the planet a survey covers."""

import math

import numpy as np

from tomoframe.geometry import Region, Shell, Sphere, to_geographic
from tomoframe.protocols.parameterization import Survey

# Data whose bounding box takes more than this share of the sphere count as global.
_GLOBAL_SHARE = 1 / 3
_FIRST_LOOK = 500  # rows; enough to know most global sets for what they are


def footprint(survey: Survey) -> Shell | None:
    """Return the box and the depths that hold all that regional data sense, or None if global."""
    domain = survey.field.domain
    if not isinstance(domain, Sphere | Shell):
        return None
    box = _box(survey, domain, domain.radius / 100, _FIRST_LOOK)
    if box is None:
        return None
    diagonal = domain.radius * math.radians(math.hypot(box.region.width, box.region.height))
    return _box(survey, domain, max(diagonal / 200, 1e-3), None)


def _box(survey: Survey, domain: Sphere | Shell, spacing: float, rows: int | None) -> Shell | None:
    latitudes, longitudes, depths = [], [], []
    for points in survey.sensed_points(spacing, rows):
        latitude, longitude, radius = to_geographic(points[domain.contains(points)])
        if len(radius):
            # The extremes within each degree of longitude keep the gaps that decide the box.
            order = np.sort(longitude)
            changes = np.flatnonzero(np.diff(np.floor(order)))
            longitudes += [order[[0, -1]], order[changes], order[changes + 1]]
            latitudes += [latitude.min(), latitude.max()]
            depths += [domain.radius - radius.max(), domain.radius - radius.min()]
    if not depths:
        return None
    region = Region.around(np.array(latitudes), np.concatenate(longitudes))
    if region.solid_angle > _GLOBAL_SHARE * 4 * math.pi:
        return None
    return Shell(float(min(depths)), float(max(depths)), domain.radius, region)
