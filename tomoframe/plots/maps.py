"""Maps of a model's variables, with coastlines."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import distance_transform_edt

from tomoframe.arrays import Floats, Ints
from tomoframe.geometry import EARTH_RADIUS, GLOBE, Region
from tomoframe.model_files.builder import coverage_of, edges_of, is_on_a_planet, masked
from tomoframe.plots.charts import profile_figure
from tomoframe.plots.colours import Limit, colour_label, label_plainly, overflow, panel_scale
from tomoframe.plots.images import image_figure
from tomoframe.plots.projections import projection_for
from tomoframe.runtime.errors import InputError

_PANEL_INCHES = 4.4
_INSET = 1e-8  # degrees; without it, both sides of a global map may be projected onto one
# Where the default slices lie, as shares of the depth range. In the Earth's mantle: under the
# lithosphere, in the transition zone, three in the lower mantle, and in D″.
_SLICES = (0.04, 0.21, 0.33, 0.47, 0.69, 0.97)


@cache
def _coastlines() -> list[Floats]:
    with np.load(Path(__file__).with_name("coastlines.npz")) as stored:
        return np.split(stored["centidegrees"] / 100, stored["starts"][1:])


def cell_of(edges: Floats, values: Floats) -> Ints:
    return np.clip(np.searchsorted(edges, values, side="right") - 1, 0, len(edges) - 2)


def view_of(model: xr.Dataset, variable: str) -> Region:
    """Return the model's region, or a box round the coverage if that is a small part of it."""
    latitude, longitude = (edges_of(model, dim) for dim in model[variable].dims[-2:])
    whole = Region(longitude[0], longitude[-1], latitude[0], latitude[-1])
    coverage = coverage_of(model, variable)
    rings, cells = np.nonzero(coverage.to_numpy().reshape(-1, *coverage.shape[-2:]).any(axis=0))
    if not (whole.wraps and len(rings)):
        return whole
    box = Region.around(latitude[[*rings, *(rings + 1)]], longitude[[*cells, *(cells + 1)]])
    return box.padded(5) if box.width < 120 and box.height < 90 else whole


class _Canvas:
    """A projection of a region, worked out once for all the panels of a figure."""

    def __init__(self, view: Region, on_earth: bool) -> None:
        self.view, self.projection = view, projection_for(view)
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
        coasts = _coastlines() if on_earth else []
        self.coasts = [piece for line in coasts for piece in self.line(line[:, 1], line[:, 0])]

    def cells(self, model: xr.Dataset, variable: str, pixels: int) -> tuple[Ints, Ints]:
        """Return the cell of the variable's grid under each pixel."""
        left, right, bottom, top = self.extent
        columns = pixels if self.aspect < 1 else max(int(pixels / self.aspect), 2)
        x = np.linspace(left, right, 2 * columns + 1)[1::2]
        y = np.linspace(bottom, top, 2 * max(int(columns * self.aspect), 2) + 1)[1::2]
        places = np.array(self.projection(*np.meshgrid(x, y), inverse=True))
        # A pixel whose centre is just off the map still shows in part, so it takes the nearest place.
        nearest = distance_transform_edt(
            ~np.isfinite(places[0]), return_distances=False, return_indices=True
        )
        longitude, latitude = places[:, *nearest]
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

    def draw(self, axes: Axes, colours: Floats) -> None:
        frame = Polygon(
            self.outline, fill=False, edgecolor="black", linewidth=0.8, zorder=3, clip_on=False
        )
        axes.add_patch(frame)
        image = axes.imshow(colours, origin="lower", extent=self.extent, interpolation="none")
        image.set_clip_path(frame)
        lines = LineCollection(self.coasts, colors="black", linewidths=0.45)
        grid = LineCollection(self._graticule(axes), colors="black", linewidths=0.3, alpha=0.25)
        for collection in (lines, grid):
            axes.add_collection(collection, autolim=False).set_clip_path(frame)
        axes.set_axis_off()

    def _graticule(self, axes: Axes) -> list[Floats]:
        view, locator = self.view, MaxNLocator(6, steps=[1, 2, 3, 5, 6, 10])
        labelled = self.projection.name != "moll" and not view.wraps
        lines = []
        for latitude in locator.tick_values(view.south, view.north):
            if view.south < latitude < view.north:
                lines += self.line(np.full(91, latitude), np.linspace(view.west, view.east, 91))
                if labelled:
                    _label(axes, lines[-1][0], _degrees(latitude, "SN"), (-3, 0), "right", "center")
        for longitude in locator.tick_values(view.west, view.east):
            if view.west < longitude < view.east:
                lines += self.line(np.linspace(view.south, view.north, 91), np.full(91, longitude))
                if labelled:
                    text = _degrees((longitude + 180) % 360 - 180, "WE")
                    _label(axes, lines[-1][0], text, (0, -4), "center", "top")
        return lines


def world_axes(
    axes: Axes, places: pd.DataFrame
) -> tuple[Axes, Callable[[Floats, Floats], list[Floats]]]:
    """Draw an empty map round some places, and return it with the function that projects a line."""
    box = Region.around(places["latitude"].to_numpy(), places["longitude"].to_numpy())
    small = box.width < 120 and box.height < 90
    canvas = _Canvas(
        box.padded(max(box.width, box.height, 0.01) / 10) if small else GLOBE, on_earth=True
    )
    canvas.draw(axes, np.ones((1, 1, 3)))
    return axes, canvas.line


def _degrees(value: float, letters: str) -> str:
    return f"{abs(value):.6g}°{letters[int(value > 0)] if value % 180 else ''}"


def _label(axes: Axes, at: Floats, text: str, offset: tuple[int, int], ha: str, va: str) -> None:
    place = float(at[0]), float(at[1])
    axes.annotate(
        text, place, offset, textcoords="offset points", ha=ha, va=va, size=7, annotation_clip=False
    )


def layers_at(model: xr.Dataset, variable: str, depths: Sequence[float] = ()) -> list[int | None]:
    """Return the layers that hold these depths, or a spread of layers; [None] for a surface."""
    if model[variable].ndim < 3:
        if depths:
            raise InputError(f"{variable} is a map of one surface; leave out the depths.")
        return [None]
    edges = edges_of(model, model[variable].dims[0])
    if outside := [depth for depth in depths if not edges[0] <= depth <= edges[-1]]:
        raise InputError(
            f"The depth {outside[0]:g} is outside the model, {edges[0]:g} to {edges[-1]:g} km."
        )
    if not depths and len(edges) <= len(_SLICES) + 1:
        return list(range(len(edges) - 1))
    wanted = np.array(depths) if depths else edges[0] + np.array(_SLICES) * np.ptp(edges)
    return list(dict.fromkeys(cell_of(edges, wanted).tolist()))


def three_of(layers: list[int | None]) -> list[int | None]:
    return list(dict.fromkeys([layers[0], layers[len(layers) // 2], layers[-1]]))


def map_figure(
    model: xr.Dataset,
    variables: Sequence[str],
    layers: Sequence[int | None],
    limit: Limit = None,
    dpi: int = 130,
    view: Region | None = None,
    small: bool = False,
) -> Figure:
    """Return one variable at several depths, or several side by side on the first one's scale."""
    if model[variables[0]].ndim == 1:
        return profile_figure(model, variables)
    if not is_on_a_planet(model, variables[0]):
        return image_figure(model, variables, layers, limit, dpi)
    panels = [(name, layer) for layer in layers for name in variables]
    columns = (
        len(variables) if len(variables) > 1 else min(len(panels), 3 if len(panels) != 4 else 2)
    )
    rows = math.ceil(len(panels) / columns)
    width = _PANEL_INCHES * (1.7 if len(panels) == 1 and not small else 1)
    canvas = _Canvas(
        view or view_of(model, variables[0]), abs(model.attrs["radius_km"] - EARTH_RADIUS) < 30
    )
    cells = canvas.cells(model, variables[0], int(width * dpi))
    height = width * min(max(canvas.aspect, 0.15), 0.85)
    figure = Figure(figsize=(width * columns, (height + 0.95) * rows), dpi=dpi)
    values = {name: masked(model, name) for name in variables}
    for number, (name, layer) in enumerate(panels):
        # Placed by hand: a layout engine would draw every map twice.
        cell = figure.add_subfigure(figure.add_gridspec(rows, columns)[number])
        unit = 1 / (height + 0.95)
        axes = cell.add_axes((0.07, 0.7 * unit, 0.86, (height - 0.08) * unit))
        pick = ... if layer is None else layer
        scale = panel_scale(model, values, name, layer, limit)
        canvas.draw(
            axes, scale.to_rgba(np.ma.masked_invalid(values[name][pick]), bytes=True)[cells]
        )
        bar = cell.colorbar(
            scale,
            cax=cell.add_axes((0.25, 0.42 * unit, 0.5, 0.1 * unit)),
            orientation="horizontal",
            extend=overflow(scale, values[name][pick]),
        )
        label_plainly(bar)
        bar.set_label(colour_label(model[name]), size=8, labelpad=2, parse_math=False)
        bar.ax.tick_params(labelsize=8, pad=2)
        if layer is not None:
            top, bottom = edges_of(model, model[name].dims[0])[layer : layer + 2]
            digits = 0 if bottom - top >= 10 else 1
            axes.set_title(f"{top:.{digits}f}–{bottom:.{digits}f} km", size=10, pad=4)
    return figure
