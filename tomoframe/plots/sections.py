"""Vertical cross-sections along great circles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from tomoframe.arrays import Floats
from tomoframe.geometry import Region, great_circles, to_cartesian, to_geographic
from tomoframe.model_files.builder import coverage_of, edges_of, is_global, is_on_a_planet, masked
from tomoframe.plots.canvas import cell_of, degrees_text, world_axes
from tomoframe.plots.colours import (
    PLAIN,
    Style,
    colour_scale,
    has_one_scale,
    label_bar,
    opacity_of,
    overflow,
    painted,
    scale_of,
)
from tomoframe.plots.images import cuts_figure
from tomoframe.plots.maps import is_by_period, view_of
from tomoframe.plots.sites import mark
from tomoframe.runtime.errors import InputError

# A shorter section is drawn flat, with depth exaggerated.
_CURVED_FROM = np.radians(45)
_NEAR = 1 / 15  # of its length: how far to either side a section shows sites


class Course(NamedTuple):
    """The points origin cos(a) + heading sin(a), for a from 0 to `length`."""

    origin: Floats
    heading: Floats
    length: float

    def places(self, angles: Floats) -> tuple[Floats, Floats]:
        points = np.outer(np.cos(angles), self.origin) + np.outer(np.sin(angles), self.heading)
        return to_geographic(points)[:2]

    def near(self, sites: Floats) -> Floats:
        """Return the angle and depth of those rows of latitude, longitude and depth that lie near."""
        frame = np.array([self.origin, self.heading, np.cross(self.origin, self.heading)])
        x, y, aside = frame @ to_cartesian(sites[:, 0], sites[:, 1]).T
        angle = np.arctan2(y, x) % (2 * np.pi)
        is_near = (np.abs(aside) < min(_NEAR * self.length, 0.035)) & (angle <= self.length)
        return np.asarray(np.column_stack([angle, sites[:, 2]])[is_near])


def has_sections(model: xr.Dataset, variable: str) -> bool:
    is_a_volume = model[variable].ndim == 3 and not is_by_period(model, variable)
    return is_a_volume and is_on_a_planet(model, variable)


def section_figure(
    model: xr.Dataset, variable: str, ends: Sequence[float] | None = None, style: Style = PLAIN
) -> Figure:
    """Return the section between (lat1, lon1, lat2, lon2), or by default along the survey.

    In a box the ends are (x1, y1, x2, y2).
    """
    if ends and model[variable].ndim > 1 and not is_on_a_planet(model, variable):
        return cuts_figure(model, [variable], [ends], style)
    course = course_of(model, variable, ends)
    figure = Figure(figsize=(10, 6 if course.length > np.pi else 4), dpi=style.dpi)
    stations = course.near(style.sites.receivers)
    has_relief = course.length < _CURVED_FROM and len(stations) > 1 and np.ptp(stations[:, 1]) > 0
    axes = figure.add_axes((0.07, 0.13, 0.66, 0.58 if has_relief else 0.76))
    scale = draw_section(axes, model, variable, course, style)
    if has_relief:
        _draw_relief(figure.add_axes((0.07, 0.75, 0.66, 0.14), sharex=axes), stations, model)
    _draw_locator(figure.add_axes((0.76, 0.36, 0.22, 0.53)), model, variable, course)
    bar = figure.colorbar(
        scale,
        cax=figure.add_axes((0.775, 0.2, 0.19, 0.1 / figure.get_figheight())),
        orientation="horizontal",
        extend=overflow(scale, masked(model, variable)),
    )
    label_bar(bar, model[variable])
    digits = int(np.clip(1 - np.log10(course.length), 0, 4))
    latitude, longitude = np.round(course.places(np.array([0, course.length])), digits)
    a, b = (
        f"{degrees_text(north, 'SN')} {degrees_text(east, 'WE')}"
        for north, east in zip(latitude, longitude, strict=True)
    )
    title = f"From A at {a} to B at {b}" if course.length < 6 else f"Round the planet from {a}"
    figure.suptitle(title, x=0.4, size=10)
    return figure


def course_of(model: xr.Dataset, variable: str, ends: Sequence[float] | None) -> Course:
    """Return the course between two places, or the one along which the rows lie most densely."""
    if not has_sections(model, variable):
        raise InputError(f"{variable} is not a volume, and has no cross-section.")
    if ends is None:
        return _along_the_survey(model, variable)
    lat1, lon1, lat2, lon2 = ends
    arc = great_circles(lat1, lon1, lat2, lon2)
    if not (arc.unique[0] and max(abs(lat1), abs(lat2)) <= 90):
        raise InputError(
            f"The section {tuple(ends)} has no unique course. Give LAT1 LON1 LAT2 LON2 of two "
            "places that are neither the same nor antipodes, with latitudes from -90 to 90."
        )
    return Course(arc.origin[0], arc.heading[0], float(arc.distance[0]))


def _along_the_survey(model: xr.Dataset, variable: str) -> Course:
    latitude, longitude = (model[dim].to_numpy() for dim in model[variable].dims[1:])
    points = to_cartesian(latitude[:, None], longitude).reshape(-1, 3)
    rows = coverage_of(model, variable).to_numpy().sum(axis=0)
    weights = (np.sqrt(rows + 1e-9) * np.cos(np.radians(latitude))[:, None]).ravel()
    pole, heading, middle = np.linalg.eigh((points.T * weights) @ points)[1].T
    middle = middle * np.sign(weights @ points @ middle or 1)
    heading = heading * np.sign(np.cross(middle, heading)[2] or 1)  # eastwards
    if view_of(model, variable).wraps:
        return Course(middle, heading, 2 * np.pi)
    cell = np.radians(np.diff(edges_of(model, model[variable].dims[1])).max())
    aside = np.abs(points @ pole)
    on_it = points[
        (aside <= aside[rows.ravel() > 0].min(initial=1) + cell)
        & (rows.ravel() >= min(rows.max(), 1))
    ]
    angles = np.arctan2(on_it @ heading, on_it @ middle)
    first, last = angles.min() - cell / 2, angles.max() + cell / 2
    turned = np.array([[np.cos(first), np.sin(first)], [-np.sin(first), np.cos(first)]])
    origin, heading = turned @ [middle, heading]
    return Course(origin, heading, float(last - first))


def draw_section(
    axes: Axes, model: xr.Dataset, variable: str, course: Course, style: Style
) -> ScalarMappable:
    angles, radius = np.linspace(0, course.length, 721), model.attrs["radius_km"]
    latitude, longitude = course.places((angles[:-1] + angles[1:]) / 2)
    depths, parallels, meridians = (edges_of(model, dim) for dim in model[variable].dims)
    region = Region(meridians[0], meridians[-1], parallels[0], parallels[-1])
    cells = (
        ...,
        cell_of(parallels, latitude),
        cell_of(meridians, region.west + region.eastward(longitude)),
    )
    opacity = opacity_of(model, variable)[cells] * region.contains(latitude, longitude)
    scale, events = scale_of(model, variable, None, style), course.near(style.sites.sources)
    if is_global(model, variable) and not has_one_scale(model, variable):
        # The strong anomalies of the top layers would leave the rest of the mantle white.
        scale = colour_scale(model[variable], masked(model, variable)[cells], style, 97.0)
    events = events[events[:, 1] <= depths[-1]]
    if course.length < _CURVED_FROM:
        x, y = np.meshgrid(radius * angles, depths)
        marks = (
            events * [radius, 1],
            course.near(style.sites.receivers) * [radius, 0] + [0, depths[0]],
        )
    else:
        x, y = _curved(axes, radius - depths, angles, radius)
        turn = events[:, 0] - course.length / 2 * (course.length < 6)
        marks = (radius - events[:, 1:]) * np.column_stack([np.sin(turn), np.cos(turn)]), events[:0]
    axes.pcolormesh(
        x, y, painted(scale, model[variable].to_numpy()[cells], opacity), rasterized=True
    )
    if course.length < _CURVED_FROM:
        axes.set(xlabel="Distance from A (km)", ylabel="Depth (km)", ylim=(depths[-1], depths[0]))
    mark(axes, *marks)
    return scale


def _draw_relief(axes: Axes, stations: Floats, model: xr.Dataset) -> None:
    """Draw the ground, as far as the heights of the stations nearby tell it."""
    distance, height = (stations[np.argsort(stations[:, 0])] * [model.attrs["radius_km"], -1]).T
    ground = pd.Series(height).rolling(len(height) // 12 + 1, center=True, min_periods=1).median()
    axes.fill_between(distance, ground, min(height.min(), 0), color="0.85", edgecolor="0.4", lw=0.6)
    axes.plot(distance, height, ".", color="0.3", markersize=2, scalex=False)
    axes.set_ylabel("Stations'\nheight (km)", size=8)
    axes.tick_params(labelbottom=False, bottom=False, labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_locator(axes: Axes, model: xr.Dataset, variable: str, course: Course) -> None:
    view, line = view_of(model, variable), course.places(np.linspace(0, course.length, 181))
    corners = (
        [view.south, view.north, view.south],
        [view.west, view.east, (view.west + view.east) / 2],
    )
    places = pd.DataFrame(
        {"latitude": [*line[0], *corners[0]], "longitude": [*line[1], *corners[1]]}
    )
    projected = world_axes(axes, places, False, model.attrs["radius_km"])[1]
    for piece in projected(*line):
        axes.plot(*piece.T, color="#b2182b", scalex=False, scaley=False)
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5}
    marks = {"A": 0.0, "B": course.length}
    if course.length > 6:
        marks = {f"{degrees}°": np.radians(degrees) for degrees in range(0, 360, 90)}
        box["boxstyle"] = "round,pad=0.15"
    for name, angle in marks.items():
        x, y = projected(*course.places(np.array([angle])))[0][0]
        axes.text(x, y, name, size=7, ha="center", va="center", bbox=box, zorder=5)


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
        angle, out = start + np.radians(degrees), radii[0] * (1 + 0.05 * min(angles[-1], 1.7))
        axes.text(
            out * np.sin(angle),
            out * np.cos(angle),
            f"{degrees}°",
            ha="center",
            va="center",
            size=8,
        )
    depths = f"{radius - radii[0]:.0f}–{radius - radii[-1]:.0f} km deep"
    axes.text(0, 0 if whole else radii[-1] * 0.93, depths, ha="center", va="center", size=8)
    axes.update_datalim([(0, radii[-1] * 0.9), (0, radii[0] * 1.05)])
    axes.set_aspect("equal")
    axes.margins(0.06)
    axes.use_sticky_edges = False
    axes.set_axis_off()
    return x, y
