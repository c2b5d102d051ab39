"""Vertical cross-sections along great circles."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tomoframe.arrays import Floats
from tomoframe.geometry import Region, great_circles, to_geographic
from tomoframe.model_files.builder import edges_of, is_on_a_planet, masked
from tomoframe.plots.colours import colour_label, colour_scale, overflow
from tomoframe.plots.maps import cell_of, view_of
from tomoframe.runtime.errors import InputError

# A shorter section is drawn flat, with depth exaggerated.
_CURVED_FROM = np.radians(25)


def section_figure(
    model: xr.Dataset,
    variable: str,
    ends: Sequence[float] | None = None,
    limit: float | None = None,
    dpi: int = 130,
) -> Figure:
    """Return the section between (lat1, lon1, lat2, lon2), or by default through the middle."""
    if model[variable].ndim != 3 or not is_on_a_planet(model, variable):
        raise InputError(f"{variable} is not a volume in a planet, and has no cross-section.")
    origin, heading, length, title = _course(view_of(model, variable), ends)
    angles = np.linspace(0, length, 721)
    middles = (angles[:-1] + angles[1:])[:, None] / 2
    latitude, longitude, _ = to_geographic(origin * np.cos(middles) + heading * np.sin(middles))
    depths, parallels, meridians = (edges_of(model, dim) for dim in model[variable].dims)
    region = Region(meridians[0], meridians[-1], parallels[0], parallels[-1])
    cells = (
        cell_of(parallels, latitude),
        cell_of(meridians, region.west + region.eastward(longitude)),
    )
    values = masked(model, variable)[:, cells[0], cells[1]]
    values[:, ~region.contains(latitude, longitude)] = np.nan

    radius = model.attrs["radius_km"]
    figure = Figure(figsize=(7.5, 6.2 if length > np.pi else 4), dpi=dpi, layout="constrained")
    axes = figure.add_subplot()
    if length < _CURVED_FROM:
        x, y = np.meshgrid(radius * angles, depths)
        axes.set(xlabel="Distance (km)", ylabel="Depth (km)", ylim=(depths[-1], depths[0]))
    else:
        x, y = _curved(axes, radius - depths, angles, radius)
    scale = colour_scale(model[variable], values, limit)
    axes.pcolormesh(
        x, y, values, cmap=scale.cmap, norm=cast(Normalize, scale.norm), rasterized=True
    )
    bar = figure.colorbar(scale, ax=axes, shrink=0.6, extend=overflow(scale, values))
    bar.set_label(colour_label(model[variable]), parse_math=False)
    axes.set_title(title, size=10, pad=18)
    return figure


def _course(view: Region, ends: Sequence[float] | None) -> tuple[Floats, Floats, float, str]:
    middle = (view.south + view.north) / 2
    if ends is None and view.wraps and view.south < 0 < view.north:
        title = "Along the equator, by degrees east"
        return np.array([1.0, 0, 0]), np.array([0, 1.0, 0]), 2 * np.pi, title
    if ends is None:
        ends = middle, view.west, middle, view.west + min(view.width, 179)
    lat1, lon1, lat2, lon2 = ends
    arc = great_circles(lat1, lon1, lat2, lon2)
    if not (arc.unique[0] and max(abs(lat1), abs(lat2)) <= 90):
        raise InputError(
            f"The section {tuple(ends)} has no unique course. Give LAT1 LON1 LAT2 LON2 of two "
            "places that are neither the same nor antipodes, with latitudes from -90 to 90."
        )
    title = f"From {lat1:g}°, {lon1:g}° to {lat2:g}°, {lon2:g}° (latitude, longitude)"
    return arc.origin[0], arc.heading[0], float(arc.distance[0]), title


def _curved(axes: Axes, radii: Floats, angles: Floats, radius: float) -> tuple[Floats, Floats]:
    """Draw the frame of a wedge or a ring, and return the corners of its cells."""
    whole = angles[-1] > 6
    start = 0.0 if whole else -angles[-1] / 2
    x, y = np.outer(radii, np.sin(start + angles)), np.outer(radii, np.cos(start + angles))
    rims = [(x[0], y[0]), (x[-1], y[-1])]
    for rim in rims if whole else [*rims, (x[:, 0], y[:, 0]), (x[:, -1], y[:, -1])]:
        axes.plot(*rim, color="black", linewidth=0.8)
    step = 30 if angles[-1] > 2 else 10
    for degrees in range(0, min(int(np.degrees(angles[-1])), 359) + 1, step):
        angle, out = start + np.radians(degrees), radii[0] * 1.06
        axes.text(
            out * np.sin(angle),
            out * np.cos(angle),
            f"{degrees}°",
            ha="center",
            va="center",
            size=8,
        )
    depths = f"{radius - radii[0]:.0f}–{radius - radii[-1]:.0f} km deep"
    axes.text(0, 0 if whole else radii[-1] * 0.88, depths, ha="center", va="center", size=8)
    axes.set_aspect("equal")
    axes.margins(0.06)
    axes.use_sticky_edges = False
    axes.set_axis_off()
    return x, y
