"""Maps of a model's variables."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from tomoframe.arrays import Floats
from tomoframe.geometry import Region
from tomoframe.model_files.builder import coverage_of, edges_of, is_global, is_on_a_planet, masked
from tomoframe.plots.canvas import canvas_of, cell_of
from tomoframe.plots.charts import profile_figure
from tomoframe.plots.colours import (
    PLAIN,
    Style,
    has_one_scale,
    label_bar,
    opacity_of,
    overflow,
    painted,
    scale_of,
)
from tomoframe.plots.images import image_figure
from tomoframe.plots.sites import Sites, mark
from tomoframe.runtime.errors import InputError

_PANEL_INCHES = 4.0
_TITLE, _LABELS, _BAR, _LEFT = 0.3, 0.25, 0.62, 0.62  # inches round a map
# Where the default slices lie, as shares of the depth range. In the Earth's mantle: under the
# lithosphere, in the transition zone, three in the lower mantle, and in D″.
_SLICES = (0.04, 0.21, 0.33, 0.47, 0.69, 0.97)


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


def is_by_period(model: xr.Dataset, variable: str) -> bool:
    return str(model[variable].dims[0]).startswith("period")


def layers_at(model: xr.Dataset, variable: str, depths: Sequence[float] = ()) -> list[int | None]:
    """Return the layers that hold these depths or periods, or a spread; [None] for a surface."""
    if model[variable].ndim < 3:
        if depths:
            raise InputError(f"{variable} is a map of one surface; leave out the depths.")
        return [None]
    edges = edges_of(model, model[variable].dims[0])
    if outside := [depth for depth in depths if not edges[0] <= depth <= edges[-1]]:
        what, unit = ("period", "s") if is_by_period(model, variable) else ("depth", "km")
        raise InputError(
            f"The {what} {outside[0]:g} is outside the model, {edges[0]:g} to {edges[-1]:g} {unit}"
            f" for {variable}."
        )
    if depths:
        return list(dict.fromkeys(cell_of(edges, np.array(depths)).tolist()))
    if len(edges) <= len(_SLICES) + 1:
        return list(range(len(edges) - 1))
    if is_global(model, variable) and not is_by_period(model, variable):
        return list(
            dict.fromkeys(cell_of(edges, edges[0] + np.array(_SLICES) * np.ptp(edges)).tolist())
        )
    rows = np.nan_to_num(coverage_of(model, variable).to_numpy()).sum(axis=(1, 2))
    sensed = np.flatnonzero(rows >= rows.max() / 30)
    return list(
        dict.fromkeys(sensed[np.linspace(0, len(sensed) - 1, 6).round().astype(int)].tolist())
    )


def three_of(layers: list[int | None]) -> list[int | None]:
    return list(dict.fromkeys([layers[0], layers[len(layers) // 2], layers[-1]]))


def title_of(model: xr.Dataset, variable: str, layer: int | None) -> str:
    """Return the depths or the period of a map, as far as they are known."""
    if layer is None:
        return f"{model.attrs['period_s']:g} s" if "period_s" in model.attrs else ""
    axis = model[variable].dims[0]
    if is_by_period(model, variable):
        return f"{float(model[axis][layer]):g} s"
    top, bottom = edges_of(model, axis)[layer : layer + 2]
    digits = max(math.ceil(-math.log10((bottom - top) / 5)), 0)
    return f"{top:.{digits}f}–{bottom:.{digits}f} km"


class Painter:
    """Draws layers of some variables on one grid, as maps of a region."""

    def __init__(
        self, model: xr.Dataset, first: str, pixels: int, view: Region | None = None
    ) -> None:
        self.model = model
        self.canvas = canvas_of(view or view_of(model, first), model.attrs["radius_km"])
        rings, cells = self.canvas.cells(model, first, pixels)
        self._cells = rings * model[first].shape[-1] + cells
        self._opacity: dict[str, Floats] = {}

    def pixels(self, name: str, layer: int | None, scale: ScalarMappable) -> Floats:
        if name not in self._opacity:
            self._opacity[name] = opacity_of(self.model, name)
        pick = ... if layer is None else layer
        colours = painted(scale, self.model[name].to_numpy()[pick], self._opacity[name][pick])
        return np.take((255 * colours).round().astype(np.uint8).reshape(-1, 3), self._cells, axis=0)

    def draw(self, axes: Axes, name: str, layer: int | None, style: Style) -> ScalarMappable:
        scale = scale_of(self.model, name, layer, style)
        self.canvas.draw(axes, self.pixels(name, layer, scale))
        is_deep = layer is not None and not is_by_period(self.model, name)
        edges = edges_of(self.model, self.model[name].dims[0])
        self.mark(axes, style.sites, edges[layer or 0 :][:2] if is_deep else None)
        axes.set_title(title_of(self.model, name, layer), size=10, pad=4, y=1.0)
        return scale

    def mark(self, axes: Axes, sites: Sites, depths: Floats | None = None) -> None:
        """Mark the stations of a region, and its events, or those between two depths."""
        if not self.canvas.is_regional:
            return
        events = sites.sources
        if depths is not None:
            events = events[
                (np.maximum(events[:, 2], 0) >= depths[0]) & (events[:, 2] <= depths[1])
            ]
        inside = (
            at[self.canvas.view.contains(at[:, 0], at[:, 1])] for at in (events, sites.receivers)
        )
        sources, receivers = (
            np.column_stack(self.canvas.projection(*at.T[1::-1])) for at in inside
        )
        mark(axes, sources, receivers, axes.bbox.width / axes.figure.dpi)


def map_figure(
    model: xr.Dataset,
    variables: Sequence[str],
    layers: Sequence[int | None],
    style: Style = PLAIN,
    view: Region | None = None,
    small: bool = False,
) -> Figure:
    """Return one variable at several depths, or several side by side."""
    first = variables[0]
    if model[first].ndim == 1:
        return profile_figure(model, variables)
    if not is_on_a_planet(model, first):
        return image_figure(model, variables, layers, style)
    panels = [(name, layer) for layer in layers for name in variables]
    columns = (
        len(variables) if len(variables) > 1 else min(len(panels), 3 if len(panels) != 4 else 2)
    )
    rows, size = (
        math.ceil(len(panels) / columns),
        _PANEL_INCHES * (1.7 if len(panels) == 1 and not small else 1),
    )
    painter = Painter(model, first, int(size * style.dpi), view)
    left, below = (_LEFT, _LABELS) if painter.canvas.is_regional else (0.15, 0.05)
    height = (size - left) * min(max(painter.canvas.aspect, 0.15), 1.0)
    width = max(min(size - left, height / painter.canvas.aspect), 2.3)
    has_one_bar = len(variables) == 1 and has_one_scale(model, first)
    pitch = left + width + 0.15, _TITLE + height + below + _BAR * (not has_one_bar)
    inches = pitch[0] * columns, pitch[1] * rows + _BAR * has_one_bar
    figure = Figure(figsize=inches, dpi=style.dpi)

    def placed(x: float, down: float, across: float, high: float) -> Axes:
        """By hand, in inches: a layout engine would draw every map twice."""
        shares = x / inches[0], 1 - (down + high) / inches[1], across / inches[0], high / inches[1]
        return figure.add_axes(shares)

    for number, (name, layer) in enumerate(panels):
        x, down = left + pitch[0] * (number % columns), _TITLE + pitch[1] * (number // columns)
        scale = painter.draw(placed(x, down, width, height), name, layer, style)
        if has_one_bar and number < len(panels) - 1:
            continue
        middle, long = (
            ((inches[0] + left) / 2, min(3.2, 0.7 * inches[0]))
            if has_one_bar
            else (x + width / 2, 0.7 * width)
        )
        values = masked(model, name)[... if layer is None or has_one_bar else layer]
        bar = figure.colorbar(
            scale,
            cax=placed(middle - long / 2, down + height + below + 0.04, long, 0.1),
            orientation="horizontal",
            extend=overflow(scale, values),
        )
        label_bar(bar, model[name])
    return figure
