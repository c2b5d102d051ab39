"""Pictures of models in a box."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from tomoframe.arrays import Floats
from tomoframe.model_files.builder import edges_of, masked
from tomoframe.plots.canvas import cell_of
from tomoframe.plots.colours import (
    Style,
    colour_label,
    input_of,
    label_bar,
    opacity_of,
    overflow,
    painted,
    scale_of,
)
from tomoframe.plots.sites import mark
from tomoframe.runtime.errors import InputError

_FLATTEST, _TALLEST = 0.22, 2.5  # height against width, beyond which a picture is stretched
_SAMPLES = 400
Place = TypeVar("Place")


def _axis_label(model: xr.Dataset, dimension: object, name: str = "") -> str:
    units = model[dimension].attrs.get("units")
    return (name or str(dimension).split("_")[0]) + (f" ({units})" if units else "")


def _sensed(edges: Floats, opacity: Floats, axis: int) -> tuple[float, float]:
    """Return the range along an axis in which cells are drawn."""
    shown = np.flatnonzero(np.moveaxis(opacity, axis, 0).reshape(len(edges) - 1, -1).any(axis=1))
    return (edges[shown[0]], edges[shown[-1] + 1]) if len(shown) else (edges[0], edges[-1])


def _shape_of(across: Sequence[float], up: Sequence[float]) -> tuple[float, float]:
    """Return the height of a picture against its width, and its vertical exaggeration."""
    true = (up[1] - up[0]) / (across[1] - across[0])
    stretch = math.ceil(_FLATTEST / true) if true < _TALLEST else 1 / math.ceil(true / _TALLEST)
    return true * stretch, stretch


def _draw(
    axes: Axes, colours: Floats, x: Floats, y: Floats, limits: Sequence[Sequence[float]]
) -> None:
    axes.imshow(colours, origin="lower", extent=(x[0], x[-1], y[0], y[-1]), interpolation="none")
    stretch = _shape_of(*limits)[1]
    axes.set(xlim=limits[0], ylim=limits[1], aspect=stretch)
    axes.locator_params(axis="x", nbins=3 if _shape_of(*limits)[0] > 1.3 else 6)
    if stretch != 1:
        axes.set_title(f"Vertical scale × {stretch:.2g}", loc="right", size=8)


def _limits(model: xr.Dataset, name: str) -> list[tuple[float, float]]:
    opacity, dims = opacity_of(model, name), model[name].dims
    return [_sensed(edges_of(model, dims[axis]), opacity, axis) for axis in (-1, -2)]


def draw_image(
    axes: Axes, model: xr.Dataset, name: str, layer: int | None, style: Style
) -> ScalarMappable:
    """Draw a plane, or a slice at constant z, with y upwards."""
    variable, pick = model[name], ... if layer is None else layer
    scale, values = scale_of(model, name, None, style), variable.to_numpy()[pick]
    y, x = (edges_of(model, dim) for dim in variable.dims[-2:])
    _draw(axes, painted(scale, values, opacity_of(model, name)[pick]), x, y, _limits(model, name))
    axes.set(
        xlabel=_axis_label(model, variable.dims[-1]), ylabel=_axis_label(model, variable.dims[-2])
    )
    sites = style.sites
    if layer is not None:
        axes.set_title(f"z = {float(variable[variable.dims[0]][layer]):.4g}", size=10)
    elif np.isnan(values).any() and len(sites.receivers):  # there is air
        ground = np.unique(np.vstack([sites.sources, sites.receivers]), axis=0)
        axes.plot(*ground.T, color="black", linewidth=0.8, scalex=False, scaley=False)
    mark(axes, sites.sources[:, :2], sites.receivers[:, :2])
    return scale


def draw_cut(
    axes: Axes, model: xr.Dataset, name: str, ends: Sequence[float], style: Style
) -> ScalarMappable | None:
    """Draw a volume's upright plane from (x1, y1) to (x2, y2), or a plane's values on that line."""
    variable, (start, stop) = model[name], np.reshape(ends, (2, 2))
    y, x = (edges_of(model, dim) for dim in variable.dims[-2:])
    length, slack = float(np.linalg.norm(stop - start)), 1e-9 * np.ptp(x)
    east, north = np.linspace(start, stop, 2 * _SAMPLES + 1)[1::2].T
    inside = (
        np.abs(east - np.clip(east, x[0], x[-1])) + np.abs(north - np.clip(north, y[0], y[-1]))
    ) <= slack
    if not (length > 0 and inside.any()):
        raise InputError(
            f"The section {tuple(ends)} misses the model. Give X1 Y1 X2 Y2 of two places, with x from "
            f"{x[0]:g} to {x[-1]:g} and y from {y[0]:g} to {y[-1]:g}."
        )
    cells, along = (..., cell_of(y, north), cell_of(x, east)), np.linspace(0, length, _SAMPLES + 1)
    values = np.where(inside, variable.to_numpy()[cells], np.nan)
    axes.set_title("From ({:g}, {:g}) to ({:g}, {:g})".format(*ends), size=10, loc="left")
    axes.set_xlabel(_axis_label(model, variable.dims[-1], "Distance"))
    if variable.ndim == 2:
        axes.stairs(values, along, baseline=None)
        axes.set_ylabel(colour_label(variable), parse_math=False)
        return None
    scale, z, opacity = (
        scale_of(model, name, None, style),
        edges_of(model, variable.dims[0]),
        opacity_of(model, name),
    )
    _draw(
        axes,
        painted(scale, values, opacity[cells]),
        along,
        z,
        [(0, length), _sensed(z, opacity, 0)],
    )
    axes.set_ylabel(_axis_label(model, variable.dims[0]))
    heading, near = (stop - start) / length, []
    for places in (style.sites.sources, style.sites.receivers):
        gone, aside = ((places[:, :2] - start) @ np.array([heading, [heading[1], -heading[0]]]).T).T
        is_near = (np.abs(aside) < length / 20) & (np.abs(gone - length / 2) < 0.51 * length)
        near.append(np.column_stack([gone, places[:, 2]])[is_near])
    mark(axes, near[0], near[1])
    return scale


def image_figure(
    model: xr.Dataset, variables: Sequence[str], layers: Sequence[int | None], style: Style
) -> Figure:
    """Return planes or slices side by side; of a volume between boreholes, the planes of its rays."""
    if len(style.sites.planes) and model[variables[0]].ndim == 3 and len(layers) > 1:
        return cuts_figure(model, variables, style.sites.planes.tolist(), style)
    shape = _shape_of(*_limits(model, variables[0]))[0]
    columns = len(variables) if len(variables) > 1 else min(len(layers), 3)
    if shape < 0.5 and layers == [None]:
        columns = 1
    return _panels_figure(draw_image, model, variables, layers, style, shape, columns)


def cuts_figure(
    model: xr.Dataset, variables: Sequence[str], planes: Sequence[Sequence[float]], style: Style
) -> Figure:
    """Return `draw_cut` of each variable in each plane."""
    first, shape = model[variables[0]], 0.4
    if first.ndim == 3:
        length = math.dist(planes[0][:2], planes[0][2:]) or 1.0
        shape = _shape_of((0, length), edges_of(model, first.dims[0])[[0, -1]].tolist())[0]
    columns = min(len(planes) * len(variables), 4 if shape > 1 else 2)
    return _panels_figure(draw_cut, model, variables, planes, style, shape, columns)


def _panels_figure(
    draw: Callable[[Axes, xr.Dataset, str, Place, Style], ScalarMappable | None],
    model: xr.Dataset,
    variables: Sequence[str],
    places: Sequence[Place],
    style: Style,
    shape: float,
    columns: int,
) -> Figure:
    """Return a panel for each variable at each place. `shape` is its height against its width."""
    rows = math.ceil(len(places) * len(variables) / columns)
    width = min(9.0 / columns, (5.0 if rows == 1 else 3.2) / shape)
    size = (width + 0.8) * columns + 1.3, (max(width * shape, 1.9) + 0.85) * rows
    figure, drawn = Figure(figsize=size, dpi=style.dpi, layout="compressed"), []
    for number, (place, name) in enumerate(product(places, variables), start=1):
        axes = figure.add_subplot(rows, columns, number)
        drawn.append((axes, name, draw(axes, model, name, place, style)))
    return _with_bars(figure, model, drawn)


def _with_bars(
    figure: Figure, model: xr.Dataset, drawn: Sequence[tuple[Axes, str, ScalarMappable | None]]
) -> Figure:
    """Add one colour bar for all panels of one variable, or else one for each."""
    is_one = len({name for _, name, _ in drawn}) == 1
    for axes, name, scale in drawn[:1] if is_one else drawn:
        if scale is not None:
            beside = [one for one, *_ in drawn] if is_one else [axes]
            extend = overflow(scale, masked(model, input_of(model, name)))
            label_bar(figure.colorbar(scale, ax=beside, extend=extend, aspect=15), model[name])
    return figure
