"""How much of the planet a survey covers."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.bases.station_box import under_the_stations
from tomoframe.geometry import GLOBE, Curtains, Part, Paths, Region, Shell, Sphere, to_geographic
from tomoframe.protocols.parameterization import Survey

# Data whose bounding box takes more than this share of the sphere count as global.
_GLOBAL_SHARE = 1 / 3
GLOBAL_SIZE = 4.0  # degrees
_CHEAP_SIZE = 2.0
_FIRST_LOOK = 500  # rows; enough to know most global sets for what they are


class Extent(NamedTuple):
    """A size of cell in degrees, a region, and for regional data the depth to which they reach."""

    size: float
    region: Region
    bottom: float | None


def extent_for(
    survey: Survey, size: float | None, region: Sequence[float] | None, layers: float
) -> Extent:
    """Return the size and region given, or those that suit the data if they are None.

    Regional data get a box round their paths, unless cells are so large that the globe is cheap.
    They get about two rows a cell, if the model has that many `layers`. Relative times at
    an array get a box under its stations.
    """
    whole, hint = survey.field.domain, survey.field.layers
    if survey.field.level:  # the rows are shared out among the maps
        layers *= len(survey.kernel.fields(survey.data))
    is_relative = survey.data.relative and isinstance(whole, Shell)
    if is_relative and (array := under_the_stations(survey.data, cast(Shell, whole))):
        size = size or array[0]
        box = array[1].padded(size) if region is None else Region.from_bounds(region)
        return Extent(size, box, array[2])
    covered = _footprint(survey) if region is None and (size or 0) < _CHEAP_SIZE else None
    box = covered.region if covered else GLOBE if region is None else Region.from_bounds(region)
    if size is None and box != GLOBE:
        cells = min(max(len(survey.data) / layers / 2, 100), 10_000)
        square_degrees = box.solid_angle * math.degrees(1) ** 2
        fitting = max(math.sqrt(square_degrees / cells), max(_sides(box)) / cells, 1e-5)
        size = min(float(f"{fitting:.1g}"), GLOBAL_SIZE)
    size = size or GLOBAL_SIZE
    if covered is None:
        return Extent(size, box, None)
    domain = survey.field.domain
    deepest = domain.bottom if isinstance(domain, Shell) else 0.0
    reach = max([math.ceil(covered.bottom * 1.02 + 0.5) * (covered.bottom > 1e-3), *(hint or ())])
    bottom = float(min(reach or 1, deepest))
    return Extent(size, _with_margin(box, size), bottom)


def _shrinkage(box: Region) -> float:
    """Return the length of a degree of longitude in the middle of a box, in degrees of arc."""
    return max(math.cos(math.radians(box.south + box.north) / 2), 1e-9)


def _sides(box: Region) -> tuple[float, float]:
    return box.width * _shrinkage(box), box.height


def _with_margin(box: Region, size: float) -> Region:
    """Return the box with a margin of about a cell, which spans more longitude near a pole."""
    plain = box.padded(size)
    if plain.wraps:
        return plain
    equatorial = evolve(box, south=0.0, north=0.0)
    step = size * round(1 / _shrinkage(box))
    wide = equatorial.padded(step) if step < 90 else GLOBE
    return evolve(plain, west=wide.west, east=wide.east)


def _footprint(survey: Survey) -> Shell | None:
    """Return the box and the depths that hold all that regional data sense, or None if global.

    The fields that a kernel has on one domain share it, and so can be compared cell by cell.
    """
    domain = survey.field.domain
    if not isinstance(domain, Sphere | Shell):
        return None
    fellows = [field.name for field in survey.kernel.fields(survey.data) if field.domain == domain]
    box_of = partial(_box, survey, fellows, domain)
    coarse = domain.radius / 100
    box = box_of(coarse, _FIRST_LOOK) or box_of(coarse, None)
    if box is None or _is_global(box):
        return None
    diagonal = domain.radius * math.radians(math.hypot(*_sides(box.region)))
    box = box_of(max(diagonal / 200, 1e-3), None)
    return None if box is None or _is_global(box) else box


def _is_global(box: Shell) -> bool:
    return box.region.solid_angle > _GLOBAL_SHARE * 4 * math.pi


def _outline(part: Part, spacing: float) -> Floats:
    """Return points along a support, with the ends of its paths, which no midpoint reaches."""
    part = part.paths if isinstance(part, Curtains) else part
    points = part.to_points(spacing).position
    if not isinstance(part, Paths):
        return points
    rows = np.flatnonzero(np.diff(part.offsets))
    nodes = np.concatenate([part.offsets[rows], part.offsets[rows + 1] - 1])
    return np.vstack(
        [points, part.positions(np.tile(rows, 2), part.angle[nodes], part.radius[nodes])]
    )


def _box(
    survey: Survey, fields: Sequence[str], domain: Sphere | Shell, spacing: float, rows: int | None
) -> Shell | None:
    latitudes, longitudes, depths = [], [], []
    for points in survey.each_part(lambda part: _outline(part, spacing), rows, fields):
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
    return Shell(float(min(depths)), float(max(depths)), domain.radius, region)
