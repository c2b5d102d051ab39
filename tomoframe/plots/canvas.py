"""A projected region with its frame, coastlines, graticule and scale bar."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import distance_transform_edt

from tomoframe.arrays import Floats, Ints
from tomoframe.geometry import EARTH_RADIUS, GLOBE, Region
from tomoframe.geometry.spherical import are_one_planet
from tomoframe.model_files.builder import edges_of
from tomoframe.plots.projections import projection_for

_INSET = 1e-8  # degrees; without it, both sides of a global map may be projected onto one
_FINE_BELOW = 45.0  # degrees across
_LETTER, _LINE = 0.07, 0.15  # inches that a label takes
_HALO = [withStroke(linewidth=2.5, foreground="white")]


@cache
def _coastlines(is_fine: bool) -> tuple[Floats, Ints]:
    """Return the longitude and latitude of all points, and where each line starts."""
    with np.load(Path(__file__).with_name("fine_" * is_fine + "coastlines.npz")) as stored:
        if is_fine:
            return stored["steps"].cumsum(axis=1).T / stored["per_degree"], stored["starts"]
        return stored["centidegrees"] / 100, stored["starts"]


def cell_of(edges: Floats, values: Floats) -> Ints:
    return np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)


class Canvas:
    """A projection of a region, worked out once for all its maps."""

    def __init__(self, view: Region, radius: float = EARTH_RADIUS) -> None:
        self.view, self.projection, self.radius = view, projection_for(view), radius
        west, east = view.west + _INSET, view.east - _INSET
        along, up = np.linspace(west, east, 181), np.linspace(view.south, view.north, 181)
        sides: list[tuple[Floats | float, Floats | float]] = [
            (view.south, along),
            (up, east),
            (view.north, along[::-1]),
            (up[::-1], west),
        ]
        latitude, longitude = np.hstack([np.broadcast_arrays(*side) for side in sides])
        self.outline = np.column_stack(self.projection(longitude, latitude))
        (left, bottom), (right, top) = self.outline.min(axis=0), self.outline.max(axis=0)
        self.extent = left, right, bottom, top
        self.aspect = (top - bottom) / (right - left)
        self._places_of = cache(self._places)
        self.is_regional = self.projection.name != "moll" and not view.wraps

    @cached_property
    def coasts(self) -> list[Floats]:
        if not are_one_planet(self.radius, EARTH_RADIUS):
            return []
        size = max(self.view.width, self.view.height)
        points, starts = _coastlines(bool(size < _FINE_BELOW))
        near = self.view.padded(min(size / 5 + 0.3, 10)) if self.is_regional else GLOBE
        kept = np.flatnonzero(near.contains(points[:, 1], points[:, 0]))
        breaks = np.flatnonzero((np.diff(kept) > 1) | np.isin(kept[1:], starts)) + 1
        lines = (line for line in np.split(points[kept], breaks) if len(line) > 1)
        return [piece for line in lines for piece in self.line(line[:, 1], line[:, 0])]

    def _places(self, pixels: int) -> Floats:
        """Return the longitude and latitude of each pixel."""
        left, right, bottom, top = self.extent
        columns = pixels if self.aspect < 1 else max(int(pixels / self.aspect), 2)
        x = np.linspace(left, right, 2 * columns + 1)[1::2]
        y = np.linspace(bottom, top, 2 * max(int(columns * self.aspect), 2) + 1)[1::2]
        places = np.array(self.projection(*np.meshgrid(x, y), inverse=True))
        # A pixel whose centre is just off the map still shows in part, so it takes the nearest place.
        nearest = distance_transform_edt(
            ~np.isfinite(places[0]), return_distances=False, return_indices=True
        )
        return np.asarray(places[:, *nearest])

    def cells(self, model: xr.Dataset, variable: str, pixels: int) -> tuple[Ints, Ints]:
        """Return the cell of the variable's grid under each pixel."""
        longitude, latitude = self._places_of(pixels)
        parallels, meridians = (edges_of(model, dim) for dim in model[variable].dims[-2:])
        middle = (meridians[0] + meridians[-1]) / 2
        longitude = (longitude - middle + 180) % 360 - 180 + middle
        return cell_of(parallels, latitude), cell_of(meridians, longitude)

    def line(self, latitude: Floats, longitude: Floats) -> list[Floats]:
        """Return a projected line, in pieces where it jumps across the map."""
        points = np.column_stack(self.projection(longitude, latitude))
        points = points[np.isfinite(points[:, 0])]  # the antipode of the centre has no place
        jumps = np.hypot(*np.diff(points, axis=0).T) > 0.3
        return np.split(points, np.flatnonzero(jumps) + 1)

    def draw(self, axes: Axes, colours: Floats, is_labelled: bool = True) -> None:
        """Draw an image over the whole extent, with all that makes it a map."""
        frame = Polygon(
            self.outline, fill=False, edgecolor="black", linewidth=0.8, zorder=3, clip_on=False
        )
        axes.add_artist(frame)  # add_patch would search its corners for the limits
        image = axes.imshow(colours, origin="lower", extent=self.extent, interpolation="none")
        image.set_clip_path(frame)
        is_labelled &= self.is_regional
        lines = LineCollection(self.coasts, colors="black", linewidths=0.45)
        grid = LineCollection(
            self._graticule(axes, is_labelled), colors="black", linewidths=0.3, alpha=0.25
        )
        for collection in (lines, grid):
            axes.add_collection(collection, autolim=False).set_clip_path(frame)
        if is_labelled:
            self._draw_scale_bar(axes)
        axes.set_axis_off()

    def _graticule(self, axes: Axes, is_labelled: bool) -> list[Floats]:
        view, locator = (
            self.view,
            MaxNLocator(5 if self.is_regional else 6, steps=[1, 2, 3, 5, 6, 10]),
        )
        left, right, bottom, top = self.extent
        width, height = np.divide(axes.bbox.size, axes.figure.dpi)
        inch = max((right - left) / width, (top - bottom) / height)
        lines, free = [], -np.inf
        for latitude in locator.tick_values(view.south, view.north):
            if view.south < latitude < view.north:
                lines += self.line(np.full(91, latitude), np.linspace(view.west, view.east, 91))
                if is_labelled and (at := lines[-1][0])[1] > free:
                    _label(axes, at, degrees_text(latitude, "SN"), (-3, 0), "right", "center")
                    free = at[1] + _LINE * inch
        free = -np.inf
        for longitude in locator.tick_values(view.west, view.east):
            if view.west < longitude < view.east:
                lines += self.line(np.linspace(view.south, view.north, 91), np.full(91, longitude))
                text, at = degrees_text(longitude, "WE"), lines[-1][0]
                half = (len(text) + 2) * _LETTER * inch / 2
                if is_labelled and at[0] - half > free:
                    _label(axes, at, text, (0, -6), "center", "top")
                    free = at[0] + half
        return lines

    def _draw_scale_bar(self, axes: Axes) -> None:
        (left, bottom), (right, _), (_, top) = self.outline[[0, 180, 362]]
        km = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, (right - left) * self.radius)[1]
        km = km / 2 if km > 0.35 * (right - left) * self.radius else km
        start = left + 0.08 * (right - left)
        level = max(bottom, self.outline[:181, 1].max()) + 0.05 * (top - bottom)
        ends = [start, start + km / self.radius]
        axes.plot(ends, [level] * 2, "k", lw=2, solid_capstyle="butt", scalex=False, scaley=False)
        middle = np.array([np.mean(ends), level])
        _label(axes, middle, f"{km:g} km", (0, 2), "center", "bottom")


@lru_cache(maxsize=2)
def canvas_of(view: Region, radius: float) -> Canvas:
    """Return the canvas of a region, which the figures of a report share."""
    return Canvas(view, radius)


def world_axes(
    axes: Axes, places: pd.DataFrame, is_labelled: bool = True, radius: float = EARTH_RADIUS
) -> tuple[Axes, Callable[[Floats, Floats], list[Floats]]]:
    """Draw an empty map round some places, and return it with the function that projects a line."""
    box = Region.around(places["latitude"].to_numpy(), places["longitude"].to_numpy())
    small = box.width < 120 and box.height < 90
    canvas = canvas_of(
        box.padded(max(box.width, box.height, 0.01) / 10) if small else GLOBE, radius
    )
    canvas.draw(axes, np.ones((1, 1, 3)), is_labelled)
    return axes, canvas.line


def degrees_text(value: float, letters: str) -> str:
    """Return a latitude with the letters "SN", or a longitude with "WE"."""
    value = round((value + 180) % 360 - 180, 9)
    return f"{abs(value):.7g}°{letters[int(value > 0)] if value % 180 else ''}"


def _label(axes: Axes, at: Floats, text: str, offset: tuple[int, int], ha: str, va: str) -> None:
    place = float(at[0]), float(at[1])
    label = axes.annotate(
        text, place, offset, textcoords="offset points", ha=ha, va=va, size=8, annotation_clip=False
    )
    label.set_path_effects([*_HALO] * (va == "bottom"))
