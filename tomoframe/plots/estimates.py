"""The figures and tables of an estimator, whichever it is."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tomoframe.geometry import Region
from tomoframe.model_files.builder import edges_of, is_on_a_planet
from tomoframe.plots.canvas import cell_of
from tomoframe.plots.maps import layers_at, map_figure, three_of, view_of
from tomoframe.plots.sections import has_sections, section_figure

_MOST_GROUPS = 6
_SECTION_REACH = 40.0  # degrees to either side


def _groups(model: xr.Dataset, label: str) -> list[list[str]]:
    groups = defaultdict(list)
    for name, variable in model.filter_by_attrs(estimator=label).items():
        groups[variable.attrs["field"], variable.attrs["group"]].append(str(name))
    return list(groups.values())


def undrawn_maps(model: xr.Dataset, label: str) -> list[str]:
    return [name for names in _groups(model, label)[_MOST_GROUPS:] for name in names]


def estimate_figures(model: xr.Dataset, label: str, found: xr.Dataset) -> Iterator[Figure]:
    for names in _groups(model, label)[:_MOST_GROUPS]:
        focus = [float(word) for word in model[names[0]].attrs["focus"].split()]
        layers = _layers(model, names[0], focus)
        yield map_figure(model, names, layers, view=_close_up(model, names[0], focus))
        if len(focus) == 3 and has_sections(model, names[0]):
            yield section_figure(model, names[-1], _through(model, names[-1], *focus[1:]))
    for dimension in map(str, found.dims):
        if dimension.split("_")[0] in ("depth", "z"):
            yield _profiles([values for values in found.values() if values.dims == (dimension,)])
    for values in found.values():
        if values.ndim == 2 and values.shape[0] == values.shape[1] > 1:
            yield _matrix(values)


def place_table(found: xr.Dataset) -> list[dict[str, Any]]:
    """Return a row for each place, with the long names of the arrays as keys."""
    columns = {
        values.attrs.get("long_name", str(name)): values.to_numpy()
        for name, values in [*found.coords.items(), *found.items()]
        if values.dims == ("place",)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _layers(model: xr.Dataset, name: str, focus: list[float]) -> list[int | None]:
    """Return the layer of the focus with its neighbours, or else a spread of layers."""
    if not focus or model[name].ndim < 3:
        return three_of(layers_at(model, name))
    edges = edges_of(model, model[name].dims[0])
    layer = int(cell_of(edges, np.array(focus[:1]))[0])
    return [near for near in (layer - 1, layer, layer + 1) if 0 <= near < len(edges) - 1]


def _close_up(model: xr.Dataset, name: str, focus: list[float]) -> Region | None:
    """Return the region round the focus to draw, if any.

    On a map of the world, one cell is too small to see.
    """
    if len(focus) < 2 or not is_on_a_planet(model, name) or not view_of(model, name).wraps:
        return None
    (latitude, longitude), reach = focus[-2:], _SECTION_REACH
    south, north = max(latitude - reach * 0.7, -90), min(latitude + reach * 0.7, 90)
    reach = min(reach / np.cos(np.radians(latitude)), 70) if abs(latitude) < 70 else 180
    return Region(longitude - reach, longitude + reach, south, north)


def _through(model: xr.Dataset, name: str, latitude: float, longitude: float) -> list[float]:
    """Return the ends of the great circle that runs due east through a place."""
    reach = np.radians(min(_SECTION_REACH, np.ptp(edges_of(model, model[name].dims[-1])) / 2))
    north = np.radians(latitude)
    end = float(np.degrees(np.arcsin(np.sin(north) * np.cos(reach))))
    east = float(np.degrees(np.arctan2(np.sin(reach), np.cos(north) * np.cos(reach))))
    ends = end, (longitude - east + 180) % 360 - 180, end, (longitude + east + 180) % 360 - 180
    return [round(value, 2 if reach > 0.1 else 4) for value in ends]


def _profiles(arrays: list[xr.DataArray]) -> Figure:
    """Draw arrays against depth.

    Arrays that name the same `panel` share it.
    """
    panels = list(dict.fromkeys(values.attrs.get("panel", values.name) for values in arrays))
    figure = Figure(figsize=(4.5 * len(panels), 3.8), dpi=130, layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for values in arrays:
        axes = row[panels.index(panel := values.attrs.get("panel", values.name))]
        axes.plot(values, values[values.dims[0]], ".-", label=values.attrs.get("long_name"))
        axes.set_xlabel(str(panel), parse_math=False)
    for axes in row:
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize=9)
    row[0].set_ylabel("Depth (km)" if str(arrays[0].dims[0]).startswith("depth") else "z")
    row[0].invert_yaxis()
    return figure


def _matrix(values: xr.DataArray) -> Figure:
    figure = Figure(figsize=(6, 5), dpi=130, layout="constrained")
    axes = figure.add_subplot(ylabel=str(values.dims[0]), xlabel=str(values.dims[1]))
    largest = float(np.percentile(np.abs(values.to_numpy()).max(axis=1), 50)) or 1.0
    image = axes.imshow(values, cmap="RdBu", vmin=-largest, vmax=largest)
    figure.colorbar(image, ax=axes, extend="both", label=values.attrs.get("long_name"))
    return figure
